"""Flexible zones (Tango and Takahashi): the connected sets around each centre, by branch and bound.

A node of the search is a connected zone and the regions still undecided. It branches on a region of its
frontier, and is dropped when the zone with all that it can still reach cannot beat the best so far (`bounds`).

Two rules save most of the branching. A frontier region that can only help is taken at once. One that can only
harm is taken only as a bridge: the zone must then also take a region that touches nothing else in it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamscan.base.arrays import Floats, Ints
from streamscan.base.compiled import ZERO, compiled, inlined
from streamscan.scan.kernels.bounds import (
    OWN_SCORES,
    Bounds,
    Plan,
    chord_table,
    intercepts,
    own_score,
    pages_around,
    prepare,
    reach_of,
    weigh,
)
from streamscan.scan.kernels.calls import is_set
from streamscan.scan.kernels.lanes import Lanes, Singles, above, fill, larger, load, scratch
from streamscan.scan.kernels.masks import Mask, empty, get, highest, lowest, only, put, rest
from streamscan.scan.kernels.potentials import Potentials
from streamscan.scan.kernels.windows import Best, Windows, add_region, add_tally, bar, clear, judge, offer
from streamscan.scan.zones import RegionLists, Zones

_TOO_WIDE = -1
_STOPPED, _SEARCHED, _DOUBTFUL = range(3)


class Tree(NamedTuple):
    """The map, and the state of the search around one centre, whose regions are numbered from 0."""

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
            zones.borders,
            (0,) * words,
            np.full(zones.region_count, -1),
            scratch(depth, dtype=np.int64),
            scratch((depth, words), dtype=np.uint64),
            scratch((4 * depth, words), dtype=np.uint64),
            scratch((depth, 3)),
            scratch((depth, parts, 3)),
        )


def searcher(zones: Zones, windows: Windows, parts: int) -> Callable[[Windows, Best], int]:
    bounds, tree = Bounds.allocate(windows, zones.lists, parts), Tree.allocate(zones, parts, 1)
    potentials = Potentials(windows, zones.lists, parts)

    def search(windows: Windows, best: Best) -> int:
        nonlocal tree
        ceilings = np.ascontiguousarray(potentials.of(windows)[..., : len(best.score)].transpose(2, 0, 1))
        likeliest = ceilings.reshape(len(ceilings), -1).argmax(axis=1)
        while (searched := search_flexible(windows, ceilings, likeliest, tree, bounds, best)) == _TOO_WIDE:
            tree = Tree.allocate(zones, parts, 4 * len(tree.width))
        return searched

    return search


@compiled
def search_flexible(
    windows: Windows, potentials: Singles, likeliest: Ints, tree: Tree, bounds: Bounds, best: Best
) -> int:
    """Returns the number of data sets searched before it was stopped, or `_TOO_WIDE` for its masks.

    `potentials` is [data sets, sweeps, centres]. Each replicate's `likeliest` of those goes first, to raise the bar.
    """
    centres = len(tree.numbers)
    for lane in range(len(best.score)):
        has_head_start = len(best.score) > 1 and potentials[lane, 0, 0] < np.inf
        for turn in range(-1 if has_head_start else 0, len(windows.sweeps)):
            sweep = likeliest[lane] // centres if turn < 0 else turn
            first_centre = likeliest[lane] % centres if turn < 0 else ZERO
            plan, table, is_prepared = Plan(ZERO, 1.0, True), ZERO, False
            for centre in range(first_centre, first_centre + 1 if turn < 0 else centres):
                if (
                    potentials[lane, sweep, centre] <= bar(best, lane)
                    or not windows.allowed[sweep, centre, lane]
                ):
                    continue
                if not is_prepared:
                    plan, is_prepared = prepare(windows, sweep, lane, bounds), True
                    table = chord_table(windows, sweep, bar(best, lane), plan, bounds)
                first, end = pages_around(windows, sweep, centre, bar(best, lane), plan, bounds)
                count, doubtful = ZERO, False
                # Leaving out a harmful region may leave out cases that the zone needs. If a zone without
                # enough of them can have hidden the best, search again with care.
                for attempt in range(2):
                    for page in range(first, end):
                        reach = reach_of(page, table, centre, plan, bounds)
                        if not above(reach, intercepts(page, table, bar(best, lane), plan, bounds)):
                            continue
                        count = count or _number_regions(windows, sweep, lane, centre, tree, bounds)
                        if count == _TOO_WIDE:
                            return _TOO_WIDE
                        outcome, table = _branch(
                            windows, sweep, lane, page, count, attempt > 0, plan, tree, bounds, best
                        )
                        if outcome == _STOPPED:
                            return lane
                        doubtful |= outcome == _DOUBTFUL
                    if not doubtful:
                        break
            if is_set(windows.stop):
                return lane
    return len(best.score)


@inlined
def _number_regions(windows: Windows, sweep: int, lane: int, centre: int, tree: Tree, bounds: Bounds) -> int:
    """Number the allowed regions of the neighbourhood that connect to its centre, and note which touch."""
    starts, members = bounds.neighbourhoods
    nothing, unnumbered = empty(tree.width), len(tree.regions)
    for at in range(starts[centre], starts[centre + 1]):
        if windows.allowed[sweep, members[at], lane]:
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
    page: int,
    count: int,
    careful: bool,
    plan: Plan,
    tree: Tree,
    bounds: Bounds,
    best: Best,
) -> tuple[int, int]:
    """Search the zones of one centre in one page, depth first. Returns how it ended, and the chord table."""
    nothing = empty(tree.width)
    zone = frontier = undecided = beyond = nothing
    for number in range(count):
        undecided = undecided | only(nothing, number)
    taking, depth, size, share, own = only(nothing, 0), ZERO, ZERO, 0.0, 0.0
    table, needed, bar_moved, doubtful = ZERO, fill(0.0), True, False
    clear(tree.tallies, depth)

    while not is_set(windows.stop):
        if bar_moved:
            table, bar_moved = chord_table(windows, sweep, bar(best, lane), plan, bounds), False
            needed = intercepts(page, table, bar(best, lane), plan, bounds)
            weigh(windows, page, table, tree.regions, count, careful, plan, bounds)

        grown = bool(taking)
        zone, undecided = zone | taking, undecided - taking
        while taking:
            number, taking = lowest(taking), rest(taking)
            add_region(windows, sweep, lane, tree.regions[number], tree.tallies, depth)
            frontier = frontier | get(tree.adjacent, number, nothing)
            size, share = size + 1, share + windows.shares[tree.regions[number]]
        frontier = frontier & undecided
        if grown and plan.kind == OWN_SCORES:
            own = own_score(windows, sweep, tree.tallies, depth, bounds)
        weight = fill(own) if plan.kind == OWN_SCORES else _weight_of(zone, bounds)

        if grown and share <= 1 and above(weight, needed):
            score, duration, valid = judge(windows, sweep, tree.tallies, depth)
            doubtful |= not valid and score > bar(best, lane)
            if valid and offer(best, lane, score, size, duration, windows.sweeps[sweep, 1]):
                _keep_regions(zone, tree, best)
                bar_moved = True
                continue

        undecided, gain = _reachable(frontier, undecided, tree, bounds)
        in_reach = above(weight + gain, needed) if share <= 1 else 0
        if in_reach:
            bridging = bool(beyond)
            helpful, useless, choice, leads_to = _sort_frontier(
                frontier, undecided, beyond, in_reach, tree, bounds
            )
            undecided, beyond = undecided - useless, beyond - useless
            if helpful and (not bridging or bool(beyond)):
                taking, beyond = helpful, nothing if helpful & beyond else beyond
                continue
            if choice:
                if not bridging or bool(beyond - choice):
                    put(tree.postponed, 4 * depth, zone)
                    put(tree.postponed, 4 * depth + 1, frontier)
                    put(tree.postponed, 4 * depth + 2, undecided - choice)
                    put(tree.postponed, 4 * depth + 3, beyond - choice)
                    tree.extents[depth, 0], tree.extents[depth, 1], tree.extents[depth, 2] = size, share, own
                    clear(tree.tallies, depth + 1)
                    add_tally(tree.tallies, depth, tree.tallies, depth + 1)
                    depth += 1
                taking, beyond = choice, leads_to
                continue

        if depth == 0:
            return _DOUBTFUL if doubtful else _SEARCHED, table
        depth -= 1
        zone, frontier = get(tree.postponed, 4 * depth, nothing), get(tree.postponed, 4 * depth + 1, nothing)
        undecided, beyond = (
            get(tree.postponed, 4 * depth + 2, nothing),
            get(tree.postponed, 4 * depth + 3, nothing),
        )
        size, share, own = int(tree.extents[depth, 0]), tree.extents[depth, 1], tree.extents[depth, 2]
    return _STOPPED, table


@inlined
def _weight_of(zone: Mask, bounds: Bounds) -> Lanes:
    weight = fill(0.0)
    while zone:
        weight, zone = weight + load(bounds.weights, lowest(zone)), rest(zone)
    return weight


@inlined
def _reachable(frontier: Mask, undecided: Mask, tree: Tree, bounds: Bounds) -> tuple[Mask, Lanes]:
    """The undecided regions that connect to the zone, and the sum of their positive weights."""
    reached, waiting, gain = frontier, frontier, fill(0.0)
    while waiting:
        number, waiting = lowest(waiting), rest(waiting)
        further = (get(tree.adjacent, number, frontier) & undecided) - reached
        reached, waiting = reached | further, waiting | further
        gain = gain + larger(load(bounds.weights, number), 0.0)
    return reached, gain


@inlined
def _sort_frontier(
    frontier: Mask, undecided: Mask, beyond: Mask, in_reach: int, tree: Tree, bounds: Bounds
) -> tuple[Mask, Mask, Mask, Mask]:
    """The regions that can only help; those that harm and bridge nothing; the one to branch on; what it bridges to.

    While the last bridge still leads to regions `beyond` it, the choice is among those.
    """
    nothing, inner, candidates = empty(tree.width), undecided - frontier, beyond if beyond else frontier
    helpful = useless = choice = leads_to = nothing
    middle = (lowest(in_reach) + highest(in_reach)) >> 1
    likely, priority = middle + lowest(in_reach >> middle), -np.inf
    while frontier:
        number, frontier = lowest(frontier), rest(frontier)
        region, opens = only(nothing, number), get(tree.adjacent, number, nothing) & inner
        harms = not in_reach & ~bounds.effects[number, 1]
        if not in_reach & ~bounds.effects[number, 0]:
            helpful = helpful | region
        elif harms and not opens:
            useless = useless | region
        elif bool(region & candidates) and bounds.weights[number, likely] > priority:
            choice, priority, leads_to = region, bounds.weights[number, likely], opens if harms else nothing
    return helpful, useless, choice, leads_to


@inlined
def _keep_regions(zone: Mask, tree: Tree, best: Best) -> None:
    position = 0
    while zone:
        best.regions[position] = tree.regions[lowest(zone)]
        zone, position = rest(zone), position + 1
