"""Neill's rectangles on a grid, by branch and bound in 32 replicates at once.

For each strip of rows, the occupied columns are the leaves of a binary tree. A family of rectangles starts in
one block of columns and ends in another. None has more excess than the best suffix of the first block, the
columns between, and the best prefix of the second. If the screen stops that in every replicate the family is
dropped, and otherwise both blocks are halved. Only rectangles with a region on each side are looked at, since
any other holds the same regions as a smaller one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.compiled import compiled, helper, inlined
from streamscan.scan.kernels.calls import is_set
from streamscan.scan.kernels.lanes import LANES, Singles, above, fill, lane_rows, larger, load, scratch, store
from streamscan.scan.kernels.masks import lowest, rest
from streamscan.scan.kernels.screen import BARRED, Screen, begin_sweep, ceiling, raise_bar
from streamscan.scan.kernels.windows import Best, Windows, add_region, add_tally, clear, judge, lags_of, offer
from streamscan.scan.zones import Zones

_TOTAL, _PREFIX, _SUFFIX = range(3)
_REGIONS, _SHARE, _ON_TOP, _ON_BOTTOM, _EXPECTED = range(5)
_LOW_BLOCK = 2
"""A block any higher holds rectangles too unlike in size for one bound to stop them all."""


class Strip(NamedTuple):
    """The rows from a top to a bottom."""

    cells: Ints
    """[rows, columns]: the number of each occupied cell, else -1. The kernel's "regions" are these cells."""
    sizes: Ints
    """[occupied cells]: the regions in each."""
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
    """[LANES * columns, 2]: the first and last row in those."""


def searcher(zones: Zones, windows: Windows, parts: int) -> Callable[[Windows, Best], int]:
    assert zones.cell_of_region is not None
    size, (starts, members) = zones.grid_size, zones.lists
    rows, columns = np.divmod(zones.cell_of_region, size)
    cells = np.full((size, size), -1)
    cells[rows[members[starts[:-1]]], columns[members[starts[:-1]]]] = np.arange(len(starts) - 1)
    depth = 3 * size.bit_length() + 4
    strip = Strip(
        cells[(cells >= 0).any(axis=1)],
        np.diff(starts),
        lane_rows(size, parts),
        scratch((size, _EXPECTED + parts)),
        scratch(size, dtype=np.int64),
        scratch((size + 1, _EXPECTED + parts)),
        lane_rows(4 * size, parts, 3),
        scratch((depth, 3), dtype=np.int64),
        lane_rows(depth + 1, parts),
        scratch((LANES * size, parts, 3)),
        scratch((LANES * size, 2), dtype=np.int64),
    )
    screen = Screen.allocate(parts, len(strip.sizes))

    def by_cell(values: Any, axis: int, combine: np.ufunc = np.add) -> Any:
        return combine.reduceat(values.take(members, axis), starts[:-1], axis)

    def search(windows: Windows, best: Best) -> int:
        observed = by_cell(windows.observed, 2)
        summed = windows._replace(
            observed=observed,
            cases=observed if windows.cases is windows.observed else by_cell(windows.cases, 2),
            expected=by_cell(windows.expected, 2),
            allowed=by_cell(windows.allowed, 1, np.logical_and),
            shares=by_cell(windows.shares, 0),
        )
        found = best._replace(regions=scratch(4, dtype=np.int64))
        searched = search_grid(summed, strip, screen, found)
        top, bottom, left, right = found.regions
        occupied = np.unique(rows)
        inside = np.flatnonzero(
            (rows >= occupied[top]) & (rows <= occupied[bottom]) & (columns >= left) & (columns <= right)
        )
        best.regions[: len(inside)] = inside
        return searched

    return search


@compiled
def search_grid(windows: Windows, strip: Strip, screen: Screen, best: Best) -> int:
    """Returns the number of data sets searched: all of them, or none if it was stopped.

    `best.regions` gets the rectangle's top and bottom, among the occupied rows, and its left and right.
    """
    for sweep in range(len(windows.sweeps)):
        begin_sweep(windows, sweep, len(strip.sizes), screen, best)
        parts = len(windows.expected) * lags_of(windows, sweep)[1]
        for column in range(len(strip.tallied)):
            strip.tallied[column, 0] = -1
        for top in range(len(strip.cells)):
            for bottom in range(top, len(strip.cells)):
                if is_set(windows.stop):
                    return 0
                leaves = _add_row(windows, sweep, top, bottom, strip, screen)
                width = _build_tree(leaves, parts, strip)
                _search_strip(windows, sweep, top, bottom, leaves, width, strip, screen, best)
    return len(best.score)


