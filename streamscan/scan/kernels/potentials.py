"""A first bound on flexible zones, for 32 replicates at once: the sum of a neighbourhood's own Poisson deviances.

It is loose, but nearly free. Where counts are overdispersed a few hot regions set the best score, and it rules out
every centre that is not near one.
"""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Bools, Floats
from streamscan.base.compiled import compiled
from streamscan.scan.kernels.lanes import Singles, fill, lane_rows, larger, load, store
from streamscan.scan.kernels.screen import ROUNDING
from streamscan.scan.kernels.windows import Windows
from streamscan.scan.statistics.deviance import departure
from streamscan.scan.zones import RegionLists


class Potentials:
    """No zone around a centre scores more than its potential, as [sweeps, centres, LANES]."""

    def __init__(self, windows: Windows, neighbourhoods: RegionLists, parts: int) -> None:
        self._neighbourhoods, regions = neighbourhoods, windows.expected.shape[2]
        self._apply = parts == 1 and windows.likelihood_ratio and windows.constants[0, 3] > 0
        self._own, self._values = lane_rows(regions, 2), lane_rows(len(windows.sweeps), regions)
        self._values.fill(np.inf)

    def of(self, windows: Windows) -> Singles:
        if self._apply:
            slack = (self._neighbourhoods.longest + 100) * 8 * ROUNDING
            for (duration, sign), allowed, values in zip(
                windows.sweeps, windows.allowed, self._values, strict=True
            ):
                observed, expected = windows.observed[0, duration - 1], windows.expected[0, duration - 1]
                _own_scores(observed, expected, allowed, sign, self._own)
                _sums(
                    self._neighbourhoods, self._own, (1 + slack) / windows.constants[0, 3], 1 + slack, values
                )
        return self._values


@compiled
def _own_scores(observed: Floats, expected: Floats, allowed: Bools, sign: int, own: Singles) -> None:
    """Fill `own` with each region's deviance, and the greater of its observed and expected."""
    for region in range(len(expected)):
        for lane in range(observed.shape[1]):
            excess = max(sign * (observed[region, lane] - expected[region]), 0.0)
            own[region, 0, lane] = excess if allowed[region, lane] else 0.0
            own[region, 1, lane] = max(observed[region, lane], expected[region])
        for lane in range(observed.shape[1], own.shape[2]):
            own[region, 0, lane] = 0.0
        store(own, 2 * region, departure(load(own, 2 * region), expected[region], np.float64(sign)))


@compiled
def _sums(neighbourhoods: RegionLists, own: Singles, per_case: float, margin: float, sums: Singles) -> None:
    """A conditional score may pass the deviance, by as much as `Model.constants` says."""
    starts, members = neighbourhoods
    for centre in range(len(sums)):
        deviance, held = fill(0.0), fill(0.0)
        for at in range(np.uint64(starts[centre]), np.uint64(starts[centre + 1])):
            row = 2 * np.uint32(members[at])
            deviance, held = deviance + load(own, row), held + load(own, row + 1)
        store(sums, centre, deviance * margin / larger(fill(1.0) - held * per_case, 1e-15))
