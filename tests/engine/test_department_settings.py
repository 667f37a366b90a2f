"""Monitors with the settings that health departments know from SaTScan."""

import numpy as np
import orjson
import pytest

from streamscan.base.errors import InputError
from streamscan.base.periods import Calendar
from streamscan.config import Config, load_config, open_site
from streamscan.engine.engine import Engine
from streamscan.engine.monitors.monitor import Denominators
from streamscan.engine.replay import replay
from streamscan.engine.settings import EngineSettings
from streamscan.oncall.web.evidence import fit_of
from streamscan.scan.baselines.denominators import Table, population_at_risk
from tests.simulated import CALENDAR, FIRST, IDS, cases_of, engine_of, lattice, quiet

MODEL = {"calibration": "model", "history": 21}


def with_outbreak(days=40, start=34):
    counts = quiet(days)
    counts[start:, :2] += 25
    return counts


def alarms_of(engine, cases):
    return [alarm for record in replay(engine, cases) for alarm in record.alarms]


@pytest.mark.parametrize("statistic", ["emerging", "permutation"])
def test_a_lag_gives_the_same_alarms_that_many_periods_later(statistic):
    monitor = MODEL | {"statistic": statistic}
    prompt = alarms_of(engine_of(monitor), cases_of(with_outbreak()[:-2]))
    lagging = alarms_of(engine_of(monitor | {"lag": 2}), cases_of(with_outbreak()))
    assert prompt[0].page
    assert len(lagging) == len(prompt)
    for late, early in zip(lagging, prompt, strict=True):
        assert CALENDAR.period_of(late.period) == CALENDAR.period_of(early.period) + 2
        assert (late.status, late.page, late.start, late.end) == (
            early.status,
            early.page,
            early.start,
            early.end,
        )
        assert late.score == pytest.approx(early.score)


def test_a_lag_waits_for_late_reports_and_its_neighbour_without_one_pages_first():
    engine = engine_of(MODEL | {"lag": 1}, MODEL)
    assert [state.settings.early for state in engine.records.states().values()] == [False, True]
    assert [alarm.monitor for alarm in alarms_of(engine, cases_of(with_outbreak())) if alarm.page] == ["m1"]


@pytest.mark.parametrize("statistic", ["emerging", "hotspot", "permutation"])
def test_blocks_of_five_days_end_with_each_day(statistic):
    engine = engine_of(MODEL | {"statistic": statistic, "aggregate": 5, "max_duration": 10})
    counts = with_outbreak()
    alarms = alarms_of(engine, cases_of(counts))
    assert {alarm.duration for alarm in alarms} <= {5, 10}
    last = alarms[-1]
    assert (last.end, set(last.regions)) == (CALENDAR.label(FIRST + 39), {"r00", "r01"})
    assert last.observed == counts[-last.duration :, :2].sum()
    fit = fit_of(engine.prepare("m0", FIRST + 39))
    assert (fit.observed == counts[-10:]).all()
    assert fit.expected[-last.duration :, :2].sum() == pytest.approx(last.expected)


def test_clusters_that_overlap_raise_one_alarm():
    engine = engine_of(MODEL | {"secondary": "all"})
    records = list(replay(engine, cases_of(with_outbreak())))
    assert len(records[-1].clusters) > 3
    assert len({alarm.cluster_id for record in records for alarm in record.alarms}) == 1


@pytest.mark.parametrize("statistic", ["binomial", "kulldorff", "persistent"])
def test_more_testing_is_no_outbreak_and_a_higher_share_of_positives_is(statistic):
    random, tests = np.random.default_rng(0), quiet(40, mean=60)
    tests[30:, 20:22] *= 5
    positivity = np.full(tests.shape, 0.1)
    positivity[36:, :2] = 0.5
    positives = random.binomial(tests, positivity)
    cases = cases_of(positives, stream="positive") + cases_of(tests - positives, stream="negative")
    monitor = {"statistic": statistic, "streams": ["positive"], "control_streams": ["negative"]}
    alarms = alarms_of(engine_of(MODEL | monitor), cases)
    assert [(set(each.regions), each.period) for each in alarms if each.page] == [
        ({"r00", "r01"}, CALENDAR.label(FIRST + 36))
    ]


