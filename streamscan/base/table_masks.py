"""Hides small counts in maps and tables, beside which totals of several of their parts are shown."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.base.masking import hidden_parts, is_small

Cells = tuple[Ints, Ints]
"""Indexes a table [periods, places]."""


class Zone(NamedTuple):
    """Regions whose counts in so many last periods are shown."""

    regions: Sequence[int]
    duration: int


class MapMask(NamedTuple):
    """[regions]: what to hide on the map, and among the figures of the zones."""

    on_map: Bools
    in_zones: Bools


def mask_map(counts: Ints, zones: Iterable[Zone], floor: int) -> MapMask:
    """Of a map that sums counts [periods, regions], beside its total and the figures of these zones.

    Any sum or difference of those is over regions that lie in the same zones, and over the periods between two of
    their starts. So each such block is treated alone.
    """
    zones, regions = list(zones), np.arange(counts.shape[1])
    mask = MapMask(np.zeros(len(regions), np.bool_), np.zeros(len(regions), np.bool_))
    if floor <= 1:
        return mask
    sets = np.zeros_like(regions)
    for zone in zones:
        sets = np.unique(2 * sets + np.isin(regions, zone.regions), return_inverse=True)[1]
    small_blocks = []
    for each in np.unique(sets).tolist():
        alike = regions[sets == each]
        starts = {max(len(counts) - zone.duration, 0) for zone in zones if alike[0] in zone.regions}
        edges = sorted({0, *starts})
        for start, block in zip(edges, np.add.reduceat(counts[:, alike], edges), strict=True):
            hidden = alike[hidden_parts(block, floor)]
            mask.on_map[hidden] = True
            mask.in_zones[hidden] |= start in starts
            small_blocks += [(alike, start)] if is_small(block.sum(), floor) else []
    # A zone's total, less its other regions, would tell a block that is small as a whole.
    # Every view must choose alike, in whatever order it has the zones.
    hidden_for_itself = mask.in_zones.copy()
    for (alike, start), zone in product(small_blocks, zones):
        others = np.setdiff1d(zone.regions, alike).astype(np.int64)
        is_in_zone = alike[0] in zone.regions and start >= len(counts) - zone.duration
        if is_in_zone and len(others) and not hidden_for_itself[others].any():
            spare = _least(counts[-zone.duration :], others)
            mask.on_map[spare] = mask.in_zones[spare] = True
    # The map's total, less all that is shown, would tell a region that lies alone in its zones.
    outside = np.setdiff1d(regions, [at for zone in zones for at in zone.regions])
    if mask.on_map.any() and len(outside) and not mask.on_map[outside].any():
        mask.on_map[_least(counts, outside)] = True
    return mask


def _least(counts: Ints, regions: Ints) -> int:
    """The one with the fewest cases, of those that have any."""
    totals = counts[:, regions].sum(axis=0)
    return int(regions[np.lexsort((totals, totals == 0))[0]])


class Block(NamedTuple):
    """Some periods and some places of a table."""

    periods: Bools
    places: Bools

    @property
    def cells(self) -> Bools:
        return np.outer(self.periods, self.places)


class ShownBlock(NamedTuple):
    """A block whose totals by place and by period are shown elsewhere, but for those that are withheld."""

    block: Block
    withheld: Block


@dataclass(frozen=True)
class TableMask:
    """What to hide: cells [periods, places], the totals of periods and of places, and that of all."""

    cells: Bools
    periods: Bools
    places: Bools
    total: bool


def mask_table(
    counts: Ints, is_own: Bools, floor: int, windows: Sequence[ShownBlock], totals: Sequence[Block]
) -> TableMask:
    """Of counts [periods, places]. The cells and totals of its own periods are shown, and every period's total.

    Beside the table stand the `windows`, and the `totals` of some blocks.
    """
    own = Block(is_own, np.ones(counts.shape[1], np.bool_))
    hidden = is_small(counts, floor) | ~own.cells
    withheld_periods, withheld_places = np.zeros_like(is_own), np.zeros_like(own.places)
    if floor <= 1:
        return TableMask(hidden, withheld_periods, withheld_places, total=False)
    for block, withheld in windows:
        hidden |= Block(block.periods, withheld.places).cells | Block(withheld.periods, block.places).cells
        withheld_periods |= withheld.periods
        withheld_places |= withheld.places
    blocks = [own, *(window.block for window in windows)]
    of_places = [list(_parts_of_place(at, is_own, blocks)) for at in range(len(own.places))]
    of_periods = [list(_parts_of_period(at, blocks)) for at in range(len(is_own))]
    _protect(
        counts, hidden, [*chain(*of_places, *of_periods), *(_cells(each.cells) for each in totals)], floor
    )

    def gives_away(part: Cells) -> bool:
        """Whether its total would tell a small count, or a single cell that is hidden to protect one."""
        secret = counts[part][hidden[part]]
        return bool(is_small(secret.sum(), floor) or (len(secret) == 1 and is_own[part[0]].any()))

    places = withheld_places | [any(map(gives_away, parts)) for parts in of_places]
    periods = withheld_periods | [any(map(gives_away, parts)) for parts in of_periods]
    # The total, less a window's, is also that of the periods or the places outside the window.
    beside = [np.nonzero(is_own & ~each.periods) for each in blocks[1:]]
    _protect(counts.sum(axis=1), periods, [np.nonzero(is_own), *beside], floor)
    beside = [np.nonzero(~each.places) for each in blocks[1:]]
    _protect(counts[is_own].sum(axis=0), places, [np.nonzero(own.places), *beside], floor)
    told = [each.cells for each in (*blocks[1:], *totals)]
    in_windows = np.any([each.cells for each in blocks[1:]], axis=0)
    rests = [own.cells, *(own.cells & ~each for each in (*told, in_windows))]
    return TableMask(
        cells=hidden,
        periods=periods,
        places=places,
        total=any(gives_away(_cells(rest)) for rest in rests),
    )


def _cells(chosen: Bools) -> Cells:
    periods, places = np.nonzero(chosen)
    return periods, places


def _parts_of_place(place: int, is_own: Bools, blocks: Sequence[Block]) -> Iterator[Cells]:
    """Its own periods within each block that holds it, and outside that."""
    for block in blocks:
        for side in (block.periods, ~block.periods) if block.places[place] else ():
            periods = np.flatnonzero(is_own & side)
            yield periods, np.full_like(periods, place)


def _parts_of_period(period: int, blocks: Sequence[Block]) -> Iterator[Cells]:
    """A window's chart shows its places in other periods too."""
    for block in blocks:
        for side in (block.places, ~block.places):
            places = np.flatnonzero(side)
            yield np.full_like(places, period), places


def _protect(counts: Ints, hidden: Bools, parts: Sequence[tuple[Ints, ...]], floor: int) -> None:
    """Hides more, until no part's total tells a hidden cell. To hide one for one part may expose it in another."""
    before = -1
    while (now := int(hidden.sum())) > before:
        before = now
        for part in parts:
            hidden[part] = hidden_parts(counts[part], floor, hidden[part])
