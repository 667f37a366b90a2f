"""Flexible zones (Tango and Takahashi): the connected sets around each centre, by branch and bound.

A node of the search is a connected zone and the regions still undecided. It branches on a region of its
frontier, and is dropped when the zone with all that it can still reach cannot beat the best so far.

Two rules save most of the branching. A frontier region that can only help is taken at once. One that can only
harm is taken only as a bridge: the zone must then also take a region that touches nothing else in it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamscan.arrays import Floats, Ints
from streamscan.compiled import compiled, inlined
from streamscan.scan.kernels.calls import is_set
from streamscan.scan.kernels.chords import FLATTEST, INTERCEPTS, SLOPES, STEEPEST, Chords, table_for
from streamscan.scan.kernels.lanes import above, larger, load
from streamscan.scan.kernels.masks import Mask, empty, get, highest, lowest, only, put, rest
from streamscan.scan.kernels.screen import BARRED, ROUNDING
from streamscan.scan.kernels.terms import EXCESS, SIZE, Terms, own_score, set_terms, zone_term
from streamscan.scan.kernels.windows import Best, Windows, add_region, bar, clear, judge, offer
from streamscan.scan.zones import RegionLists, Zones

_TOO_WIDE = -1
_STOPPED, _SEARCHED, _DOUBTFUL = range(3)


class Tree(NamedTuple):
    """The map, and the state of the search around one centre, whose regions are numbered from 0."""

    neighbourhoods: RegionLists
    borders: RegionLists
    width: tuple[int, ...]
    """Its length is the number of words in a mask."""
    numbers: Ints
    """[regions]: -1 outside the neighbourhood."""
    regions: Ints
    """[number]"""
    adjacent: NDArray[np.uint64]
    """[number]: masks."""
    postponed: NDArray[np.uint64]
    """[depth, 4]: the masks of each node on the stack: zone, frontier, undecided, and what a bridge leads to."""
    extents: Floats
    """[depth, 3]: each node's number of regions, share, and own score."""
    tallies: Floats
    """[depth, parts, 3]"""

    @classmethod
    def allocate(cls, zones: Zones, parts: int, words: int) -> Tree:
        assert zones.borders is not None
        depth = min(zones.lists.longest, 64 * words) + 1
        return cls(
            zones.lists,
            zones.borders,
            (0,) * words,
            np.full(zones.region_count, -1),
            np.zeros(depth, dtype=np.int64),
            np.zeros((depth, words), dtype=np.uint64),
            np.zeros((4 * depth, words), dtype=np.uint64),
            np.zeros((depth, 3)),
            np.zeros((depth, parts, 3)),
        )


def searcher(zones: Zones, windows: Windows, parts: int) -> Callable[[Windows, Best], int]:
    chords = Chords.allocate(windows, zones.lists, parts, (zones.lists.longest + 8) * ROUNDING)
    terms = Terms.allocate(windows, parts, chords.slack)
    tree = Tree.allocate(zones, parts, 1)

    def search(windows: Windows, best: Best) -> int:
        nonlocal tree
        while (searched := search_flexible(windows, tree, terms, chords, best)) == _TOO_WIDE:
            tree = Tree.allocate(zones, parts, 4 * len(tree.width))
        return searched

    return search


