"""ESSENCE queries. These were written for the tests."""

import random
import re

import pytest
from pydantic import ValidationError

from streamscan.readers.messages.settings import IntakeSettings
from streamscan.readers.messages.streams.essence import definitions
from tests.readers.messages.intake import cases, counted, parser
from tests.readers.messages.senders import adt
from tests.readers.messages.test_rules import matches


@pytest.mark.parametrize(
    ("query", "matching", "other"),
    [
        ("^itch^", ["Itchy", "a stitch", "no itching"], ["rash"]),
        ("itch", ["ITCH"], ["itchy", "an itch"]),
        ("itch^", ["itchy"], ["stitch"]),
        ("^itch", ["stitch"], ["itchy"]),
        ("^bee^sting^", ["bee or wasp sting"], ["sting of a bee"]),
        ("^b_te^", ["dog bite", "byte"], ["bte", "baite"]),
        ("^denie[sd] pain^", ["denies pain", "denied pain"], ["denier pain"]),
        ("^day [2-4]^", ["day 3"], ["day 5", "day -"]),
        ("^gi[^a-z]^", ["gi bug"], ["giant"]),
        ("^hot[COMMA] dry^", ["hot, dry"], ["hot dry"]),
        ("^c.o.p.d^", ["C.O.P.D."], ["cxoxpxd"]),
        ("^(left)^", ["arm (left)"], ["left arm"]),
        ("!od!", ["OD", "heroin od.", "od/etoh"], ["food", "odd"]),
        ("^fièvre^", ["FIEVRE"], ["fever"]),
        ("^a^,^b^", ["a", "b"], ["c"]),
        ("^x^,OR,^y^,AND,^z^", ["x", "y z"], ["y", "z"]),
        ("(,^x^,or,^y^,),and,^z^", ["x z", "y z"], ["x", "z"]),
        ("^x^,or,^y^,andnot,^z^", ["x z", "y"], ["y z"]),
        ("(,^x^,or,^y^,),andnot,(,^z^,andnot,^zz^,)", ["x", "x zz"], ["x z"]),
        ("(^x^ , Or ,\n ^y^) ,and, ^z^", ["y z"], ["y"]),
        ("ISBLANK,or,^x^", ["", "x"], ["y"]),
        ("^,andnot,^x^", ["", "y"], ["x"]),
    ],
)
def test_a_query_matches_as_documented(query, matching, other):
    for complaint in (*matching, *other):
        assert matches({"essence": query}, complaint=complaint) == (complaint in matching), complaint


def test_codes_stand_between_semicolons_with_and_without_their_dot():
    for written in ("T67.0XXA", "t670xxa", ["R51", "T67.0XXA"]):
        assert matches({"essence": "^[;/ ]T67.[0-3]^"}, diagnoses=written)
        assert matches({"essence": "^;T670^"}, diagnoses=written)
    assert not matches({"essence": "^;T67^", "text": "complaint"}, diagnoses="T67.0")
    assert not matches({"essence": "^;T67^", "max_age": 17}, diagnoses="T67.0", age=40)


def test_a_query_is_met_across_fields_and_messages():
    using = parser(stream=[{"name": "s", "essence": "^heat^,and,^;T67^,andnot,^heater^"}])
    told = [adt(complaint="heat"), adt("A03", 2, "DG1|1||T67.5^^I10"), adt("A08", 3, complaint="by a heater")]
    assert [len(counted(cases(told[:n], using), using, "s")) for n in (1, 2, 3)] == [0, 1, 0]


def test_random_queries_agree_with_a_plain_reading():
    rng = random.Random(0)

    def draw(depth):
        """As a query, and as Python, whose operators have the same precedence."""
        if depth and rng.random() < 0.4:
            query, python = draw(depth - 1)
            for _ in range(rng.randint(1, 3)):
                operator, (next_query, next_python) = rng.choice(["and", "or", "andnot"]), draw(depth - 1)
                query += f",{operator},{next_query}"
                python += f" {operator.replace('andnot', 'and not')} {next_python}"
            return f"(,{query},)", f"({python})"
        pieces = rng.choices(["^", "^", "_", "a", "b", "[ab]", "c"], k=rng.randint(1, 4))
        expression = "".join({"^": ".*", "_": "."}.get(piece, piece) for piece in pieces)
        return "".join(pieces), f"fullmatch({expression!r}, text)"

    for _ in range(150):
        query, python = draw(3)
        using = parser(stream=[{"name": "s", "essence": query}])
        for text in ("".join(rng.choices("abc", k=rng.randint(1, 5))) for _ in range(8)):
            found = cases([{"id": "v", "date": "2026-03-01", "region": "02130", "complaint": text}], using)
            expected = bool(eval(python, {"fullmatch": re.fullmatch, "text": text}))
            assert bool(using.classifier(found[0].labels or {})) == expected, (query, text)


