"""Neill's rectangles on a grid, by branch and bound in 32 replicates at once.

For each strip of rows, the occupied columns are the leaves of a binary tree. A family of rectangles starts in
one block of columns and ends in another. None has more excess than the best suffix of the first block, the
columns between, and the best prefix of the second. If the screen stops that in every replicate the family is
dropped, and otherwise both blocks are halved. Only rectangles with a region on each side are looked at, since
any other holds the same regions as a smaller one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamscan.arrays import Floats, Ints
from streamscan.compiled import compiled, helper, inlined
from streamscan.scan.kernels.calls import is_set
from streamscan.scan.kernels.lanes import LANES, Singles, above, fill, lane_rows, larger, load, store
from streamscan.scan.kernels.masks import lowest, rest
from streamscan.scan.kernels.screen import BARRED, Screen, begin_sweep, ceiling, raise_bar
from streamscan.scan.kernels.windows import Best, Windows, add_region, add_tally, clear, judge, lags_of, offer
from streamscan.scan.zones import RegionLists, Zones

_TOTAL, _PREFIX, _SUFFIX = range(3)
_REGIONS, _SHARE, _ON_TOP, _ON_BOTTOM, _EXPECTED = range(5)


class Strip(NamedTuple):
    """The rows from a top to a bottom."""

    cells: RegionLists
    excess: Singles
    """[columns, parts]"""
    contents: Floats
    """[columns, 4 + parts]: regions, share, regions in the top and in the bottom row, expected."""
    occupied: Ints
    """The column of each leaf."""
    before: Floats
    """[leaves + 1, 4 + parts]: the contents of the leaves before each."""
    tree: Singles
    """[nodes, parts, 3]: total, best prefix and best suffix. The children of node i are 2i and 2i + 1."""
    families: Ints
    """[depth, 3]: a stack of the blocks' height and their two numbers at that height."""
    between: Singles
    """[depth + 1, parts]: the excess between the blocks of each family on the stack."""
    tallies: Floats
    """[LANES * columns, parts, 3]: each replicate's columns, exactly; brought up to date when needed."""
    tallied: Ints
    """[LANES, 2]: the first and last row in those."""


def searcher(zones: Zones, windows: Windows, parts: int) -> Callable[[Windows, Best], int]:
    size = zones.grid_size
    depth = 3 * size.bit_length() + 4
    strip = Strip(
        zones.lists,
        lane_rows(size, parts),
        np.zeros((size, _EXPECTED + parts)),
        np.zeros(size, dtype=np.int64),
        np.zeros((size + 1, _EXPECTED + parts)),
        lane_rows(4 * size, parts, 3),
        np.zeros((depth, 3), dtype=np.int64),
        lane_rows(depth + 1, parts),
        np.zeros((LANES * size, parts, 3)),
        np.zeros((LANES, 2), dtype=np.int64),
    )
    screen = Screen.allocate(parts, zones.region_count)
    return lambda windows, best: search_grid(windows, strip, screen, best)


@compiled(allocates=False)
def search_grid(windows: Windows, strip: Strip, screen: Screen, best: Best) -> int:
    """Returns the number of data sets searched: all of them, or none if it was stopped."""
    size, starts = len(strip.occupied), strip.cells.starts
    for sweep in range(len(windows.sweeps)):
        begin_sweep(windows, sweep, len(strip.cells.members), screen, best)
        parts = len(windows.expected) * lags_of(windows, sweep)[1]
        for lane in range(LANES):
            strip.tallied[lane, 0] = -1
        for top in range(size):
            for bottom in range(top, size if starts[top * size] < starts[(top + 1) * size] else top):
                if is_set(windows.stop):
                    return 0
                if starts[bottom * size] < starts[(bottom + 1) * size]:
                    leaves = _add_row(windows, sweep, top, bottom, strip, screen)
                    width = _build_tree(leaves, parts, strip)
                    _search_strip(windows, sweep, top, bottom, leaves, width, strip, screen, best)
    return len(best.score)


