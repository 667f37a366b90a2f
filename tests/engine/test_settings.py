import pytest
from pydantic import ValidationError

from streamscan.base.errors import InputError
from streamscan.base.periods import Calendar
from streamscan.engine.monitors.settings import ScanSettings
from streamscan.engine.settings import EngineSettings
from tests.simulated import engine_of


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"statistic": "poisson"}, "is not one of emerging"),
        ({"statistic": "permutation", "baseline": "population"}, "has no baseline"),
        ({"statistic": "binomial", "baseline": "all_mean"}, "people at risk"),
        ({"weekday": True}, "weekday is for permutation"),
        ({"covariates": "age"}, "covariates need"),
        ({"history": 0}, "at least 1"),
        ({"level": "cell"}, "needs zones"),
        ({"level": "zone", "calibration": "model"}, "no replicates"),
        ({"level": "zone", "zones": "flexible"}, "rules out flexible"),
        ({"holidays": ["2026-12-25"]}, "regression baseline"),
        ({"zones": "all", "max_regions": 5}, "no limit"),
        ({"combine": "multivariate", "streams": ["a"]}, "two streams"),
        ({"replicates": 0, "calibration": "model"}, "needs replicates"),
        ({"budget": "soon"}, "write seconds"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused_with_its_reason(settings, reason):
    with pytest.raises(ValidationError, match=reason):
        ScanSettings.model_validate(settings)


def test_zones_hold_20_regions_unless_a_limit_is_given():
    assert ScanSettings().region_limit == 20
    assert ScanSettings(max_share=0.5).region_limit is None
    assert ScanSettings(max_radius=3, max_regions=7).region_limit == 7


def test_recurrence_is_in_days_whatever_the_period():
    alphas = [ScanSettings().alpha(Calendar(unit)) for unit in ("hour", "day", "week", "year")]
    assert alphas == pytest.approx([1 / 2400, 0.01, 0.07, 0.05])


@pytest.mark.parametrize(
    ("text", "seconds"), [(90, 90), ("90", 90), ("15m", 900), ("1h 30 min", 5400), ("2 days", 172800)]
)
def test_durations_take_units(text, seconds):
    assert engine_of(grace=text).settings.grace == seconds


def test_settings_that_do_not_fit_the_period_or_each_other_are_refused():
    with pytest.raises(ValidationError, match="needs periods of an hour or a day"):
        engine_of({"baseline": "strat_mean"}, period="week")
    with pytest.raises(ValidationError, match="two monitors are named"):
        EngineSettings.model_validate({"monitor": [{"name": "a"}, {"name": "a"}]})


def test_a_monitor_names_the_file_that_it_lacks():
    with pytest.raises(InputError, match="needs a file of expected counts"):
        engine_of({"baseline": "given"})
    with pytest.raises(InputError, match="'age' must be a column"):
        engine_of({"baseline": "population", "covariates": ["age"]})