@pytest.mark.parametrize("place", [{"region": "unknown"}, {"region": "99999"}, {}])
def test_unplaced_cases_are_refused_for_review_and_count_in_the_totals(place):
    """Two of a day's ten cases are in r00. Without the eight unplaced ones, they would be all of that day."""
    monitors = [
        {
            "name": name,
            "statistic": "permutation",
            "max_duration": 1,
            "calibration": "model",
            "unplaced": counts,
        }
        for name, counts in (("with", True), ("without", False))
    ]
    site = open_site(Config.model_validate({"regions": {"file": "-"}, "monitor": monitors}), lattice())
    events = [
        {"date": "2025-01-06", "region": "r35", "count": 30},
        {"date": "2025-01-07", "region": "r00", "count": 2},
    ]
    events.append({"date": "2025-01-07", "count": 8} | place)
    read = [site.parser.parse(orjson.dumps(each), source=str(i), now=2e9) for i, each in enumerate(events)]
    assert "only in the totals" in read[-1][0].detail
    engine = site.engine()
    engine.add([outcomes[-1] for outcomes in read])
    expected = {name: engine.analyse(name, FIRST + 1)[0].clusters[0].expected for name in ("with", "without")}
    assert expected == pytest.approx({"with": 2 * 10 / 40, "without": 2 * 2 / 32})


def test_weekly_denominators_hold_for_their_week_whichever_day_dates_them():
    weeks = Calendar("week")
    first = weeks.period_of("2025-01-06")
    saturdays = np.array([weeks.start(first + week) + 5 * 86400 for week in range(3)])
    tests = Table(np.zeros(3, np.int64), saturdays, np.array([100.0, 900, 300]))
    assert population_at_risk(tests, 1, weeks, first, first + 2)[()].ravel().tolist() == [100, 900, 300]


def test_a_retrospective_scan_finds_an_outbreak_that_has_ended_and_cannot_be_a_monitor(tmp_path):
    counts = quiet(40)
    counts[10:13, :2] += 25
    engine = engine_of({"statistic": "permutation", "retrospective": True, "max_duration": 5})
    engine.add(cases_of(counts))
    record, _ = engine.analyse("m0", FIRST + 39)
    top = record.clusters[0]
    assert (top.start, top.end, set(top.regions)) == (
        *map(CALENDAR.label, (FIRST + 10, FIRST + 12)),
        set(IDS[:2]),
    )
    assert (record.alarms, top.recurrence_days) == ((), None)

    config = tmp_path / "streamscan.toml"
    config.write_text(
        '[regions]\nfile = "-"\n[[monitor]]\nname = "a"\nstatistic = "permutation"\nretrospective = true'
    )
    with pytest.raises(InputError, match="retrospective is for"):
        load_config(config)


@pytest.mark.parametrize("statistic", ["kulldorff", "binomial"])
@pytest.mark.parametrize("baseline", ["population", "controls"])
def test_a_dip_in_testing_that_the_denominators_show_raises_no_alarm(statistic, baseline):
    tests = quiet(60, mean=200)
    tests[40:43] //= 10
    tests[50:55, :3] //= 4
    positives = np.random.default_rng(1).binomial(tests, 0.1)
    day, region = np.indices(tests.shape).reshape(2, -1)
    at_risk = tests if baseline == "population" else tests - positives
    table = Table(region, CALENDAR.start(FIRST) + day * 86400, at_risk.ravel().astype(float))
    monitor = MODEL | {"statistic": statistic, "baseline": baseline}
    settings = EngineSettings.model_validate({"monitor": [monitor | {"name": "m0", "replicates": 19}]})
    cases = [case for case in cases_of(positives) if case.count]
    records = list(replay(Engine(settings, lattice(), Denominators(**{baseline: table})), cases))
    assert any(record.notices for record in records)
    assert {record.status for record in records} == {"ok"}
    assert max(record.score for record in records) < 15
