"""When the feed as a whole began. A stray early date starts nothing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.cases.case import Case
from streamscan.cases.volumes import Volumes
from streamscan.engine.coverage.evidence import EVIDENCE, LOW_SHARE

_JUMP = 10
"""A feed that begins brings this many times as much as the strays before it."""
_AT_ONCE, _FOR_LONG = 3, 28
"""Periods. The jump must show in both."""
_PROVEN_DATES = 5
"""A feed with visits on this many dates, on which a monitor has scanned, was flowing."""
_WIDE = 20
"""More regions than a local outbreak strikes."""
_EVERYWHERE = 8
"""Places."""
_STRAY_PERIODS, _STEADY_ROWS = 28, 100
"""A case is a stray if the gap beside it is this many periods long, and longer than the next so many rows take."""


def stray_dates(cases: Sequence[Case], calendar: Calendar) -> set[int]:
    """The places of the earliest case and of the latest, if it lies alone and far from a steady feed."""
    dated = [i for i, case in enumerate(cases) if case.is_dated]
    if len(dated) <= _STEADY_ROWS:
        return set()
    times = np.array([cases[i].time for i in dated])
    oldest_first = np.argsort(times, kind="stable")
    far = _STRAY_PERIODS * calendar.days * 86400
    strays = set()
    for order in (oldest_first, oldest_first[::-1]):
        outermost, neighbour, inner = times[order[[0, 1, _STEADY_ROWS]]]
        is_far = abs(outermost - neighbour) >= max(far, abs(neighbour - inner))
        if is_far and _is_ordinary(cases[dated[order[0]]], [cases[i] for i in dated]):
            strays.add(dated[order[0]])
    return strays


def _is_ordinary(case: Case, among: Sequence[Case]) -> bool:
    return bool((case.count or 1) <= np.quantile([each.count or 1 for each in among], 0.9))


def first_date(volumes: Volumes) -> int | None:
    """The earliest period that any row names."""
    dates = [*volumes.earlier_dates[:1], *(volumes.first + np.flatnonzero(volumes.rows.any(axis=1))[:1])]
    return int(dates[0]) if dates else None


def first_whole_period(volumes: Volumes, start: int) -> int:
    """A feed that began without a history lacks the cases that were reported before it did."""
    arrival = volumes.by_facility.first_arrival()
    return (
        start
        if arrival is None or start <= volumes.first
        else min(max(start, volumes.first + arrival), volumes.last)
    )


def abrupt_start(volumes: Volumes, regions: Regions, origin: int, scanned_since: int | None) -> int | None:
    """The period in which the feed began, if what lies between `origin` and then is a few strays.

    Strays are mistyped dates, test messages, and late reports that reach a service which started without
    history. Taken for history, they would make the first ordinary day an outbreak. An outbreak of a rare disease
    also follows empty periods, but it is local, and a feed that begins brings cases from all over the map.

    `scanned_since` is the first period of the data on which the monitor has scanned, if it has.
    """
    rows = volumes.rows
    totals = rows.sum(axis=1)
    dates_before = len(volumes.earlier_dates)
    visits_before = dates_before  # The visits of those dates are not at hand, and a stray is one.
    for at in np.flatnonzero(totals).tolist():
        period = volumes.first + at
        if scanned_since is not None and period > scanned_since and dates_before >= _PROVEN_DATES:
            break
        periods_before = period - origin
        if (
            dates_before <= periods_before / 2
            and _jumps(rows[at : at + _FOR_LONG], visits_before, periods_before)
            and _scattered(rows[at : at + _FOR_LONG].sum(axis=0), regions.coordinates, dates_before)
        ):
            return period
        dates_before += 1
        visits_before += int(totals[at])
    return None


def stream_start(cases: Ints, coordinates: Floats | None) -> int | None:
    """Where in cases [periods, places] a stream begins that is new to the feed, or has a new name.

    A rare disease also follows empty periods. But it does not appear all over the map at once.
    """
    if cases[:1].any() or not (at := int(cases.any(axis=1).argmax())):
        return None
    first = cases[at : at + _AT_ONCE].sum(axis=0)
    is_wide = np.count_nonzero(first) >= max(3, min(_EVERYWHERE, len(first) // 2))
    beyond_busiest = first.sum() - first.max()
    if not is_wide or beyond_busiest < _EVERYWHERE - 1 or beyond_busiest * at < EVIDENCE * _AT_ONCE:
        return None
    return at if coordinates is None or _scattered(first, coordinates, dates_before=0) else None


def _jumps(rows: Ints, visits_before: int, periods_before: int) -> bool:
    """`rows` are those from the jump on. The busiest region may have an outbreak, and is left out."""
    totals = rows.sum(axis=1)
    if rows.shape[1] > 1:
        totals -= rows[:, rows.sum(axis=0).argmax()]
    rate = min(totals[:_AT_ONCE].mean(), totals.mean())
    due_before = rate * periods_before
    return bool(
        totals[0] >= LOW_SHARE * rate
        and due_before >= _JUMP * visits_before
        and due_before - visits_before >= EVIDENCE
    )


def _scattered(visits: Ints, coordinates: Floats, dates_before: int) -> bool:
    """Whether visits [regions] come from many regions, or lie half as far apart as the map's regions do."""
    if len(visits) == 1:  # One region cannot show it, so only a single earlier date is taken for a stray.
        return dates_before == 1
    homes = coordinates[visits > 0]
    if len(homes) >= _WIDE:
        return True
    if len(homes) < min(3, len(visits)):
        return False
    return _spread(homes) >= _spread(coordinates) / 2


def _spread(points: Floats) -> float:
    """By medians, or one case far from an outbreak would scatter it."""
    return float(np.median(np.linalg.norm(points - np.median(points, axis=0), axis=1)))
