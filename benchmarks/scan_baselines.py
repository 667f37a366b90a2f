"""What the scans are measured against: plain numba loops that score every window of one replicate.

They keep running sums and take a logarithm only where there is an excess, as a careful plain program would.
Counts and expectations are [regions, lags], the latest period first.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numba
import numpy as np

from benchmarks.harness import seconds
from benchmarks.scan_jobs import REPLICATES, first_replicates
from streamscan.base.arrays import Floats
from streamscan.scan import ScanInput, Zones
from streamscan.scan.kernels.masks import lowest

PERSISTENT, KULLDORFF, EMERGING = range(3)
_KINDS = {"persistent": PERSISTENT, "kulldorff": KULLDORFF, "permutation": KULLDORFF, "emerging": EMERGING}


def time_exhaustive(data: ScanInput, zones: Zones, maxima: Floats, replicates: int) -> float:
    """CPU seconds for 999 replicates, scaled from a few, each of which must find the same maximum as the scan."""
    counts, expected = first_replicates(data)
    search = _search(data, zones, expected)
    search(counts[0], 0)
    found = []
    taken = seconds(
        lambda: found.extend(search(replicate, len(expected)) for replicate in counts[:replicates])
    )
    np.testing.assert_allclose(found, maxima[:replicates], rtol=1e-8)
    return taken * REPLICATES / replicates


def _search(data: ScanInput, zones: Zones, expected: Floats) -> Callable[[Floats, int], float]:
    """Takes counts, and how many centres or top rows to search: none to compile it."""
    score = (_KINDS[data.statistic], float(data.observed.sum()), np.empty((data.max_duration, 2)))
    if zones.shape == "flexible":
        return lambda counts, centres: _flexible(
            counts, expected, score, *zones.lists, *zones.borders, centres
        )
    if zones.shape == "grid":
        return lambda counts, rows: _grid(
            counts, expected, score, zones.cell_of_region, zones.grid_size, rows
        )
    weights = data.observed.sum(axis=(0, 1)) if data.expected is None else data.expected.sum(axis=(0, 1))
    shares = weights / (weights.sum() * (data.max_share or 1) * (1 + 1e-12))
    return lambda counts, centres: _circular(counts, expected, score, *zones.lists, shares, centres)


@numba.njit(error_model="numpy", _nrt=False, forceinline=True)
def _best_window(counts, expected, row, score):
    """The highest score of one zone, over all durations, with at least two cases."""
    kind, total, steps = score
    best = cases = mean = 0.0
    if kind == EMERGING:
        top = 0
        for lag in range(counts.shape[1]):
            step_cases, step_mean = counts[row, lag], expected[row, lag]
            while top and step_cases * steps[top - 1, 1] >= steps[top - 1, 0] * step_mean:
                top -= 1
                step_cases, step_mean = step_cases + steps[top, 0], step_mean + steps[top, 1]
            steps[top, 0], steps[top, 1] = step_cases, step_mean
            top += 1
        for step in range(top):
            if steps[step, 0] > steps[step, 1]:
                best += (
                    steps[step, 0] * math.log(steps[step, 0] / steps[step, 1])
                    + steps[step, 1]
                    - steps[step, 0]
                )
                cases += steps[step, 0]
        return best if cases >= 2 else 0.0
    for lag in range(counts.shape[1]):
        cases, mean = cases + counts[row, lag], mean + expected[row, lag]
        if cases > mean and cases >= 2:
            outside = mean - cases
            if kind == KULLDORFF:
                outside = (total - cases) * math.log((total - cases) / (total - mean))
            best = max(best, cases * math.log(cases / mean) + outside)
    return best


@numba.njit(error_model="numpy")
def _circular(counts, expected, score, starts, members, shares, centres):
    best, lags = 0.0, counts.shape[1]
    for centre in range(centres):
        cases, means, share = np.zeros((1, lags)), np.zeros((1, lags)), 0.0
        for region in members[starts[centre] : starts[centre + 1]]:
            share += shares[region]
            if share > 1:
                break
            for lag in range(lags):
                cases[0, lag] += counts[region, lag]
                means[0, lag] += expected[region, lag]
            best = max(best, _best_window(cases, means, 0, score))
    return best


@numba.njit(error_model="numpy")
def _flexible(counts, expected, score, starts, members, border_starts, borders, centres):
    """Visits each connected set around each centre once, and no other set."""
    best, lags = 0.0, counts.shape[1]
    cases, means = np.zeros((64, lags)), np.zeros((64, lags))
    frontier, seen = np.zeros(64, np.int64), np.zeros(64, np.int64)
    for centre in range(centres):
        near = members[starts[centre] : starts[centre + 1]]
        adjacent = np.zeros(len(near), np.int64)
        for one, region in enumerate(near):
            for other in range(len(near)):
                if near[other] in borders[border_starts[region] : border_starts[region + 1]]:
                    adjacent[one] |= 1 << other
        depth, frontier[0], seen[0] = 0, 1, 1
        while depth >= 0:
            if not frontier[depth]:
                depth -= 1
                continue
            added = lowest(frontier[depth])
            frontier[depth] &= frontier[depth] - 1
            frontier[depth + 1] = frontier[depth] | (adjacent[added] & ~seen[depth])
            seen[depth + 1] = seen[depth] | adjacent[added]
            for lag in range(lags):
                cases[depth + 1, lag] = cases[depth, lag] + counts[near[added], lag]
                means[depth + 1, lag] = means[depth, lag] + expected[near[added], lag]
            depth += 1
            best = max(best, _best_window(cases, means, depth, score))
    return best


@numba.njit(error_model="numpy")
def _grid(counts, expected, score, cell_of_region, size, rows):
    best, lags = 0.0, counts.shape[1]
    cell_cases, cell_means = np.zeros((size * size, lags)), np.zeros((size * size, lags))
    for region, cell in enumerate(cell_of_region):
        for lag in range(lags):
            cell_cases[cell, lag] += counts[region, lag]
            cell_means[cell, lag] += expected[region, lag]
    cases, means = np.zeros((1, lags)), np.zeros((1, lags))
    for top in range(min(rows, size)):
        column_cases, column_means = np.zeros((size, lags)), np.zeros((size, lags))
        for bottom in range(top, size):
            for column in range(size):
                for lag in range(lags):
                    column_cases[column, lag] += cell_cases[bottom * size + column, lag]
                    column_means[column, lag] += cell_means[bottom * size + column, lag]
            for left in range(size):
                for lag in range(lags):
                    cases[0, lag] = means[0, lag] = 0.0
                for right in range(left, size):
                    for lag in range(lags):
                        cases[0, lag] += column_cases[right, lag]
                        means[0, lag] += column_means[right, lag]
                    best = max(best, _best_window(cases, means, 0, score))
    return best