@pytest.mark.timeout(60)
def test_a_query_that_backtracks_for_ever_elsewhere_ends():
    query = ",or,".join(f"^{'a^' * 20}b{n}^" for n in range(90))
    assert not matches({"essence": query}, complaint="a" * 19_000)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("(,^a^", "never closed"),
        ("^a^,)", "closes nothing"),
        ("^a^,and", "lacks a term before its end"),
        ("^a^,and,or,^b^", "lacks a term before 'or' at character 9"),
        ("", "lacks a term"),
        ("^fever^ AND ^cough^", "a comma on each side"),
        ("CCDD TERMS: ^a^,or,(,^b^", r"'\(' at character 20 is never closed"),
        ("^fever^,NOT ^hay^", "at character 9: NOT is no operator"),
        ("^fever^,NOT,^hay^", "write ANDNOT"),
        ("^[z-a]^", "runs backwards"),
        ("(," * 1000 + "^a^" + ",)" * 1000, "deep"),
        ("^a" + "_" * 100 + "b^", "wildcards"),
        ("^a^,or," * 5000 + "^a^", "characters"),
        (",and,".join(f"^{n}^" for n in range(400)), "groups of terms"),
    ],
    ids=range(14),
)
def test_a_query_that_cannot_work_is_refused(query, cause):
    with pytest.raises(ValidationError, match=cause):
        IntakeSettings(stream=[{"name": "s", "essence": query}])


@pytest.mark.parametrize(
    "key", ["words", "patterns", "diagnoses", "exclude_words", "exclude_patterns", "ignore"]
)
@pytest.mark.parametrize("query", ["^rash^,andnot,^diaper^", "(,^a^,or,^b^,)", "^measles^", "^a^ or ^b^"])
def test_a_query_under_another_key_names_the_right_one(key, query):
    with pytest.raises(ValidationError, match="under the key `essence`"):
        IntakeSettings(stream=[{"name": "s", key: [query]}])


def test_regular_expressions_are_not_taken_for_queries():
    IntakeSettings(
        stream=[{"name": "s", "patterns": ["^fever$", "^a|^b", "^x[^y]", r"^39\^", "this,or,that"]}]
    )


@pytest.mark.parametrize("word", ["ANDNOT", "AND NOT", "NOT", "Exclude"])
def test_a_labelled_query_can_rule_visits_out(word):
    query = definitions.read(f"Chief Complaint: ^fever^\n{word} Discharge Diagnosis: ^;Z23^").query
    assert [group.terms for group in query.unwanted] == [("^;z23^",)]


def test_or_between_labelled_queries_is_refused():
    with pytest.raises(ValueError, match="'OR' at character 26"):
        definitions.read("Chief Complaint: ^fever^\nOR Discharge Diagnosis: ^;R50^")


@pytest.mark.parametrize(
    ("limit", "ages"), [("Age 18+", (18, None)), ("ages 5-17", (5, 17)), ("Age \u2264 4", (None, 4))]
)
def test_ages_in_a_label(limit, ages):
    assert definitions.read(f"Chief Complaint, {limit}: ^fever^")[1:4] == (*ages, ())


@pytest.mark.parametrize(
    "query",
    [
        "Chief Complaint, Age < 6 months: ^fever^",
        "Chief Complaint, Sex = Female: ^fever^",
        "Chief Complaint: ^fever^ Discharge Diagnosis: ^;R50^",
        "Notes: ^fever^",
        "^fever^,andnto,^hay^",
        "^fever^,or,%cough%",
        '"^fever^,or,^cough^"',
    ],
)
def test_what_will_not_work_as_meant_is_doubted(query):
    definition = definitions.read(query)
    assert definition.doubts and definition.max_age is None
