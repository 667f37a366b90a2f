import gzip
import json
from datetime import datetime

import pytest

from streamscan.base.errors import InputError, Refusal
from streamscan.cases.case import Case
from streamscan.readers.files import ReadOptions, read_cases
from streamscan.readers.files.casefile import ContentIds
from tests.hl7_feed import Visit, visit_messages
from tests.readers.files.files import read
from tests.readers.messages.intake import NOW, counted, instant, parse, parser
from tests.readers.messages.test_fhir import ENCOUNTER, PATIENT, bundle
from tests.shared import shared

EVENTS = [{"date": "2026-03-04", "region": "02130"}] * 2 + [
    {"id": "a", "time": "2026-03-04T10:00", "region": "10001"}
]
LINES = "".join(json.dumps(event) + "\n" for event in EVENTS)
HL7 = b"".join(visit_messages(Visit("VN1", datetime(2026, 3, 4, 9), "02130")))


def through_topics(found, using):
    return [each for message in found.messages() for each in parse(message.payload, using, message.feed)]


@pytest.mark.parametrize(
    "content",
    [
        LINES,
        LINES.replace("\n", "\r\n\r\n").encode("utf-16"),
        gzip.compress(LINES.encode("utf-8-sig")),
        json.dumps(EVENTS),
        json.dumps(EVENTS, indent=2, sort_keys=True),
        "\n".join(json.dumps(event, indent=2) for event in EVENTS),
    ],
    ids=range(6),
)
def test_events_without_ids_add_up_and_count_once_when_sent_twice(tmp_path, content):
    found = read(tmp_path, content, "events.txt")
    assert through_topics(found, parser()) == found.cases
    both = found.cases + read(tmp_path, LINES).cases
    assert counted(both, parser()) == {("2026-03-04", "02130"): 2, ("2026-03-04", "10001"): 1}


def test_a_bad_line_is_refused_and_still_sent(tmp_path):
    found = read(tmp_path, '{"date": \n' + LINES + '{"date": "2026-03-04", "region": "99999"}\n[1]\n')
    assert len(found.cases) == 3
    assert [(line, each.reason) for line, each in found.refused] == [
        (1, "malformed"),
        (5, "unknown_region"),
        (6, "malformed"),
    ]
    assert len(through_topics(found, parser())) == 6


def test_the_lines_of_a_file_settle_each_others_date_order(tmp_path):
    lines = "".join(
        json.dumps({"date": day, "region": "02130"}) + "\n" for day in ("04/03/2026", "14/03/2026")
    )
    found = read(tmp_path, lines)
    assert [each.time for each in found.cases] == [instant("2026-03-04"), instant("2026-03-14")]
    assert through_topics(found, parser()) == found.cases
    with pytest.raises(InputError, match="--date-order"):
        read(tmp_path, lines.replace("14/", "05/"))


def test_a_broken_array_names_its_line(tmp_path):
    with pytest.raises(InputError, match="line 4: not JSON"):
        read(tmp_path, json.dumps(EVENTS, indent=2).replace('"02130"', "02130", 1))


@pytest.mark.parametrize("configured", [True, False])
@pytest.mark.parametrize(
    ("form", "content"),
    [
        ("hl7", HL7),
        ("hl7", HL7.decode().encode("utf-16")),
        ("fhir", json.dumps(bundle(PATIENT, ENCOUNTER), indent=1)),
    ],
    ids=range(3),
)
def test_messages_go_to_their_feed_or_else_to_the_topic_of_events(tmp_path, form, content, configured):
    using = parser(starter_streams=True, feed=[{"name": "ed", "topic": "ed", "format": form}] * configured)
    found = read(tmp_path, content, "messages", using)
    assert sum(counted(found.cases, using).values()) == 1
    assert {message.feed and message.feed.topic for message in found.messages()} == {
        "ed" if configured else None
    }
    assert through_topics(found, using) == found.cases


def test_a_refused_hl7_message_has_its_line(tmp_path):
    found = read(tmp_path, HL7 + HL7.replace(b"02130", b"99999"))
    assert [line for line, _ in found.refused] == [41, 51]


def test_the_feed_of_a_file(tmp_path):
    mapped = {"name": "lab", "topic": "lab", "fields": {"region": "home.zip"}}
    content = '{"id": "a", "date": "2026-03-04", "home": {"zip": "60601"}}'
    assert read(tmp_path, content, using=parser(feed=[mapped])).cases[0].region == "60601"
    assert len(read(tmp_path, LINES, using=parser(feed=[mapped])).cases) == 3
    twins = parser(feed=[mapped, mapped | {"name": "other", "topic": "other"}])
    with pytest.raises(InputError, match="--feed"):
        read(tmp_path, content, using=twins)
    assert next(read(tmp_path, content, using=twins, feed="other").messages()).feed.name == "other"


