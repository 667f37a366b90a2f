from datetime import datetime
from itertools import product
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamscan.base.errors import InputError
from streamscan.base.periods import Calendar
from streamscan.cases.case import NOT_REPORTED, Case
from streamscan.readers.messages.times import TimeReader
from streamscan.readers.messages.writing import to_event
from tests.readers.messages.intake import CALENDAR, KEY, ZIPS, case, feed, instant, parse, parser, refusal

EVENT = {"id": "v-81", "time": "2026-03-01T14:05:00-05:00", "region": "02130"}
AFTERNOON = instant("2026-03-01T19:05:00+00:00")


def test_a_full_event():
    more = {"facility": "st-anne", "streams": ["resp"], "updated": "2026-03-01T16:00:00.25-05:00", "count": 2}
    assert case(EVENT | more | {"schema": 1, "deleted": False}) == Case(
        "st-anne",
        "v-81",
        AFTERNOON,
        "02130",
        (AFTERNOON + 6900) * 1000 + 250,
        2,
        False,
        {"streams": ("resp",)},
        None,
        True,
    )


def test_an_event_without_an_id_is_known_by_its_source():
    found = case({"date": "2026-03-01", "region": "02130"})
    assert (found.id, found.time, found.timed) == ("topic/0/7", instant("2026-03-01T00:00"), False)
    assert [each.id for each in parse([{"date": "2026-03-01", "region": "02130"}] * 2)] == [
        "topic/0/7",
        "topic/0/7/1",
    ]


@pytest.mark.parametrize("blank", [None, "", "  ", [], {}, "NA"])
def test_a_blank_optional_field_does_not_drop_the_case(blank):
    optional = (
        "schema",
        "facility",
        "streams",
        "updated",
        "count",
        "deleted",
        "patient",
        "sex",
        "complaint",
        "age",
    )
    using = parser(covariates=["sex"], patient_key=KEY, starter_streams=True)
    count = NOT_REPORTED if blank == "NA" else None
    assert case(EVENT | dict.fromkeys(optional, blank), using) == case(EVENT)._replace(count=count)


@pytest.mark.parametrize(
    "time",
    [
        "2026-03-01T19:05:00Z",
        "2026-03-01 14:05",
        " 2026-03-01T14:05:00.000-0500 ",
        "2026-03-01 19:05:00 UTC",
        "2026-03-01 14:05:00 EST",
        "202603011405",
        "2026-03-01T14:05-05:00[America/New_York]",
        "Sun Mar  1 14:05:00 EST 2026",
        f"{AFTERNOON}.5",
        "01MAR2026:14:05:00",
        "March 1st, 2026 at 2:05 PM",
        "Sun, 01 Mar 2026 19:05:00 GMT",
        ["2026-03-01 14:05:00"],
        202603011405,
        AFTERNOON,
        AFTERNOON * 1000,
        AFTERNOON + 0.5,
    ],
)
def test_spellings_of_a_time(time):
    assert case(EVENT | {"time": time}).time == AFTERNOON


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Lord_Howe", "Pacific/Chatham"])
def test_remembered_hours_agree_with_datetime_across_clock_changes(zone):
    times = TimeReader(Calendar("day", zone))
    for day, hour, minute in product(["03-09", "04-06", "09-28", "10-05", "11-02"], range(5), [7, 40, 50, 0]):
        for rest in ("", "Z", "+05:30", ".002", ".002-05:00", ".75"):
            text = f"2025-{day}T0{hour}:{minute:02}:09{rest}"
            moment = datetime.fromisoformat(text)
            expected = moment.replace(tzinfo=moment.tzinfo or ZoneInfo(zone)).timestamp()
            assert times.read(text, "time") == (pytest.approx(expected, abs=1e-6, rel=0), True)