@compiled(allocates=False)
def search_flexible(windows: Windows, tree: Tree, terms: Terms, chords: Chords, best: Best) -> int:
    """Returns the number of data sets searched before it was stopped, or `_TOO_WIDE` for its masks."""
    starts, members = tree.neighbourhoods
    for lane in range(len(best.score)):
        for sweep in range(len(windows.sweeps)):
            dilutes = set_terms(windows, sweep, lane, tree.neighbourhoods, terms)
            table = table_for(windows, sweep, bar(best, lane), chords)
            for centre in range(len(starts) - 1):
                if terms.values[centre, EXCESS] <= BARRED:
                    continue
                slopes = load(chords.tables, 4 * table + SLOPES)
                reach = terms.values[centre, EXCESS] - slopes * terms.values[centre, SIZE]
                for at in range(np.uint64(starts[centre] + 1), np.uint64(starts[centre + 1])):
                    region = np.uint32(members[at])
                    reach = reach + larger(
                        terms.values[region, EXCESS] - slopes * terms.values[region, SIZE], 0.0
                    )
                if not above(reach, load(chords.tables, 4 * table + INTERCEPTS)):
                    continue
                count = _number_regions(centre, tree, terms)
                if count == _TOO_WIDE:
                    return _TOO_WIDE
                # Dropping a harmful region may drop cases that the zone needs. If that can have hidden the
                # best zone, search again and drop only regions without cases.
                for careful in range(2):
                    outcome = _branch(
                        windows, sweep, lane, count, dilutes, careful > 0, tree, terms, chords, best
                    )
                    if outcome == _STOPPED:
                        return lane
                    if outcome == _SEARCHED:
                        break
                table = table_for(windows, sweep, bar(best, lane), chords)
            if is_set(windows.stop):
                return lane
    return len(best.score)


@inlined
def _number_regions(centre: int, tree: Tree, terms: Terms) -> int:
    """Number the allowed regions of the neighbourhood that connect to its centre, and note which touch."""
    starts, members = tree.neighbourhoods
    nothing, unnumbered = empty(tree.width), len(tree.regions)
    for at in range(starts[centre], starts[centre + 1]):
        if terms.values[members[at], EXCESS] > BARRED:
            tree.numbers[members[at]] = unnumbered
    tree.numbers[centre], tree.regions[0] = 0, centre
    number, count = 0, 1
    while number < count <= 64 * len(tree.width):
        region, touching = tree.regions[number], nothing
        for at in range(tree.borders.starts[region], tree.borders.starts[region + 1]):
            other = tree.borders.members[at]
            if tree.numbers[other] == unnumbered:
                tree.numbers[other], tree.regions[count] = count, other
                count += 1
                if count > 64 * len(tree.width):
                    break
            if tree.numbers[other] >= 0:
                touching = touching | only(nothing, tree.numbers[other])
        put(tree.adjacent, number, touching)
        number += 1
    for at in range(starts[centre], starts[centre + 1]):
        tree.numbers[members[at]] = -1
    return count if count <= 64 * len(tree.width) else _TOO_WIDE


