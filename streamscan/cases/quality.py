"""How complete and how prompt each facility's visits are."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter
from statistics import fmean
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.base.periods import TICK
from streamscan.cases.case import NOWHERE, Kind, Mark
from streamscan.cases.reading import Reading
from streamscan.cases.table.visits import Visits

_NO_ACCIDENT = 10
"""Visits."""


class Quality(NamedTuple):
    """One facility's visits. The fields from `region` to `age` count those that have one."""

    facility: str
    visits: int
    region: int
    complaint: int
    diagnosis: int
    age: int
    off_map: int
    """Their region is not on the map."""
    undated: int
    """Updates for which no message has given the visit's time. They are not among `visits`."""
    moved: int
    """They have taken the place of an earlier day's visit, or were dated anew."""
    delay_seconds: float | None
    """The median from a visit to its first message, good to about ten minutes."""

    @property
    def without_region(self) -> int:
        return self.visits - self.region - self.off_map

    @property
    def reuses_ids(self) -> bool:
        return self.moved >= max(_NO_ACCIDENT, self.visits / 3)

    @property
    def mostly_waits(self) -> bool:
        """Over two in three of its visits lack a time or a region."""
        waiting = self.undated + self.without_region
        return waiting >= _NO_ACCIDENT and waiting > 2 * (self.visits - self.without_region)

    def shares(self) -> dict[str, float]:
        counts = {
            "region": self.region,
            "complaint": self.complaint,
            "diagnosis": self.diagnosis,
            "age": self.age,
        }
        return {name: count / max(self.visits, 1) for name, count in counts.items()}

    def to_dict(self) -> dict[str, object]:
        return {
            "facility": self.facility,
            "visits": self.visits,
            **self.shares(),
            "without_region": self.without_region,
            "off_map": self.off_map,
            "undated": self.undated,
            "moved": self.moved,
            "delay_seconds": self.delay_seconds,
        }


def feed_quality(reading: Reading, since: int | None = None) -> list[Quality]:
    """Of the visits from an instant on, by facility. Rows of counts are no visits, and release 0.1.0 kept no marks."""
    visits = reading.visits
    instants = visits.instants()
    found, undated = [np.zeros(0, np.int64)], Counter[int]()
    for rows in visits.blocks():
        rows = rows[(visits.facility.codes(rows) != 0) & ~reading.is_withdrawn(rows)]
        is_dated = visits.tick.codes(rows) != 0
        is_visit = visits.are_whole(rows) & (visits.count.codes(rows) == 0)
        is_visit &= visits.marks.cells[rows] & Mark.LEGACY == 0
        is_adrift = np.isin(visits.links.kind.cells[rows], (Kind.ADT, Kind.ENCOUNTER)) & ~is_dated
        is_adrift &= visits.joined_in.cells[rows] < 0
        if since is not None:
            is_visit &= instants[visits.tick.codes(rows)] >= since
            is_adrift &= visits.first_heard(rows) >= since
        found.append(rows[is_visit])
        undated.update(visits.facility.codes(rows[is_adrift]).tolist())

    rows = np.concatenate(found)
    rows = rows[np.argsort(visits.facility.codes(rows), kind="stable")]
    codes, starts = np.unique(visits.facility.codes(rows), return_index=True)
    rows_of = dict.fromkeys(undated, rows[:0]) | dict(
        zip(codes.tolist(), np.split(rows, starts[1:]), strict=False)
    )
    return sorted(_quality(reading, code, own, undated[code], instants) for code, own in rows_of.items())


def combined(parts: Iterable[Quality]) -> list[Quality]:
    """Of several shards. Where a facility lies in more than one, its delay is the mean of their medians."""
    found = []
    for facility, run in groupby(sorted(parts, key=attrgetter("facility")), key=attrgetter("facility")):
        own = list(run)
        counts = {name: sum(getattr(each, name) for each in own) for name in Quality._fields[1:-1]}
        delays = [(each.delay_seconds, each.visits) for each in own if each.delay_seconds is not None]
        delay = fmean(*zip(*delays, strict=True)) if delays else None
        found.append(Quality(facility, **counts, delay_seconds=delay))
    return found


def facilities_that_join(visits: Visits, *, by_patient: bool) -> list[str]:
    """Those that have a visit in parts, or with `by_patient` one whose patient is known. Only then is "" one."""
    is_found = np.zeros(len(visits.facility.values), np.bool_)
    for rows in visits.blocks():
        joins = np.isin(visits.links.kind.cells[rows], (Kind.ADT, Kind.ENCOUNTER))
        if by_patient:
            joins |= visits.are_whole(rows) & (visits.patient.cells[rows] != 0)
        is_found[visits.facility.codes(rows[joins])] = True
    names = (visits.facility.values[code] for code in np.flatnonzero(is_found).tolist())
    return sorted(name for name in names if name or (by_patient and name == ""))


def _quality(reading: Reading, facility: int, rows: Ints, undated: int, instants: Ints) -> Quality:
    visits = reading.visits
    marks, heard = visits.marks.cells[rows], visits.first_heard(rows)
    middles = instants[visits.tick.codes(rows)] + TICK // 2
    delays = (heard - middles)[heard > 0]
    on_map = reading.region(rows) != NOWHERE
    return Quality(
        facility=visits.facility.values[facility],
        visits=len(rows),
        region=int(on_map.sum()),
        complaint=int(np.count_nonzero(marks & Mark.COMPLAINT)),
        diagnosis=int(np.count_nonzero(marks & Mark.DIAGNOSIS)),
        age=int(np.count_nonzero(marks & Mark.AGE)),
        off_map=int((~on_map & (visits.region.codes(rows) != 0)).sum()),
        undated=undated,
        moved=int(np.count_nonzero(marks & Mark.MOVED)),
        delay_seconds=max(0.0, float(np.median(delays))) if len(delays) else None,
    )
