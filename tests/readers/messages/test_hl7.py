import random
from dataclasses import replace
from datetime import datetime

import pytest

from streamscan.cases.case import Case
from tests.hl7_feed import Visit, adt, simulate_feed, simulate_visits
from tests.readers.messages.intake import KEY, ZIPS, case, counted, feed, instant, parse, parser, refusal
from tests.shared import shared

HL7 = feed("hl7")
VISIT = Visit("VN1", datetime(2026, 3, 1, 14, 5), "02130", diagnoses=("J10.1",))
MESSAGE = adt(VISIT)


def fields(message, using=HL7):
    [event] = parser(starter_streams=True).events(
        message.encode() if isinstance(message, str) else message, using
    )
    return event


@pytest.mark.parametrize("seed", range(5))
def test_the_sample_messages_give_four_visits_in_any_order(seed):
    messages = [path.read_bytes() for path in sorted(shared("hl7").glob("*.hl7"))]
    assert len(messages) == 11
    rng = random.Random(seed)
    messages += rng.choices(messages, k=8)
    rng.shuffle(messages)
    codes = ["4871", "38053", "S069X3A", "S060X8A", "S02112A", "242383002", "I209", "I499"]
    using = parser(stream=[{"name": code, "diagnoses": [code]} for code in codes])
    cases = [case(message, using, HL7) for message in messages]

    assert {(each.facility, each.id, each.time) for each in cases} == {
        ("1231231234", "1111_001/2010-02-20", instant("2010-02-20T08:30")),
        ("1231231235", "20120709_0064/2012-07-17", instant("2012-07-17T17:00")),
        ("1231231236", "3333_001/2010-02-01", instant("2010-02-01T07:30")),
        ("1231231236", "3333_001/2015-08-17", instant("2015-08-17T07:00")),
    }
    one, two, three, four = visits = [
        ("2010-02-20", "02130"),
        ("2012-07-17", "60601"),
        ("2010-02-01", "74852"),
        ("2015-08-17", "43058"),
    ]
    assert counted(cases, using) == dict.fromkeys(visits, 1)
    assert {code: list(counted(cases, using, code)) for code in codes} == {
        "4871": [one],
        "38053": [one],
        "S069X3A": [],
        "S060X8A": [two],
        "S02112A": [two],
        "242383002": [three],
        "I209": [],
        "I499": [four],
    }


def test_a_simulated_feed_folds_to_its_visits():
    visits = simulate_visits(ZIPS, datetime(2026, 3, 1), 3, outbreak={("10001", 2): 20})
    using = parser(starter_streams=True)
    cases = [case(message, using, HL7) for message in simulate_feed(visits)]
    for stream in ("respiratory", "gastrointestinal", "rash"):
        truth = [(visit.time.date().isoformat(), visit.zip) for visit, own in visits if own == stream]
        assert counted(cases, using, stream) == {cell: truth.count(cell) for cell in truth}
    assert counted(cases, using, "influenza-like") == {}


@pytest.mark.parametrize(
    "payload",
    [
        adt(VISIT, ending="\n"),
        adt(VISIT, ending="\r\n"),
        adt(VISIT, ending=" \r\n\r\n"),
        MESSAGE.rstrip(),
        f"\x0b{MESSAGE}\x1c\r",
        f"\ufeff{MESSAGE}",
        f"\n\n  {MESSAGE}",
        f"FHS|^~\\&|EHR\rBHS|^~\\&|EHR\r{MESSAGE}BTS|1\rFTS|1\r",
        MESSAGE.translate(str.maketrans("|^~&", "#$*%")),
        MESSAGE.replace("^~\\&", "^~\\&#"),
        MESSAGE.replace("02130", "02130-1234"),
        MESSAGE.replace("ADT^A04^ADT_A01", "ADT").replace("EVN|", "EVN|A04"),
        MESSAGE.encode("utf-16"),
        MESSAGE.encode("utf-16-be"),
    ],
    ids=range(14),
)
@pytest.mark.parametrize("using_feed", [HL7, None], ids=["hl7 feed", "topic of events"])
def test_framings_and_separators(payload, using_feed):
    using = parser(starter_streams=True)
    assert case(payload, using, using_feed) == case(MESSAGE, using, HL7)


@pytest.mark.parametrize("frame", ["{}", "\x0b{}\x1c\r", "{}\n\n"])
def test_one_bad_message_does_not_spoil_its_batch(frame):
    messages = [
        MESSAGE,
        MESSAGE.replace("ADT^A04^ADT_A01", ""),
        adt(replace(VISIT, number="VN2")).rstrip(),
        MESSAGE,
    ]
    found = parse("".join(frame.format(each) for each in messages), feed=HL7)
    assert [each.id[:3] if isinstance(each, Case) else each.reason for each in found] == [
        "VN1",
        "malformed",
        "VN2",
        "VN1",
    ]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r"n\T\v \F\ 39\S\C \R\ a\E\b", ["n&v | 39^C ~ a\\b"]),
        (r"\H\fever\N\\.br\fi\XC3A8\vre", ["fever\nfièvre"]),
        ("cough & fever^3 days~rash", ["cough & fever", "3 days", "rash"]),
        ("n\\v and\nfever", ["n\\v and\nfever"]),
        ('""', []),
    ],
)
def test_escapes_and_their_absence(written, meant):
    assert fields(adt(replace(VISIT, complaint=written)))["complaint"] == meant