@inlined
def _add_row(windows: Windows, sweep: int, top: int, bottom: int, strip: Strip, screen: Screen) -> int:
    """Extend the strip to a new bottom row. Returns the number of occupied columns."""
    streams, _, regions = windows.expected.shape
    first, lags = lags_of(windows, sweep)
    size, parts, leaves = len(strip.occupied), streams * lags, 0
    for column in range(size):
        start, end = (
            strip.cells.starts[bottom * size + column],
            strip.cells.starts[bottom * size + column + 1],
        )
        if bottom == top:
            for entry in range(_EXPECTED + parts):
                strip.contents[column, entry] = 0.0
            for part in range(parts):
                store(strip.excess, column * parts + part, fill(0.0))
            strip.contents[column, _ON_TOP] = end - start
        strip.contents[column, _ON_BOTTOM] = end - start
        strip.contents[column, _REGIONS] += end - start
        for at in range(start, end):
            region, part = strip.cells.members[at], 0
            strip.contents[column, _SHARE] += windows.shares[region]
            for stream in range(streams):
                for lag in range(first, first + lags):
                    strip.contents[column, _EXPECTED + part] += windows.expected[stream, lag, region]
                    row = column * parts + part
                    store(
                        strip.excess,
                        row,
                        load(strip.excess, row) + load(screen.excess, part * regions + region),
                    )
                    part += 1
        if strip.contents[column, _REGIONS]:
            strip.occupied[leaves] = column
            for entry in range(_EXPECTED + parts):
                strip.before[leaves + 1, entry] = strip.before[leaves, entry] + strip.contents[column, entry]
            leaves += 1
    return leaves


@inlined
def _build_tree(leaves: int, parts: int, strip: Strip) -> int:
    """Returns the tree's width, which is also the node of its first leaf."""
    tree, width = strip.tree, 1
    while width < leaves:
        width *= 2
    for part in range(parts):
        for leaf in range(width):
            excess = (
                load(strip.excess, strip.occupied[leaf] * parts + part) if leaf < leaves else fill(BARRED)
            )
            for entry in range(3):
                store(tree, 3 * ((width + leaf) * parts + part) + entry, excess)
        for node in range(width - 1, 0, -1):
            here, left, right = (
                3 * (node * parts + part),
                3 * (2 * node * parts + part),
                3 * ((2 * node + 1) * parts + part),
            )
            left_total, right_total = load(tree, left + _TOTAL), load(tree, right + _TOTAL)
            store(tree, here + _TOTAL, left_total + right_total)
            store(
                tree,
                here + _PREFIX,
                larger(load(tree, left + _PREFIX), left_total + load(tree, right + _PREFIX)),
            )
            store(
                tree,
                here + _SUFFIX,
                larger(load(tree, right + _SUFFIX), right_total + load(tree, left + _SUFFIX)),
            )
    return width


