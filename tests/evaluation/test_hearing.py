"""Short, seeded runs of `python -m benchmarks detection`, so that going deaf fails the build."""

from dataclasses import replace

import pytest

from benchmarks.detection import after_init
from streamscan.evaluation.hearing import configurations, measure_hearing
from streamscan.evaluation.history import History
from streamscan.evaluation.quiet import keeps_promises, quiet_cases
from streamscan.monitors.settings import MonitorSettings
from tests.shared import shared
from tests.simulated import engine_of


@pytest.mark.slow
def test_the_monitors_of_init_find_outbreaks_in_new_yorks_visits_and_seldom_page():
    shared("data", "nyc")
    history = after_init("nyc", "ed_visits_ili.csv", "regions.geojson")
    heard = measure_hearing(history, "init", history.settings.monitor, rounds=1, seed=1, threads=1)
    assert heard.alarm.outbreaks >= 17
    # With 18 outbreaks a mean is good to about half a day, which is added to the benchmark's limits.
    assert heard.alarm.found >= 0.9 and heard.alarm.periods <= 9 and heard.alarm.a_year <= 6
    assert heard.watch.found >= 0.9 and heard.watch.periods <= 7 and heard.watch.a_year <= 50


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cases", "dispersion", "days", "seed"), [(4, 3, 1500, 1), (40, 1, 730, 0), (4000, 3, 730, 0)]
)
def test_on_quiet_data_they_keep_their_promises(cases, dispersion, days, seed):
    """Few, clumped cases give too few entries to judge in two years, so that row is the benchmark's own, whole."""
    found = keeps_promises(cases, dispersion, days, seed=seed)
    assert found.pages <= 1.5 * found.pages_promised
    assert 0.5 <= found.entries / found.entries_promised <= 1.5


def test_a_monitor_that_cannot_hear_or_sees_only_the_whole_map_finds_nothing():
    regions, cases = quiet_cases(100, 1, days=160, regions=30, seed=0)
    history = History(engine_of({"replicates": 99}).settings, regions, cases)
    assert list(configurations(history)) == ["your monitors", "those of init", "SaTScan's practice"]

    def heard(**settings):
        monitor = MonitorSettings(name="m", replicates=99, **settings)
        return replace(measure_hearing(history, "m", [monitor], rounds=1, threads=1).alarm, a_year=0)

    assert (heard(max_regions=5).found, heard(max_regions=5).outbreaks) == (1, 2)
    for deaf in (heard(min_cases=10**6), heard(zones="all")):
        assert (deaf.found, deaf.periods) == (0, 14)
