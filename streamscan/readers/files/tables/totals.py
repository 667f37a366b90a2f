"""Running totals, as the new cases of each date."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import pairwise

from streamscan.readers.files.tables.counts import NOT_KNOWN, Count
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import some

_FEWEST_RISES = 10
_SMALL_START = 10
_LONGEST_DIP = 60
_MOST_ABSENT = 0.2
"""A table that lacks a larger share of its rows has one only where a total changed."""


class Totals:
    """A table's counts as series over its dates. A row whose series is None is in none."""

    def __init__(
        self, sheet: Sheet, counts: Sequence[Count], series: Sequence[Hashable], times: Sequence[str | None]
    ) -> None:
        self._sheet, self._counts, self._times = sheet, counts, times
        self._rows_of_series: dict[Hashable, list[int]] = defaultdict(list)
        for row, key in enumerate(series):
            if key is not None and times[row]:
                self._rows_of_series[key].append(row)

    def _course(self, rows: list[int]) -> dict[str, list[int]]:
        """One series' rows by date."""
        by_date: dict[str, list[int]] = defaultdict(list)
        for row in rows:
            by_date[self._times[row] or ""].append(row)
        return dict(sorted(by_date.items()))

    @cached_property
    def _courses(self) -> list[dict[str, list[int]]]:
        return list(map(self._course, self._rows_of_series.values()))

    @cached_property
    def _dates(self) -> list[str]:
        return sorted({time for course in self._courses for time in course})

    def _total(self, rows: list[int]) -> int | None:
        """Rows add up, as for age groups, but not a row that is repeated."""
        if len(rows) == 1:
            return count if isinstance(count := self._counts[rows[0]], int) else None
        distinct = {tuple(self._sheet.rows[row]): self._counts[row] for row in rows}
        known = [count for count in distinct.values() if isinstance(count, int)]
        return sum(known) if known and len(known) == len(distinct) else None

    def never_fall(self) -> bool:
        """But for a few corrections."""
        steps = rises = falls = 0
        for rows in self._rows_of_series.values():
            own = list(_steps(list(map(self._total, self._course(rows).values()))))
            steps += len(own)
            rises += sum(step > 0 for step in own)
            falls += sum(step < 0 for step in own)
            if 10 * falls > rises + len(self._counts) - steps:  # even if all the rest were to rise
                return False
        return rises >= max(_FEWEST_RISES, steps / 10, 10 * falls)

    def _with_absent_dates(self) -> list[dict[str, list[int]]]:
        place = {time: i for i, time in enumerate(self._dates)}
        spans = [slice(place[min(course)], place[max(course)] + 1) for course in self._courses]
        if sum(map(len, self._courses)) < (1 - _MOST_ABSENT) * sum(span.stop - span.start for span in spans):
            return self._courses
        return [
            {time: course.get(time, []) for time in self._dates[span]}
            for course, span in zip(self._courses, spans, strict=True)
        ]

    def new_cases(self) -> dict[int, list[tuple[str, Count]]]:
        """For each row of a series, the dates and counts that stand in its place."""
        new: dict[int, list[tuple[str, Count]]] = {
            row: [] for course in self._courses for rows in course.values() for row in rows
        }
        courses = self._with_absent_dates()
        totals = [list(map(self._total, course.values())) for course in courses]
        largest_step = max((step for own in totals for step in _steps(own)), default=0)
        falls, large_starts = [], []
        for course, own in zip(courses, totals, strict=True):
            increases, fell = _increases(own)
            dates = list(course)
            falls += [course[dates[place]][0] for place in fell]
            first = next((place for place, total in enumerate(own) if total is not None), None)
            if first is not None and dates[first] != self._dates[0]:
                if (own[first] or 0) <= max(_SMALL_START, largest_step):
                    increases[first] = own[first]
                else:
                    large_starts.append(course[dates[first]][0])
            row = 0
            for (time, rows), increase in zip(course.items(), increases, strict=True):
                row = rows[0] if rows else row
                if time != self._dates[0]:
                    new[row].append((time, NOT_KNOWN if increase is None else increase))
        self._sheet.note_rows(sorted(falls), "a running total falls, which was taken for a correction")
        if large_starts:
            lines = some(str(self._sheet.lines[row]) for row in sorted(large_starts))
            self._sheet.warn(
                f"a total begins late and high, and was not taken for new cases, on line {lines}"
            )
        return new


def _steps(totals: Sequence[int | None]) -> list[int]:
    return [later - earlier for earlier, later in pairwise(each for each in totals if each is not None)]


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
