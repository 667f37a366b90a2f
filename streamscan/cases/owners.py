"""Whose each visit is: which patient's, and which household's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.cases.case import Kind
from streamscan.cases.count_once import Per
from streamscan.cases.reading import Reading
from streamscan.cases.table.links import Keys
from streamscan.cases.table.visits import Visits


class Owners(Protocol):
    """A way to tell which visits belong together."""

    @property
    def hashes(self) -> Keys:
        """Of all rows; 0 for none. One owner's rows have one hash, or its aliases."""

    def named_by(self, rows: Ints) -> Keys:
        """The hashes on which these rows bear."""

    def with_aliases(self, hashes: Keys) -> Keys: ...

    def of(self, rows: Ints) -> Keys:
        """A number for each row's owner."""


class Patients:
    """A patient has several ids if messages have merged them."""

    def __init__(self, reading: Reading) -> None:
        self._visits = reading.visits

    @property
    def hashes(self) -> Keys:
        return self._visits.patient.cells

    def named_by(self, rows: Ints) -> Keys:
        links = self._visits.links
        merged_away = links.keys.cells[rows[links.kind.cells[rows] == Kind.MERGE], 0]
        return np.concatenate([self.hashes[rows], merged_away])

    def with_aliases(self, hashes: Keys) -> Keys:
        merged = _merged_ids(self._visits)
        others = [each for known in hashes[_are_merged(hashes, merged)].tolist() for each in merged[known]]
        return np.concatenate([hashes, np.array(others, np.uint64)])

    def of(self, rows: Ints) -> Keys:
        return people(self._visits, rows)


class Households:
    """A household is an address within a region. The two may come, and be corrected, in different messages."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading

    @property
    def hashes(self) -> Keys:
        return self._reading.visits.address.hashes

    def named_by(self, rows: Ints) -> Keys:
        return self.hashes[rows]

    def with_aliases(self, hashes: Keys) -> Keys:
        return hashes

    def of(self, rows: Ints) -> Keys:
        return self.hashes[rows] ^ self._reading.region(rows).astype(np.uint64)


OWNERS: dict[Per, Callable[[Reading], Owners]] = {"patient": Patients, "household": Households}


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
