"""`[[exclude]]` keeps cells out of baselines and thresholds."""

from datetime import date, timedelta

import pytest

from streamscan.base.errors import InputError
from tests.engine.families.ward import engine_with, pages_in, scanned, usual, visit
from tests.simulated import FIRST

PLAIN = {"name": "m", "streams": ["flu"], "history": 28, "replicates": 0, "calibration": "history"}


def days(first, last, **more):
    return [
        {"first": date(2025, 1, 6) + timedelta(first), "last": date(2025, 1, 6) + timedelta(last), **more}
    ]


def expected_in_r14(exclude, monitor=PLAIN):
    """After a festival of a week there, which no scan has seen."""
    engine = engine_with(monitor, exclude=exclude, feed_health=False)
    engine.add(usual("flu", 4, 40) + [visit("flu", day, 14, count=40) for day in range(20, 27)])
    return engine.prepare("m", FIRST + 39).study().input.expected[0, -1, 14]


def test_only_the_named_dates_regions_and_streams_stay_out_of_the_baseline():
    swollen = expected_in_r14([])
    assert swollen > 10
    for exclude in (days(20, 26), days(20, 26, regions=["r14"], streams=["flu"])):
        assert expected_in_r14(exclude) == pytest.approx(4, abs=1.3)
    assert expected_in_r14(days(20, 25)) > expected_in_r14(days(20, 26)) + 1
    assert expected_in_r14(days(20, 26, streams=["rash"])) == swollen
    assert expected_in_r14(days(20, 26, regions=["r15"])) == pytest.approx(swollen, rel=0.02)


def test_to_exclude_everything_still_leaves_a_baseline():
    assert expected_in_r14(days(-1000, 1000)) == pytest.approx(4, abs=2)


def test_a_rough_season_that_is_excluded_no_longer_raises_the_threshold():
    crowds = [visit("flu", day, region, count=7) for day in range(45, 62) for region in range(day % 3, 36, 3)]
    cases = usual("flu", 2, 72) + crowds + [visit("flu", 71, 14, count=60)]
    family = {"name": "m", "each": ["stream"]}
    (rough,), (calm,) = (
        pages_in(scanned(engine_with(family, exclude=each), cases, 72)) for each in ([], days(45, 61))
    )
    assert rough.regions == calm.regions == ("r14",)
    assert rough.thresholds.history > 1.5 * calm.thresholds.history


def test_the_excluded_days_are_still_scanned():
    cases = [*usual("flu", 3, 72), visit("flu", 71, 14, count=40)]
    assert pages_in(scanned(engine_with(PLAIN, exclude=days(69, 75)), cases, 72))


def test_a_region_that_is_not_on_the_map_is_named():
    with pytest.raises(InputError, match="'r99', which is not on the map"):
        engine_with(PLAIN, exclude=days(1, 2, regions=["r99"]))
