"""Simulated outages, backlogs and newcomers, with and without an outbreak elsewhere."""

import numpy as np
import pytest

from streamscan.cases.case import Case
from streamscan.cases.tallies import Tallies
from streamscan.engine.coverage.in_force import InForce, RuleInForce
from streamscan.engine.replay import replay
from streamscan.oncall.health.scans import scan_faults
from streamscan.oncall.triage.linelist import line_list
from tests.simulated import CALENDAR, FIRST, IDS, SIDE, cases_of, day_of, engine_of, hospital, played, quiet

SERVED = slice(0, SIDE)
MONITORS = {
    "emerging": {},
    "kulldorff": {"statistic": "kulldorff"},
    "permutation": {"statistic": "permutation"},
}


def outage(counts):
    counts[45:63, SERVED] = 0
    return cases_of(counts, hospital)


def trickle(counts):
    counts[45:63, SERVED] //= 12
    return cases_of(counts, hospital)


def backlog(counts):
    """The missing visits come at once, with their own dates."""
    arrives = (CALENDAR.start(FIRST + 55) + 9000) * 1000
    held = range(CALENDAR.start(FIRST + 45), CALENDAR.start(FIRST + 55))
    return [
        case._replace(updated=arrives) if case.facility == "h0" and case.time in held else case
        for case in cases_of(counts, hospital)
    ]


def misdated_backlog(counts):
    counts[52, SERVED] += counts[45:52, SERVED].sum(axis=0)
    counts[45:52, SERVED] = 0
    return cases_of(counts, hospital)


def onboarding(counts):
    extra = quiet(len(counts), 20, seed=5)
    extra[:45] = extra[:, 2:] = 0
    return cases_of(counts, hospital) + [case for case in cases_of(extra, lambda _: "new") if case.count]


SCENARIOS = {
    outage: ["silent", "ok"],
    trickle: ["low", "ok"],
    backlog: ["silent", "ok"],
    misdated_backlog: ["silent", "backlog", "ok"],
    onboarding: ["joining", "ok"],
}


def run(scenario, monitor, counts, **shared):
    settings = MONITORS[monitor] | {"calibration": "model", "recurrence": 3000, "replicates": 99}
    engine, cases = engine_of(settings, **shared), scenario(counts)
    split = CALENDAR.start(FIRST + 42)
    engine.add([case for case in cases if case.time < split])
    records = list(replay(engine, [case for case in cases if case.time >= split], threads=1))
    return records, [alarm for record in records for alarm in record.alarms], cases, engine_of(settings)


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("monitor", MONITORS)
def test_a_faulty_feed_raises_a_notice_and_only_the_outbreak_elsewhere_alarms(scenario, monitor):
    counts = quiet(75, mean=15)
    counts[52:54, 28] *= 5
    records, alarms, cases, fresh = run(scenario, monitor, counts)
    (new,) = (alarm for alarm in alarms if alarm.status == "new")
    assert (day_of(new), new.regions[0]) == (52, "r28")
    assert sum(line.count for line in line_list(fresh, new, cases)) == new.observed
    notices = [notice for record in records for notice in record.notices]
    assert [notice.state for notice in notices] == SCENARIOS[scenario]
    assert day_of(notices[0]) == 45
    assert {notice.facility for notice in notices} == {"new" if scenario is onboarding else "h0"}


@pytest.mark.parametrize("scenario", [outage, trickle, misdated_backlog, onboarding])
def test_these_faults_do_page_without_feed_health(scenario):
    assert any(alarm.page for alarm in run(scenario, "emerging", quiet(75, mean=15), feed_health=False)[1])


def test_an_outage_does_not_make_the_rest_of_a_population_look_ill():
    def half_out(counts):
        counts[45:48, : 4 * SIDE] = 0
        return cases_of(counts, hospital)

    flat = np.random.default_rng(0).poisson(60, (50, SIDE**2))
    settings = {"statistic": "kulldorff", "baseline": "population", "history": 10, "calibration": "model"}
    assert played(engine_of(settings), half_out(flat.copy()))[1] == []
    assert played(engine_of(settings, feed_health=False), half_out(flat))[1] != []


def test_a_first_start_with_a_few_late_reports_waits_for_real_history():
    counts = quiet(45)
    counts[:30] = 0
    arrives = (CALENDAR.start(FIRST + 30) + 9000) * 1000
    strays = [Case("", str(day), CALENDAR.start(FIRST + day), "r03", arrives) for day in (0, 12, 28)]
    records, alarms = played(engine_of(), strays + [case for case in cases_of(counts) if case.count])
    assert alarms == []
    assert [day_of(record) for record in records if record.status == "ok"] == list(range(39, 45))


def test_a_new_monitor_of_a_new_stream_waits_for_its_history():
    rash = quiet(55, seed=1)
    rash[:39] = 0
    rash[39] //= 8
    engine = engine_of({"streams": ["rash"]})
    engine.detector.in_force = InForce(
        streams={"rash": RuleInForce(digest="new", since=CALENDAR.start(FIRST + 39))}
    )
    engine.add(cases_of(quiet(55), stream="fever") + cases_of(rash, stream="rash"))
    records = [engine.scan("m0", FIRST + day, 0) for day in range(39, 55)]
    assert [day_of(record) for record in records if record.status == "ok"] == list(range(49, 55))
    assert not any(record.alarms for record in records)


def test_thousands_of_new_facilities_are_left_out_together_and_are_a_fault(monkeypatch):
    strays = [Case(f"x{n}", "1", CALENDAR.start(FIRST + 44), IDS[n % 3]) for n in range(3000)]
    engine, shares, share = engine_of(), [], Tallies.share
    engine.add(cases_of(quiet(45), hospital) + strays)
    monkeypatch.setattr(Tallies, "share", lambda *arguments: shares.append(1) or share(*arguments))
    record = engine.scan("m0", FIRST + 44, CALENDAR.start(FIRST + 45))
    assert record.status == "ok" and not record.alarms and len(shares) < 10
    assert any("3,000 facilities are new" in fault.text for fault in scan_faults(engine, None))
