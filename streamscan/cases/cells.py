"""The cells of tallies, and what their keys hold."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.cases.case import NOWHERE

_PLACE_BITS, _GROUP_BITS, _FACILITY_BITS = 19, 22, 22
MOST_PLACES = (1 << _PLACE_BITS) - 1
_DELAY_BITS = 20
LONGEST_DELAY = (1 << _DELAY_BITS) - 1


class Cells(NamedTuple):
    """Parallel arrays. A cell may come more than once, and its amounts then add up."""

    period: Ints
    key: Ints
    amount: Ints

    def where(self, chosen: np.ndarray) -> Cells:
        """A mask is turned into positions once, and not for each array."""
        at = np.flatnonzero(chosen) if chosen.dtype == np.bool_ else chosen
        return Cells(self.period[at], self.key[at], self.amount[at])

    @classmethod
    def joined(cls, parts: Iterable[Cells]) -> Cells:
        return cls(*map(np.concatenate, zip(NO_CELLS, *parts, strict=True)))


NO_CELLS = Cells(*[np.zeros(0, np.int64)] * 3)


def key_of(source: Ints, group: Ints, region: Ints) -> Ints:
    """`source` is a facility's number, a `Said` or a delay, as the tally has it. `region` may be `NOWHERE`."""
    return (source << _GROUP_BITS | group) << _PLACE_BITS | (region - NOWHERE)


def facility_key_of(delay: Ints, facility: Ints) -> Ints:
    return facility << _DELAY_BITS | delay


def source_of(cells: Cells) -> Ints:
    return cells.key >> _GROUP_BITS + _PLACE_BITS


def group_of(cells: Cells) -> Ints:
    return cells.key >> _PLACE_BITS & (1 << _GROUP_BITS) - 1


def region_of(cells: Cells) -> Ints:
    return (cells.key & (1 << _PLACE_BITS) - 1) + NOWHERE


class Slot(NamedTuple):
    """Where the keys of a tally hold a number."""

    shift: int
    bits: int
    zero: int = 0
    """What stands there for the number 0."""

    def of(self, keys: Ints) -> Ints:
        return (keys >> self.shift & (1 << self.bits) - 1) - self.zero

    def changed(self, keys: Ints, new: Ints) -> Ints:
        """With `new[number]` for each number."""
        numbers = self.of(keys)
        return keys + (new[numbers] - numbers << self.shift)


GROUP_SLOTS = dict.fromkeys(
    ("cases", "served", "rows", "late", "late_served"), Slot(_PLACE_BITS, _GROUP_BITS)
)
FACILITY_SLOTS = {
    "served": Slot(_GROUP_BITS + _PLACE_BITS, _FACILITY_BITS),
    "visits": Slot(0, _FACILITY_BITS),
    "zero_rows": Slot(0, _FACILITY_BITS),
    "late_served": Slot(0, _PLACE_BITS, zero=-NOWHERE),
    "late_visits": Slot(_DELAY_BITS, _FACILITY_BITS),
}
TALLIES = tuple(GROUP_SLOTS | FACILITY_SLOTS)
"""The names of all in a snapshot."""
