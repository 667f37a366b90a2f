"""What a working feed's volume does anyway: it follows the week or the day, and it varies by chance."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.engine.coverage.evidence import LOW_SHARE

_CHI_SQUARE_MEDIAN = 0.455
_FEWEST_PAIRS = 10
_FEWEST_VISITS = 10


def feed_rhythm(totals: Ints, slot: Ints) -> Floats:
    """The whole feed's factor for the slot of each period. `totals` may end before `slot` does.

    Baselines fit their rhythm to counts whose gaps are known. This one must find the gaps, and so takes medians.
    """
    typical = np.full(slot.max() + 1, np.nan)
    for at in range(len(typical)):
        here = totals[slot[: len(totals)] == at]
        if len(here) >= 2:
            typical[at] = max(np.median(here), here.mean() / 2, 0.1)
    if np.isnan(typical).all():
        return np.ones(len(slot))
    return np.nan_to_num(typical / np.nanmean(typical), nan=1.0)[slot]


def closures(visits: Ints, slot: Ints) -> Bools:
    """[sources, periods]: the slots in which a source is always closed. `visits` may end before `slot` does."""
    closed = np.zeros((len(visits), slot.max() + 1), np.bool_)
    for at in range(closed.shape[1]):
        here = visits[:, slot[: visits.shape[1]] == at]
        if here.shape[1] >= 2:
            closed[:, at] = here.max(axis=1) < LOW_SHARE * visits.mean(axis=1)
    return closed[:, slot]


def dispersions(visits: Ints, weight: Floats) -> Floats:
    """[sources]: variance over mean, from the median change between neighbouring periods, which outages do not move.

    It is the source's own or that of all sources, whichever is larger, and at least 1.
    """
    result = np.ones(len(visits))
    if 2 * visits.max(initial=0) < _FEWEST_VISITS:
        return result
    both = visits[:, 1:] + visits[:, :-1]
    usable = (both >= _FEWEST_VISITS) & (weight[:, 1:] > 0) & (weight[:, :-1] > 0)
    source, earlier = np.nonzero(usable)
    if len(source) < _FEWEST_PAIRS:
        return result
    # Given the visits of both periods, those of the later one are binomial.
    later_weight = weight[source, earlier + 1]
    chance = later_weight / (later_weight + weight[source, earlier])
    mean = both[usable] * chance
    squares = (visits[source, earlier + 1] - mean) ** 2 / (mean * (1 - chance))
    result[:] = max(1.0, np.median(squares) / _CHI_SQUARE_MEDIAN)

    pairs = usable.sum(axis=1)
    by_source = np.full(usable.shape, np.inf)
    by_source[usable] = squares
    judged = np.flatnonzero(pairs >= _FEWEST_PAIRS)
    own = np.sort(by_source[judged], axis=1)[np.arange(len(judged)), pairs[judged] // 2]
    result[judged] = np.maximum(result[judged], own / _CHI_SQUARE_MEDIAN)
    return result
