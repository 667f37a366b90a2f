"""The episode rule: the visits of one patient or household for one stream count once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.cases.count_once import CountOnce
from streamscan.cases.owners import OWNERS, Owners
from streamscan.cases.reading import Reading
from streamscan.cases.table.columns import Column, distinct
from streamscan.cases.table.links import Keys
from streamscan.cases.tallies import NO_STREAM

_SIEVE = np.uint64((1 << 20) - 1)


class Episodes:
    """Knows in which of its streams each visit is a repeat by any rule.

    The earlier visit may be a repeat itself, so an episode lasts until there is a gap of more than the rule's days
    (Kulldorff et al. 2007 use 42). Only the patients and households of rows that have changed are judged anew.
    """

    def __init__(self, reading: Reading, rules: Sequence[CountOnce]) -> None:
        self.days = max(rule.days for rule in rules)
        self._judges = [
            _Judge(reading, owners(reading), theirs)
            for per, owners in OWNERS.items()
            if (theirs := [rule for rule in rules if rule.per == per])
        ]

    def repeats(self, rows: Ints) -> tuple[list[frozenset[str]], Ints]:
        """Sets of streams, and in which one each row is a repeat."""
        sets, which = self._judges[0].repeats(rows)
        for judge in self._judges[1:]:
            others, of_others = judge.repeats(rows)
            pairs, which = np.unique(which * len(others) + of_others, return_inverse=True)
            sets = [sets[pair // len(others)] | others[pair % len(others)] for pair in pairs.tolist()]
        return sets, which

    def release(self, rows: Ints) -> None:
        """Before these rows change: they may go to another owner, or to none, and a merger may be forgotten."""
        for judge in self._judges:
            judge.release(rows)

    def rows_bound_to(self, changed: Bools) -> Ints:
        """The rows that the next `judge` may find otherwise, because of the `changed` ones."""
        return distinct(np.concatenate([judge.reopen(changed) for judge in self._judges]))

    def of_same_owners(self, chosen: Bools) -> Bools:
        """All rows that have an owner in common with a chosen one, by whatever detour."""
        found = np.zeros(len(chosen), np.bool_)
        while True:
            more = np.any([judge.of_same_owners(chosen | found) for judge in self._judges], axis=0)
            if len(self._judges) == 1 or np.array_equal(more, found):
                return np.asarray(more)
            found = np.asarray(more)

    def judge(self) -> None:
        for judge in self._judges:
            judge.judge()


class _Judge:
    """Applies the rules for one kind of owner."""

    def __init__(self, reading: Reading, owners: Owners, rules: Sequence[CountOnce]) -> None:
        self._reading, self._visits, self._owners, self._rules = reading, reading.visits, owners, rules
        self._sets: dict[frozenset[str], int] = {frozenset(): 0}
        self._repeats_in = Column(np.int32)
        """Each row's number in `_sets`."""
        self._former_hashes: list[Keys] = []
        self._reopened = np.zeros(0, np.int64)

    def repeats(self, rows: Ints) -> tuple[list[frozenset[str]], Ints]:
        self._repeats_in.reserve(self._visits.rows)
        return list(self._sets), self._repeats_in.cells[rows].astype(np.int64)

    def release(self, rows: Ints) -> None:
        self._former_hashes.append(self._owners.named_by(rows))

    def of_same_owners(self, chosen: Bools) -> Bools:
        hashes = self._owners.hashes[: len(chosen)]
        return np.isin(hashes, self._owners.with_aliases(np.unique(hashes[chosen & (hashes != 0)])))

    def reopen(self, changed: Bools) -> Ints:
        """All rows of the owners that the `changed` ones have, or that released ones had."""
        self._repeats_in.reserve(len(changed))
        self._repeats_in.cells[: len(changed)][changed] = 0
        hashes = self._owners.hashes[: len(changed)]
        wanted = np.unique(np.concatenate([hashes[changed], *self._former_hashes]))
        wanted = self._owners.with_aliases(wanted[wanted != 0])
        # The last bits of a hash rule out nearly all other rows without sorting them.
        sieve = np.zeros(int(_SIEVE) + 1, np.bool_)
        sieve[wanted & _SIEVE] = True
        rows = np.flatnonzero(sieve[hashes & _SIEVE])
        self._reopened = rows[np.isin(hashes[rows], wanted)]
        return self._reopened

    def judge(self) -> None:
        rows, self._reopened, self._former_hashes = self._reopened, np.zeros(0, np.int64), []
        self._repeats_in.cells[rows] = 0
        rows, owner = self._in_order(rows[self._reading.count(rows) > 0])
        day = self._reading.day(rows)
        sets, which = self._reading.streams(rows)
        sets = [streams or NO_STREAM for streams in sets]
        for stream in frozenset[str]().union(*sets):
            if days := [rule.days for rule in self._rules if rule.covers(stream)]:
                at = np.flatnonzero(np.array([stream in streams for streams in sets], np.bool_)[which])
                follows = (np.diff(owner[at]) == 0) & (np.diff(day[at]) <= max(days))
                self._add(stream, rows[at[1:][follows]])

    def _in_order(self, rows: Ints) -> tuple[Ints, Ints]:
        """Those whose owner has more than one, by owner and time, and a number for each one's owner."""
        visits = self._visits
        _, owner, seen = np.unique(self._owners.of(rows), return_inverse=True, return_counts=True)
        rows, owner = rows[seen[owner] > 1], owner[seen[owner] > 1]
        instants = visits.instants()[visits.tick.codes(rows)]
        order = np.lexsort((visits.fingerprint(rows), instants, owner))
        return rows[order], owner[order]

    def _add(self, stream: str, rows: Ints) -> None:
        known = list(self._sets)
        numbers, which = np.unique(self._repeats_in.cells[rows], return_inverse=True)
        larger = [
            self._sets.setdefault(known[number] | {stream}, len(self._sets)) for number in numbers.tolist()
        ]
        self._repeats_in.cells[rows] = np.array(larger, np.int32)[which]
