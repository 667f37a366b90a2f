from datetime import date, datetime

import pytest

from streamscan.base.periods import Calendar
from streamscan.engine.alarms.messages import Alarm, Thresholds
from streamscan.engine.alarms.tracking import OpenCluster, RareCluster
from streamscan.engine.clusters.cluster import Cluster
from streamscan.engine.records.record import ScanRecord
from streamscan.oncall.health.faults import Assessment
from streamscan.oncall.health.scans import scan_faults
from streamscan.oncall.notify import daily as daily_message
from streamscan.oncall.notify.daily import due_day
from streamscan.oncall.outbreaks import Outbreaks
from tests.oncall.notify.receivers import PAGE, receiver
from tests.simulated import CALENDAR, FIRST, IDS, cases_of, engine_of, played, quiet

DAYS = 12
MORNING = CALENDAR.start(FIRST + DAYS) + 8 * 3600
YESTERDAY = CALENDAR.label(FIRST + DAYS - 1)


def daily(receiver, engine, page, now, *more):
    return daily_message.daily(
        receiver, Outbreaks(engine), Assessment([*scan_faults(engine, now), *more]), page, now
    )


def report(now=MORNING, days_of_cases=DAYS, monitors=(), before=None, scope=None, caught_up=(), **last):
    """Both monitors have scanned every day. `last` and `before` change the second one's latest records."""
    engine = engine_of({}, {})
    counts = quiet(days_of_cases)
    counts[-1, [IDS.index(each) for each in last.get("region_feeds", ()) if each not in caught_up]] = 0
    engine.add(cases_of(counts))
    for name in engine.monitors:
        for day in range(DAYS):
            changes = {DAYS - 1: last, DAYS - 2: before}.get(day) if name == "m1" else None
            record = ScanRecord(
                monitor=name, period=CALENDAR.label(FIRST + day), sequence=day, **changes or {}
            )
            engine.records.accept(record)
    return daily(receiver(daily="08:00", monitors=monitors, **scope or {}), engine, PAGE, now)


def test_it_says_so_when_all_ran():
    message = report(before={"status": "failed"})
    assert message.ok
    assert (
        message.summary == f"{CALENDAR.label(FIRST + DAYS)}: streamscan ran successfully. No alarm is open."
    )
    assert message.details == (f"All 2 monitors have scanned {YESTERDAY}.",)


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


def entry(monitor, region, score, bar, outbreak=None, tier="watch", **more):
    """An open cluster, and the alarm that told of it."""
    figures = {"observed": 9, "expected": 2, "relative_risk": 4.5, "p_value": None, "recurrence_days": None}
    when = {"start": YESTERDAY, "end": YESTERDAY, "duration": 1}
    cluster = Cluster(regions=[region], names=[region], score=score, **figures | when | more)
    id, thresholds = f"{monitor}/{region}", Thresholds(history=bar)
    shared = {"cluster_id": id, "outbreak_id": outbreak or id, "tier": tier}
    last = RareCluster(cluster=cluster, tier=tier, thresholds=thresholds)
    told = {
        "id": id,
        "status": "new",
        "provisional": False,
        "page": False,
        "summary": "",
        "period": YESTERDAY,
    }
    alarm = Alarm(**dict(cluster) | shared | told, monitor=monitor, thresholds=thresholds)
    return OpenCluster(**shared, opened=YESTERDAY, last=last), alarm


def report_of(entries, **settings):
    engine = engine_of({}, {})
    for name in engine.monitors:
        tracks = [known for known, alarm in entries if alarm.monitor == name]
        alarms = [alarm for _, alarm in entries if alarm.monitor == name]
        engine.records.accept(ScanRecord(monitor=name, period=YESTERDAY, tracks=tracks, alarms=alarms))
    return daily_message.daily(
        receiver(daily="08:00", **settings), Outbreaks(engine), Assessment(), PAGE, MORNING
    )


def listed(message):
    return [line.split()[4].rstrip(":") for line in message.details if line.startswith("Watch list")]


def test_the_watch_list_has_a_line_for_each_outbreak_by_how_far_it_passed_its_own_bar():
    message = report_of(
        [
            entry("m0", "r00", 110, 100),
            entry("m0", "r01", 150, 100, outbreak="shared"),
            entry("m1", "r02", 6, 3, outbreak="shared"),
            entry("m1", "r03", 4, 3),
            entry("m0", "r04", 900, 100, outbreak="paged", tier="alarm"),
            entry("m1", "r05", 9, 3, outbreak="paged"),
        ]
    )
    assert listed(message) == ["r02", "r03", "r00"]
    assert message.summary.endswith("1 alarm is open, and 3 clusters are on the watch list.")