@inlined
def _add_row(windows: Windows, sweep: int, top: int, bottom: int, strip: Strip, screen: Screen) -> int:
    """Extend the strip to a new bottom row. Returns the number of occupied columns."""
    streams, _, cells = windows.expected.shape
    first, lags = lags_of(windows, sweep)
    parts, leaves = streams * lags, 0
    for column in range(len(strip.occupied)):
        cell = strip.cells[bottom, column]
        if bottom == top:
            for entry in range(_EXPECTED + parts):
                strip.contents[column, entry] = 0.0
            for part in range(parts):
                store(strip.excess, column * parts + part, fill(0.0))
            strip.contents[column, _ON_TOP] = cell >= 0
        strip.contents[column, _ON_BOTTOM] = cell >= 0
        if cell >= 0:
            strip.contents[column, _REGIONS] += strip.sizes[cell]
            strip.contents[column, _SHARE] += windows.shares[cell]
            part = 0
            for stream in range(streams):
                for lag in range(first, first + lags):
                    strip.contents[column, _EXPECTED + part] += windows.expected[stream, lag, cell]
                    row = column * parts + part
                    store(
                        strip.excess, row, load(strip.excess, row) + load(screen.excess, part * cells + cell)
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
        if opening < closing:
            inner_start, inner_end = ((opening + 1) << height) - 1, (closing << height) + 1
            if (
                before[inner_end, _SHARE] - before[inner_start, _SHARE]
                > 1 + 1e-13 * before[inner_end, _SHARE]
            ):
                continue
            for part in range(parts):
                peak = load(tree, 3 * (left * parts + part) + _SUFFIX) + load(
                    strip.between, depth * parts + part
                )
                store(screen.peaks, part, peak + load(tree, 3 * (right * parts + part) + _PREFIX))
                entry = _EXPECTED + part
                screen.spans[part, 0] = before[inner_end, entry] * (1 - 1e-13) - before[inner_start, entry]
                screen.spans[part, 1] = before[end, entry] * (1 + 1e-13) - before[start, entry]
        elif height <= _LOW_BLOCK:
            _screen_block(start, end, parts, strip, screen)
        if opening < closing or height <= _LOW_BLOCK:
            hits = above(ceiling(windows, sweep, screen), load(screen.bars, 0))
            if hits and height == 0:
                _score_rectangle(windows, sweep, hits, top, bottom, start, end, strip, screen, best)
            if not hits or height == 0:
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


@inlined
def _screen_block(start: int, end: int, parts: int, strip: Strip, screen: Screen) -> None:
    """Put on the screen the rectangles that both start and end within these leaves."""
    for part in range(parts):
        run, peak, least, most = fill(0.0), fill(BARRED), np.inf, 0.0
        for leaf in range(start, end):
            column = strip.occupied[leaf]
            run = larger(run, 0.0) + load(strip.excess, column * parts + part)
            peak = larger(peak, run)
            least, most = (
                min(least, strip.contents[column, _EXPECTED + part]),
                most + strip.contents[column, _EXPECTED + part],
            )
        store(screen.peaks, part, peak)
        screen.spans[part, 0], screen.spans[part, 1] = least, most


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
    regions = int(strip.before[end, _REGIONS] - strip.before[start, _REGIONS])
    while hits:
        lane, hits, share = lowest(hits), rest(hits), 0.0
        clear(screen.tallies, lane)
        for leaf in range(start, end):
            column = strip.occupied[leaf]
            tally = lane * len(strip.occupied) + column
            if strip.tallied[tally, 0] != top:
                strip.tallied[tally, 0], strip.tallied[tally, 1] = top, top - 1
                clear(strip.tallies, tally)
            for row in range(strip.tallied[tally, 1] + 1, bottom + 1):
                if strip.cells[row, column] >= 0:
                    add_region(windows, sweep, lane, strip.cells[row, column], strip.tallies, tally)
            strip.tallied[tally, 1] = bottom
            add_tally(strip.tallies, tally, screen.tallies, lane)
            share += strip.contents[column, _SHARE]
        score, duration, valid = judge(windows, sweep, screen.tallies, lane)
        if valid and share <= 1 and offer(best, lane, score, regions, duration, windows.sweeps[sweep, 1]):
            raise_bar(screen, best, lane)
            best.regions[0], best.regions[1] = top, bottom
            best.regions[2], best.regions[3] = strip.occupied[start], strip.occupied[end - 1]
