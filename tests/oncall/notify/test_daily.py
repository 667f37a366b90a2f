from datetime import date, datetime

import pytest

from streamscan.base.periods import Calendar
from streamscan.engine.records.record import ScanRecord
from streamscan.oncall.health.faults import Assessment
from streamscan.oncall.health.scans import scan_faults
from streamscan.oncall.notify import daily as daily_message
from streamscan.oncall.notify.daily import due_day
from streamscan.oncall.outbreaks import Outbreaks
from tests.oncall.notify.receivers import PAGE, receiver
from tests.simulated import CALENDAR, FIRST, cases_of, engine_of, played, quiet

DAYS = 12
MORNING = CALENDAR.start(FIRST + DAYS) + 8 * 3600
YESTERDAY = CALENDAR.label(FIRST + DAYS - 1)


def daily(receiver, engine, page, now, *more):
    return daily_message.daily(
        receiver, Outbreaks(engine), Assessment([*scan_faults(engine, now), *more]), page, now
    )


def report(now=MORNING, days_of_cases=DAYS, monitors=(), before=None, **last):
    """Both monitors have scanned every day. `last` and `before` change the second one's latest records."""
    engine = engine_of({}, {})
    engine.add(cases_of(quiet(days_of_cases)))
    for name in engine.monitors:
        for day in range(DAYS):
            changes = {DAYS - 1: last, DAYS - 2: before}.get(day) if name == "m1" else None
            record = ScanRecord(
                monitor=name, period=CALENDAR.label(FIRST + day), sequence=day, **changes or {}
            )
            engine.records.accept(record)
    return daily(receiver(daily="08:00", monitors=monitors), engine, PAGE, now)


def test_it_says_so_when_all_ran():
    message = report(before={"status": "failed"})
    assert message.ok
    assert (
        message.summary == f"{CALENDAR.label(FIRST + DAYS)}: streamscan ran successfully. No alarm is open."
    )
    assert message.details == tuple(f"Monitor {name} has scanned {YESTERDAY}." for name in ("m0", "m1"))


@pytest.mark.parametrize(
    ("trouble", "told"),
    [
        ({"status": "failed", "detail": "it broke"}, f"m1 failed on {YESTERDAY}: it broke."),
        ({"status": "waiting", "detail": "no history"}, f"m1 could not scan {YESTERDAY}: no history."),
        ({"timed_out": True, "replicates": 60}, "after 60 replicates"),
        ({"late": True}, f"m1 scanned {YESTERDAY} late"),
        ({"provisional": True}, f"m1 has not scanned {YESTERDAY}, which is overdue"),
        ({"now": MORNING + 86_400}, "which is overdue"),
        ({"feeds": {"St.\nAnne": "silent", "new": "joining"}}, "Reports from St. Anne are missing."),
        ({"days_of_cases": DAYS - 3}, "No case at all has come"),
    ],
)
def test_it_does_not_say_so_otherwise(trouble, told):
    message = report(**trouble)
    assert not message.ok and "successfully" not in message.summary
    assert told in message.details[0]


def test_a_worker_that_never_scanned_has_not_run_successfully():
    assert not daily(receiver(daily="08:00"), engine_of(), PAGE, MORNING).ok


def test_only_the_receivers_monitors_count():
    assert report(monitors=["m0"], status="failed").ok


def test_a_time_that_the_clocks_skip_is_still_due():
    calendar, early = Calendar("day", "America/New_York"), receiver(daily="2:30")
    days = [
        due_day(early, calendar, datetime.fromisoformat(f"2024-03-10T{time}").timestamp())
        for time in ("01:59-05:00", "03:00-04:00")
    ]
    assert days == [date(2024, 3, 9), date(2024, 3, 10)]


def test_it_lists_the_watch_list_with_small_counts_masked():
    counts = quiet(DAYS)
    counts[-1, 7] += 25
    engine = engine_of({"recurrence": 1e30, "watch": 100}, mask_below=50)
    played(engine, cases_of(counts))
    message = daily(receiver(daily="08:00"), engine, PAGE, MORNING)
    assert message.ok and message.summary.endswith("No alarm is open, and 1 cluster is on the watch list.")
    assert message.details[0].startswith("Watch list: cluster in r07: fewer than 50 cases")


def test_a_worker_is_blind_once_every_monitor_is_overdue():
    engine = engine_of({}, {})
    for name, days in (("m0", DAYS - 1), ("m1", DAYS)):
        for day in range(days):
            engine.records.accept(ScanRecord(monitor=name, period=CALENDAR.label(FIRST + day), sequence=day))
    assert Assessment(scan_faults(engine, MORNING)).trouble is None
    assert "overdue" in Assessment(scan_faults(engine, MORNING + 86_400)).trouble


def test_a_monitors_first_scan_is_not_late_however_long_ago_its_period_ended():
    engine = engine_of()
    engine.records.accept(ScanRecord(monitor="m0", period=YESTERDAY, sequence=0, late=True))
    assert not [fault for fault in scan_faults(engine, MORNING) if fault.part == "monitor"]