@pytest.mark.parametrize("pattern", ["", "*.hl7"])
def test_a_folder_or_a_pattern(pattern):
    found = read_cases(shared("hl7") / pattern, parser(), now=NOW)
    assert (len(found.cases), sum(counted(found.cases, parser()).values())) == (11, 4)


@pytest.mark.parametrize(
    ("options", "before"),
    [
        ({}, ""),
        ({"feed": "ed"}, ""),
        ({"feed": "ed", "date_order": "dmy"}, ""),
        ({}, json.dumps(bundle(PATIENT)) + "\n"),
    ],
    ids=["no feed", "a feed", "a feed and a flag", "after FHIR"],
)
def test_a_refused_event_takes_none_of_its_list_along(tmp_path, options, before):
    place = "zip" if options else "region"
    using = parser(feed=[{"name": "ed", "topic": "ed", "fields": {"region": "zip"}}])
    events = [{"date": "2026-03-04", place: region} for region in ["02130"] * 10 + ["99999"] * 3]
    single = json.dumps(events[0]) + "\n"
    file = read(tmp_path, before + single * 3 + json.dumps(events), using=using, **options)
    sent_twice = [
        outcome
        for number, message in enumerate([*file.messages(), *file.messages()])
        for outcome in using.parse(message.payload, source=str(number), now=NOW, feed=message.feed)
    ]
    cases = [each for each in sent_twice if isinstance(each, Case)]
    assert counted(cases, using) == {("2026-03-04", "02130"): 13}
    assert [each.reason for each in sent_twice if isinstance(each, Refusal)] == ["unknown_region"] * 6
    letters = [json.loads(each.payload) for each in file.messages() if b"99999" in each.payload]
    assert len({each["id"] for each in letters}) == 3


def test_a_bundle_with_several_refusals_is_sent_once(tmp_path):
    encounters = [ENCOUNTER | {"id": f"e{n}", "period": {"start": "2099-01-01"}} for n in range(5)]
    file = read(tmp_path, json.dumps(bundle(PATIENT, *encounters)), test_messages=True)
    assert len(file.refused) == 5
    assert sum(b"resourceType" in each.payload for each in file.messages()) == 1


@pytest.mark.parametrize(
    ("feed", "event"),
    [
        ({"encoding": "cp1252"}, {"id": "a", "facility": "Ávila, St. Jürgen, 東京"}),
        ({"encoding": "shift_jis"}, {"facility": "東京 ¥", "note": "京" * 45_000}),
        ({}, {"values": [1] * 100_000}),
        ({"encoding": "utf-16"}, {"facility": "Ávila"}),
        ({"encoding": "cp1252", "fields": {"id": "id.value"}}, {"id": {"value": "v1"}}),
        ({"fields": {"id": "visit.number"}}, {"visit": {}}),
        ({"fields": {"id": "visit", "patient": "id"}}, {"id": "P7"}),
        ({"facility": "general", "daily_ids": True}, {"id": None}),
        ({}, {"deep": json.loads("[" * 300 + "]" * 300)}),
        ({"format": "any"}, {"resourceType": "Encounter"}),
    ],
)
def test_a_refused_event_that_is_resubmitted_is_the_visit_that_its_file_gives(tmp_path, feed, event):
    using = parser(feed=[{"name": "ed", "topic": "ed", "format": "json"} | feed], patient_key="k" * 32)
    line = [{"date": "2026-03-04", "region": "02130"}, event | {"date": "2026-05-04", "region": "10001"}]
    (path := tmp_path / "a.jsonl").write_bytes(
        (LINES + json.dumps(line, ensure_ascii=False, separators=(",", ":"))).encode()
    )
    options, later = ReadOptions(feed="ed", format="json"), instant("2026-06-01")

    early = read_cases(path, using, now=instant("2026-03-05"), options=options)
    assert [refusal.reason for _, refusal in early.refused] == ["future_time"]
    letter = list(early.messages())[-1]
    (resubmitted,) = using.parse(letter.payload, source="a letter", now=later, feed=letter.feed)
    assert resubmitted == read_cases(path, using, now=later, options=options).cases[-1]


@pytest.mark.parametrize("letter", ["Ä", "京"])
def test_a_malformed_line_stays_so_in_its_feeds_encoding(tmp_path, letter):
    using = parser(feed=[{"name": "ed", "topic": "ed", "encoding": "cp1252"}])
    line = f'{{"date": "2026-03-04", "region": "10001", "note": "a\\{letter}"}}'
    file = read(tmp_path, LINES + line, using=using, feed="ed")
    assert through_topics(file, using)[-1].reason == file.refused[0][1].reason == "malformed"


def test_a_refused_event_keeps_its_id_where_the_feed_looks_for_the_patient_too(tmp_path):
    using = parser(feed=[{"name": "ed", "topic": "ed", "fields": {"patient": "id"}}])
    file = read(tmp_path, LINES + '{"date": "2026-03-04", "region": "99999"}', using=using, feed="ed")
    assert ContentIds.has_made(json.loads(list(file.messages())[-1].payload)["id"])
