"""Whatever is acknowledged, and counts wrongly or not at all, shows as a fault."""

import json

import pytest

from streamscan.cases.case import Case
from streamscan.cases.ledger import Ledger
from streamscan.cases.quality import feed_quality
from tests.readers.messages.intake import CALENDAR, MAP, instant
from tests.readers.messages.senders import adt, encounter
from tests.service.listeners.senders import post
from tests.service.live import Live, fault, faults, monitor


@pytest.fixture(autouse=True)
def without_rest(monkeypatch):
    """It goes by the real time, which these workers skip."""
    monkeypatch.setattr("streamscan.oncall.health.feed_quality._REST", 0)


def started(deploy, feed=""):
    live = Live(deploy, f'[[feed]]\nname = "ed"\nhttp = true\n{feed}\n{monitor()}', log="embedded")
    worker = live.start_here()
    worker.until(lambda: worker.get("/readyz")[0] == 200, "readiness")
    return live, worker


def numbered_daily(live):
    return [
        {"id": number, "facility": "St Anne", "date": live.day(day), "region": "r01"}
        for day in range(-5, 0)
        for number in range(1, 21)
    ]


def send(worker, *arguments):
    return worker.beside(lambda: post(worker.port, *arguments))


def visits(worker):
    return worker.metric("facility_visits", facility="St Anne")


def test_ids_that_start_again_each_day_are_a_fault_that_names_the_facility(deploy):
    live, worker = started(deploy)
    assert send(worker, numbered_daily(live))[0] == 200
    assert "20 of the week's visits from St Anne" in fault(worker, "feed", "daily_ids = true")["text"]


def test_a_feed_can_say_that_its_ids_hold_for_a_day(deploy):
    live, worker = started(deploy, "daily_ids = true")
    for _ in range(2):
        assert send(worker, "\n".join(map(json.dumps, numbered_daily(live))))[0] == 200
    worker.until(lambda: worker.metric("events_total", outcome="duplicate") == 100, "the repeats")
    worker.until(lambda: visits(worker) == 100, "all visits")
    assert not faults(worker, "feed")


def test_encounters_whose_patients_never_come_and_a_feed_of_lab_results_are_faults(deploy):
    live, worker = started(deploy)
    for number in range(12):
        visit = encounter(f"e{number}", period={"start": live.day(-1)})
        assert send(worker, visit, f"ed/Encounter/e{number}", "PUT")[0] == 200
    fault(worker, "feed", "Most visits from east lack a time or a region")
    assert send(worker, adt().replace("ADT^A04", "ORU^R01") * 120)[0] == 200
    fault(worker, "feed", "HL7 ORU^R01 tells of no visit")


@pytest.mark.parametrize("at_once", [1, 100])
@pytest.mark.parametrize(("later", "moved"), [("2026-03-09", 20), ("2026-03-01", 0), ("2026-03-03T09:00", 0)])
def test_only_a_move_to_a_later_day_is_held_against_a_facility(later, moved, at_once):
    ledger = Ledger(MAP, CALENDAR)
    found = [
        Case("h", str(number), instant(time), "02130", updated)
        for updated, time in enumerate(("2026-03-03", later))
        for number in range(20)
    ]
    for start in range(0, len(found), at_once):
        ledger.add(found[start : start + at_once])
    assert [each.moved for each in feed_quality(ledger.reading)] == [moved]
