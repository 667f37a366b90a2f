"""How many cases are usual, for views that no one scan covers. No alarm rests on it.

It is the mean of earlier periods, times the rhythm of weekdays and hours. The cells of alarms are left out.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.periods import Calendar
from streamscan.engine.clusters.cluster import Place
from streamscan.oncall.extent import Extent
from streamscan.scan.baselines.past import Past, ratio
from streamscan.scan.baselines.rhythm import fit_rhythm

_GUARD = 2
"""The periods just before one are not in its mean, or the start of an outbreak would raise it."""


def alarm_cells(extents: Iterable[Extent], periods: range, place: Place, columns: Mapping[str, int]) -> Bools:
    """[periods, columns], of regions or facilities by their ids."""
    cells = np.zeros((len(periods), len(columns)), np.bool_)
    for extent in extents:
        rows = slice(max(extent.first - periods.start, 0), max(extent.last + 1 - periods.start, 0))
        ids = extent.regions if place == "region" else extent.names if extent.place == place else ()
        cells[rows, [columns[each] for each in ids if each in columns]] = True
    return cells


def rhythm_of(counts: Ints, in_alarms: Bools, learned: int, calendar: Calendar, first: int) -> Floats:
    """[periods] of counts [periods, places] from `first` on, as the first so many show it."""
    counts, in_alarms = _lumped(counts, in_alarms)
    history = np.where(in_alarms, np.nan, counts)[:learned]
    return fit_rhythm(Past(history, counts[learned:].astype(np.float64), calendar, first), pooled=True)[0][
        :, 0
    ]


def usual_before(counts: Ints, in_alarms: Bools, exposure: Floats, history: int) -> Floats:
    """[periods, places], from the first so many periods alone. `exposure` [periods] is what a level of 1 would give."""
    is_seen = ~in_alarms[:history] | in_alarms[:history].all(axis=0)
    levels = ratio((counts[:history] * is_seen).sum(axis=0), exposure[:history] @ is_seen, 0.0)
    return np.outer(exposure, levels)


def usual_so_far(counts: Ints, in_alarms: Bools, exposure: Floats, history: int, closed: int) -> Floats:
    """[periods] of all places together, each from so long a `history` before it. Only so many periods have `closed`.

    The first periods have no such history, and share that of the first which has.
    """
    counts, in_alarms = _lumped(counts, in_alarms)
    stop = (np.arange(len(counts)) - _GUARD).clip(min(history, closed), closed)
    start = (stop - history).clip(min=0)

    def level(is_seen: Bools, start: Ints) -> tuple[Floats, Floats]:
        """[periods, places], and the exposure that it rests on."""
        cases, seen = (
            np.cumsum(np.pad(each * is_seen, ((1, 0), (0, 0))), axis=0)
            for each in (counts, exposure[:, None])
        )
        return ratio(cases[stop] - cases[start], seen[stop] - seen[start], 0.0), seen[stop] - seen[start]

    plain, whole = level(np.ones_like(in_alarms), start)
    recent, of_recent = level(~in_alarms, start)
    ever, of_ever = level(~in_alarms, np.zeros_like(start))  # For an outbreak that fills most of the history.
    levels = np.select([2 * of_recent >= whole, 4 * of_ever >= whole], [recent, ever], plain)
    return np.asarray(levels.sum(axis=1) * exposure)


def _lumped(counts: Ints, in_alarms: Bools) -> tuple[Ints, Bools]:
    """The places that were in no alarm become one, which saves nearly all the work."""
    apart = in_alarms.any(axis=0)
    own = counts[:, apart]
    rest = counts.sum(axis=1) - own.sum(axis=1)
    return np.column_stack([own, rest]), np.pad(in_alarms[:, apart], ((0, 0), (0, 1)))
