"""The compiled sums behind the measure of clumps. Imported on first use, as numba is slow to load."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Bools, Floats
from streamscan.base.compiled import compiled
from streamscan.engine.alarms.tails import one_surprise
from streamscan.scan.baselines.rhythm import PRIOR_CASES


class Stretches(NamedTuple):
    """Sums over runs of periods, each as [stretches, regions]."""

    cases: Floats
    exposure: Floats
    excess: Floats
    """Of each cell's squared deviation over its count."""
    weighted_cases: Floats
    weighted_excess: Floats
    """These two give small cells more weight."""


def summed(counts: Floats, reported: Floats, quiet: Bools, length: int, few: float) -> Stretches:
    """From [periods, regions]. A cell's mean is from the other periods, its exposure from the other quiet regions."""
    sums, levels = np.zeros((5, -(-len(counts) // length), counts.shape[1])), reported.sum(axis=0)
    cases = counts.sum(axis=0)
    np.divide(cases, levels, out=levels, where=levels > 0)
    exposure, weights = np.empty(counts.shape), quiet.astype(np.float64)
    _expose(exposure, counts, reported, levels, weights, counts @ weights, reported @ (levels * weights))
    _add(sums, counts, exposure, cases, exposure.sum(axis=0), length, few)
    return Stretches(*sums)


@compiled
def _expose(
    exposure: Floats,
    counts: Floats,
    reported: Floats,
    levels: Floats,
    quiet: Floats,
    cases: Floats,
    usual: Floats,
) -> None:
    for t in range(len(counts)):
        for r in range(len(levels)):
            of_others = cases[t] - counts[t, r] * quiet[r] + PRIOR_CASES
            exposure[t, r] = (
                reported[t, r] * of_others / (usual[t] - reported[t, r] * levels[r] * quiet[r] + PRIOR_CASES)
            )


@compiled
def _add(
    sums: Floats, counts: Floats, exposure: Floats, cases: Floats, exposed: Floats, length: int, few: float
) -> None:
    for t in range(len(counts)):
        at = t // length
        for r in range(len(cases)):
            count, elsewhere = counts[t, r], exposed[r] - exposure[t, r]
            mean = exposure[t, r] * (cases[r] - count) / elsewhere if elsewhere > 0 else 0.0
            excess, weight = (count - mean) ** 2 - count, 1 / (few + mean) ** 2
            sums[0, at, r] += count
            sums[1, at, r] += exposure[t, r]
            sums[2, at, r] += excess
            sums[3, at, r] += weight * count
            sums[4, at, r] += weight * excess


def surprises(stretches: Stretches, clumping: float, few: float) -> Floats:
    """Of each stretch, in either direction. Those within one case of their mean have none."""
    cases, exposure, found = stretches.cases, stretches.exposure, np.zeros(stretches.cases.shape)
    _surprise(found, cases, exposure, cases.sum(axis=0), exposure.sum(axis=0), clumping, few)
    return found


@compiled
def _surprise(
    found: Floats,
    counts: Floats,
    exposure: Floats,
    cases: Floats,
    exposed: Floats,
    clumping: float,
    few: float,
) -> None:
    for at in range(len(counts)):
        for r in range(len(cases)):
            count, elsewhere = counts[at, r], exposed[r] - exposure[at, r]
            mean = max(exposure[at, r] * ((cases[r] - count) / elsewhere) if elsewhere > 0 else 0.0, few)
            if abs(count - mean) > 1:
                found[at, r] = abs(one_surprise(count, mean, clumping))
