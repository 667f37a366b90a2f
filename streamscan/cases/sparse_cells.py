"""One tally: a number for each period and key, of which only those that are not zero take memory."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Ints

_NONE = np.zeros(0, np.int64)


class Cells(NamedTuple):
    """Parallel arrays. A cell may come more than once, and its amounts then add up."""

    period: Ints
    key: Ints
    amount: Ints

    def where(self, chosen: np.ndarray) -> Cells:
        return Cells(self.period[chosen], self.key[chosen], self.amount[chosen])

    @classmethod
    def joined(cls, parts: Iterable[Cells]) -> Cells:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Tally:
    """It never changes. `plus` gives a new one, which shares the periods that stay as they were."""

    def __init__(self, by_period: Mapping[int, tuple[Ints, Ints]] | None = None) -> None:
        """Each period has its distinct keys, and their amounts."""
        self._by_period = by_period or {}

    @cached_property
    def last(self) -> int | None:
        """The latest period that has a cell."""
        return max(self._by_period, default=None)

    def plus(self, cells: Cells) -> Tally:
        cells = cells.where(np.argsort(cells.period, kind="stable"))
        periods, starts = np.unique(cells.period, return_index=True)
        by_period = dict(self._by_period)
        for period, keys, amounts in zip(
            periods.tolist(), np.split(cells.key, starts)[1:], np.split(cells.amount, starts)[1:], strict=True
        ):
            held_keys, held_amounts = by_period.pop(period, (_NONE, _NONE))
            distinct, which = np.unique(np.concatenate([held_keys, keys]), return_inverse=True)
            sums = np.zeros(len(distinct), np.int64)
            np.add.at(sums, which, np.concatenate([held_amounts, amounts]))
            if sums.any():
                narrowest = np.min_scalar_type(-1 - int(abs(sums).max()))  # Most amounts fit in a byte.
                by_period[period] = distinct[sums != 0], sums[sums != 0].astype(narrowest)
        return Tally(by_period)

    def since(self, first: int) -> Tally:
        return Tally({period: held for period, held in self._by_period.items() if period >= first})

    def periods_unlike(self, other: Tally) -> list[int]:
        """Those that the two do not share."""
        ours, theirs = self._by_period, other._by_period
        periods = () if ours is theirs else ours.keys() | theirs.keys()
        return [period for period in periods if ours.get(period) is not theirs.get(period)]

    def between(self, first: int, last: int) -> Cells:
        """Of an inclusive range of periods."""
        candidates = range(first, last + 1) if last - first < len(self._by_period) else self._by_period
        periods = [at for at in candidates if first <= at <= last and at in self._by_period]
        keys = [self._by_period[at][0] for at in periods]
        amounts = [self._by_period[at][1] for at in periods]
        return Cells(
            np.repeat(np.array(periods, np.int64), [len(each) for each in keys]),
            np.concatenate([_NONE, *keys]),
            np.concatenate([_NONE, *amounts]),
        )
