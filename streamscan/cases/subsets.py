"""Cuts a snapshot of the tallies into those of single streams and groups, by home or by facility."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.cases.case import NOWHERE, TRAIT, Selection
from streamscan.cases.sparse_cells import Cells, Tally
from streamscan.cases.tallies import Tallies, group_of, key_of, region_of, source_of

Group = tuple[str, str]
"""A field such as `age_group`, and one of its values."""


class _ByGroup:
    """Cells in the order of their groups of visits."""

    def __init__(self, cells: Cells, groups: int) -> None:
        self._cells = cells.where(np.argsort(group_of(cells), kind="stable"))
        self.starts: list[int] = np.searchsorted(group_of(self._cells), np.arange(groups + 1)).tolist()

    def of(self, groups: Sequence[int]) -> Cells:
        spans = [slice(0), *(slice(self.starts[group], self.starts[group + 1]) for group in groups)]
        return Cells(*(np.concatenate([values[span] for span in spans]) for values in self._cells))


class _Part(Tally):
    """Some groups' cells of a tally. They are fetched when first read."""

    def __init__(self, subsets: Subsets, name: str, groups: Sequence[int]) -> None:
        super().__init__()
        self._subsets, self._name, self._groups = subsets, name, groups

    @cached_property
    def _cells(self) -> Cells:
        return self._subsets.by_group(self._name).of(self._groups)

    def between(self, first: int, last: int) -> Cells:
        if first > last:
            return super().between(first, last)
        return self._cells.where((self._cells.period >= first) & (self._cells.period <= last))


class Subsets:
    """Each tally is read once, from the period `first` on, however many subsets are taken of it."""

    def __init__(self, tallies: Tallies, first: int, facilities: Sequence[str] | None = None) -> None:
        """With `facilities`, those stand for the regions."""
        self._tallies, self._facilities = tallies, facilities
        self._periods = first, first if tallies.last_period is None else tallies.last_period
        self._sorted: dict[str, _ByGroup] = {}
        self._groups_in: dict[Selection, list[int]] = {}

    def by_group(self, name: str) -> _ByGroup:
        if name not in self._sorted:
            if self._facilities is None:
                cells = getattr(self._tallies, name).between(*self._periods)
            else:
                cells = self._by_facility(name, self._facilities)
            self._sorted[name] = _ByGroup(cells, len(self._tallies.groups))
        return self._sorted[name]

    def _by_facility(self, name: str, facilities: Sequence[str]) -> Cells:
        """`cases` or `late`."""
        if name == "late":
            cells = self._tallies.late_served.between(*self._periods)
            delay, facility = source_of(cells), region_of(cells)
        else:
            cells = self._tallies.served.between(*self._periods)
            delay, facility = np.zeros_like(cells.key), source_of(cells)
        positions = {each: at for at, each in enumerate(facilities)}
        place = np.array([positions.get(each, NOWHERE) for each in self._tallies.facilities], np.int64)[
            facility
        ]
        return cells._replace(key=key_of(delay, group_of(cells), place)).where(place != NOWHERE)

    def _groups(self, selection: Selection) -> list[int]:
        """Those that have cases."""
        if selection not in self._groups_in:
            starts = self.by_group("cases").starts
            self._groups_in[selection] = [
                at
                for at, group in enumerate(self._tallies.groups)
                if starts[at] < starts[at + 1] and group.is_case_in(selection)
            ]
        return self._groups_in[selection]

    def streams(self) -> list[str]:
        """Those that have cases. "" stands for the cases in no stream."""
        return sorted({name for at in self._groups(None) for name in self._tallies.groups[at].counts_in})

    def values(self, selection: Selection, field: str) -> list[str]:
        """Those of a field that some case has. "" stands for the cases that have none."""
        place = self._tallies.covariates.index(TRAIT + field)
        return sorted({self._tallies.groups[at].stratum[place] for at in self._groups(selection)})

    def of(self, selection: Selection, group: Group | None = None) -> Tallies:
        """Its `cases`, `late` and `served` hold no others."""
        tallies, groups = self._tallies, self._groups(selection)
        if group:
            place = tallies.covariates.index(TRAIT + group[0])
            groups = [at for at in groups if tallies.groups[at].stratum[place] == group[1]]
        own = replace(tallies, cases=_Part(self, "cases", groups), late=_Part(self, "late", groups))
        if self._facilities is None:
            return replace(own, served=_Part(self, "served", groups))
        return replace(own, regions=len(self._facilities), served=Tally(), ever_said=frozenset())


def facilities_with_cases(tallies: Tallies, first: int, last: int) -> list[str]:
    """In order. "" stands for the cases that name none."""
    cells = np.bincount(source_of(tallies.served.between(first, last)), minlength=len(tallies.facilities))
    return sorted(name for name, found in zip(tallies.facilities, cells.tolist(), strict=True) if found)


def homes(tallies: Tallies, facilities: Sequence[str], first: int, last: int) -> Ints:
    """[regions]: where the cases of some facilities live."""
    served = tallies.served.between(first, last)
    numbers = [at for at, name in enumerate(tallies.facilities) if name in facilities]
    served = served.where(np.isin(source_of(served), numbers) & (region_of(served) != NOWHERE))
    return np.bincount(region_of(served), served.amount, tallies.regions).astype(np.int64)


def streams_in(tallies: Tallies, zone: Sequence[int], first: int, last: int) -> dict[str, int]:
    """How many of a zone's cases are in each stream."""
    cells = tallies.cases.between(first, last)
    cells = cells.where(np.isin(region_of(cells), zone))
    by_group, found = np.bincount(group_of(cells), cells.amount), dict[str, int]()
    for group in np.flatnonzero(by_group).tolist():
        for name in tallies.groups[group].streams:
            found[name] = found.get(name, 0) + int(by_group[group])
    return found


def chosen_counts(
    tallies: Tallies, selection: Selection, groups: Sequence[Group], facility: str | None, periods: range
) -> Ints:
    """[periods, regions + 1]: the cases that are in all these groups. The last column has those off the map."""
    wanted = {tallies.covariates.index(TRAIT + field): value for field, value in groups}
    is_chosen = [
        group.is_case_in(selection) and all(group.stratum[at] == value for at, value in wanted.items())
        for group in tallies.groups
    ]
    cells = (tallies.cases if facility is None else tallies.served).between(periods[0], periods[-1])
    if facility is not None:
        cells = cells.where(source_of(cells) == tallies.facilities.index(facility))
    cells = cells.where(np.array(is_chosen, np.bool_)[group_of(cells)])
    columns = tallies.regions + 1
    places = (cells.period - periods.start) * columns + np.where(
        region_of(cells) == NOWHERE, columns - 1, region_of(cells)
    )
    return np.bincount(places, cells.amount, len(periods) * columns).astype(np.int64).reshape(-1, columns)
