"""What the cases of a file add up to, in a few bytes each, so that they need not be kept."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from streamscan.base.periods import TICK, Calendar
from streamscan.cases.batch import Cases
from streamscan.cases.case import STREAMS, Case, Labels, Mark

_VERSION = np.dtype([("key", "u8"), ("updated", "u4"), ("day", "i4"), ("count", "i4")])
_SILENT, _WITHDRAWN = -1, -2


class Folded(NamedTuple):
    """Once the events of one id are one visit."""

    cases: int
    merged: int
    """The events that have the id of another."""
    moved: int
    """Those of them that have another date, and do not say that they are newer."""


class Census:
    """Parts of visits are left to a ledger, which can join them."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self.messages = 0
        self.days = Counter[date]()
        """The rows or messages of each."""
        self.streams: set[str] = set()
        self.has_parts = False
        self._cases = 0
        self._versions: list[np.ndarray] = []

    def add(self, cases: Sequence[Case], *, may_repeat: bool) -> None:
        """`may_repeat` says whether an id may come again, here or later."""
        if not cases:
            return
        batch = Cases.of(cases)
        columns, marks = batch.columns, np.array(batch.columns["marks"])
        self.messages += int(np.count_nonzero(marks & Mark.RIDER == 0))
        self.has_parts |= any(columns["part"])
        labels: list[Labels | None] = batch.label_sets[0]
        self.streams.update(name for each in labels if each for name in each.get(STREAMS, ()))

        is_deleted = np.array(columns["deleted"], np.bool_)
        ticks, which = np.unique(np.array(columns["time"]) // TICK, return_inverse=True)
        days = [self._calendar.local(tick * TICK).date() for tick in ticks.tolist()]
        rows = np.bincount(which[~is_deleted & (marks & Mark.UNDATED == 0)], minlength=len(days))
        for day, number in zip(days, rows.tolist(), strict=True):
            if number:
                self.days[day] += number

        counts = np.nan_to_num(np.array(columns["count"], np.float64), nan=1).clip(min=0).astype(np.int64)
        counts *= np.array(columns["region"], np.bool_)
        if not may_repeat:
            self._cases += int(counts[~is_deleted].sum())
            return
        versions = np.empty(len(cases), _VERSION)
        versions["key"] = batch.digests[:, :2].copy().view(np.uint64)[:, 0]
        versions["updated"] = np.array(columns["updated"]).clip(min=0) // 1000
        versions["day"] = np.array([day.toordinal() for day in days])[which]
        is_silent = np.array([region is None for region in columns["region"]])
        versions["count"] = np.select([is_deleted, is_silent], [_WITHDRAWN, _SILENT], counts)
        self._versions.append(versions)

    def folded(self) -> Folded:
        cases, merged, moved = self._cases, 0, 0
        shares = 1 + sum(map(len, self._versions)) // 1_000_000
        for share in range(shares if self._versions else 0):
            own = np.concatenate([each[each["key"] % shares == share] for each in self._versions])
            own = own[np.lexsort((own["count"], own["updated"], own["key"]))]
            is_earlier = own["key"][:-1] == own["key"][1:]
            is_tied = is_earlier & (own["updated"][:-1] == own["updated"][1:])
            merged += int(is_earlier.sum())
            moved += int(np.count_nonzero(is_tied & (own["day"][:-1] != own["day"][1:])))
            told = own[
                (own["count"] != _SILENT) & ~np.isin(own["key"], own["key"][own["count"] == _WITHDRAWN])
            ]
            is_last = np.append(told["key"][:-1] != told["key"][1:], True)[: len(told)]
            cases += int(told["count"][is_last].sum(dtype=np.int64))
        return Folded(cases, merged, moved)
