"""ESSENCE definitions as they are published: with labels, in several parts, and naming each other."""

import csv
import re
from functools import cache
from itertools import islice, product

import pytest
from pydantic import ValidationError

from streamscan.base.errors import InputError
from streamscan.readers.messages.settings import IntakeSettings
from streamscan.readers.messages.streams.essence.definitions import read
from streamscan.readers.messages.streams.essence.query import CATEGORIES, AnyOf, Terms
from streamscan.readers.messages.streams.rules import rule_digests
from tests.readers.messages.intake import parser
from tests.readers.messages.test_rules import matches, streams
from tests.shared import shared

TWO_PARTS = """Search CC and DD Parsed Free Text with Also Apply to Triage Notes Orig:
(,^sled^,or,^[;/ ]V98^,)

In a separate Chief Complaint History field, add the following negation criteria
ISNULL,OR,^,ANDNOT,(,^sledge^,)

API URL for above query: https://example.org/api?a=(,%5Esled%5E,)"""


def doubts(query):
    return " ".join(parser(stream=[{"name": "s", "essence": query}]).rules.doubts)


@pytest.mark.parametrize(
    ("query", "matching", "other"),
    [
        ("Look in the complaint field: ^bee^,or,^wasp^", {"complaint": "bee"}, {"diagnosis_text": "bee"}),
        (
            "CCDD TERMS:  (,^bee^,and,^;T63^,)",
            {"complaint": "bee", "diagnoses": "T63.4"},
            {"complaint": "bee"},
        ),
        ("Search the DD field\n^;T63^,or,^bee^", {"diagnoses": "T63.4"}, {"complaint": "bee"}),
        (
            "Chief Complaint History, Triage Notes TERMS: ^bee^,and,^sting^",
            {"triage_note": "bee sting"},
            {"complaint": "bee", "triage_note": "sting"},
        ),
        (TWO_PARTS, {"triage_note": "sled"}, {"diagnoses": "V98.8", "complaint": "sledge hammer"}),
        (
            "CCDD TERMS: ^bee^  AND NOT Chief Complaint Parsed: ^beer^,or,^beef^",
            {"complaint": "bee", "diagnosis_text": "beer"},
            {"complaint": "beef"},
        ),
        (
            "CCDD TERMS: (,^bee^,),AND NOT,(,  CHIEF COMPLAINT TERMS:^beer^,)",
            {"complaint": "bee"},
            {"complaint": "beer"},
        ),
        (
            "Age Group = 65+ and Search CCDD Field: ^fell^",
            {"complaint": "fell", "age": 65},
            {"complaint": "fell", "age": 64},
        ),
        (
            "Search for age <= 17 AND CCDD: ^fell^",
            {"complaint": "fell", "age": 17},
            {"complaint": "fell", "age": 18},
        ),
        (
            "TB: Negations (SKIN TEST, SCREEN*), MEASL*",
            {"complaint": "r/o TB"},
            {"complaint": "tb screening"},
        ),
        ("^chief complaint: pain^,or,^x^", {"complaint": "Chief complaint: pain"}, {"complaint": "pain"}),
    ],
    ids=range(11),
)
def test_labels_say_where_to_search(query, matching, other):
    assert matches({"essence": query}, **matching) and not matches({"essence": query}, **other)
    assert not doubts(query)


def test_the_rules_own_fields_overrule_a_label():
    assert matches({"essence": "Search DD: ^bee^", "text": "note"}, note="bee")


@pytest.mark.parametrize(
    "query",
    [
        "^a^,or^ray^,or,^b^",
        "^ray^OR,^b^",
        "^ray^ or,^b^",
        "^s^,AND ^ray^",
        "^a^,or!ray!",
        r"\!ray\!",
        "^sting\n ray^",
    ],
)
def test_a_slip_is_read_as_it_was_meant_and_is_said(query):
    assert matches({"essence": query}, complaint="sting ray") and not matches(
        {"essence": query}, complaint="s"
    )
    assert re.search(r"at character \d+ was read as", doubts(query))


def test_a_term_that_ends_in_or_is_a_term():
    assert matches({"essence": "^tum^or,or,^x^"}, complaint="tumor") and not doubts("^tum^or,or,^x^")


