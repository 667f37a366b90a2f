"""Cuts a snapshot of the tallies into those of single streams and groups, by home or by facility."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.cases.case import NOWHERE, TRAIT, Selection
from streamscan.cases.cells import Cells, group_of, key_of, region_of, source_of
from streamscan.cases.sparse_cells import Column, Rekey, Tally, summed_by
from streamscan.cases.tallies import Tallies

Group = tuple[str, str]
"""A field such as `age_group`, and one of its values."""


Fetch = Callable[[Sequence[int], int, int], Cells]
"""Gives the cells of some groups, from a first period to a last."""


class _Part(Tally):
    """Some groups' cells of a tally, from the period `first` on."""

    def __init__(
        self,
        whole: Tally,
        groups: Sequence[int],
        first: int,
        fetch: Fetch | None = None,
        *,
        is_all: bool = False,
    ) -> None:
        """`is_all` says that no other group has cells."""
        super().__init__()
        self._is_all = is_all
        self._whole, self._groups, self._first = whole, groups, first
        self._fetch = fetch or whole.of_groups

    def between(self, first: int, last: int) -> Cells:
        return self._fetch(self._groups, max(first, self._first), last)

    def of_groups(self, groups: Sequence[int], first: int, last: int, rekey: Rekey | None = None) -> Cells:
        assert rekey is None
        return self._fetch(sorted(set(groups).intersection(self._groups)), max(first, self._first), last)

    def chosen(self, kind: Hashable, choose: Callable[[Cells], Cells], first: int, last: int) -> Cells:
        cells = self._whole.chosen(kind, choose, max(first, self._first), last)
        return cells.where(np.isin(group_of(cells), self._groups))

    def sums(self, kind: Hashable, column: Column, first: int, last: int, width: int) -> Ints:
        if self._is_all:
            sums = self._whole.sums(kind, column, first, last, width)
            sums[: max(self._first - first, 0)] = 0
            return sums
        used = summed_by(column, self.between(first, last), first, max(last + 1 - first, 0))
        return np.pad(used, ((0, 0), (0, width - used.shape[1])))


def _facility_as_region(cells: Cells) -> Ints:
    return key_of(np.zeros_like(cells.key), group_of(cells), source_of(cells))


class Subsets:
    """Of the tallies from the period `first` on."""

    def __init__(self, tallies: Tallies, first: int, facilities: Sequence[str] | None = None) -> None:
        """With `facilities`, those stand for the regions."""
        self._tallies, self._facilities = tallies, facilities
        self._periods = first, first if tallies.last_period is None else tallies.last_period
        self._groups_in: dict[Selection, list[int]] = {}

    @cached_property
    def _places(self) -> Ints:
        """Of each facility among the regions."""
        positions = {each: at for at, each in enumerate(self._facilities or ())}
        return np.array([positions.get(each, NOWHERE) for each in self._tallies.facilities], np.int64)

    def _at_facilities(
        self, tally: Tally, rekey: Rekey | None, groups: Sequence[int], first: int, last: int
    ) -> Cells:
        """Of cells that hold a facility's number in the place of a region."""
        cells = tally.of_groups(groups, first, last, rekey)
        place = self._places[region_of(cells)]
        return cells._replace(key=key_of(source_of(cells), group_of(cells), place)).where(place != NOWHERE)

    @cached_property
    def _with_cases(self) -> list[int]:
        tallies, width = self._tallies, len(self._tallies.groups)
        if self._facilities is None:
            by_group = tallies.cases.sums("groups", group_of, *self._periods, width)
        else:
            is_wanted = self._places != NOWHERE
            by_group = tallies.served.sums(
                ("groups at", frozenset(self._facilities)),
                lambda cells: np.where(is_wanted[source_of(cells)], group_of(cells), NOWHERE),
                *self._periods,
                width,
            )
        return list(np.flatnonzero(by_group.any(axis=0)).tolist())

    def groups(self, selection: Selection, group: Group | None = None) -> list[int]:
        """Those that have cases."""
        every = self._tallies.groups
        if selection not in self._groups_in:
            self._groups_in[selection] = [at for at in self._with_cases if every[at].is_case_in(selection)]
        if group is None:
            return self._groups_in[selection]
        place = self._tallies.covariates.index(TRAIT + group[0])
        return [at for at in self._groups_in[selection] if every[at].stratum[place] == group[1]]

    def streams(self) -> list[str]:
        """Those that have cases. "" stands for the cases in no stream."""
        return sorted({name for at in self.groups(None) for name in self._tallies.groups[at].counts_in})

    def values(self, selection: Selection, field: str) -> list[str]:
        """Those of a field that some case has. "" stands for the cases that have none."""
        place = self._tallies.covariates.index(TRAIT + field)
        return sorted({self._tallies.groups[at].stratum[place] for at in self.groups(selection)})

    def of(self, selection: Selection, group: Group | None = None) -> Tallies:
        """Its `cases`, `late` and `served` hold no others."""
        tallies, facilities = self._tallies, self._facilities
        part = partial(_Part, groups=self.groups(selection, group), first=self._periods[0])
        if facilities is None:
            is_all = self.groups(selection, group) == self._with_cases
            return replace(
                tallies,
                cases=part(tallies.cases, is_all=is_all),
                late=part(tallies.late),
                served=part(tallies.served),
            )
        return replace(
            tallies,
            cases=part(Tally(), fetch=partial(self._at_facilities, tallies.served, _facility_as_region)),
            late=part(Tally(), fetch=partial(self._at_facilities, tallies.late_served, None)),
            regions=len(facilities),
            served=Tally(),
            ever_said=frozenset(),
        )


def facilities_with_cases(tallies: Tallies, first: int, last: int) -> list[str]:
    """In order. "" stands for the cases that name none."""
    cases = tallies.served.sums("facilities", source_of, first, last, len(tallies.facilities))
    return sorted(tallies.facilities[at] for at in np.flatnonzero(cases.any(axis=0)).tolist())


def homes(tallies: Tallies, facilities: Sequence[str], first: int, last: int) -> Ints:
    """[regions]: where the cases of some facilities live."""
    served = tallies.served_by(facilities, first, last)
    served = served.where(region_of(served) != NOWHERE)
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
