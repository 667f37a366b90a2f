from itertools import count

import numpy as np
import pytest

from streamscan.base.geography.regions import Regions
from streamscan.cases.case import Case
from streamscan.engine import job
from streamscan.engine.coverage.sources import Feed
from streamscan.engine.engine import Engine
from streamscan.engine.records.record import ScanRecord
from streamscan.engine.replay import moments, play
from streamscan.oncall.triage.linelist import line_list
from streamscan.scan import ScanTimeout
from tests.simulated import (
    CALENDAR,
    FIRST,
    IDS,
    cases_of,
    day_of,
    engine_of,
    hospital,
    lattice,
    played,
    quiet,
    visits_of,
)

ZONE = [8, 14]


def outbreak(days=50, start=40, end=43, risk=5, seed=0):
    counts = quiet(days, seed=seed)
    counts[start:end, ZONE] += quiet(days, 6 * (risk - 1), seed + 100)[start:end, ZONE]
    return counts


def test_an_outbreak_is_one_alarm_from_new_to_ended():
    counts = outbreak()
    records, alarms = played(engine_of(), cases_of(counts))
    assert [day_of(record) for record in records] == list(range(50))
    assert {record.status for record in records[:9]} == {"waiting"}
    assert {record.status for record in records[9:]} == {"ok"}
    new, *ongoing, ended = alarms
    assert (new.status, day_of(new), set(new.regions)) == ("new", 40, {"r08", "r14"})
    assert (new.start, new.end) == (CALENDAR.label(FIRST + 41 - new.duration), new.period)
    assert new.observed == counts[41 - new.duration : 41, ZONE].sum()
    assert {alarm.status for alarm in ongoing} == {"ongoing"}
    assert (ended.status, ended.reason) == ("ended", "subsided")
    assert {alarm.cluster_id for alarm in alarms} == {new.cluster_id}
    assert 0 < new.p_value <= new.thresholds.model == 0.001
    assert new.score > new.thresholds.history
    assert all(ScanRecord.from_json(record.to_json()) == record for record in records)


def test_two_monitors_that_find_one_outbreak_page_once():
    _, alarms = played(engine_of({}, {"statistic": "kulldorff", "zones": "flexible"}), cases_of(outbreak()))
    first, second = (alarm for alarm in alarms if alarm.status == "new")
    assert [alarm.monitor for alarm in alarms if alarm.page] == ["m0"]
    assert (second.outbreak_id, second.also_found_by) == (first.outbreak_id, ("m0",))
    assert alarms[2].also_found_by == ("m1",)


def test_outbreaks_of_different_streams_in_one_place_both_page():
    cases = cases_of(outbreak(), stream="gi") + cases_of(outbreak(seed=1), stream="flu")
    _, alarms = played(engine_of({"streams": ["gi"]}, {"streams": ["flu"]}), cases)
    assert [alarm.summary[:15] for alarm in alarms if alarm.page] == ["New gi cluster ", "New flu cluster"]


def test_a_later_monitor_waits_for_an_earlier_one_only_when_it_has_found_something():
    engine = engine_of({}, {})
    engine.add(cases_of(outbreak()))
    assert engine.detector.awaited(engine.prepare("m1", FIRST + 39).run()) == []
    result = engine.prepare("m1", FIRST + 40).run()
    assert engine.detector.awaited(result) == ["m0"]
    engine.records.accept(engine.detector.conclude(result, 0))  # it gave up waiting, and paged
    assert [alarm.page for alarm in engine.scan("m0", FIRST + 40, 0).alarms] == [False]


def test_the_first_record_for_a_place_in_the_chain_wins():
    engine = engine_of()
    engine.add(cases_of(outbreak()))
    result = engine.prepare("m0", FIRST + 40).run()
    record = engine.detector.conclude(result, 0)
    assert engine.records.accept(record)
    assert not engine.records.accept(record.model_copy(update={"alarms": ()}))
    assert engine.detector.conclude(result, 0) is None
    assert engine.records.accepted == [record]


def test_an_engine_rebuilt_each_period_with_expiry_and_two_threads_gives_the_same_records():
    cases = cases_of(outbreak(85, 78, 81))
    monitor = {"history": 10, "replicates": 59}
    expected, _ = played(engine_of(monitor), cases)
    blobs, stored, records = {}, [], []
    for moment in moments(cases, engine_of(monitor).settings):
        engine = engine_of(monitor)
        engine.ledger.visits.restore(blobs.items())
        assert all(map(engine.records.accept, stored))
        records += play(engine, moment, threads=2)
        engine.ledger.forget_before(engine.retention.oldest_visits(engine.records))
        engine.retention.expire(engine.records)
        blobs, stored = blobs | engine.ledger.visits.changes(), engine.records.accepted
    assert len(engine.ledger.visits) < len(cases)
    assert records == expected


