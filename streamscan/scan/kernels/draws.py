"""Drawing replicates, a block of `LANES` at a time.

All replicates of a cell share one distribution, so a table of it pays for itself. Kernels take their random
bits from SplitMix64, seeded from the block's NumPy generator.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from streamscan.base.arrays import Floats, Ints
from streamscan.base.compiled import compiled, inlined
from streamscan.scan.kernels.lanes import LANES

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_HALF, _LOW_HALF = np.uint64(32), np.uint64(0xFFFFFFFF)
_LARGEST_TABULATED_MEAN = 10_000
"""Beyond this, building a table takes longer than a thousand draws without it."""
_LARGEST_INVERTED_MEAN = 40
"""Beyond this, NumPy's rejection method is quicker than counting up."""
_MOST_CASES_A_CELL = 12
"""Beyond this, a binomial draw for each cell is quicker than placing each case."""
_GUIDES = 2
"""For each cell, at least."""
_POINT_BITS = 53


def seed_from(random: np.random.Generator) -> np.uint64:
    return np.uint64(random.integers(2**64, dtype=np.uint64))


@inlined
def _mix(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


class PoissonTables:
    """Walker's alias table of each cell's Poisson distribution: one random number and one look-up a draw.

    A table leaves out tails of under 1e-10, and holds each chance to about 1e-9.
    """

    def __init__(self, means: Floats) -> None:
        self._shape = means.shape
        self._large = np.flatnonzero(means > _LARGEST_TABULATED_MEAN)
        self._large_means = means.ravel()[self._large, None]
        tabulated = np.where(means > _LARGEST_TABULATED_MEAN, 0.0, means).ravel()
        self._lowest = np.maximum(tabulated - 6.6 * np.sqrt(tabulated), 0).astype(np.int64)
        sizes = (tabulated + 6.6 * np.sqrt(tabulated) + 8).astype(np.int64) - self._lowest
        self._starts = np.append(0, np.cumsum(sizes))
        self._entries = np.empty((self._starts[-1], 2), dtype=np.uint32)
        scratch = np.empty(sizes.max()), np.empty(sizes.max(), dtype=np.int64)
        _tabulate(tabulated, self._lowest, self._starts, self._entries, *scratch)

    def draw(self, random: np.random.Generator) -> Floats:
        """[*cells, LANES]"""
        counts = np.empty((len(self._lowest), LANES))
        look_up(self._lowest, self._starts, self._entries, seed_from(random), counts)
        if len(self._large):
            counts[self._large] = random.poisson(self._large_means, (len(self._large), LANES))
        return counts.reshape(*self._shape, LANES)


@compiled
def _tabulate(
    means: Floats, lowest: Ints, starts: Ints, entries: NDArray[np.uint32], heights: Floats, queue: Ints
) -> None:
    """An entry is a threshold and an alias: the column itself is drawn below the threshold, else its alias."""
    for cell in range(len(means)):
        start, size = starts[cell], starts[cell + 1] - starts[cell]
        height, total = 1.0, 0.0
        for column in range(size):
            heights[column] = height
            total += height
            height *= means[cell] / (lowest[cell] + column + 1)
        short, tall = 0, size  # short columns queue from the left, tall ones from the right
        for column in range(size):
            heights[column] *= size / total
            entries[start + column, 0], entries[start + column, 1] = 0, column
            if heights[column] < 1:
                queue[short] = column
                short += 1
            else:
                tall -= 1
                queue[tall] = column
        for waiting in range(size):
            if waiting >= tall or tall == size:
                break
            column, donor = queue[waiting], queue[tall]
            entries[start + column, 0], entries[start + column, 1] = int(heights[column] * 2.0**32), donor
            heights[donor] -= 1 - heights[column]
            if heights[donor] < 1:
                tall += 1


@compiled
def look_up(
    lowest: Ints, starts: Ints, entries: NDArray[np.uint32], state: np.uint64, counts: Floats
) -> None:
    for cell in range(len(lowest)):
        start, size, offset = (
            np.uint64(starts[cell]),
            np.uint64(starts[cell + 1] - starts[cell]),
            lowest[cell],
        )
        for lane in range(LANES):
            state += _STRIDE
            bits = _mix(state)
            column = (bits >> _HALF) * size >> _HALF
            alias = np.uint64(entries[start + column, 1])
            keep = np.uint64(0) - np.uint64((bits & _LOW_HALF) < entries[start + column, 0])
            counts[cell, lane] = offset + np.int64(alias ^ ((alias ^ column) & keep))


def poisson(random: np.random.Generator, means: Floats) -> Floats:
    """Replace means as [*cells, LANES] by counts, where each replicate has a mean of its own."""
    cells = means.reshape(-1, LANES)
    large = np.unique(np.flatnonzero(cells > _LARGEST_INVERTED_MEAN) // LANES)
    counts = random.poisson(cells[large])
    cells[large] = 0
    invert(cells, seed_from(random), np.empty(LANES), np.empty(LANES), np.empty(LANES))
    cells[large] = counts
    return cells.reshape(means.shape)


@compiled
def invert(cells: Floats, state: np.uint64, counts: Floats, chances: Floats, left: Floats) -> None:
    """Climb the distribution functions of a cell's replicates in step, until each has passed its random number."""
    for means in cells:
        for lane in range(LANES):
            state += _STRIDE
            left[lane] = np.int64(_mix(state) >> np.uint64(11)) * (2.0**-53 * (1 - 1e-13))
            is_surely_none = (
                left[lane] < 1 - 1e-9 - means[lane]
            )  # which spares most cells of a rare disease the exp
            counts[lane], chances[lane] = 0.0, 1.0 if is_surely_none else math.exp(-means[lane])
        for count in range(1, 10 * _LARGEST_INVERTED_MEAN):
            climbing, step = 0, 1 / count
            for lane in range(len(counts)):  # a bound that the compiler cannot unroll, so that it vectorises
                left[lane] -= chances[lane]
                chances[lane] *= means[lane] * step
                counts[lane] += left[lane] >= 0
                climbing += left[lane] >= 0
            if not climbing:
                break
        for lane in range(LANES):
            means[lane] = counts[lane]


def _safely_under(total: int) -> float:
    """A mean whose Poisson or binomial count seldom passes the total."""
    return max(total - 3 * math.sqrt(total), 0.0)


class Multinomial:
    """A fixed number of cases scattered over cells with these means. What the means leave falls elsewhere.

    Independent Poisson counts are multinomial given their sum. So most cases come from tables with slightly
    smaller means, and only the remainder is placed one by one.
    """

    def __init__(self, total: int, means: Floats) -> None:
        self._total, self._shape = total, means.shape
        elsewhere = total - means.sum()
        weights = np.append(means, elsewhere if elsewhere > 1e-9 * total else 0.0)
        self._chances = weights / weights.sum() if total else weights
        self._edges = np.cumsum(self._chances)
        self._tables = PoissonTables(self._chances * _safely_under(total))

    def draw(self, random: np.random.Generator) -> Floats:
        counts = self._tables.draw(random)
        missing = self._total - counts.sum(axis=0).astype(np.int64)
        for lane in np.flatnonzero(missing < 0):
            counts[:, lane], missing[lane] = random.multinomial(self._total, self._chances), 0
        cells = np.searchsorted(self._edges, random.random(missing.sum()) * self._edges[-1], side="right")
        np.add.at(counts.ravel(), cells * LANES + np.repeat(np.arange(LANES), missing), 1.0)
        return counts[:-1].reshape(*self._shape, LANES)


def scatter(random: np.random.Generator, totals: Ints, means: Floats, lags: int) -> Floats:
    """Each stream's total, over cells whose means [LANES, streams, periods, regions] differ by replicate.

    Gives the counts of the last periods, as [streams, lags, regions, LANES].
    """
    cells = means.reshape(*means.shape[:2], -1)
    if totals.max() > _MOST_CASES_A_CELL * cells.shape[2]:
        sums = cells.sum(axis=2, keepdims=True)
        counts = random.multinomial(totals, cells / np.where(sums > 0, sums, 1))
    else:
        counts = np.zeros(cells.shape, np.int32)
        guide_bits = (_GUIDES * cells.shape[2]).bit_length()
        edges, guide = np.empty(cells.shape[2], np.int64), np.empty(2**guide_bits + 2, np.uint32)
        shift = _POINT_BITS - guide_bits
        _one_by_one(np.ascontiguousarray(cells), totals, seed_from(random), shift, edges, guide, counts)
    by_lag = counts.reshape(means.shape)[:, :, ::-1][:, :, :lags]
    return np.array(np.moveaxis(by_lag, 0, -1), dtype=np.float64, order="C")


@compiled
def _one_by_one(
    means: Floats,
    totals: Ints,
    state: np.uint64,
    shift: int,
    edges: Ints,
    guide: NDArray[np.uint32],
    counts: NDArray[np.int32],
) -> None:
    """Invert the cells' distribution function, from a guide to the first cell in each equal stretch of it.

    A case falls on a random whole number, its point. Without its last `shift` bits, that numbers its stretch.
    """
    for lane in range(len(means)):
        for stream in range(len(totals)):
            if not _lay_out(means[lane, stream], shift, edges, guide):
                continue
            held = counts[lane, stream]
            for _ in range(totals[stream]):
                state += _STRIDE
                point = np.int64(_mix(state) >> np.uint64(64 - _POINT_BITS))
                at = np.uint64(guide[np.uint64(point >> shift)])
                at += np.uint64(edges[at] <= point)  # mostly all that it takes, and without a branch
                while edges[at] <= point:
                    at += np.uint64(1)
                held[at] += 1


@inlined
def _lay_out(means: Floats, shift: int, edges: Ints, guide: NDArray[np.uint32]) -> bool:
    """Fill `edges` with the point at which each cell ends, and `guide`. False if the means give no distribution."""
    total = 0.0
    for cell in range(len(means)):
        total += means[cell]
    if not 0 < total < math.inf:
        return False
    so_far = 0.0
    for cell in range(len(means)):
        so_far += means[cell]
        edges[cell] = np.int64(so_far / total * 2.0**_POINT_BITS)
    guide[:] = 0
    for cell in range(len(means)):
        guide[np.uint64(edges[cell] >> shift) + np.uint64(1)] = cell + 1
    passed = np.uint32(0)
    for stretch in range(len(guide)):
        passed = max(passed, guide[stretch])
        guide[stretch] = passed
    return True


def hypergeometric(random: np.random.Generator, urn: Ints, total: int) -> Ints:
    """How many of `total` trials, picked without replacement, are in each cell. Any urn is small enough."""
    while True:
        picked = random.binomial(urn, _safely_under(total) / max(urn.sum(), 1))
        if picked.sum() <= total:
            break
    edges = np.cumsum(urn - picked)
    more = random.choice(edges[-1], total - picked.sum(), replace=False)
    return picked + np.bincount(np.searchsorted(edges, more, side="right"), minlength=len(urn))


@compiled
def deal(deck: NDArray[np.uint32], hands: Ints, state: np.uint64, counts: NDArray[np.int32]) -> None:
    """Deal each lag its hand of cases from a deck of their regions, adding to counts [LANES, lags, regions].

    A partial Fisher-Yates shuffle: only the cases within reach of a window are drawn.
    """
    for lane in range(LANES):
        left = np.uint64(len(deck))
        for lag in range(len(hands)):
            for _ in range(hands[lag]):
                state += _STRIDE
                bits = _mix(state)
                pick = ((bits >> _HALF) * left + ((bits & _LOW_HALF) * left >> _HALF)) >> _HALF
                left -= np.uint64(1)
                region = deck[pick]
                deck[pick], deck[left] = deck[left], region
                counts[lane, lag, region] += 1
