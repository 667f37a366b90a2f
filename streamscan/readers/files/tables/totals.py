"""Running totals, as the new cases of each date."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.readers.files.tables.count_table import UNKNOWN, CountTable, joined, keys_of
from streamscan.readers.files.tables.counts import NOT_KNOWN, Count
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import WARNING

_FEWEST_RISES = 10
_SMALL_START = 10
_LONGEST_DIP = 60
_MOST_ABSENT = 0.2
"""A table that lacks a larger share of its rows has one only where a total changed."""


class Increases(NamedTuple):
    """What stands in the place of the rows of running totals."""

    replaces: Bools
    """For each row of the table."""
    dates: Sequence[str]
    new: np.ndarray
    """[increases, 3], in order: the row, the place among `dates`, and the count or `UNKNOWN`."""

    def of(self, rows: range) -> dict[int, list[tuple[str, Count]]]:
        found: dict[int, list[tuple[str, Count]]] = defaultdict(list)
        first, stop = self.new[:, 0].searchsorted([rows.start, rows.stop])
        for row, date, count in self.new[first:stop].tolist():
            found[row].append((self.dates[date], NOT_KNOWN if count == UNKNOWN else count))
        return {
            row: found[row]
            for row in (rows.start + np.flatnonzero(self.replaces[rows.start : rows.stop])).tolist()
        }


class Totals:
    """The chosen rows of a table as series over its dates. Those of one date add up, as for age groups."""

    def __init__(self, table: CountTable, chosen: Bools) -> None:
        self._table, self._chosen = table, chosen
        times = table.time.values
        used = np.flatnonzero(np.bincount(table.time.codes[chosen])).tolist() if times else []
        self._dates = sorted(times[code] for code in used)
        if not used:
            self._series = self._date = self._total = self._row = np.zeros(0, np.int64)
            return
        ranks = np.searchsorted(self._dates, times).clip(max=len(used) - 1).astype(np.int32)
        in_series = [
            table.place,
            *(each for each in table.others if each.role in ("region", "stream", "series")),
        ]
        keys = joined(keys_of(in_series, chosen), ranks[table.time.codes[chosen]])
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        counts = table.count[chosen][order]
        # Each of these has a value for each series and date.
        self._series, self._date = np.divmod(keys[starts], len(used))
        self._row = np.flatnonzero(chosen)[order[starts]]
        self._total = np.where(
            np.minimum.reduceat(counts, starts) < 0, UNKNOWN, np.add.reduceat(counts, starts)
        )

    def _steps(self) -> Ints:
        series, totals = self._series[self._total >= 0], self._total[self._total >= 0]
        return np.asarray(np.diff(totals)[series[1:] == series[:-1]])

    def never_fall(self) -> bool:
        """But for a few corrections."""
        steps = self._steps()
        rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
        return rises >= max(_FEWEST_RISES, len(steps) / 10, 10 * falls)

    def _courses(self) -> Iterator[tuple[Ints, Ints, list[int | None]]]:
        """For each series: its dates, with those that it lacks; the row that stands for each; and its totals."""
        edges = np.flatnonzero(np.diff(self._series, prepend=-1, append=-1))
        spanned = self._date[edges[1:] - 1] - self._date[edges[:-1]] + 1
        has_all_dates = len(self._date) >= (1 - _MOST_ABSENT) * spanned.sum()
        for start, stop in pairwise(edges.tolist()):
            given = self._date[start:stop]
            dates = np.arange(given[0], given[-1] + 1) if has_all_dates else given
            latest = start + given.searchsorted(dates, "right") - 1
            totals = np.where(self._date[latest] == dates, self._total[latest], UNKNOWN).tolist()
            yield dates, self._row[latest], [None if total == UNKNOWN else total for total in totals]

    def new_cases(self, sheet: Sheet) -> Increases:
        largest_start = max(_SMALL_START, self._steps().max(initial=0))
        found, falls, large_starts = [np.zeros((0, 3), np.int32)], [], []
        for dates, rows, totals in self._courses():
            increases, fell = _increases(totals)
            falls += rows[fell].tolist()
            first = next((place for place, total in enumerate(totals) if total is not None), None)
            if first is not None and dates[first] > 0:
                if (totals[first] or 0) <= largest_start:
                    increases[first] = totals[first]
                else:
                    large_starts.append(rows[first])
            counts = [UNKNOWN if increase is None else increase for increase in increases]
            found.append(np.stack([rows, dates, counts], axis=1).astype(np.int32)[dates > 0])
        lines = self._table.lines
        sheet.note_lines(lines[falls], "a running total falls, which was taken for a correction")
        sheet.note_lines(
            lines[large_starts], "a total begins late and high, and was not taken for new cases", WARNING
        )
        new = np.concatenate(found)
        return Increases(self._chosen, self._dates, new[np.argsort(new[:, 0], kind="stable")])


def _dip_length(before: int, following: Sequence[int]) -> int:
    """How many of the next totals are a fault: they fall, and then leap back. A true correction is made up slowly."""
    length = next((n for n, total in enumerate(following) if total >= before), 0)
    return length if length and 2 * (before - following[length - 1]) >= before - following[0] else 0


def _increases(totals: Sequence[int | None]) -> tuple[list[int | None], list[int]]:
    """Of one series, and the places where it falls.

    What was added over a gap is spread over the gap, where it would else look like an outbreak on one day.
    """
    places = [place for place, total in enumerate(totals) if total is not None]
    known = [total for total in totals if total is not None]
    increases: list[int | None] = [None] * len(totals)
    fell, old = [], 0
    while old + 1 < len(known):
        new = old + 1
        if known[new] < known[old]:
            fell.append(places[new])
            new += _dip_length(known[old], known[new : new + _LONGEST_DIP])
        gap, added = places[new] - places[old], known[new] - known[old]
        if added >= 0:
            for step in range(gap):
                increases[places[old] + 1 + step] = added * (step + 1) // gap - added * step // gap
        old = new
    return increases, fell
