"""The counts that a row has had, each with the time at which it became known. They show how late its cases came."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.cases.table.columns import Column, distinct


class Steps(NamedTuple):
    """How some rows came by their counts, as parallel arrays. A row's `added` sum to its count."""

    place: Ints
    """Of the row, among those that were asked for."""
    known: Ints
    added: Ints


class CountVersions:
    """Each row's versions are a linked list. A count keeps its earliest time, so order and repetition do not matter.

    Version 0 ends a list, and one without a time is free.
    """

    def __init__(self) -> None:
        self.head = Column(np.int32)
        """For each row of the visit table."""
        self._next, self._count, self._known = Column(np.int32), Column(np.int32), Column(np.uint32)
        self._free = np.zeros(0, np.int64)

    def columns(self) -> dict[str, Column]:
        return {"version:next": self._next, "version:count": self._count, "version:known": self._known}

    def note(self, rows: Ints, counts: Ints, known: Ints) -> None:
        earliest_first = np.argsort(known, kind="stable")
        keys, first = np.unique((rows << 32 | counts.clip(min=0))[earliest_first], return_index=True)
        known, rows = known[earliest_first][first], distinct(rows)

        place, versions = self._of(rows)
        held = rows[place] << 32 | self._count.cells[versions]
        _, again, at = np.intersect1d(held, keys, assume_unique=True, return_indices=True)
        self._known.cells[versions[again]] = np.minimum(self._known.cells[versions[again]], known[at])
        self._known.touch(versions[again])
        self._link(np.delete(keys, at), np.delete(known, at))

    def _link(self, keys: Ints, known: Ints) -> None:
        """`keys` are in order, so the new versions of one row are neighbours."""
        rows, versions = keys >> 32, self._take_free(len(keys))
        begins, ends = np.diff(rows, prepend=-1) != 0, np.diff(rows, append=-1) != 0
        self._next.cells[versions] = np.where(begins, self.head.cells[rows], np.roll(versions, 1))
        self._count.cells[versions], self._known.cells[versions] = keys & 0xFFFFFFFF, known
        self.head.cells[rows[ends]] = versions[ends]
        self.head.touch(rows)
        for column in self.columns().values():
            column.touch(versions)

    def _take_free(self, number: int) -> Ints:
        if len(self._free) < number:
            needed = np.count_nonzero(self._known.cells) * 5 // 4 + number + 1
            for column in self.columns().values():
                column.reserve(int(needed))
            self._free = 1 + np.flatnonzero(self._known.cells[1:] == 0)
        taken, self._free = self._free[:number], self._free[number:]
        return taken

    def release(self, rows: Ints) -> None:
        """Before these rows are cleared."""
        self._known.clear(self._of(rows)[1])

    def _of(self, rows: Ints) -> tuple[Ints, Ints]:
        """All their versions, each after the place of its row."""
        place, versions = np.arange(len(rows)), self.head.cells[rows].astype(np.int64)
        places, found = [place[:0]], [versions[:0]]
        while (goes_on := versions > 0).any():
            place, versions = place[goes_on], versions[goes_on]
            places.append(place)
            found.append(versions)
            versions = self._next.cells[versions].astype(np.int64)
        return np.concatenate(places), np.concatenate(found)

    def steps(self, rows: Ints, counts: Ints, known: Ints) -> Steps:
        """`counts` are the rows' counts now. A row without versions got its own at its time in `known`."""
        place, versions = self._of(rows)
        if not len(versions):
            return Steps(np.arange(len(rows)), known, counts)
        times, had = (
            self._known.cells[versions].astype(np.int64),
            self._count.cells[versions].astype(np.int64),
        )
        order = np.lexsort((had, times, place))
        place, times, had = place[order], times[order], had[order]
        begins, ends = np.diff(place, prepend=-1) != 0, np.diff(place, append=-1) != 0
        had[ends] = counts[place[ends]]  # It may have gone back to an earlier count.
        added = had - np.where(begins, 0, np.roll(had, 1))
        others = np.flatnonzero(self.head.cells[rows] == 0)
        return Steps(
            np.append(place, others), np.append(times, known[others]), np.append(added, counts[others])
        )
