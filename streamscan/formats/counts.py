"""A table's column of counts, with its suppressed cells, corrections and running totals."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import pairwise

from streamscan.formats.columns import candidates
from streamscan.formats.numbers import numbers
from streamscan.formats.table import Sheet
from streamscan.formats.text import some

NOT_KNOWN = "NA"

Count = int | str | None
"""None for a blank, which stands for one case."""

_SUPPRESSED = re.compile(
    r"(?:<=?|\u2264|less than|under) ?\d+\*?|\d+ ?(?:-|\u2013|to) ?\d+"
    r"|[-*\u2013\u2014\u2020\u2026.#~^]+|[xsc]|\[[xsc]\]"
    r"|suppr?(?:essed)?|masked|redacted|withheld",
    re.IGNORECASE,
)
_FEWEST_RISES = 10


def read_counts(sheet: Sheet, column: int) -> list[Count]:
    """A cell that gives no count is not known. That is not 0: a scan allows for it, as for an outage."""
    cells, name = sheet.values(column), sheet.header[column]
    hidden = {cell for cell in set(cells) if _SUPPRESSED.fullmatch(cell)}
    amounts = numbers(sheet, column, "whole", ["" if cell in hidden else cell for cell in cells])
    stand_in = sheet.options.suppressed
    counts: list[Count] = []
    rows_by_note: dict[str, list[int]] = defaultdict(list)
    for row, (cell, text, amount) in enumerate(zip(cells, sheet.texts(column), amounts, strict=True)):
        if amount is not None and amount >= 0 and amount.is_integer():
            counts.append(int(min(amount, 2**62)))
            continue
        count: Count = NOT_KNOWN
        if cell in hidden:
            count = NOT_KNOWN if stand_in is None else stand_in
            fate = "not known; --suppressed N takes a number for them" if stand_in is None else stand_in
            rows_by_note[
                f"suppressed counts ({some(map(repr, sorted(hidden)), 3)}) were taken as {fate}"
            ].append(row)
        elif amount is not None and amount < 0:
            rows_by_note[
                f"a negative count such as {cell!r} corrects earlier ones, and was taken as not known"
            ].append(row)
        elif amount is not None:
            sheet.reject(row, f"{name} {cell!r} is not a whole number")
        elif not text:
            count = None
            rows_by_note["a blank count stands for one case"].append(row)
        elif not cell:
            rows_by_note["the count is missing"].append(row)
        counts.append(count)
    for note, rows in list(rows_by_note.items())[:10]:
        sheet.note_rows(rows, note)
    return counts


def as_new_cases(
    sheet: Sheet, column: int, counts: list[Count], series: Sequence[Hashable], times: Sequence[str | None]
) -> list[Count | bool]:
    """The counts, or their increases if they are running totals. False stands for a row that tells nothing."""
    is_named = column in candidates(sheet.header, "running_total", sheet.options)
    rows_of: dict[Hashable, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, (key, time) in enumerate(zip(series, times, strict=True)):
        if time:
            rows_of[key][time].append(row)
    courses = [[dates[time] for time in sorted(dates)] for dates in rows_of.values()]
    totals = [[_sum(counts, rows) for rows in course] for course in courses]
    if not (is_named if sheet.options.cumulative is None else sheet.options.cumulative):
        if sheet.options.cumulative is None and _never_fall(totals):
            sheet.warn("the counts never fall, and look like running totals; if they are, say --cumulative")
        return list(counts)

    start = min(filter(None, times), default=None)
    new: list[Count | bool] = [0] * len(counts)
    falls: list[int] = []
    for course, own in zip(courses, totals, strict=True):
        increases, fell = _increases(own, starts_with_file=times[course[0][0]] == start)
        falls += [course[place][0] for place in fell]
        for rows, increase in zip(course, increases, strict=True):
            new[rows[0]] = NOT_KNOWN if increase is None else increase
    sheet.note(
        f"{sheet.header[column]!r} was read as running totals, so its first date only gives where they start"
    )
    sheet.note_rows(sorted(falls), "a running total falls, which was taken for a correction")
    return [False if time == start else count for count, time in zip(new, times, strict=True)]


def _sum(counts: list[Count], rows: list[int]) -> int | None:
    known = [count for row in rows if isinstance(count := counts[row], int)]
    return sum(known) if len(known) == len(rows) else None


def _never_fall(totals: list[list[int | None]]) -> bool:
    """But for a few corrections."""
    steps = [b - a for own in totals for a, b in pairwise(each for each in own if each is not None)]
    rises, falls = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    return rises >= max(_FEWEST_RISES, len(steps) / 10, 10 * falls)


def _increases(totals: list[int | None], *, starts_with_file: bool) -> tuple[list[int | None], list[int]]:
    """Of one series, and the places where it falls. One that begins later than its file begins from 0.

    What was added over a gap is spread over the gap, where it would else look like an outbreak on one day.
    """
    known = [(place, total) for place, total in enumerate(totals) if total is not None]
    if not starts_with_file:
        known.insert(0, (-1, 0))
    dips = {b[0] for a, b, c in zip(known, known[1:], known[2:], strict=False) if b[1] < a[1] <= c[1]}
    increases: list[int | None] = [None] * len(totals)
    fell = sorted(dips)
    for (before, old), (place, total) in pairwise(each for each in known if each[0] not in dips):
        if total < old:
            fell.append(place)
            continue
        gap, added = place - before, total - old
        for step in range(gap):
            increases[before + 1 + step] = added * (step + 1) // gap - added * step // gap
    return increases, fell