def test_values_as_other_tools_type_them():
    typed = {
        "ID": 81,
        " Region": 2130.0,
        "Date": 20260301,
        "COUNT": "3",
        "deleted": "FALSE",
        "Streams": "b; a",
    }
    assert case(typed) == Case(
        "", "81", instant("2026-03-01T00:00"), "02130", 0, 3, False, {"streams": ("a", "b")}
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark(encoding):
    assert case('{"date": "2026-03-01", "region": "02130"}\r\n'.encode(encoding)).region == "02130"


def test_an_ambiguous_date_is_refused_until_the_feed_settles_it():
    event = EVENT | {"time": "03/04/2026"}
    assert "date_order" in refusal(event).detail
    assert case(event, feed=feed("json", date_order="dmy")).time == instant("2026-04-03T00:00")
    assert case(event, feed=feed("json", date_order="mdy")).time == instant("2026-03-04T00:00")


@pytest.mark.parametrize(
    ("time", "day"),
    [
        ("2024-02-29T23:59", "2024-02-29"),
        ("2020-W53-5", "2021-01-01"),
        ("2026-03-08T02:30", "2026-03-08"),
        ("2025-11-02T01:30", "2025-11-02"),
        ("2025-11-03T04:59:59Z", "2025-11-02"),
        ("2026-03-01T24:00:00", "2026-03-02"),
    ],
)
def test_leap_days_week_53_and_clock_changes(time, day):
    assert CALENDAR.label(CALENDAR.period_at(case(EVENT | {"time": time}).time)) == day


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (None, "malformed"),
        (b"", "malformed"),
        (b"{", "malformed"),
        (b"\xff\x00\xfe", "malformed"),
        (b"[1, 2]", "malformed"),
        (b"[" * 5000 + b"]" * 5000, "oversized"),
        (EVENT | {"note": "x" * 300_000}, "oversized"),
        (EVENT | {"id": "x" * 257}, "oversized"),
        (EVENT | {"streams": [f"s{i}" for i in range(101)]}, "oversized"),
        (EVENT | {"count": 10**12}, "oversized"),
        (EVENT | {"count": -1}, "malformed"),
        (EVENT | {"count": 1.5}, "malformed"),
        (EVENT | {"count": True}, "malformed"),
        (EVENT | {"id": 1.2345e22}, "malformed"),
        (EVENT | {"deleted": "perhaps"}, "malformed"),
        (EVENT | {"region": {"zip": "02130"}}, "malformed"),
        (EVENT | {"time": "2026-02-30T10:00:00"}, "malformed"),
        (EVENT | {"time": 0}, "malformed"),
        (EVENT | {"schema": 2}, "unsupported"),
        (EVENT | {"time": None}, "missing_time"),
        (EVENT | {"time": "2026-06-02T12:01"}, "future_time"),
        (EVENT | {"time": "9999-12-31T23:59:59-12:00"}, "future_time"),
        (EVENT | {"updated": "2062-03-01"}, "future_time"),
        (EVENT | {"time": "0001-01-01T00:00:00"}, "ancient_time"),
        (EVENT | {"region": ""}, "missing_region"),
        (EVENT | {"region": "99999"}, "unknown_region"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_refusals(payload, reason):
    found = refusal(payload)
    assert found.reason == reason
    assert "v-81" not in found.detail


def test_an_unknown_region_is_named_unless_it_could_identify_someone():
    assert "'99999'" in refusal(EVENT | {"region": "99999"}).detail
    assert "4321" not in refusal(EVENT | {"region": "99999-4321"}).detail
    assert "Larkspur" not in refusal(EVENT | {"region": "77 Larkspur Lane"}).detail
    assert refusal(EVENT | {"region": "\x1b[2J\n"}).detail.isprintable()


def test_a_withdrawal_needs_no_region():
    for region in (None, "99999"):
        found = case(EVENT | {"region": region, "deleted": True})
        assert (found.region, found.deleted) == (None, True)


def test_a_repaired_region_is_reported():
    using = parser(aliases={"10118": "10001"})
    spellings = [8059, "10001.0", "02130-1234", "10118", "101180110"]
    assert [case(EVENT | {"region": each}, using).region for each in spellings] == [
        "08059",
        "10001",
        "02130",
        "10001",
        "10001",
    ]
    assert "'8059' to '08059'" in using.notes()[0]
    assert "ZIP+4" in using.notes()[1]


def test_a_known_stream_in_other_letter_case():
    using = parser(streams=["fièvre"], starter_streams=True)
    for _ in range(2):
        assert case(EVENT | {"streams": ["FIE\u0300VRE"]}, using).labels == {"streams": ("fièvre",)}
    assert case(EVENT | {"streams": ["Rash", "Other"]}, using).labels == {"streams": ("Other", "rash")}


def test_a_field_mapping():
    fields = {"id": "visit.no", "time": "visit.arrived", "region": "homes.0.zip", "diagnoses": "dx.code"}
    mapped = feed("json", fields=fields, facility="mercy", timezone="America/Chicago")
    using = parser(starter_streams=True)
    message = {
        "id": "message-1",
        "visit": {"no": 7, "arrived": "2026-03-01 13:05"},
        "homes": [{"zip": "60601"}, {"zip": "10001"}],
        "dx": [{"code": "S62"}, {"code": "A08.4"}],
    }
    found = case(message, using, mapped)
    assert found[:4] == ("mercy", "7", AFTERNOON, "60601")
    assert using.classifier(found.labels) == {"gastrointestinal"}


def test_a_patient_passes_only_as_a_keyed_hash():
    def patient(facility="a", **settings):
        return case(EVENT | {"patient": "MRN-1", "facility": facility}, parser(**settings)).patient

    assert patient() is None
    assert patient(patient_key=KEY) == patient(patient_key=KEY)
    hashes = {patient(patient_key=KEY), patient(patient_key=KEY + "2"), patient("b", patient_key=KEY)}
    assert len(hashes) == 3
    assert not any("MRN" in each for each in hashes)
    assert patient("a", patient_key=KEY, patient_scope="global") == patient(
        "b", patient_key=KEY, patient_scope="global"
    )


def test_text_cannot_pass_as_evidence_hash_or_covariate():
    using = parser(starter_streams=True)
    assert refusal(EVENT | {"evidence": {"complaint": ["Jane has a cough"]}}, using).reason == "unsupported"
    assert refusal(EVENT | {"patient_hash": "Jane"}, using).reason == "malformed"
    with pytest.raises(InputError, match="cannot be a covariate"):
        parser(covariates=["Complaint"])


FULL = parser(covariates=["Age Group", "sex"], starter_streams=True, patient_key=KEY)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.fixed_dictionaries(
        {
            "time": st.sampled_from(
                ["1901-05-01T10:00", "1965-10-31", "2025-11-02T01:30-05:00", "2026-03-01T10:00:00.7"]
            )
        },
        optional={
            "id": st.text(max_size=8),
            "facility": st.text(max_size=8),
            "region": st.sampled_from(ZIPS),
            "updated": st.sampled_from(["2026-03-02", "2026-03-01T10:00:00.123456Z"]),
            "count": st.integers(0, 5),
            "deleted": st.booleans(),
            "streams": st.lists(st.text(max_size=5), max_size=3),
            "patient": st.text(max_size=5),
            "age_group": st.sampled_from([1, "2.0", "old"]),
            "complaint": st.sampled_from(["fever and cough", "ankle", ""]),
        },
    )
)
def test_a_case_survives_being_sent_as_an_event(event):
    found = case(event | {"partial": True}, FULL)
    assert case(to_event(found, CALENDAR), FULL) == found
