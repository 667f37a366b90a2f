"""Short, seeded runs of `python -m benchmarks detection`, so that going deaf fails the build."""

from dataclasses import replace

import pytest
from scipy import stats

from benchmarks.detection import after_init, german_disease, us_measles
from benchmarks.real_outbreaks import score_counties, score_notifiable
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.evaluation.past_cases import PastCases
from streamscan.evaluation.quiet import keeps_promises, quiet_cases
from streamscan.evaluation.sensitivity import alarms_of, configurations, measure_sensitivity
from tests.shared import shared
from tests.simulated import engine_of


@pytest.mark.slow
def test_the_monitors_of_init_find_outbreaks_in_new_yorks_visits_and_seldom_page():
    shared("data", "nyc")
    history = after_init("nyc", "ed_visits_ili.csv", "regions.geojson")
    heard = measure_sensitivity(history, "init", history.settings.monitor, rounds=1, seed=1, threads=1)
    assert heard.alarm.outbreaks >= 17
    # With 18 outbreaks a mean is good to about half a day, which is added to the benchmark's limits.
    assert heard.alarm.found >= 0.9 and heard.alarm.periods <= 9 and heard.alarm.a_year <= 7
    assert heard.watch.found >= 0.9 and heard.watch.periods <= 7 and heard.watch.a_year <= 50


def until(history, date):
    end = history.settings.calendar.start(history.settings.calendar.period_of(date))
    return replace(history, cases=[case for case in history.cases if case.time < end])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("disease", "found", "ahead", "unexplained"), [("measles", 0.9, 0.75, 2), ("salmonella", 0.85, 0.33, 5)]
)
def test_they_find_germanys_real_outbreaks_up_to_2008(disease, found, ahead, unexplained):
    shared("data", "germany-notifiable")
    history = until(german_disease(disease), "2009-01-05")
    heard = score_notifiable(history, disease, alarms_of(history, history.settings.budgeted()[:1], threads=1))
    assert heard.glaring >= 30 and heard.found >= found and heard.ahead >= ahead
    # The limit is for all ten years. These five must be a count that such a rate can give.
    assert heard.unexplained * 5 <= stats.poisson.ppf(0.95, unexplained * 5)


@pytest.mark.slow
def test_they_find_the_counties_that_measles_struck_by_may_2025_and_page_for_gaines_once():
    shared("data", "us-measles")
    history = until(us_measles(), "2025-05-15")
    alarms = alarms_of(history, history.settings.budgeted()[:1], threads=1)
    heard = score_counties(history, alarms)
    assert heard.found == heard.struck >= 9 and heard.median_cases <= 10 and heard.pages <= 30
    assert sum(alarm.page and "48165" in alarm.regions for alarm in alarms) == 1


@pytest.mark.slow
def test_on_quiet_data_they_keep_their_promises():
    """The limits hold for the three histories together, whose counts are too large for a seed to carry them across.

    One history's entries vary too much for that, so it fails only if no rate within the limits could give them.
    """
    found = [keeps_promises(cases, dispersion, 730) for cases, dispersion in [(4, 3), (40, 1), (4000, 3)]]
    assert sum(each.pages for each in found) <= 1.5 * sum(each.pages_promised for each in found)
    assert 0.5 <= sum(each.entries for each in found) / sum(each.entries_promised for each in found) <= 1.5
    for each in found:
        assert each.pages <= stats.poisson.ppf(0.999, each.pages_promised)
        fewest = stats.poisson.ppf(0.01, 0.5 * each.entries_promised)
        assert fewest <= each.entries <= stats.poisson.ppf(0.99, 1.5 * each.entries_promised)


def test_a_monitor_that_cannot_hear_or_sees_only_the_whole_map_finds_nothing():
    regions, cases = quiet_cases(100, 1, days=160, regions=30, seed=0)
    history = PastCases(engine_of({"replicates": 99}).settings, regions, cases)
    assert list(configurations(history)) == ["your monitors", "those of init", "SaTScan's practice"]

    def heard(**settings):
        monitor = MonitorSettings(name="m", replicates=99, **settings)
        return replace(measure_sensitivity(history, "m", [monitor], rounds=1, threads=1).alarm, a_year=0)

    assert (heard(max_regions=5).found, heard(max_regions=5).outbreaks) == (1, 2)
    for deaf in (heard(min_cases=10**6), heard(zones="all")):
        assert (deaf.found, deaf.periods) == (0, 14)