def test_a_coded_complaint_is_read_from_its_original_text():
    coded = MESSAGE.replace("TX|8661-1", "CWE|8661-1")
    assert fields(coded.replace("||cough|", "||R05^Cough^I10^^^^^^bad cough|"))["complaint"] == ["bad cough"]
    assert fields(coded.replace("||cough|", "||R05^Cough^I10|"))["complaint"] == ["Cough"]


@pytest.mark.parametrize(
    ("declared", "encoding", "text"),
    [
        ("UNICODE UTF-8", "utf-8", "fièvre"),
        ("8859/1", "latin-1", "fièvre"),
        ("8859/5", "iso8859-5", "кашель"),
        ("BIG-5", "big5", "咳嗽會"),  # The second byte of 會 is a |.
        ("~ISO IR87", "iso2022_jp", "発熱"),
        ("", "utf-8", "fièvre"),
        ("", "cp1252", "fièvre"),
    ],
)
def test_the_declared_character_set(declared, encoding, text):
    message = adt(replace(VISIT, complaint=text), charset=declared).encode(encoding)
    assert fields(message)["complaint"] == [text]


def test_times_with_and_without_an_offset():
    assert case(MESSAGE, feed=feed("hl7", timezone="America/Chicago")).time == instant("2026-03-01T15:05")
    late = case(MESSAGE.replace("20260301140500", "20260302030500.5+0000"), feed=HL7)
    assert (late.time, late.id) == (instant("2026-03-01T22:05"), "VN1/2026-03-01")
    assert not case(MESSAGE.replace("20260301140500", "20260301"), feed=HL7).timed


def test_of_messages_in_one_minute_the_later_stage_wins():
    for first, second in (("02130", "10001"), ("10001", "02130")):
        cases = [
            case(adt(replace(VISIT, zip=code), stage), feed=HL7)
            for code, stage in ((first, "A04"), (second, "A08"))
        ]
        assert counted(cases, parser()) == {("2026-03-01", second): 1}


def test_the_home_address_is_preferred():
    message = MESSAGE.replace("77 Lark", "1 Work St^^^^10001^USA^B~77 Lark")
    assert case(message, feed=HL7).region == "02130"


def test_age_from_a_unit_or_a_date_of_birth():
    using = parser(stream=[{"name": "infant", "max_age": 0}, {"name": "senior", "min_age": 65}])

    def streams(message):
        return using.classifier(case(message, using, HL7).labels or {})

    assert streams(MESSAGE.replace("40|a^year", "11|mo^month")) == {"infant"}
    assert streams(MESSAGE.replace("40|a^year", "12|mo^month")) == set()
    assert streams(MESSAGE.replace("40|a^year", "70|d^day")) == {"infant"}
    unstated = adt(replace(VISIT, age=""))
    assert streams(unstated) == set()
    assert streams(unstated.replace("|||F|", "||19610301|F|", 1)) == {"senior"}
    assert streams(unstated.replace("|||F|", "||19610302|F|", 1)) == set()


def test_any_field_can_be_mapped():
    mapped = feed("hl7", fields={"region": "PID-11.9", "smoking": "OBX[72166-2]-5.2", "race": "PID-10"})
    using = parser(covariates=["race"], stream=[{"name": "never", "where": {"smoking": "never smoker"}}])
    found = case(MESSAGE.replace("^USA", "^USA^^^60601"), using, mapped)
    assert (found.region, found.labels["race"], using.classifier(found.labels)) == (
        "60601",
        ("2106-3",),
        {"never"},
    )


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        ("PID|1||7", "malformed"),
        ("MSH|", "malformed"),
        ("MSH|||||||||", "malformed"),
        (adt(VISIT, charset="KLINGON") + "NTE|\xe9", "unsupported"),
        (MESSAGE.replace("VN1", ""), "missing_id"),
        (MESSAGE.replace("20260301140500", "202603"), "malformed"),
        (MESSAGE.replace("20260301140500", "20261301"), "malformed"),
        (MESSAGE.replace("20260301140500", "20620301"), "future_time"),
        (MESSAGE.replace("02130", "99999"), "unknown_region"),
        (MESSAGE + "NTE|" + "x" * 300_000, "oversized"),
        ("MSH|^~\\&|\r" * 10_001, "oversized"),
    ],
    ids=range(11),
)
def test_refusals(payload, reason):
    assert refusal(payload, feed=HL7).reason == reason


def test_nothing_that_names_a_person_passes():
    found = case(
        adt(replace(VISIT, complaint="Zebulon has a cough")),
        parser(starter_streams=True, patient_key=KEY),
        HL7,
    )
    assert found.patient
    for private in ("Quillfeather", "Zebulon", "Larkspur", "Springfield", "MRN", "cough", "J10"):
        assert private not in repr(found)


@pytest.mark.parametrize("charset", ["KLINGON", "NE", "UNICODE UTF-16"])
def test_the_character_set_of_pure_ascii_does_not_matter(charset):
    assert case(adt(VISIT, charset=charset)) == case(adt(VISIT))
