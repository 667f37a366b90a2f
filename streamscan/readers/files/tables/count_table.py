"""A whole table of counts in a few bytes a row, so that rows can be held against each other."""

from __future__ import annotations

import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamscan.base.arrays import Bools, Ints
from streamscan.readers.files.tables.counts import NOT_KNOWN, Count

UNKNOWN, BLANK = -1, -2
"""In place of a count."""
_MOST_VALUES = 200_000
_LARGEST_COUNT = 2**31 - 1

Role = Literal["region", "stream", "series", "updated", "used", "ignored"]
"""What a column is to the cases. `series` is the facility or a covariate, and `used` any other field of theirs."""


class Coded(NamedTuple):
    """A column, with a number for each cell. A blank is 0."""

    name: str
    role: Role
    codes: NDArray[Any]
    values: list[str]
    """By their codes. Empty if there were too many, and the codes are hashes."""


class _Coder:
    """Gathers a column."""

    def __init__(self) -> None:
        self._known: dict[str, int] = {"": 0}
        self._parts: list[NDArray[Any]] = []

    def add(self, cells: Sequence[str]) -> None:
        known, own = self._known, {}
        for cell in dict.fromkeys(cells):
            if cell in known or len(known) <= _MOST_VALUES:
                own[cell] = known.setdefault(cell, len(known))
            else:
                own[cell] = zlib.crc32(cell.encode(errors="replace"))
        narrowest = np.min_scalar_type(max(own.values(), default=0))
        self._parts.append(np.fromiter(map(own.__getitem__, cells), narrowest, len(cells)))

    def finish(self, name: str, role: Role) -> Coded:
        codes, self._parts = np.concatenate(self._parts), []
        return Coded(name, role, codes, list(self._known) if len(self._known) <= _MOST_VALUES else [])


class CountPart(NamedTuple):
    """Some rows of a table. A row's place is blank unless it is on the map."""

    places: Sequence[str]
    time_name: str
    times: Sequence[str]
    spans: Sequence[int]
    counts: Sequence[Count]
    lines: Sequence[int]
    others: dict[tuple[int, str, Role], Sequence[str]]
    """By the column's position, name and role."""


@dataclass(frozen=True)
class CountTable:
    """Each array has a value for each row."""

    place: Coded
    time: Coded
    span: NDArray[np.uint16]
    """The days that a date names, if they are more than one."""
    count: NDArray[np.int32]
    lines: NDArray[np.uint32]
    others: list[Coded]

    @classmethod
    def of(cls, parts: Iterable[CountPart]) -> CountTable:
        place, time, name = _Coder(), _Coder(), ""
        others: dict[tuple[int, str, Role], _Coder] = defaultdict(_Coder)
        spans, counts, lines = [], [], []
        for part in parts:
            name = part.time_name
            place.add(part.places)
            time.add(part.times)
            for key, cells in part.others.items():
                others[key].add(cells)
            numbers = {each: _number(each) for each in set(part.counts)}
            counts.append(np.fromiter(map(numbers.__getitem__, part.counts), np.int32, len(part.counts)))
            spans.append(np.array(part.spans, np.uint16))
            lines.append(np.array(part.lines, np.uint32))
        return cls(
            place.finish("", "region"),
            time.finish(name, "used"),
            np.concatenate(spans),
            np.concatenate(counts),
            np.concatenate(lines),
            [coder.finish(name, role) for (_, name, role), coder in others.items()],
        )

    @property
    def is_placed(self) -> Bools:
        """Whether each row has a date, and a region of the map."""
        return np.asarray((self.place.codes != 0) & (self.time.codes != 0))


def _number(count: Count) -> int:
    return BLANK if count is None else UNKNOWN if count == NOT_KNOWN else min(int(count), _LARGEST_COUNT)


def keys_of(columns: Iterable[Coded], rows: Bools) -> Ints:
    """For the chosen rows: equal where they agree in all these columns."""
    keys = np.zeros(np.count_nonzero(rows), np.int64)
    for column in columns:
        keys = joined(keys, column.codes[rows])
    return keys


def joined(keys: Ints, codes: NDArray[Any]) -> Ints:
    size = int(codes.max(initial=0)) + 1
    if int(keys.max(initial=0)) >= 2**62 // size:
        keys = numbered(keys)
    finer = np.multiply(keys, size, dtype=np.int64)
    finer += codes
    return finer


def numbered(keys: Ints) -> Ints:
    """From 0 on, in their order. It takes half the memory of `np.unique`."""
    order = np.argsort(keys)
    numbers = keys[order].astype(np.int64, copy=False)
    is_new = _are_new(numbers)
    is_new[:1] = False
    numbers[order] = np.cumsum(is_new, dtype=np.int32)
    return numbers


def how_many(keys: NDArray[Any]) -> int:
    """Different ones."""
    return int(np.count_nonzero(_are_new(np.sort(keys))))


def _are_new(ordered: NDArray[Any]) -> Bools:
    is_new = np.ones(len(ordered), np.bool_)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    return is_new