@pytest.mark.parametrize(
    ("query", "doubt"),
    [
        ("^a^,or,^;S060-9]^", "at character 8 has a bracket without its partner"),
        ("^[a\x02z]b^", "control character"),
        ("!od,or,^b^", "an ! without its partner"),
        ("^vomit*^", "has a *"),
        ("Look at the nurse's story: ^a^", "may be a label"),
        (",".join("abcdefghijkl"), "must be the whole field"),
        ("^;Scald v1;^,or,^a^", "no [[stream]] is the category that is named by '^;scald v1;^'"),
    ],
)
def test_a_term_that_will_not_match_is_never_passed_over(query, doubt):
    assert doubt in doubts(query)


COMBINED = [
    {"name": "heat", "essence": "^;Scald v1;^,or,^sunburn^"},
    {"name": "dry", "essence": "Search CCDD Category Free Text: ^;heat;^,andnot,^scald^"},
    {"name": "Scald v1", "words": "scald"},
]


def test_a_query_may_name_other_streams_in_any_order_and_those_that_a_sender_names():
    using = parser(stream=COMBINED)
    assert streams(using, complaint="scald") == {"Scald v1", "heat"}
    assert streams(using, complaint="sunburn") == {"heat", "dry"}
    assert streams(using, streams=["scald V1"]) == {"Scald v1", "heat"}
    assert not using.rules.doubts


def test_streams_that_name_each_other_are_refused():
    with pytest.raises(InputError, match="name each other"):
        parser(stream=[{"name": "one", "essence": "^;two;^"}, {"name": "two", "essence": "^;one;^"}])


def test_a_stream_gathers_a_new_history_when_one_that_it_names_has_changed():
    before = rule_digests(IntakeSettings(stream=[*COMBINED, {"name": "other", "words": "x"}]))
    after = rule_digests(
        IntakeSettings(
            stream=[*COMBINED[:2], {"name": "Scald v1", "words": "burn"}, {"name": "other", "words": "x"}]
        )
    )
    assert {name for name in before if before[name] == after[name]} == {"other"}


@cache
def published():
    with shared("essence", "definitions.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    return {
        row["syndrome"][15:]: row["query_logic"]
        for row in rows
        if row["syndrome"].startswith("CCDD Category")
    }


def witnesses(query):
    """Lists of fields and texts that meet what the query wants, the first terms first."""
    if isinstance(query, Terms):
        for term in query.terms[:8]:
            text = (
                re.sub(r"\[\^?(.)[^\]]*\]", r"\1", term).replace("^", "~").replace("!", " ").replace("_", " ")
            )
            is_code = re.match(r"~?[; ][a-z]?\d", text) and "diagnoses" in query.fields
            if query.fields == (CATEGORIES,) or re.match("~;[a-z]{2}", text):
                yield [("streams", text.strip("~;"))]
            else:
                yield [("diagnoses", text.strip("~; ")) if is_code else (query.fields[0], text)]
    elif isinstance(query, AnyOf):
        yield from (each for choice in query.choices for each in islice(witnesses(choice), 3))
    else:
        for chosen in product(*(islice(witnesses(each), 3) for each in query.wanted)):
            yield [pair for each in chosen for pair in each]


def test_cdcs_definitions_load_as_published_and_match_a_visit_made_from_their_first_terms():
    refused, unmet = {}, []
    for name, query in published().items():
        try:
            using = parser(stream=[{"name": "s", "essence": query}])
        except ValidationError as error:
            refused[name] = error.errors()[0]["msg"]
            continue
        visits = (
            {field: [text for of, text in pairs if of == field] for field, _ in pairs}
            for pairs in islice(witnesses(read(query).query), 10)
        )
        if not any("s" in streams(using, age=read(query).min_age or 9, **fields) for fields in visits):
            unmet.append(name)
    assert len(published()) == 179 and not unmet
    assert refused == {"Mumps v2": "Value error, '(' at character 361 is never closed"}


def test_they_load_together_and_the_combined_ones_take_in_the_others():
    using = parser(
        stream=[{"name": name, "essence": query} for name, query in published().items() if name != "Mumps v2"]
    )
    combined = "ILI CCDD Neg Coronavirus DD v1"
    assert combined in streams(using, complaint="influenza", diagnoses="J11.1")
    assert combined not in streams(using, complaint="influenza", diagnoses=["J11.1", "B34.2"])
