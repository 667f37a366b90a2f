"""One tally: a number for each period and key, of which only those that are not zero take memory."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from operator import is_
from typing import Any, TypeVar

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.cases.cells import NO_CELLS, Cells, group_of

Made = TypeVar("Made")
Rekey = Callable[[Cells], Ints]
"""Gives coarser keys, in the same groups."""
Column = Callable[[Cells], Ints]
"""Gives each cell's column, or a negative number to leave it out."""

_NONE = NO_CELLS.key
_BLOCK = 8
"""Periods. What is worked out from a block is kept until one of them changes."""
_KINDS_KEPT, _OLDER_BLOCKS_KEPT = 16, 64


def _narrowed(numbers: Ints) -> Ints:
    """Most amounts fit in a byte."""
    return numbers.astype(np.min_scalar_type(-1 - int(abs(numbers).max(initial=0))))


def _added_up(keys: Ints, amounts: Ints) -> tuple[Ints, Ints]:
    order = keys.argsort()
    keys, is_first = keys[order], np.ones(len(keys), np.bool_)
    is_first[1:] = keys[1:] != keys[:-1]
    (starts,) = is_first.nonzero()
    sums = np.add.reduceat(amounts[order], starts, dtype=np.int64)
    (kept,) = sums.nonzero()
    return keys[starts[kept]], sums[kept]


def summed_by(column: Column, cells: Cells, first: int, periods: int) -> Ints:
    """[periods, as many columns as are used]"""
    columns = column(cells)
    width, kept = int(columns.max(initial=-1)) + 1, columns >= 0
    places = (cells.period[kept] - first) * width + columns[kept]
    return np.bincount(places, cells.amount[kept], periods * width).astype(np.int64).reshape(periods, width)


