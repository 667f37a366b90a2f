import json
from itertools import permutations

import numpy as np
import orjson
import pytest

from streamscan.base.errors import InputError
from streamscan.cases.ledger import Ledger
from streamscan.readers.messages.addresses import normal_address
from streamscan.readers.messages.writing import to_event
from streamscan.service.intake import caselog
from tests.readers.messages.intake import CALENDAR, KEY, MAP, case, cases, feed, parse, parser
from tests.readers.messages.senders import adt, bundle, encounter, patient, reference

RULES = [{"per": "household", "days": 14}]
PARSER = parser(count_once=RULES, patient_key=KEY)
EVENT = {"id": "1", "date": "2026-03-03", "region": "02130"}
HOME = case(EVENT | {"address": "5 Birch Road, Flat 2"}, PARSER).address


def resident(*lines, id="pat", **more):
    return patient(id, address=[{"line": list(lines), "postalCode": "02130"}], **more)


def hl7_at(street, *arguments, **changes):
    return adt(*arguments, address=f"{street}^^Town^MA^02130^USA^H", **changes)


HOUSEHOLDS = [
    ["12 North Main Street", "12 N. MAIN ST.", " 12  n main st"],
    ["12 N Main St Apt 2", "12 N Main St, #2", "Flat 2, 12 North Main Street", "12 N Main St unit2"],
    ["12 N Main St Apt 3"],
    ["12 N Main St Apt 2B", "Apt. 2b 12 N Main St", "12 N Main St #2-B"],
    ["Flat 12, 2 N Main St"],
    ["12 S Main St"],
    ["12a N Main St", "12 A N Main St"],
    ["1 23rd St"],
    ["12 3rd St"],
    ["7 O'Brien Avenue", "7 OBrien Ave"],
    ["Müllerstraße 5", "MULLERSTR. 5", "Müller Str 5"],
    ["Hauptstraße 12", "Hauptstr.12"],
    ["Via Roma 12"],
    ["350 5th Avenue"],
    ["12 Highway 61"],
    ["12345 County Road 12"],
    ["12 Broadway"],
]


def test_spellings_of_one_address_agree_and_others_stay_apart():
    found = [set(map(normal_address, spellings)) for spellings in HOUSEHOLDS]
    assert [len(each) for each in found] == [1] * len(HOUSEHOLDS)
    assert len(set().union(*found) - {None}) == len(HOUSEHOLDS)


@pytest.mark.parametrize(
    "address",
    [
        *(
            "",
            " ",
            "NA",
            "-",
            "Unknown",
            "999 UNKNOWN",
            "homeless",
            "Homeless, Boston 02130",
            "99999",
            "0 Main St",
        ),
        *(
            "No fixed abode",
            "1 XXXX",
            "Main Street",
            "Apt 2B",
            "1 Long Rd" * 100,
            None,
            True,
            7,
            [],
            {},
            [[1]],
        ),
    ],
)
def test_what_is_no_household_refuses_nothing(address):
    assert case(EVENT | {"address": address}, PARSER).address is None


@pytest.mark.parametrize(
    "address",
    [
        *(
            "5th Avenue",
            "W 42nd St",
            "42nd St Apt 2",
            "42 Street",
            "Highway 61",
            "County Road 12",
            "Calle 12",
        ),
        *("Columbus OH 43215", "10115 Berlin", "9999 Not Reported", "1 Not Stated", "Main St Apt 2"),
        *(
            "Apt 2, 5th Avenue",
            "100 block of Main St",
            "PO Box 12",
            "Bundesstraße 12",
            "Hauptstraße, 10115 Berlin",
        ),
    ],
)
def test_a_number_that_is_no_house_number_makes_no_household(address):
    assert normal_address(address) is None


