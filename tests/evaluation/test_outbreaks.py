import numpy as np
import pytest

from streamscan.base.geography.regions import Regions
from streamscan.evaluation.amoc import Timeliness, false_alarms_needed
from streamscan.evaluation.outbreaks import Floo, Plume, Terrain, draw_outbreaks

GRID = Terrain(np.argwhere(np.ones((15, 15))) * 1.0, np.full(225, 1 / 225))


def at(x, y):
    return 15 * x + y


def test_a_floo_rises_for_half_its_length_then_levels_off():
    cases = Floo(4, 14, (3, 5)).cases(GRID, np.random.default_rng(0))
    assert cases[:, 3].tolist() == [4, 8, 12, 16, 20, 24, 28, 28, 28, 28, 28, 28, 28, 0]
    assert cases.sum() == 2 * cases[:, 5].sum()


def test_a_plume_goes_downwind_and_widens():
    dose = Plume(100).dose(GRID, at(7, 7), wind=0.0)
    assert dose[at(7, 7)] == 1 > dose[at(9, 7)] > dose[at(13, 7)] > 0.1
    assert max(dose[at(5, 7)], dose[at(7, 9)]) < 0.001
    assert dose[at(13, 8)] / dose[at(13, 7)] > dose[at(8, 8)] / dose[at(8, 7)]
    cases = Plume(5000).cases(GRID, np.random.default_rng(1))
    assert cases.sum() == 5000
    assert cases[:4].sum() == pytest.approx(2500, rel=0.05)


def test_outbreaks_fill_the_periods_and_know_their_centre():
    outbreaks = draw_outbreaks(Floo(1, 10, (at(2, 2), at(3, 2), at(4, 2))), GRID, range(100, 150), 5, seed=0)
    assert [each.start for each in outbreaks] == [100, 110, 120, 130, 140]
    assert outbreaks[0].centres == (at(3, 2),) * 9 + (None,)
    assert GRID.centre(np.bincount([at(0, 0)] * 5 + [at(3, 0)] + [at(9, 0)] * 3, minlength=225)) == at(0, 0)


def test_distances_are_in_km_across_the_date_line():
    regions = Regions.build(["a", "b"], [[60, 179.5], [60, -179.5]], geographic=True)
    terrain = Terrain.of(regions, np.ones(2))
    assert terrain.distances(terrain.points[0])[1] == pytest.approx(55.6, abs=0.1)


def test_false_alarms_needed_leave_out_the_outbreaks_own_periods():
    quiet = np.array([1.0, 2, 99, 99, 99, 99, 3, 4])
    assert false_alarms_needed(np.array([0, 3, 1, 4.5]), quiet, 2).tolist() == [1, 0.5, 0.5, 0]


def test_a_missed_outbreak_counts_as_detected_on_its_last_day():
    found = Timeliness.of(np.array([[0, 1, 1, 0], [0, 0, 0, 0]], dtype=bool))
    assert found == Timeliness(detected=0.5, days=3, days_error=1, days_if_detected=2)
