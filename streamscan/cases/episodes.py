"""The episode rule: a patient's repeat visits for one stream count once."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.base.periods import TICK
from streamscan.cases.case import Kind
from streamscan.cases.reading import Reading, Selection
from streamscan.cases.table.links import Keys
from streamscan.cases.table.visits import Visits


def repeat_visits(reading: Reading, selection: Selection, days: int) -> Ints:
    """The rows that, in each of their selected streams, follow a visit of that patient within `days` days.

    The earlier visit may be a repeat itself, so an episode lasts until the patient stays away for longer
    (Kulldorff et al. 2007 use 42 days). Visits in no stream form one stream of their own.
    """
    visits = reading.visits
    known = [rows[(visits.patient.cells[rows] != 0) & (reading.count(rows) > 0)] for rows in visits.blocks()]
    rows = np.concatenate([np.zeros(0, np.int64), *known])
    rows = rows[reading.selected(rows, selection)]
    _, patient, seen = np.unique(people(visits, rows), return_inverse=True, return_counts=True)
    rows, patient = rows[seen[patient] > 1], patient[seen[patient] > 1]

    instants = np.array([(tick or 0) * TICK for tick in visits.tick.values])[visits.tick.codes(rows)]
    order = np.lexsort((visits.fingerprint(rows), instants, patient))
    rows, patient = rows[order], patient[order]
    day = reading.day(rows)
    sets, which = reading.streams(rows)
    sets = [streams or frozenset([""]) for streams in sets]
    opens = np.zeros(len(rows), np.bool_)
    for stream in selection or frozenset().union(*sets):
        at = np.flatnonzero(np.array([stream in streams for streams in sets], np.bool_)[which])
        opens[at[:1]] = True
        opens[at[1:]] |= (patient[at[1:]] != patient[at[:-1]]) | (np.diff(day[at]) > days)
    return np.sort(rows[~opens])


def people(visits: Visits, rows: Ints) -> Keys:
    """Each row's patient. Of ids that were merged, the largest stands for all."""
    merges = np.flatnonzero(visits.links.kind.cells == Kind.MERGE)
    group_of: dict[int, set[int]] = {}
    for pair in zip(
        visits.patient.cells[merges].tolist(), visits.links.keys.cells[merges, 0].tolist(), strict=True
    ):
        group = set().union(*(group_of.get(each, {each}) for each in pair))
        group_of |= dict.fromkeys(group, group)
    people = visits.patient.cells[rows]
    merged = np.flatnonzero(np.isin(people, np.array(list(group_of), np.uint64)))
    people[merged] = np.array([max(group_of[each]) for each in people[merged].tolist()], np.uint64)
    return people