WORK = {"use": "work", "line": ["9 Birch Mill"], "postalCode": "10001"}
FORMS = {
    "synonyms": (EVENT | {"Street Address": "5 Birch Rd", "Address Line 2": "#2"}, None),
    "parts": (EVENT | {"street": "Birch Rd", "house_number": 5, "flat": 2.0}, None),
    "an object": (EVENT | {"address": {"Street": "5 Birch Rd", "apt": "2"}}, None),
    "lines": (EVENT | {"address": {"line": ["5 Birch Rd", "Apt 2"]}}, None),
    "numbered lines": (EVENT | {"address": {"line1": "5 Birch Rd", "line2": "2", "x": {"y": "Birch"}}}, None),
    "lines and a flat": (EVENT | {"address": {"line": ["5 Birch Rd"], "apt": "2"}}, None),
    "a flat beside an object": (EVENT | {"address": {"street": "5 Birch Rd"}, "apt": "2"}, None),
    "a street's name": (EVENT | {"address": {"street_name": "Birch Rd", "number": 5, "unit": 2}}, None),
    "camel case": (EVENT | {"streetAddress": "5 Birch Rd #2", "mailingAddress": "9 Birch Mill"}, None),
    "camel case lines": (EVENT | {"addressLine1": "5 Birch Rd", "addressLine2": "2"}, None),
    "camel case home": (EVENT | {"homeAddress": "5 Birch Rd #2"}, None),
    "a region in the address": (
        {"id": "1", "date": "2026-03-03", "address": {"street": "5 Birch Rd #2", "area": "02130"}},
        feed("json", fields={"region": "address.area"}),
    ),
    "an escape": (
        json.dumps(EVENT | {"id": "\u0142", "address": "5 Birch Rd #2"}),
        feed("json", encoding="cp1252"),
    ),
    "FHIR with a flat elsewhere": (
        bundle(resident("5 Birch Rd", extension=[{"valueString": "2"}]), encounter()),
        feed("fhir", fields={"address2": "Patient.extension.valueString"}),
    ),
    "an array": ([EVENT | {"address": "5 Birch Rd #2"}], None),
    "own paths": (
        {"id": "1", "date": "2026-03-03", "homes": [{"a": "5 Birch Rd", "b": "2", "zip": "02130"}]},
        feed("json", fields={"address": "homes.0.a", "address2": "homes.b", "region": "homes.0.zip"}),
    ),
    "HL7": (
        adt(
            "A04",
            0.1,
            "NK1|1|Doe||5 Birch Rd^^Town",
            address="9 Birch Mill^^^^10001^^B~5 Birch Rd^Apt 2^^^02130",
        ),
        None,
    ),
    "HL7 with a line feed": (hl7_at("5 Birch Rd\nFlat 2"), None),
    "HL7 in UTF-16": (hl7_at("5 Birch Rd #2").encode("utf-16"), None),
    "an HL7 batch": (
        f"BHS|^~\\&\r{hl7_at('5 Birch Rd #2')}{hl7_at('5 Birch Rd 2', number='8')}BTS|2\r",
        None,
    ),
    "HL7 elsewhere": (adt("A04", 0.1, "ZAD|5 Birch Rd #2"), feed("hl7", fields={"address": "ZAD-1"})),
    "FHIR": (
        bundle(
            patient(
                address=[WORK, {"line": ["5 Birch Rd", "Apt 2"], "text": "5 Birch", "postalCode": "02130"}],
                text={"div": "<p>5 Birch Rd</p>"},
            ),
            encounter(),
        ),
        None,
    ),
    "FHIR contained": (encounter(subject=reference("#pat"), contained=[resident("5 Birch Rd #2")]), None),
    "FHIR elsewhere": (
        bundle(patient(extension=[{"valueString": "5 Birch Rd #2"}]), encounter()),
        feed("fhir", fields={"address": "Patient.extension.valueString"}),
    ),
}


def as_bytes(message):
    if isinstance(message, bytes):
        return message
    return message.encode() if isinstance(message, str) else orjson.dumps(message)


@pytest.mark.parametrize("message, feed", FORMS.values(), ids=FORMS)
def test_every_form_gives_one_hash_which_is_all_that_is_passed_on(message, feed):
    found = cases([message], PARSER, feed)
    assert HOME and {each.address for each in found} == {HOME}
    [record] = caselog.pack(found)
    events = [to_event(each, CALENDAR) for each in found]
    redacted = PARSER.redacted(as_bytes(message), feed)
    assert b"birch" not in b"".join([record, *events, redacted]).replace(b"\0", b"").lower()
    assert caselog.unpack(record) == found == cases(events, PARSER)
    assert parse(redacted, PARSER, feed) == parse(message, PARSER, feed)


@pytest.mark.parametrize("message, feed", FORMS.values(), ids=FORMS)
def test_without_a_rule_for_households_no_address_is_read(message, feed):
    using = parser(count_once=[{"per": "patient", "days": 1}], patient_key=KEY)
    [record] = caselog.pack(cases([message], using, feed))
    assert "address" not in orjson.loads(record)
    assert using.redacted(as_bytes(message), feed) == as_bytes(message)


