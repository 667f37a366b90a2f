"""Reads rows of the visit table in terms of one map, calendar and set of stream rules."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.base.geography.regions import Regions
from streamscan.base.periods import TICK, Calendar
from streamscan.cases.case import (
    EVER,
    EVIDENCE,
    FIRST_RELEASE,
    NOWHERE,
    STREAMS,
    TRAIT,
    Classifier,
    Selection,
    group_name,
    labels_for,
)
from streamscan.cases.count_once import CountOnce
from streamscan.cases.editions import edition_of
from streamscan.cases.table.columns import Field
from streamscan.cases.table.visits import Visits
from streamscan.cases.tallies import NO_STREAM


class _Decoder:
    """Turns a field's codes into numbers, computing each distinct value's number once."""

    def __init__(self, field: Field, number: Callable[[Any], int], missing: int) -> None:
        self._field, self._number = field, number
        self._numbers = np.array([missing], np.int64)

    def __call__(self, rows: Ints) -> Ints:
        return self._table()[self._field.codes(rows)]

    def ever_given(self) -> Ints:
        """The number of each value that any message has given, remembered or not."""
        return self._table()[1:]

    def _table(self) -> Ints:
        if fresh := self._field.values[len(self._numbers) :]:
            self._numbers = np.append(self._numbers, [self._number(value) for value in fresh])
        return self._numbers


class Reading:
    """Gives the period, region, count and streams of rows, whose cells hold only codes."""

    def __init__(
        self,
        visits: Visits,
        regions: Regions,
        calendar: Calendar,
        classifier: Classifier,
        count_once: Sequence[CountOnce] = (),
    ) -> None:
        self.visits, self._classifier = visits, classifier
        self._household_rules = [rule for rule in count_once if rule.per == "household"]
        self.period = _Decoder(visits.tick, lambda tick: calendar.period_at(tick * TICK), NOWHERE)
        self.day = _Decoder(visits.tick, lambda tick: calendar.local(tick * TICK).toordinal(), NOWHERE)
        self.region = _Decoder(visits.region, lambda region: regions.position.get(region, NOWHERE), NOWHERE)
        self.stated_count = _Decoder(visits.count, int, 1)
        self._deleted = _Decoder(visits.deleted, int, 0)
        self.as_first_release = False
        self._classified: dict[Hashable, frozenset[str]] = {}

    def count(self, rows: Ints) -> Ints:
        """What each row adds to a scan: nothing if it is withdrawn, off the map or empty."""
        return np.where(self.stands(rows), self.size(rows).clip(min=0), 0)

    def size(self, rows: Ints) -> Ints:
        """The stated count, but 1 for a row of one household, if all its streams count households."""
        sizes = self.stated_count(rows)
        if self._household_rules:
            at = np.flatnonzero((sizes > 1) & (self.visits.address.hashes[rows] != 0))
            sets, which = self.streams(rows[at])
            is_covered = [all(map(self._counts_households, streams or NO_STREAM)) for streams in sets]
            sizes[at[np.array(is_covered, np.bool_)[which]]] = 1
        return sizes

    def _counts_households(self, stream: str) -> bool:
        return any(rule.covers(stream) for rule in self._household_rules)

    def count_anywhere(self, rows: Ints) -> Ints:
        """The same for a scan of facilities, to which it is nothing where the patient lives."""
        return np.where(
            self.visits.are_whole(rows) & ~self.is_withdrawn(rows), self.size(rows).clip(min=0), 0
        )

    def stands(self, rows: Ints) -> Bools:
        """Whether each row is on the map, not withdrawn, and no mere part of a visit."""
        return self.visits.are_whole(rows) & ~self.is_withdrawn(rows) & (self.region(rows) != NOWHERE)

    def is_withdrawn(self, rows: Ints) -> Bools:
        return self._deleted(rows) != 0

    def streams(self, rows: Ints) -> tuple[list[frozenset[str]], Ints]:
        """The sets of streams among the rows, and which one each row has."""
        sets, _, which = self.sorting(rows)
        return sets, which

    def sorting(self, rows: Ints) -> tuple[list[frozenset[str]], list[int], Ints]:
        """As `streams`, with the edition of the rules that sorted the rows of each set."""
        names = tuple(
            name for name in self.visits.labels if name in (STREAMS, EVER) or name.startswith(EVIDENCE)
        )
        combinations, which = self.combinations(rows, names)
        sets = [self._classify(names, values) for values in combinations]
        return sets, [edition_of(dict(zip(names, values, strict=True))) for values in combinations], which

    def _classify(self, names: tuple[str, ...], values: tuple[Any, ...]) -> frozenset[str]:
        key = names, values, self.as_first_release
        if key not in self._classified:
            labels = {name: value for name, value in zip(names, values, strict=True) if value is not None}
            if self.as_first_release:
                labels[FIRST_RELEASE] = ()
            self._classified[key] = self._classifier(labels)
        return self._classified[key]

    def selected(self, rows: Ints, selection: Selection) -> Bools:
        if selection is None:
            return np.ones(len(rows), np.bool_)
        sets, which = self.streams(rows)
        return np.array([not selection.isdisjoint(streams) for streams in sets], np.bool_)[which]

    def combinations(self, rows: Ints, names: tuple[str, ...]) -> tuple[list[tuple[Any, ...]], Ints]:
        """The distinct values of some labels among the rows, and which one each row has."""
        which = np.zeros(len(rows), np.int64)
        examples = rows[:1]
        fields = [self.visits.labels.get(name) for name in names]
        for field in filter(None, fields):
            joint = which * len(field.values) + field.codes(rows)
            _, at, which = np.unique(joint, return_index=True, return_inverse=True)
            examples = rows[at]
        columns = [
            [field.values[code] for code in field.codes(examples).tolist()]
            if field
            else [None] * len(examples)
            for field in fields
        ]
        return [tuple(column[i] for column in columns) for i in range(len(examples))], which

    def values_of(self, rows: Ints, covariates: Sequence[str]) -> tuple[list[tuple[str, ...]], Ints]:
        """Their distinct strata, and which one each row has. A `TRAIT` gives the group of that field."""
        sources = [
            labels_for(name.removeprefix(TRAIT)) if name.startswith(TRAIT) else (name,) for name in covariates
        ]
        names = tuple(dict.fromkeys(label for labels in sources for label in labels))
        combinations, which = self.combinations(rows, names)
        found = (dict(zip(names, values, strict=True)) for values in combinations)
        return [
            tuple(group_name({label: given[label] for label in labels}) or "" for labels in sources)
            for given in found
        ], which

    def between(self, first: int, last: int) -> Iterator[Ints]:
        """The rows of an inclusive range of periods, a block at a time."""
        for rows in self.visits.blocks():
            period = self.period(rows)
            if len(found := rows[(period >= first) & (period <= last)]):
                yield found