@inlined
def _search_strip(
    windows: Windows,
    sweep: int,
    top: int,
    bottom: int,
    leaves: int,
    width: int,
    strip: Strip,
    screen: Screen,
    best: Best,
) -> None:
    parts, before, tree = len(windows.expected) * lags_of(windows, sweep)[1], strip.before, strip.tree
    spare, depth, height = len(strip.families), 1, 0
    while 1 << height < width:
        height += 1
    strip.families[0, 0], strip.families[0, 1], strip.families[0, 2] = height, 0, 0
    while depth:
        depth -= 1
        height, opening, closing = (
            strip.families[depth, 0],
            strip.families[depth, 1],
            strip.families[depth, 2],
        )
        start, end = opening << height, min((closing + 1) << height, leaves)
        if closing << height >= leaves:
            continue
        if (
            before[end, _ON_TOP] == before[start, _ON_TOP]
            or before[end, _ON_BOTTOM] == before[start, _ON_BOTTOM]
        ):
            continue
        left, right = (width >> height) + opening, (width >> height) + closing
        if opening < closing or height == 0:
            inner_start, inner_end = ((opening + 1) << height) - 1, (closing << height) + 1
            if (
                before[inner_end, _SHARE] - before[inner_start, _SHARE]
                > 1 + 1e-13 * before[inner_end, _SHARE]
            ):
                continue
            for part in range(parts):
                peak = load(tree, 3 * (left * parts + part) + _SUFFIX)
                if opening < closing:
                    peak = (
                        peak
                        + load(strip.between, depth * parts + part)
                        + load(tree, 3 * (right * parts + part) + _PREFIX)
                    )
                store(screen.peaks, part, peak)
                entry = _EXPECTED + part
                screen.spans[part, 0] = before[inner_end, entry] * (1 - 1e-13) - before[inner_start, entry]
                screen.spans[part, 1] = before[end, entry] * (1 + 1e-13) - before[start, entry]
            hits = above(ceiling(windows, sweep, screen), load(screen.bars, 0))
            if not hits:
                continue
            if height == 0:
                _score_rectangle(windows, sweep, hits, top, bottom, start, end, strip, screen, best)
                continue
        for part in range(parts):
            store(strip.between, spare * parts + part, load(strip.between, depth * parts + part))
        for halves in range(4):
            first, last = 2 * opening + (halves & 1), 2 * closing + (halves >> 1)
            if first > last:
                continue
            strip.families[depth, 0], strip.families[depth, 1], strip.families[depth, 2] = (
                height - 1,
                first,
                last,
            )
            for part in range(parts):
                between = fill(0.0)
                if opening < closing:
                    between = load(strip.between, spare * parts + part)
                    if not first & 1:
                        between = between + load(tree, 3 * ((2 * left + 1) * parts + part) + _TOTAL)
                    if last & 1:
                        between = between + load(tree, 3 * (2 * right * parts + part) + _TOTAL)
                store(strip.between, depth * parts + part, between)
            depth += 1


@helper
def _score_rectangle(
    windows: Windows,
    sweep: int,
    hits: int,
    top: int,
    bottom: int,
    start: int,
    end: int,
    strip: Strip,
    screen: Screen,
    best: Best,
) -> None:
    """Score the leaves from `start` up to `end` exactly, in the replicates whose bits are set."""
    size, (starts, members) = len(strip.occupied), strip.cells
    left, right = strip.occupied[start], strip.occupied[end - 1]
    regions = int(strip.before[end, _REGIONS] - strip.before[start, _REGIONS])
    while hits:
        lane, hits = lowest(hits), rest(hits)
        if strip.tallied[lane, 0] != top:
            strip.tallied[lane, 0], strip.tallied[lane, 1] = top, top - 1
            for column in range(size):
                clear(strip.tallies, lane * size + column)
        for row in range(strip.tallied[lane, 1] + 1, bottom + 1):
            for column in range(size):
                for at in range(starts[row * size + column], starts[row * size + column + 1]):
                    add_region(windows, sweep, lane, members[at], strip.tallies, lane * size + column)
        strip.tallied[lane, 1] = bottom

        clear(screen.tallies, lane)
        share = 0.0
        for leaf in range(start, end):
            add_tally(strip.tallies, lane * size + strip.occupied[leaf], screen.tallies, lane)
            share += strip.contents[strip.occupied[leaf], _SHARE]
        score, duration, valid = judge(windows, sweep, screen.tallies, lane)
        if valid and share <= 1 and offer(best, lane, score, regions, duration, windows.sweeps[sweep, 1]):
            raise_bar(screen, best, lane)
            position = 0
            for row in range(top, bottom + 1 if len(best.score) == 1 else top):
                for at in range(starts[row * size + left], starts[row * size + right + 1]):
                    best.regions[position] = members[at]
                    position += 1