def test_a_long_watch_list_is_cut_and_says_by_how_much():
    message = report_of([entry("m0", region, 10 + n, 5) for n, region in enumerate(IDS)])
    assert listed(message) == IDS[::-1][:10]
    assert message.details[10:] == (
        "And 26 more on the watch list.",
        f"All 2 monitors have scanned {YESTERDAY}.",
    )


def test_an_office_reads_only_of_its_own_clusters():
    measles, mumps = {"member": {"stream": "measles"}}, {"member": {"stream": "mumps"}}
    entries = [
        entry("m0", "r00", 9, 3, **measles),
        entry("m0", "r01", 9, 3, **mumps),
        entry("m0", "r07", 9, 3, **measles),
        entry("m1", "r08", 9, 3, tier="alarm", **measles),
    ]
    message = report_of(entries, regions=["r00", "r01"], streams=["measles"])
    assert listed(message) == ["r00"] and "No alarm is open, and 1 cluster" in message.summary


@pytest.mark.parametrize(
    ("trouble", "is_ok"),
    [
        ({"region_feeds": {"r00": "silent"}}, False),
        ({"region_feeds": {"r07": "silent"}}, True),
        ({"region_feeds": {"r07": "silent"}, "feeds": {"mercy": "silent"}}, False),
        ({"region_feeds": {"r00": "silent", "r07": "silent"}, "caught_up": ["r00"]}, True),
        ({"stream_feeds": {"measles": "silent"}}, False),
        ({"stream_feeds": {"mumps": "silent"}}, True),
        ({"days_of_cases": DAYS - 3}, False),
    ],
)
def test_an_office_worries_only_about_the_feeds_that_may_be_its_own(trouble, is_ok):
    trouble = {"feeds": {"new": "joining"}} | trouble
    assert not report(**trouble).ok
    assert report(scope={"regions": ["r00"], "streams": ["measles"]}, **trouble).ok == is_ok


def test_monitors_that_have_scanned_the_same_period_share_a_line():
    engine, before = engine_of({}, {}, {}), CALENDAR.label(FIRST + DAYS - 2)
    for name, period in (("m0", YESTERDAY), ("m1", before), ("m2", YESTERDAY)):
        engine.records.accept(ScanRecord(monitor=name, period=period))
    assert daily(receiver(daily="08:00"), engine, PAGE, MORNING).details[-2:] == (
        f"2 monitors have scanned {YESTERDAY}: m0 and m2.",
        f"Monitor m1 has scanned {before}.",
    )


NO_PLACE = "Receiver 'webhook' names 'Mercey', which is neither on the map nor a known facility; "
NO_PLACE += "the nearest is 'Mercy'."
NO_STREAM = "Receiver 'webhook' names the stream 'measels', which is not known yet; the nearest is 'Measles'."


@pytest.mark.parametrize(
    ("scope", "is_ok", "details"),
    [
        ({"regions": ["mercy"], "streams": ["measles"]}, True, ()),
        ({"regions": ["Mercey"]}, False, (NO_PLACE,)),
        ({"regions": ["Mercey", "R01"]}, True, (NO_PLACE,)),
        ({"streams": ["measels"]}, False, (NO_STREAM,)),
        ({"streams": ["measels", "mumps"]}, True, (NO_STREAM,)),
        ({"streams": ["measles"], "monitors": ["m0"]}, False, ()),
        ({"regions": ["Mercy"], "monitors": ["m0"]}, False, ()),
    ],
)
def test_all_is_not_well_for_an_office_of_which_nothing_is_watched(scope, is_ok, details):
    engine = engine_of({"streams": ["mumps"]}, {"place": "facility"})
    engine.add(cases_of(quiet(DAYS), lambda region: "Mercy", "Measles"))
    office = receiver(daily="08:00", **scope)
    message = daily_message.daily(office, Outbreaks(engine), Assessment(), PAGE, MORNING)
    assert (message.ok, message.details) == (is_ok, details)
    assert ("ran successfully" if is_ok else "ran, but found nothing to watch") in message.summary
