"""Growable columns of the visit table, which remember what changed since the last checkpoint."""

from __future__ import annotations

import math
import mmap
from collections.abc import Iterator, KeysView, Sequence
from typing import Any

import numpy as np
import orjson
from numpy.typing import DTypeLike, NDArray

from streamscan.base.arrays import Bools, Ints
from streamscan.base.compiled import compiled
from streamscan.base.errors import InputError

CHUNK = 4096
"""Rows to a checkpoint blob."""

_CODE_BITS = 22
_CODE_MASK = (1 << _CODE_BITS) - 1
MOST_VALUES = _CODE_MASK - 1
"""The distinct values that one field can hold."""
LAST_STAMP = (1 << (64 - _CODE_BITS)) - 1  # milliseconds: the year 2109
LAST_SECOND = 2**32 - 1


def distinct(rows: Ints) -> Ints:
    """As `np.unique`, but quicker on rows that are mostly in order."""
    ordered = np.sort(rows)
    return ordered[np.diff(ordered, prepend=-1) != 0]


def _zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Straight from the system. `np.zeros` may write them into the heap, and a column that nobody uses takes room."""
    pages = mmap.mmap(-1, math.prod(shape) * dtype.itemsize, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, dtype).reshape(shape)


class Column:
    """An array with a row per visit. Spare rows are zeros, for which the system lends no memory."""

    def __init__(self, dtype: DTypeLike, width: int | None = None) -> None:
        self.cells: NDArray[Any] = np.zeros((CHUNK,) if width is None else (CHUNK, width), dtype)
        self._dirty: set[int] = set()

    def reserve(self, rows: int) -> None:
        if rows > len(self.cells):
            grown = _zeros((1 << (rows - 1).bit_length(), *self.cells.shape[1:]), self.cells.dtype)
            if self.cells.any():
                grown[: len(self.cells)] = self.cells
            self.cells = grown

    def touch(self, rows: Ints) -> None:
        self._dirty.update(np.flatnonzero(np.bincount(rows // CHUNK)).tolist())

    def raise_to(self, rows: Ints, offered: NDArray[Any]) -> None:
        if offered.any():
            np.maximum.at(self.cells, rows, offered.astype(self.cells.dtype))
            self.touch(rows)

    def clear(self, rows: Ints) -> None:
        if self.cells[rows].any():
            self.cells[rows] = 0
            self.touch(rows)

    def changes(self) -> Iterator[tuple[str, bytes]]:
        dirty, self._dirty = self._dirty, set()
        for chunk in dirty:
            yield f"cells/{chunk}", self.cells[chunk * CHUNK : (chunk + 1) * CHUNK].tobytes()

    def restore(self, part: str, chunk: int, blob: bytes) -> None:
        self.reserve((chunk + 1) * CHUNK)
        target = self.cells[chunk * CHUNK : (chunk + 1) * CHUNK]
        target[:] = np.frombuffer(blob, target.dtype).reshape(target.shape)


class Earliest(Column):
    """The earliest of the times, in seconds, that each row was offered. 0 is no time.

    A cell counts back from the last second that fits, so that the largest is the earliest.
    """

    def __init__(self) -> None:
        super().__init__(np.uint32)

    def offer(self, rows: Ints, seconds: Ints) -> None:
        self.raise_to(rows, np.where(seconds > 0, LAST_SECOND - seconds.clip(0, LAST_SECOND), 0))

    def __call__(self, rows: Ints) -> Ints:
        back = self.cells[rows].astype(np.int64)
        return np.where(back > 0, LAST_SECOND - back, 0)


class NewestHash(Column):
    """For values that are too many for a `Field`. A row holds `updated` and a hash, and the largest pair stands."""

    def __init__(self) -> None:
        super().__init__(np.uint64, 2)

    @property
    def hashes(self) -> NDArray[np.uint64]:
        """0 for none."""
        return self.cells[:, 1]

    def offer(self, rows: Ints, stamps: Ints, hashes: Sequence[int], changed: Bools) -> None:
        """The same hash with a newer stamp is a change too, since it may now outrank that of another part."""
        offers = zip(rows.tolist(), stamps.clip(0, LAST_STAMP).tolist(), hashes, strict=True)
        for i, (row, stamp, hashed) in enumerate(offers):
            if hashed and [stamp, hashed] > self.cells[row].tolist():
                self.put(row, stamp, hashed)
                changed[i] = True
        self.touch(rows)

    def read(self, rows: Ints) -> list[tuple[int, int] | None]:
        return [(stamp, hashed) if hashed else None for stamp, hashed in self.cells[rows].tolist()]

    def put(self, row: int, stamp: int, value: int) -> None:
        """The caller must `touch` the row."""
        self.cells[row] = np.array([stamp, value], np.uint64)


class Field(Column):
    """One field of every visit, holding its newest value.

    A cell packs the value's `updated` above its code in `values`; code 0 is "never given". Between equally
    new values the one that sorts last wins, so a cell is the maximum of all that it was offered, whatever
    the order or repetition.
    """

    def __init__(self) -> None:
        super().__init__(np.uint64)
        self.values: list[Any] = [None]
        self._codes: dict[Any, int] = {None: 0}
        self._rank = np.zeros(1, np.int64)
        self._saved = 1

    @property
    def known(self) -> KeysView[Any]:
        return self._codes.keys()

    @property
    def room(self) -> int:
        return MOST_VALUES - (len(self.values) - 1)

    def codes(self, rows: Ints | slice) -> Ints:
        return (self.cells[rows] & np.uint64(_CODE_MASK)).view(np.int64)

    def stamps(self, rows: Ints) -> Ints:
        return (self.cells[rows] >> np.uint64(_CODE_BITS)).view(np.int64)

    def offer(
        self, rows: Ints, stamps: Ints, values: Sequence[Any], changed: Bools, which: Ints | slice = np.s_[:]
    ) -> Ints:
        """Offer `values[which][i]` to `rows[i]`, and set `changed[i]` where that replaces the value.

        Returns the codes of `values`.
        """
        try:
            codes = self._codes_of(values)
        except KeyError:
            self._learn(set(values) - self._codes.keys())
            codes = self._codes_of(values)
        if not codes.any():
            return codes
        if len(self._rank) != len(self.values):
            order = [0, *sorted(range(1, len(self.values)), key=self.values.__getitem__)]
            self._rank = np.argsort(order)
        _keep_newest(self.cells, rows, stamps.clip(0, LAST_STAMP), codes[which], self._rank, changed)
        self.touch(rows)
        return codes

    def _codes_of(self, values: Sequence[Any]) -> Ints:
        if values[0] == values[-1] and values.count(values[0]) == len(values):
            return np.full(len(values), self._codes[values[0]], np.int64)
        return np.fromiter(map(self._codes.__getitem__, values), np.int64, len(values))

    def gather(self, rows: Ints, values: Sequence[tuple[str, ...] | None], changed: Bools) -> None:
        """As `offer`, for a field that keeps the union of the sorted tuples that it is given."""
        offered = np.array([self._codes.get(value, -1) for value in values], np.int64)
        for i in np.flatnonzero((offered != 0) & (offered != self.codes(rows))).tolist():
            held = self.values[self.cells[rows[i]] & np.uint64(_CODE_MASK)]
            union = values[i] if held is None else tuple(sorted({*held, *(values[i] or ())}))
            if union != held:
                self.put(rows[i], 0, union)
                changed[i] = True
        self.touch(rows)

    def read(self, rows: Ints) -> list[tuple[int, Any] | None]:
        """Each row's `updated` and value."""
        return [
            (cell >> _CODE_BITS, self.values[cell & _CODE_MASK]) if cell else None
            for cell in self.cells[rows].tolist()
        ]

    def put(self, row: int, stamp: int, value: Any) -> None:
        """Replace a cell, unless the field has no room for the value. The caller must `touch` the row."""
        if value not in self._codes and self.room:
            self._learn({value})
        if value in self._codes:
            self.cells[row] = stamp << _CODE_BITS | self._codes[value]

    def _learn(self, values: set[Any]) -> None:
        if len(values) > self.room:
            raise InputError(f"a field of the cases has more than {MOST_VALUES:,} distinct values")
        for value in sorted(values):
            self._codes[value] = len(self.values)
            self.values.append(value)

    def changes(self) -> Iterator[tuple[str, bytes]]:
        yield from super().changes()
        if self._saved < len(self.values):
            for start in range(self._saved // CHUNK * CHUNK, len(self.values), CHUNK):
                yield f"values/{start // CHUNK}", orjson.dumps(self.values[start : start + CHUNK])
            self._saved = len(self.values)

    def restore(self, part: str, chunk: int, blob: bytes) -> None:
        if part == "cells":
            return super().restore(part, chunk, blob)
        values = [tuple(value) if isinstance(value, list) else value for value in orjson.loads(blob)]
        start = chunk * CHUNK
        self.values += [None] * (start + len(values) - len(self.values))
        self.values[start : start + len(values)] = values
        self._codes.update(zip(values, range(start, start + len(values)), strict=True))
        self._saved = len(self.values)


@compiled
def _keep_newest(
    cells: NDArray[np.uint64], rows: Ints, stamps: Ints, codes: Ints, rank: Ints, changed: Bools
) -> None:
    for i in range(len(rows)):
        if codes[i] == 0:
            continue
        held = cells[rows[i]]
        stamp, code = np.int64(held >> np.uint64(_CODE_BITS)), np.int64(held & np.uint64(_CODE_MASK))
        if stamps[i] > stamp or (stamps[i] == stamp and rank[codes[i]] > rank[code]):
            cells[rows[i]] = np.uint64(stamps[i]) << np.uint64(_CODE_BITS) | np.uint64(codes[i])
            changed[i] |= codes[i] != code


@compiled
def keep_largest(cells: NDArray[np.uint64], rows: Ints, offered: NDArray[np.uint64], changed: Bools) -> None:
    """Raise `cells[rows[i]]` to `offered[i]`, and set `changed[i]` where that makes a difference."""
    for i in range(len(rows)):
        if offered[i] > cells[rows[i]]:
            cells[rows[i]] = offered[i]
            changed[i] = True


@compiled
def keep_bits(cells: NDArray[np.uint16], rows: Ints, offered: NDArray[np.uint16], changed: Bools) -> None:
    """Set the bits `offered[i]` in `cells[rows[i]]`, and set `changed[i]` where that makes a difference."""
    for i in range(len(rows)):
        if offered[i] & ~cells[rows[i]]:
            cells[rows[i]] |= offered[i]
            changed[i] = True
