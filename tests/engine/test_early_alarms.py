import numpy as np
import pytest

from streamscan.engine.clusters import replicates
from streamscan.engine.replay import replay
from tests.simulated import CALENDAR, FIRST, IDS, cases_of, engine_of, quiet, visits_of

HISTORY = 45
METHODS = [
    {},
    {"statistic": "persistent", "zones": "flexible"},
    {"statistic": "trend"},
    {"baseline": "population", "calibration": "model"},
]


def live(engine, counts, seed=0):
    """The records of the days after `HISTORY`, whose visits arrive one by one."""
    engine.add(cases_of(counts[:HISTORY]))
    recent = counts * (np.arange(len(counts)) >= HISTORY)[:, None]
    return list(replay(engine, visits_of(recent, seed), threads=1))


@pytest.mark.parametrize("seed", range(8))
def test_without_corrections_every_provisional_alarm_is_confirmed_and_none_is_added(seed):
    rng = np.random.default_rng(seed)
    counts = quiet(HISTORY + 4, mean=2, seed=seed)
    for day in range(HISTORY + 1, len(counts)):
        counts[day, rng.choice(len(IDS), 3)] += rng.integers(4, 30, 3)
    monitor = METHODS[seed % len(METHODS)] | {"recurrence": 50}
    records = live(engine_of(monitor, rescan="2h"), counts, seed)
    alarms = [alarm for record in records for alarm in record.alarms]
    early = [alarm for alarm in alarms if alarm.provisional]
    assert early
    for alarm in early:
        later = next(each for each in alarms if each.cluster_id == alarm.cluster_id and each is not alarm)
        assert (later.period, later.status, later.provisional, later.page) == (
            alarm.period,
            "ongoing",
            False,
            False,
        )
        assert later.score >= alarm.score
    batch = live(engine_of(monitor, clock="manual"), counts, seed)
    assert not any(record.provisional for record in batch)
    assert [r.clusters for r in records if not r.provisional] == [r.clusters for r in batch]


def test_the_null_is_simulated_once_while_the_baseline_stands(monkeypatch):
    engine, counts, today = engine_of(), quiet(HISTORY + 1), FIRST + HISTORY
    cases = cases_of(counts)
    engine.add(cases[: -len(IDS)])
    engine.scan("m0", today - 1, 0)
    runs, simulate = [], replicates.simulate_null
    monkeypatch.setattr(
        replicates, "simulate_null", lambda *given, **more: runs.append(1) or simulate(*given, **more)
    )
    for case in cases[-len(IDS) :: 9]:
        engine.add([case])
        assert engine.scan("m0", today, 0, provisional=True) is None
    assert len(runs) == 1
    engine.add([cases[-10 * len(IDS)]._replace(id="late")])
    engine.scan("m0", today, 0, provisional=True)
    engine.add(cases)
    engine.scan("m0", today, 0)
    assert len(runs) == 2


def test_only_expectation_based_monitors_that_have_caught_up_rescan():
    engine = engine_of({}, {"statistic": "kulldorff"}, {"baseline": "all_kull"})
    engine.add(cases_of(quiet(20)))
    noon = CALENDAR.start(FIRST + 20) + 43200
    assert engine.schedule.open_period("m0", noon) is None
    for name in engine.monitors:
        engine.scan(name, FIRST + 19, noon)
    assert [engine.schedule.open_period(name, noon) for name in engine.monitors] == [FIRST + 20, None, None]
    assert engine.schedule.open_period("m0", noon + 86400) is None


def test_two_rescans_at_once_do_not_both_page():
    engine, counts, today = engine_of({}, {"statistic": "persistent"}), quiet(HISTORY + 1), FIRST + HISTORY
    counts[-1, 7] += 60
    engine.add(cases_of(counts))
    records = [
        engine.detector.conclude(engine.prepare(name, today, True).run(), 0) for name in engine.monitors
    ]
    revision = engine.records.revision
    assert [engine.records.accept(record) for record in records] == [True, False]
    assert engine.records.revision > revision
    (alarm,) = engine.scan("m1", today, 0, provisional=True).alarms
    assert (alarm.page, alarm.also_found_by) == (False, ("m0",))


def test_rescans_begin_once_history_is_loaded_but_not_for_a_few_late_reports():
    engine, counts, today = engine_of(), quiet(HISTORY + 1), FIRST + HISTORY
    counts[-1] = 0
    counts[-1, 7] = 60
    cases = cases_of(counts)
    assert engine.scan("m0", today - 1, 0).status == "waiting"
    assert engine.schedule.open_period("m0", CALENDAR.start(today) + 4000) == today
    engine.add([cases[0], *cases[-len(IDS) :]])
    assert engine.scan("m0", today, 0, provisional=True) is None
    engine.add(cases)
    assert engine.scan("m0", today, 0, provisional=True).alarms[0].regions == ("r07",)


SHARE = {"baseline": "share", "scaled": True, "size_penalty": 0.3, "recurrence": 365, "watch": 10}


def test_a_share_of_the_map_alarms_early_and_the_close_confirms_it():
    counts = quiet(HISTORY + 3)
    counts[-1, 7] += 60
    early, confirmed = (
        a for record in live(engine_of(SHARE), counts) for a in record.alarms if a.tier == "alarm"
    )
    assert (early.regions[0], early.provisional, early.page) == ("r07", True, True)
    assert early.observed < 0.6 * confirmed.observed
    assert (confirmed.cluster_id, confirmed.provisional, confirmed.page) == (early.cluster_id, False, False)


def test_neither_a_wave_nor_one_hospitals_batch_alarms_early_under_a_share_of_the_map():
    engine, counts, today = engine_of(SHARE), quiet(HISTORY + 2, mean=30), FIRST + HISTORY
    engine.add(cases_of(counts[:HISTORY]))
    engine.scan("m0", today - 1, 0)
    engine.add(cases_of(counts[: HISTORY + 1])[-6:])
    assert engine.scan("m0", today, 0, provisional=True) is None
    counts[HISTORY] = quiet(HISTORY + 1, mean=120, seed=1)[-1]
    engine.add([case._replace(updated=1) for case in cases_of(counts[: HISTORY + 1])[-len(IDS) :]])
    assert engine.scan("m0", today, 0, provisional=True) is None
