"""The tallies of one period as bytes. A page names its groups and facilities, so any process can add it to its own."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import orjson

from streamscan.base.arrays import Ints
from streamscan.cases.cells import FACILITY_SLOTS, GROUP_SLOTS, NO_CELLS, TALLIES, Cells, Slot, group_of
from streamscan.cases.sparse_cells import Tally
from streamscan.cases.tallies import Tallies, VisitGroup

FORMAT = 1

Page = Mapping[str, Cells]
"""By the name of the tally. All cells are of one period."""

_LENGTH_BYTES = 4
_ODD = 0x5851F42D4C957F2D


class Numbering:
    """The numbers that keys use for groups and facilities. It grows with the pages that are read."""

    def __init__(self, groups: Iterable[VisitGroup] = (), facilities: Iterable[str] = ()) -> None:
        self.groups = {group: number for number, group in enumerate(groups)}
        self.facilities = {name: number for number, name in enumerate(facilities)}

    def write(self, page: Page) -> bytes:
        groups, page = _compacted(page, GROUP_SLOTS)
        facilities, page = _compacted(page, FACILITY_SLOTS)
        all_groups, all_facilities = list(self.groups), list(self.facilities)
        header = orjson.dumps(
            {
                "format": FORMAT,
                "groups": [_spelt(all_groups[number]) for number in groups.tolist()],
                "facilities": [all_facilities[number] for number in facilities.tolist()],
                "cells": {name: len(cells.key) for name, cells in page.items()},
            }
        )
        columns = [np.zeros(0, np.int64)]
        for cells in page.values():
            order = np.argsort(cells.key)
            columns += [np.diff(cells.key[order], prepend=0), cells.amount[order]]
        # Byte by byte, most of these numbers are long runs of zeros.
        planes = np.concatenate(columns).astype("<i8").view(np.uint8).reshape(-1, 8).T
        return zlib.compress(len(header).to_bytes(_LENGTH_BYTES) + header + planes.tobytes(), 1)

    def read(self, period: int, stored: bytes) -> Page:
        """Raises `ValueError` if `write` did not make it."""
        try:
            return self._read(period, zlib.decompress(stored))
        except (zlib.error, LookupError, TypeError) as error:
            raise ValueError(f"no page of tallies: {error!r}") from None

    def _read(self, period: int, content: bytes) -> Page:
        start = _LENGTH_BYTES + int.from_bytes(content[:_LENGTH_BYTES])
        header = orjson.loads(content[_LENGTH_BYTES:start])
        if header["format"] != FORMAT:
            raise ValueError(f"a page of tallies has format {header['format']}; this release reads {FORMAT}")
        numbers = np.frombuffer(content, np.uint8, offset=start).reshape(8, -1).T.copy().view("<i8").ravel()
        page = {}
        for name, size in header["cells"].items():
            steps, amounts, numbers = np.split(numbers, [size, 2 * size])
            page[name] = Cells(np.full(size, period), steps.cumsum(), amounts)
        groups = [self.groups.setdefault(_group(text), len(self.groups)) for text in header["groups"]]
        facilities = [self.facilities.setdefault(name, len(self.facilities)) for name in header["facilities"]]
        return _renumbered(_renumbered(page, GROUP_SLOTS, groups), FACILITY_SLOTS, facilities)


@lru_cache(maxsize=1 << 14)
def _spelt(group: VisitGroup) -> str:
    return orjson.dumps(
        [sorted(group.streams), sorted(group.counts_in), group.stratum, group.edition]
    ).decode()


@lru_cache(maxsize=1 << 14)
def _group(text: str) -> VisitGroup:
    streams, counts_in, stratum, edition = orjson.loads(text)
    return VisitGroup(frozenset(streams), frozenset(counts_in), tuple(stratum), edition)


def _compacted(page: Page, slots: Mapping[str, Slot]) -> tuple[Ints, Page]:
    """The numbers that these slots hold, and the page with the place of each in their stead."""
    held = [slots[name].of(cells.key) for name, cells in page.items() if name in slots]
    is_used = np.bincount(np.concatenate([np.zeros(0, np.int64), *held])) > 0
    return np.flatnonzero(is_used), _renumbered(page, slots, is_used.cumsum() - 1)


def _renumbered(page: Page, slots: Mapping[str, Slot], numbers: Ints | list[int]) -> Page:
    new = np.asarray(numbers, np.int64)
    return {
        name: cells._replace(key=slots[name].changed(cells.key, new)) if name in slots else cells
        for name, cells in page.items()
    }


def page_of(tallies: Tallies, period: int) -> Page:
    page = {name: getattr(tallies, name).between(period, period) for name in TALLIES}
    return {name: cells for name, cells in page.items() if len(cells.key)}


def size_of(page: Page) -> int:
    return sum(len(cells.key) for cells in page.values())


def negated(page: Page) -> Page:
    return {name: cells._replace(amount=-cells.amount) for name, cells in page.items()}


def split(page: Page, most: int) -> Iterator[Page]:
    """Into pages of at most so many cells, which add up to it."""
    if size_of(page) <= most:
        yield page
        return
    for name, cells in page.items():
        for start in range(0, len(cells.key), most):
            yield {name: Cells(*(values[start : start + most] for values in cells))}


def with_pages(tallies: Tallies, pages: Iterable[Page]) -> Tallies:
    """With their cells added."""
    gathered: dict[str, list[Cells]] = {}
    for page in pages:
        for name, cells in page.items():
            gathered.setdefault(name, []).append(cells)
    added = {name: Cells.joined(parts) for name, parts in gathered.items()}
    sums = {name: getattr(tallies, name).plus(cells) for name, cells in added.items()}
    return replace(tallies, stamps=_stamped(tallies.stamps, added), **sums)


def _stamped(stamps: Ints, added: Page) -> Ints:
    """Each cell adds a scrambled number for each case, so one that is taken away and put back leaves no trace."""
    for salt, name in enumerate(GROUP_SLOTS):
        cells = added.get(name, NO_CELLS)
        scrambled = cells.key ^ (cells.period * len(GROUP_SLOTS) + salt) * _ODD
        for _ in range(2):
            scrambled = (scrambled ^ scrambled >> 29) * _ODD
        groups = group_of(cells)
        stamps = np.append(stamps, np.zeros(max(groups.max(initial=-1) + 1 - len(stamps), 0), np.int64))
        np.add.at(stamps, groups, scrambled * cells.amount)
    return stamps


def changed_periods(before: Tallies, after: Tallies) -> set[int]:
    """Those that may differ, if one snapshot was made from the other."""
    pairs: list[tuple[Tally, Tally]] = [(getattr(before, name), getattr(after, name)) for name in TALLIES]
    return {period for old, new in pairs for period in old.periods_unlike(new)}
