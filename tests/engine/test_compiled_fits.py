"""The fits that every scan repeats are compiled. Each has a slow twin here."""

import numpy as np
import pytest

from streamscan.engine.alarms import stretches
from streamscan.engine.alarms.variation import exposure_of, surprise
from streamscan.engine.coverage.rest_of_map import rest_of_map
from streamscan.scan.baselines.heights import capped_heights
from streamscan.scan.baselines.rhythm import PRIOR_CASES


@pytest.fixture(params=range(12))
def cells(request):
    """Counts [periods, regions] with spikes, and the share of each cell that was reported."""
    rng = np.random.default_rng(request.param)
    shape = rng.integers(2, 40), rng.integers(1, 30)
    counts = rng.poisson(rng.choice([0.1, 3, 80]) * rng.lognormal(0, 1, shape[1]), shape)
    counts += 200 * (rng.random(shape) < 0.02)
    reported = rng.choice([0, 0.5, 1], shape, p=[0.1, 0.1, 0.8])
    return counts * (reported > 0), reported


def test_the_rest_of_the_map(cells):
    visits = np.ascontiguousarray(cells[0].T)
    totals = visits.sum(axis=0)
    shares = (visits / np.maximum(totals, 1)).sum(axis=1, keepdims=True) / max(np.count_nonzero(totals), 1)
    for _ in range(3):
        ordinary = np.minimum(visits, 2 * shares * totals + 5)
        totals = ordinary.sum(axis=0)
    assert rest_of_map(visits) == pytest.approx(totals - ordinary)


def test_the_heights(cells):
    counted, seen = cells[0].astype(float), cells[1]
    usual = seen * (levels := counted.mean(axis=0) + 0.1)
    for _ in range(10):
        cases, due = counted.sum(axis=1), usual.sum(axis=1)
        plain = np.divide(cases, due, out=np.ones_like(due), where=due > 0)
        heights = np.maximum(plain, (cases + PRIOR_CASES) / (due + PRIOR_CASES))
        capped = np.minimum(counted, 3 * usual * heights[:, None] + 1)
        if counted.sum() - capped.sum() < 0.1:
            break
        counted = capped
    assert capped_heights(cells[0].astype(float), seen, levels, 10) == pytest.approx(heights)


def from_the_other_rows(counts, exposure):
    elsewhere = exposure.sum(axis=0) - exposure
    return exposure * np.divide(counts.sum(axis=0) - counts, elsewhere, out=0 * exposure, where=elsewhere > 0)


def test_the_sums_of_stretches_and_their_surprises(cells):
    counts, reported = cells[0].astype(float), cells[1]
    quiet = np.arange(counts.shape[1]) % 3 > 0
    exposure = exposure_of(counts, reported, quiet)
    mean = from_the_other_rows(counts, exposure)
    excess, weight = (counts - mean) ** 2 - counts, 1 / (0.2 + mean) ** 2
    by_cell = [counts, exposure, excess, weight * counts, weight * excess]
    sums = stretches.summed(counts, reported, quiet, 3, 0.2)
    assert np.array(sums) == pytest.approx(np.add.reduceat(by_cell, range(0, len(counts), 3), axis=1))

    mean = np.maximum(from_the_other_rows(sums.cases, sums.exposure), 0.2)
    slow = abs(surprise(sums.cases, mean, 1.5)) * (abs(sums.cases - mean) > 1)
    assert stretches.surprises(sums, 1.5, 0.2) == pytest.approx(slow)
