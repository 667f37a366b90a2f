import tomllib
from dataclasses import replace

import numpy as np
import pytest

from streamscan.base.errors import InputError
from streamscan.base.geography.regions import Regions
from streamscan.cases.case import Case
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.engine.replay import replay
from streamscan.engine.settings import EngineSettings
from streamscan.evaluation.areas import Area
from streamscan.evaluation.detection import evaluate_detection
from streamscan.evaluation.injection import injected, outbreak_scores, replay_with
from streamscan.evaluation.methods import Method, comparisons, variants
from streamscan.evaluation.outbreaks import Floo, SimulatedOutbreak, Terrain, draw_outbreaks
from streamscan.evaluation.past_cases import PastCases
from streamscan.evaluation.power import evaluate_power

MONITOR = MonitorSettings(name="ed", max_regions=4, replicates=99, recurrence=20)
SETTINGS = EngineSettings(monitor=[MONITOR])
MAP = Regions.build([f"{i:02}" for i in range(25)], np.argwhere(np.ones((5, 5))), population=np.full(25, 100))
FIRST = SETTINGS.calendar.period_of("2024-01-01")


def cases_of(counts, first=FIRST, tag="", **fields):
    return [
        Case(
            "",
            f"{tag}{t} {r}",
            SETTINGS.calendar.start(first + t),
            MAP.ids[r],
            count=int(counts[t, r]),
            **fields,
        )
        for t, r in np.argwhere(counts).tolist()
    ]


@pytest.fixture(scope="module")
def history():
    return PastCases(SETTINGS, MAP, cases_of(np.random.default_rng(0).poisson(2, (90, 25))))


def floo(start):
    (outbreak,) = draw_outbreaks(
        Floo(2, 10, (12,)), Terrain.of(MAP, MAP.population), range(start, start + 10), 1, 0
    )
    return outbreak


def test_an_injected_outbreak_scores_and_alarms_as_its_cases_would_in_the_service(history):
    outbreak = floo(FIRST + 70)
    everything = [*history.cases, *cases_of(outbreak.cases, outbreak.start, "outbreak")]
    records = list(replay(history.engine(MONITOR), everything))[70:80]
    day = next(i for i, record in enumerate(records) if any("12" in alarm.regions for alarm in record.alarms))

    quiet = list(replay(history.engine(MONITOR), history.cases))
    new, (alarmed,) = replay_with(
        history.engine(MONITOR), history.cases, [outbreak], history.periods, lambda: None
    )
    assert np.flatnonzero(alarmed).tolist() == [day]
    assert new == sum(alarm.status == "new" for record in quiet for alarm in record.alarms)

    engine = history.engine(MONITOR)
    engine.add(everything)
    scores = outbreak_scores(history.monitor(MONITOR), history.counts(MONITOR), outbreak, np.inf)
    assert scores[6] == engine.analyse("ed", outbreak.start + 6)[0].clusters[0].score


def test_a_cluster_elsewhere_earns_nothing(history):
    outbreak = floo(FIRST + 70)
    scores = outbreak_scores(history.monitor(MONITOR), history.counts(MONITOR), outbreak, np.inf)
    misplaced = replace(outbreak, centres=(0,) * 10)
    elsewhere = outbreak_scores(history.monitor(MONITOR), history.counts(MONITOR), misplaced, np.inf)
    assert elsewhere.max() < scores.max() / 3


def test_injected_cases_are_shared_among_streams_and_cut_to_its_periods():
    ones = np.ones((5, 25), dtype=int)
    cases = cases_of(ones, labels={"streams": ("a",)}) + cases_of(
        3 * ones, tag="b", labels={"streams": ("b",)}
    )
    counts = PastCases(SETTINGS, MAP, cases).counts(MonitorSettings(name="two", combine="multivariate"))
    for start, days in ((FIRST - 2, [1, 0, 0, 0, 0]), (FIRST + 3, [0, 0, 0, 1, 1])):
        after = injected(counts, SimulatedOutbreak(start, 8 * ones[:3], (0,) * 3))
        added = [
            (new.counts - old.counts)[0, :, 0] for new, old in zip(after.series, counts.series, strict=True)
        ]
        assert np.array_equal(added, np.outer([2, 6], days))


def test_faster_outbreaks_are_found_sooner_and_space_time_beats_time_alone(history):
    methods = [Method("ed", MONITOR, "variant"), comparisons(MONITOR)[0]]
    found = evaluate_detection(history, methods, [Floo(1, 12), Floo(4, 12)], outbreaks=6)
    ours, temporal = found.ranking
    assert (ours.method.label, temporal.method.label) == ("ed", "purely temporal")
    slow, fast = ours.timeliness.values()
    assert fast.detected == 1 and fast.days < 3 < slow.days
    assert all(np.diff(curve).max() <= 0 for curve in ours.amoc.values())
    with pytest.raises(InputError, match="need 42 periods"):
        evaluate_detection(history, methods, [Floo(1, 12)], outbreaks=1, since=FIRST + 60)


def test_variants_can_be_pasted_and_senseless_ones_are_named():
    base = MonitorSettings(name='Straße "1"', streams=("a", "b"), baseline="strat_ewma")
    (method,), (refusal,) = variants(base, {"statistic": ["persistent", "permutation"]}, "day")
    assert MonitorSettings(**tomllib.loads(method.toml())["monitor"][0]) == method.settings
    assert method.settings.statistic == "persistent" and "has no baseline" in refusal


def test_power_is_the_level_without_an_outbreak_and_grows_with_one():
    monitor = MonitorSettings(name="k", statistic="kulldorff", baseline="population", max_regions=4)
    areas = [Area("none", (12,), 1.0), Area("one", (12,), 3.0)]
    results = evaluate_power(PastCases(SETTINGS, MAP), [monitor], areas, trials=80, cases_per_period=100)
    null, raised = ([each for each in results if each.area == area] for area in areas)
    assert 0.015 < np.mean([each.distribution.power for each in null]) < 0.1
    assert raised[0].distribution.power < 0.7 < 0.85 < raised[2].distribution.power
    counts = raised[2].distribution.counts
    assert max(counts, key=counts.get) == (1, 1, 3)
    assert raised[2].by_regions == raised[2].by_population