def test_loaded_history_backfills_scores_and_pages_for_none_of_it():
    engine = engine_of()
    engine.add(cases_of(outbreak(80)))
    record = engine.scan("m0", FIRST + 78, 0)
    assert len(record.backfill) == 78 - 9  # all that followed the periods of waiting
    assert max(record.backfill.values()) > record.thresholds.history
    assert record.alarms == ()
    assert engine.scan("m0", FIRST + 79, 0).backfill == {}


def test_scores_from_other_settings_are_not_compared():
    before, after = engine_of(), engine_of({"max_regions": 3})
    for engine in (before, after):
        engine.add(cases_of(quiet(80)))
    after.records.accept(before.scan("m0", FIRST + 78, 0))
    assert len(after.scan("m0", FIRST + 79, 0).backfill) == 79 - 9


@pytest.mark.parametrize("monitor", [{}, {"statistic": "permutation"}], ids=["learned", "permutation"])
def test_a_long_outbreak_stays_out_of_the_baseline_and_a_lasting_level_is_accepted(monitor):
    counts = outbreak(115, 40, 115, risk=4)
    records, alarms = played(engine_of(monitor | {"calibration": "model"}), cases_of(counts))
    two_weeks_in = records[54].clusters[0]
    assert two_weeks_in.relative_risk > (3 if not monitor else 2.2)
    assert [alarm.status for alarm in alarms if alarm.status != "ongoing"] == ["new", "ended"]
    assert 55 < day_of(alarms[-1]) < 100


def test_late_cases_enter_the_next_scan_and_withdrawn_ones_end_their_cluster():
    def stamp(day):
        return (CALENDAR.start(FIRST + day) + 40_000) * 1000

    late = Case("", "late", CALENDAR.start(FIRST + 40), "r07", stamp(41), count=60)
    _, alarms = played(
        engine_of(), [*cases_of(quiet(45)), late, late._replace(updated=stamp(42), deleted=True)]
    )
    assert [(day_of(alarm), alarm.status, alarm.reason) for alarm in alarms] == [
        (41, "new", None),
        (42, "ended", "withdrawn"),
    ]
    assert alarms[0].start == CALENDAR.label(FIRST + 40)


def test_periods_without_cases_close_too():
    cases = [Case("", str(day), CALENDAR.start(FIRST + day), "r00") for day in (0, 30)]
    records, alarms = played(engine_of(), cases)
    assert [day_of(record) for record in records] == list(range(31))
    assert (records[20].status, records[20].score, alarms) == ("ok", 0, [])


@pytest.mark.parametrize("baseline", ["adj_mean", "all_mean", "population"])
@pytest.mark.parametrize("statistic", ["emerging", "kulldorff"])
def test_no_history_of_cases_and_no_population_give_finite_results(statistic, baseline):
    settings = engine_of({"statistic": statistic, "baseline": baseline, "calibration": "model"}).settings
    people = np.r_[0, np.full(len(IDS) - 1, 1000)]
    engine = Engine(settings, Regions.build(IDS, lattice().coordinates, population=people))
    assert engine.scan("m0", FIRST - 1, 0).status == "waiting"
    counts = np.zeros((31, len(IDS)), int)
    counts[-1, [0, 20]] = 3, 30
    engine.add(cases_of(counts))
    assert engine.scan("m0", FIRST + 29, 0).clusters == ()
    record = engine.scan("m0", FIRST + 30, 0)
    assert record.alarms[0].regions == ("r20",)
    assert all(np.isfinite([c.score, c.expected]).all() and c.p_value > 0 for c in record.clusters)


def test_a_scan_past_its_budget_fails_clearly_and_keeps_open_clusters():
    engine, rushed = engine_of(), engine_of({"budget": 1e-9})
    for each in (engine, rushed):
        each.add(cases_of(outbreak()))
    rushed.records.accept(first := engine.scan("m0", FIRST + 40, 0))
    record = rushed.scan("m0", FIRST + 41, 0)
    assert (record.status, record.timed_out, record.alarms, record.tracks) == (
        "failed",
        True,
        (),
        first.tracks,
    )
    assert "budget" in record.detail