@pytest.mark.parametrize(
    "fields",
    [
        {"address": {"a": {"b": ["5 Birch Rd"]}}},
        {"address.street_name": "Birch Rd"},
        {"kin": {"Addr": "Birch"}},
    ],
)
def test_an_address_in_an_unknown_form_is_blanked(fields):
    redacted = PARSER.redacted(orjson.dumps(EVENT | fields), None)
    assert b"Birch" not in redacted and case(redacted, PARSER) == case(EVENT | fields, PARSER)


def test_a_field_that_a_rule_needs_is_not_taken_for_an_address():
    using = parser(count_once=RULES, patient_key=KEY, covariates=["street_drug"])
    event = orjson.dumps(EVENT | {"street_drug": "yes"})
    assert using.redacted(event, None) == event


def test_a_region_that_a_feed_finds_where_the_street_belongs_is_kept():
    message = adt(address=MAP.ids[0]).encode()
    redacted = PARSER.redacted(message, feed("hl7", fields={"region": "PID-11"}))
    assert f"|{MAP.ids[0]}".encode() in redacted and b"keyed" not in redacted


def test_the_hash_depends_on_the_key():
    other = parser(count_once=RULES, patient_key=KEY + "2")
    assert case(EVENT | {"address": "5 Birch Road, Flat 2"}, other).address not in (HOME, None)


def test_a_workplace_is_no_household():
    assert case(adt(address="9 Mill Rd^^^^02130^^B"), PARSER).address is None


def test_nothing_is_kept_of_what_cannot_be_read():
    assert PARSER.redacted(b'{"address": "5 Birch Rd", ', None) is None
    unreadable = hl7_at("5 Birch Rd\xe9").replace("|2.5.1", "|2.5.1||||||KLINGON")
    redacted = PARSER.redacted((unreadable + hl7_at("5 Birch Rd #2")).encode(), None)
    refusal, kept = parse(redacted, PARSER)
    assert b"Birch" not in redacted and refusal.reason == "malformed" and kept.address == HOME


@pytest.mark.parametrize(
    "settings", [{"covariates": ["Street"]}, {"stream": [{"name": "a", "words": "mill", "text": "address"}]}]
)
def test_nothing_else_may_use_an_address_that_is_hashed(settings):
    with pytest.raises(InputError, match="keeps only a hash"):
        parser(count_once=RULES, patient_key=KEY, **settings)


NEIGHBOUR = hl7_at("5 Birch Rd", number="N1", patient="MR9")
STORIES = {
    "the street and the ZIP in two messages": (
        [NEIGHBOUR, adt(address="5 Birch Rd"), adt("A08", 1, address="^^^^02130", account="A")],
        1,
    ),
    "corrected to another": ([NEIGHBOUR, adt(), hl7_at("7 Elm St", "A08", 1, account="A")], 2),
    "and back": ([NEIGHBOUR, adt(), hl7_at("7 Elm St", "A08", 1, account="A"), adt("A08", 2)], 1),
    "and to unknown": ([NEIGHBOUR, adt(), hl7_at("UNKNOWN", "A08", 1)], 1),
    "a Patient apart": ([NEIGHBOUR, bundle(encounter()), bundle(resident("5 Birch Road"))], 1),
    "who is corrected": (
        [NEIGHBOUR, bundle(encounter(), resident("7 Elm St")), bundle(resident("5 Birch Road"), sent=30)],
        1,
    ),
    "who moves out later": (
        [
            NEIGHBOUR,
            bundle(encounter()),
            bundle(resident("5 Birch Rd")),
            bundle(resident("7 Elm St"), sent=500),
        ],
        1,
    ),
}


@pytest.mark.parametrize("payloads, expected", STORIES.values(), ids=STORIES)
def test_the_parts_of_a_visit_find_its_household_in_any_order(payloads, expected):
    day = CALENDAR.period_of("2026-03-03")
    for order in permutations(payloads):
        ledger = Ledger(MAP, CALENDAR, count_once=PARSER.settings.count_once)
        for payload in order:
            ledger.add(cases([payload], PARSER))
            ledger.tally()
        assert ledger.reading.count(np.arange(ledger.visits.rows)).sum() == 2
        assert ledger.tally().total(None, None, day, day) == expected
