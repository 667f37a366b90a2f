"""The episode rule: a patient's repeat visits for one stream count once."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.base.periods import TICK
from streamscan.cases.case import Kind
from streamscan.cases.reading import Reading
from streamscan.cases.table.columns import Column
from streamscan.cases.table.links import Keys
from streamscan.cases.table.visits import Visits
from streamscan.cases.tallies import NO_STREAM

_SIEVE = np.uint64((1 << 20) - 1)


class Episodes:
    """Knows in which of its streams each visit follows one of that patient within `days` days.

    The earlier visit may be a repeat itself, so an episode lasts until the patient stays away for longer
    (Kulldorff et al. 2007 use 42 days). Only the patients of rows that have changed are judged anew.
    """

    def __init__(self, reading: Reading, days: int) -> None:
        self._reading, self._visits, self._days = reading, reading.visits, days
        self._sets: dict[frozenset[str], int] = {frozenset(): 0}
        self._repeats_in = Column(np.int32)
        """Each row's number in `_sets`."""
        self._former_patients: list[Keys] = []

    def repeats(self, rows: Ints) -> tuple[list[frozenset[str]], Ints]:
        """Sets of streams, and in which one each row is a repeat."""
        self._repeats_in.reserve(self._visits.rows)
        return list(self._sets), self._repeats_in.cells[rows].astype(np.int64)

    def release(self, rows: Ints) -> None:
        """Before these rows change: they may go to another patient, or to none, and a merger may be forgotten."""
        links = self._visits.links
        self._former_patients.append(links.keys.cells[rows[links.kind.cells[rows] == Kind.MERGE], 0])
        self._repeats_in.cells[rows] = 0
        self._former_patients.append(self._visits.patient.cells[rows])

    def release_all(self) -> None:
        self._repeats_in.cells[:] = 0

    def rows_bound_to(self, changed: Bools) -> Ints:
        """All rows of the patients that the `changed` ones have, or that released ones had."""
        patients = self._visits.patient.cells[: self._visits.rows]
        wanted = np.unique(np.concatenate([patients[changed], *self._former_patients]))
        merged = _merged_ids(self._visits)
        others = [each for known in wanted[_are_merged(wanted, merged)].tolist() for each in merged[known]]
        wanted = np.concatenate([wanted[wanted != 0], np.array(others, np.uint64)])
        # Ids are hashes, so their last bits rule out nearly all other rows without sorting them.
        sieve = np.zeros(int(_SIEVE) + 1, np.bool_)
        sieve[wanted & _SIEVE] = True
        rows = np.flatnonzero(sieve[patients & _SIEVE])
        return rows[np.isin(patients[rows], wanted)]

    def judge(self, rows: Ints) -> None:
        """`rows` are all that their patients have."""
        self._former_patients = []
        self._repeats_in.reserve(self._visits.rows)
        rows, patient = self._in_order(rows[self._reading.count(rows) > 0])
        day = self._reading.day(rows)
        sets, which = self._reading.streams(rows)
        sets = [streams or NO_STREAM for streams in sets]
        for stream in frozenset[str]().union(*sets):
            at = np.flatnonzero(np.array([stream in streams for streams in sets], np.bool_)[which])
            follows = (np.diff(patient[at]) == 0) & (np.diff(day[at]) <= self._days)
            self._add(stream, rows[at[1:][follows]])

    def _in_order(self, rows: Ints) -> tuple[Ints, Ints]:
        """Those of patients who came more than once, by patient and time, and a number for each one's patient."""
        visits = self._visits
        _, patient, seen = np.unique(people(visits, rows), return_inverse=True, return_counts=True)
        rows, patient = rows[seen[patient] > 1], patient[seen[patient] > 1]
        instants = np.array([(tick or 0) * TICK for tick in visits.tick.values])[visits.tick.codes(rows)]
        order = np.lexsort((visits.fingerprint(rows), instants, patient))
        return rows[order], patient[order]

    def _add(self, stream: str, rows: Ints) -> None:
        known = list(self._sets)
        numbers, which = np.unique(self._repeats_in.cells[rows], return_inverse=True)
        larger = [
            self._sets.setdefault(known[number] | {stream}, len(self._sets)) for number in numbers.tolist()
        ]
        self._repeats_in.cells[rows] = np.array(larger, np.int32)[which]


def people(visits: Visits, rows: Ints) -> Keys:
    """Each row's patient. Of ids that were merged, the largest stands for all."""
    merged, people = _merged_ids(visits), visits.patient.cells[rows]
    at = np.flatnonzero(_are_merged(people, merged))
    people[at] = np.array([max(merged[each]) for each in people[at].tolist()], np.uint64)
    return people


def _are_merged(patients: Keys, merged: dict[int, set[int]]) -> Bools:
    return np.isin(patients, np.array(list(merged), np.uint64))


def _merged_ids(visits: Visits) -> dict[int, set[int]]:
    """For each id that a message has merged, all ids of that patient."""
    merges = np.flatnonzero(visits.links.kind.cells == Kind.MERGE)
    ids_of: dict[int, set[int]] = {}
    for pair in zip(
        visits.patient.cells[merges].tolist(), visits.links.keys.cells[merges, 0].tolist(), strict=True
    ):
        if all(pair):  # 0 is no patient, and all visits without one would be taken for one patient's.
            ids = set().union(*(ids_of.get(each, {each}) for each in pair))
            ids_of |= dict.fromkeys(ids, ids)
    return ids_of