def test_monitors_share_one_assessment_of_who_was_reporting(monkeypatch):
    engine, followed = engine_of({}, {"lag": 2}, {"statistic": "permutation", "max_duration": 7}), []
    engine.add(cases_of(quiet(50), hospital))
    health = Feed.health
    monkeypatch.setattr(Feed, "health", lambda *arguments: followed.append(1) or health(*arguments))
    assert [engine.scan(name, FIRST + 49, 0).status for name in engine.monitors] == ["ok"] * 3
    assert len(followed) == 1


def test_periods_are_due_after_their_grace_and_marked_when_late():
    engine, midnight = engine_of(grace="1h"), CALENDAR.start(FIRST + 1)
    assert [engine.settings.last_due(midnight + 3599), engine.settings.last_due(midnight + 3600)] == [
        FIRST - 1,
        FIRST,
    ]
    assert not engine.scan("m0", FIRST, midnight + 3700).late
    assert engine.scan("m0", FIRST + 1, midnight + 3 * 86400).late
    assert engine.records.state("m0").next_period == FIRST + 2


@pytest.mark.parametrize("combine", ["sum", "multivariate"])
def test_the_line_list_and_the_streams_reconcile_with_the_alarm(combine):
    rng = np.random.default_rng(0)
    sets = [("gi",), ("flu",), ("flu", "gi"), ("other",)]
    cases = [
        case._replace(labels={"streams": sets[rng.integers(4)]}) for case in visits_of(outbreak(41, risk=8))
    ]
    cases += [case._replace(updated=1, region="r00") for case in cases[::17]]
    cases += [case._replace(updated=2, deleted=True) for case in cases[::13]]
    monitor = {"streams": ["gi", "flu"], "combine": combine}
    engine = engine_of(monitor)
    engine.add(cases)
    (alarm,) = engine.scan("m0", FIRST + 40, 0).alarms
    lines = line_list(engine_of(monitor), alarm, cases[::-1])
    assert sum(line.count for line in lines) == alarm.observed
    assert {name: sum(name in line.streams for line in lines) for name in ("gi", "flu")} == {
        name: own.observed for name, own in alarm.streams.items()
    }
    assert {line.region for line in lines} == set(alarm.regions)


def test_an_open_outbreak_does_not_raise_the_threshold_for_the_next():
    counts = outbreak(70, 42, 54)
    records, _ = played(engine_of(), cases_of(counts))
    calm, _ = played(engine_of(), cases_of(quiet(70)))
    assert all(record.score > 10 * record.background_score for record in records[43:54])
    assert records[-1].thresholds.history == pytest.approx(calm[-1].thresholds.history, rel=0.3)


def test_replicates_stop_early_only_where_no_alarm_is_possible():
    records, _ = played(engine_of({"replicates": 299}), cases_of(outbreak(48, 45, 46)))
    assert (records[45].replicates, records[45].alarms[0].status) == (299, "new")
    assert max(record.replicates for record in records[40:45]) <= 127
    assert min(record.replicates for record in records[9:39]) < 127


def test_a_backfill_that_overruns_its_budget_goes_on_with_the_next_scan(monkeypatch):
    stages, calls = job.run_stages, count(1)

    def tiring(*arguments):
        if next(calls) % 30 == 0:
            raise ScanTimeout
        return stages(*arguments)

    whole, tired = engine_of(), engine_of()
    for engine in (whole, tired):
        engine.add(cases_of(quiet(85)))
    expected = whole.scan("m0", FIRST + 80, 0).backfill
    monkeypatch.setattr(job, "run_stages", tiring)
    records = [tired.scan("m0", FIRST + day, 0) for day in range(80, 84)]
    assert {record.status for record in records} == {"ok"}
    assert [bool(record.backfill_resumes) for record in records] == [True, True, False, False]
    assert {at: score for record in records for at, score in record.backfill.items()} == expected


def test_a_first_week_that_was_low_by_chance_does_not_keep_the_baseline_low():
    counts = quiet(60)
    assert counts[:7, 31].mean() < 0.7 * counts[:, 31].mean()
    monitor = {"baseline": "share", "history": 56, "max_duration": 7, "calibration": "history", "watch": 10}
    _, alarms = played(engine_of(monitor | {"recurrence": 365}), cases_of(counts))
    own = [alarm for alarm in alarms if alarm.regions == ("r31",) and alarm.status != "ended"]
    assert [(alarm.tier, day_of(alarm)) for alarm in own] == [("watch", 13)]