@inlined
def _branch(
    windows: Windows,
    sweep: int,
    lane: int,
    count: int,
    dilutes: bool,
    careful: bool,
    tree: Tree,
    terms: Terms,
    chords: Chords,
    best: Best,
) -> int:
    """Search the zones around one centre, depth first. `dilutes`: a region with no positive term can only harm."""
    nothing = empty(tree.width)
    zone = frontier = undecided = beyond = nothing
    whole_share = 0.0
    for number in range(count):
        undecided = undecided | only(nothing, number)
        whole_share += windows.shares[tree.regions[number]]
    taking, depth, size, share, own, doubtful = only(nothing, 0), 0, 0, 0.0, 0.0, False
    clear(tree.tallies, depth)
    table = table_for(windows, sweep, bar(best, lane), chords)

    while not is_set(windows.stop):
        grown = bool(taking)
        zone, undecided = zone | taking, undecided - taking
        while taking:
            number, taking = lowest(taking), rest(taking)
            add_region(windows, sweep, lane, tree.regions[number], tree.tallies, depth)
            frontier = frontier | get(tree.adjacent, number, nothing)
            size, share = size + 1, share + windows.shares[tree.regions[number]]
        frontier = frontier & undecided
        if grown and not chords.linear:
            own = own_score(windows, sweep, tree.tallies, depth, terms)
        excess, expected = zone_term(windows, sweep, tree.tallies, depth, own, chords)

        slopes, intercepts = (
            load(chords.tables, 4 * table + SLOPES),
            load(chords.tables, 4 * table + INTERCEPTS),
        )
        reach = excess - slopes * expected
        if grown and share <= 1 and above(reach, intercepts):
            score, duration, valid = judge(windows, sweep, tree.tallies, depth)
            doubtful |= not valid and score > bar(best, lane)
            if valid and offer(best, lane, score, size, duration, windows.sweeps[sweep, 1]):
                _keep_regions(zone, tree, best)
                table = table_for(windows, sweep, bar(best, lane), chords)
                continue

        reached = waiting = frontier
        while waiting:
            number, waiting = lowest(waiting), rest(waiting)
            further = (get(tree.adjacent, number, nothing) & undecided) - reached
            reached, waiting = reached | further, waiting | further
            region = tree.regions[number]
            reach = reach + larger(terms.values[region, EXCESS] - slopes * terms.values[region, SIZE], 0.0)
        undecided = reached
        in_reach = above(reach, intercepts) if share <= 1 else 0

        if in_reach:
            first, last = lowest(in_reach), highest(in_reach)
            steepest, flattest = chords.tables[table, STEEPEST, first], chords.tables[table, FLATTEST, last]
            likely = chords.tables[table, SLOPES, (first + last) >> 1]
            bridging, waiting, inner = bool(beyond), frontier, undecided - frontier
            choice, priority, leads_to = -1, -np.inf, nothing
            while waiting:
                number, waiting = lowest(waiting), rest(waiting)
                region, this = tree.regions[number], only(nothing, number)
                gain, weight = terms.values[region, EXCESS], terms.values[region, SIZE]
                if chords.linear and whole_share <= 1 and gain > steepest * weight:
                    taking = taking | this
                    continue
                harms = dilutes and gain <= flattest * weight and not (careful and terms.has_cases[region])
                opens = get(tree.adjacent, number, nothing) & inner
                if harms and not opens:
                    undecided, beyond = undecided - this, beyond - this
                elif gain - likely * weight > priority and (not bridging or bool(this & beyond)):
                    choice, priority, leads_to = number, gain - likely * weight, opens if harms else nothing
            if taking and (not bridging or bool(beyond)):
                beyond = nothing if taking & beyond else beyond
                continue
            if choice >= 0:
                taking = only(nothing, choice)
                if not bridging or bool(beyond - taking):
                    put(tree.postponed, 4 * depth, zone)
                    put(tree.postponed, 4 * depth + 1, frontier)
                    put(tree.postponed, 4 * depth + 2, undecided - taking)
                    put(tree.postponed, 4 * depth + 3, beyond - taking)
                    tree.extents[depth, 0], tree.extents[depth, 1], tree.extents[depth, 2] = size, share, own
                    _copy_tally(tree.tallies, depth)
                    depth += 1
                beyond = leads_to
                continue

        if depth == 0:
            return _DOUBTFUL if doubtful else _SEARCHED
        depth, taking = depth - 1, nothing
        zone, frontier = get(tree.postponed, 4 * depth, nothing), get(tree.postponed, 4 * depth + 1, nothing)
        undecided, beyond = (
            get(tree.postponed, 4 * depth + 2, nothing),
            get(tree.postponed, 4 * depth + 3, nothing),
        )
        size, share, own = int(tree.extents[depth, 0]), tree.extents[depth, 1], tree.extents[depth, 2]
    return _STOPPED


@inlined
def _copy_tally(tallies: Floats, depth: int) -> None:
    for part in range(tallies.shape[1]):
        for column in range(3):
            tallies[depth + 1, part, column] = tallies[depth, part, column]


@inlined
def _keep_regions(zone: Mask, tree: Tree, best: Best) -> None:
    position = 0
    while zone:
        best.regions[position] = tree.regions[lowest(zone)]
        zone, position = rest(zone), position + 1
