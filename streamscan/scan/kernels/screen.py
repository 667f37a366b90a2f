"""A ceiling on the scores of many windows in 32 replicates at once, without a logarithm.

It works in single precision, and errs upwards only. A window is scored exactly in the few replicates where
its ceiling passes the best score so far.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.base.compiled import inlined
from streamscan.scan.kernels.calls import call_ceiling
from streamscan.scan.kernels.lanes import (
    LANES,
    Lanes,
    Singles,
    fill,
    lane_rows,
    larger,
    load,
    scratch,
    smaller,
    store,
)
from streamscan.scan.kernels.windows import Best, Windows, bar, lags_of

ROUNDING = 2.0**-23
"""Twice the most that one single-precision operation can lose, relative to its result."""
BARRED = -1e30
"""An excess that no sum recovers from."""
_MARGIN = 1.0001


class Screen(NamedTuple):
    """The scratch space in which the ceilings are worked out."""

    excess: Singles
    """[parts, regions]: observed less expected in the sweep's direction, rounded up."""
    peaks: Singles
    """[parts]: the highest excess among the windows to be screened."""
    spans: Floats
    """[parts, 2]: the least and the most that those windows expect."""
    bars: Singles
    """The ceiling that each replicate's windows must pass."""
    row: Singles
    tallies: Floats
    """[LANES, parts, 3]"""

    @classmethod
    def allocate(cls, parts: int, regions: int) -> Screen:
        spans, tallies = scratch((parts, 2)), scratch((LANES, parts, 3))
        return cls(lane_rows(parts, regions), lane_rows(parts), spans, lane_rows(), lane_rows(), tallies)


@inlined
def begin_sweep(windows: Windows, sweep: int, additions: int, screen: Screen, best: Best) -> None:
    """Fill the screen. Each excess is raised by more than that many additions can lose of it."""
    streams, _, regions, lanes = windows.observed.shape
    first, lags = lags_of(windows, sweep)
    sign, slack = windows.sweeps[sweep, 1], (additions + lags + 4) * ROUNDING
    for part in range(streams * lags):
        stream, lag = part // lags, first + part % lags
        for region in range(regions):
            expected = windows.expected[stream, lag, region]
            for lane in range(lanes):
                excess = sign * (windows.observed[stream, lag, region, lane] - expected)
                raised = excess + slack * abs(excess)
                screen.excess[part, region, lane] = raised if windows.allowed[sweep, region, lane] else BARRED
    store(screen.bars, 0, fill(np.inf))
    for lane in range(lanes):
        raise_bar(screen, best, lane)


@inlined
def raise_bar(screen: Screen, best: Best, lane: int) -> None:
    set_bar(screen, lane, bar(best, lane))


@inlined
def set_bar(screen: Screen, lane: int, score: float) -> None:
    screen.bars[lane] = score / _MARGIN


@inlined
def ceiling(windows: Windows, sweep: int, screen: Screen) -> Lanes:
    """No window within `screen.peaks` and `screen.spans` scores more.

    A stepwise score is at most the sum of its periods' own. As risks never fall, a deficit weighs at least as
    much as an excess before it, so it is first carried back and set against that.
    """
    _, lags = lags_of(windows, sweep)
    sign = windows.sweeps[sweep, 1]
    total, part = fill(0.0), 0
    for stream in range(len(windows.expected)):
        carried = fill(0.0)
        for _ in range(lags):
            excess = load(screen.peaks, part) + carried
            carried = smaller(excess, 0.0)
            store(screen.row, 0, larger(excess, 0.0))
            least, most = screen.spans[part, 0], screen.spans[part, 1]
            constants = windows.constants
            call_ceiling(
                windows.ceiling, screen.row, least, most, sign, constants[stream, 0], constants[stream, 1]
            )
            total = total + load(screen.row, 0)
            part += 1
    return total