class _ByGroup:
    """The cells of a block, in the order of their groups of visits."""

    def __init__(self, cells: Cells, first: int, rekey: Rekey | None) -> None:
        if rekey:
            both, amounts = _added_up(rekey(cells) * _BLOCK + (cells.period - first), cells.amount)
            cells = Cells(first + both % _BLOCK, both // _BLOCK, amounts)
        cells = cells.where(np.argsort(group_of(cells), kind="stable"))
        self._first, self._cells = (
            first,
            Cells(_narrowed(cells.period - first), cells.key, _narrowed(cells.amount)),
        )
        groups, starts = np.unique(group_of(cells), return_index=True)
        edges = [*starts.tolist(), len(cells.key)]
        self._spans = dict(zip(groups.tolist(), map(slice, edges, edges[1:]), strict=True))

    def of(self, groups: Sequence[int]) -> Cells:
        spans = [self._spans[group] for group in groups if group in self._spans]
        cells = self._cells
        if len(spans) < len(self._spans):
            cells = Cells(
                *(np.concatenate([values[:0], *(values[span] for span in spans)]) for values in cells)
            )
        return Cells(cells.period + np.int64(self._first), cells.key, cells.amount)


class Tally:
    """It never changes. `plus` gives a new one, which shares the periods that stay as they were."""

    def __init__(
        self, by_period: Mapping[int, tuple[Ints, Ints]] | None = None, like: Tally | None = None
    ) -> None:
        """Each period has its distinct keys, and their amounts. It may share some with the tally that it is `like`."""
        self._by_period = by_period or {}
        self._made: dict[Hashable, dict[int, tuple[list[object], Any]]] = like._made if like else {}
        """By kind and block: the periods that something was made from, and that thing. Threads may share it."""

    @cached_property
    def last(self) -> int | None:
        """The latest period that has a cell."""
        return max(self._by_period, default=None)

    def plus(self, cells: Cells) -> Tally:
        cells = cells.where(np.argsort(cells.period, kind="stable"))
        periods, starts = np.unique(cells.period, return_index=True)
        by_period, edges = dict(self._by_period), [*starts.tolist(), len(cells.key)]
        for period, span in zip(periods.tolist(), map(slice, edges, edges[1:]), strict=True):
            held_keys, held_amounts = by_period.pop(period, (_NONE, _NONE))
            distinct, sums = _added_up(
                np.concatenate([held_keys, cells.key[span]]),
                np.concatenate([held_amounts, cells.amount[span]]),
            )
            if len(distinct):
                by_period[period] = distinct, _narrowed(sums)
        return Tally(by_period, like=self)

    def since(self, first: int) -> Tally:
        return Tally({period: held for period, held in self._by_period.items() if period >= first}, like=self)

    def periods_unlike(self, other: Tally) -> list[int]:
        """Those that the two do not share."""
        ours, theirs = self._by_period, other._by_period
        periods = () if ours is theirs else ours.keys() | theirs.keys()
        return [period for period in periods if ours.get(period) is not theirs.get(period)]

    def between(self, first: int, last: int) -> Cells:
        """Of an inclusive range of periods."""
        candidates = range(first, last + 1) if last - first < len(self._by_period) else self._by_period
        periods = [at for at in candidates if first <= at <= last and at in self._by_period]
        if not periods:
            return NO_CELLS
        keys, amounts = zip(*map(self._by_period.__getitem__, periods), strict=True)
        return Cells(
            np.repeat(np.array(periods, np.int64), list(map(len, keys))),
            np.concatenate([_NONE, *keys]),
            np.concatenate([_NONE, *amounts]),
        )

    def of_groups(self, groups: Sequence[int], first: int, last: int, rekey: Rekey | None = None) -> Cells:
        """It costs as much as those groups hold, however much the others do."""
        blocks = self._blocks(rekey, first, last, lambda cells, start: _ByGroup(cells, start, rekey))
        return _within(Cells.joined(block.of(groups) for _, block in blocks), first, last)

    def chosen(self, kind: Hashable, choose: Callable[[Cells], Cells], first: int, last: int) -> Cells:
        """`choose` must give the same for the same cells whenever `kind` is the same."""
        blocks = self._blocks(kind, first, last, lambda cells, _: choose(cells))
        return _within(Cells.joined(block for _, block in blocks), first, last)

    def sums(self, kind: Hashable, column: Column, first: int, last: int, width: int) -> Ints:
        """[periods, width]. `column` must give the same for the same cells whenever `kind` is the same."""
        start = first - first % _BLOCK
        dense = np.zeros((max(last + _BLOCK - start, 0), width), np.int64)
        for at, block in self._blocks(
            kind, first, last, lambda cells, at: _narrowed(summed_by(column, cells, at, _BLOCK))
        ):
            dense[at - start : at - start + _BLOCK, : block.shape[1]] = block
        return dense[first - start : max(last + 1, first) - start]

    def _blocks(
        self, kind: Hashable, first: int, last: int, make: Callable[[Cells, int], Made]
    ) -> list[tuple[int, Made]]:
        """Of each block that has cells and reaches into these periods: its first period, and what `make` gives.

        From one scan to the next few periods change, so most of this work has been done.
        """
        starts = [start for start in self._starts if first - _BLOCK < start <= last]
        if not starts:
            return []
        made = dict(self._made.get(kind, ()))
        for start in starts:
            periods = list(map(self._by_period.get, range(start, start + _BLOCK)))
            if start not in made or not all(map(is_, periods, made[start][0])):
                made[start] = list(periods), make(self.between(start, start + _BLOCK - 1), start)
        oldest = max(first - _OLDER_BLOCKS_KEPT * _BLOCK, self._starts[0])
        self._made.pop(kind, None)
        self._made[kind] = {start: each for start, each in made.items() if start >= oldest}
        for stale in list(self._made)[:-_KINDS_KEPT]:
            self._made.pop(stale, None)
        return [(start, made[start][1]) for start in starts]

    @cached_property
    def _starts(self) -> list[int]:
        return sorted({period - period % _BLOCK for period in self._by_period})


def _within(cells: Cells, first: int, last: int) -> Cells:
    return cells.where((cells.period >= first) & (cells.period <= last))
