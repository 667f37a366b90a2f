"""All that counting tells the rest of the service: a snapshot of its tallies, which holds no visit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.base.periods import Calendar
from streamscan.cases.arrivals import Arrivals, Late
from streamscan.cases.case import NOWHERE, Selection
from streamscan.cases.cells import (
    FACILITY_SLOTS,
    LONGEST_DELAY,
    NO_CELLS,
    Cells,
    group_of,
    region_of,
    source_of,
)
from streamscan.cases.sparse_cells import Tally

Stratum = tuple[str, ...]
"""One value for each covariate; "" where a visit has none."""

NO_STREAM = frozenset([""])
"""For the episode rule, the visits in no stream form one of their own."""


class VisitGroup(NamedTuple):
    """Visits that every monitor treats alike. A visit in two streams counts once in their sum, so the set is kept."""

    streams: frozenset[str]
    counts_in: frozenset[str]
    """Those of its streams, or `NO_STREAM`, in which it is no repeat visit."""
    stratum: Stratum
    edition: int = 0
    """Of the stream rules that sorted them."""

    def is_in(self, selection: Selection) -> bool:
        return selection is None or not selection.isdisjoint(self.streams or NO_STREAM)

    def is_case_in(self, selection: Selection) -> bool:
        return bool(self.counts_in if selection is None else self.counts_in & selection)


class Said(IntEnum):
    """What a row says of its cell. One with the count 0 shows that the cell was reported, and `NA` that it was not."""

    SOME = 0
    ZERO = 1
    MISSING = 2
    WITHDRAWN = 3


class Entries(NamedTuple):
    """Some facilities' cases on the map, as parallel arrays."""

    facility: Ints
    """Its place among those."""
    layer: Ints
    period: Ints
    region: Ints
    count: Ints  # type: ignore[assignment]  # hides tuple.count


@dataclass(frozen=True, eq=False)
class Tallies:
    """Nothing in it changes, so any thread may read it. Ranges of periods are inclusive."""

    calendar: Calendar
    regions: int
    covariates: tuple[str, ...] = ()
    revision: int = 0
    groups: Sequence[VisitGroup] = ()
    facilities: Sequence[str] = ()

    cases: Tally = field(default_factory=Tally)
    """By group and region."""
    served: Tally = field(default_factory=Tally)
    """The cases by facility too. It is the largest, and is read only to scan facilities or if one is in trouble."""
    rows: Tally = field(default_factory=Tally)
    """By `Said`, group and region."""
    visits: Tally = field(default_factory=Tally)
    zero_rows: Tally = field(default_factory=Tally)
    """These two are by facility alone, and repeat visits count in them."""
    late: Tally = field(default_factory=Tally)
    """The cases on the map that missed their period's close, by delay, group and region."""
    late_served: Tally = field(default_factory=Tally)
    """The same by delay, group and facility, wherever the patients live."""
    late_visits: Tally = field(default_factory=Tally)
    """The same of `visits`, by facility and delay."""

    stamps: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """For each group, a checksum of all that has been added to its cells."""
    dates: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The distinct periods that any message has named, remembered or not, in order."""
    first_period: int | None = None
    """That of the earliest time that any message gave."""
    named_streams: frozenset[str] = frozenset()
    """Those that any message has named, remembered or not."""
    ever_said: frozenset[Said] = frozenset()
    """Whether any message has given the count 0 or `NA`. Most feeds never do."""
    stuck_shards: tuple[int, ...] = ()
    cut_off: Mapping[str, int] = field(default_factory=dict)
    """The facilities whose latest cases have not been counted, each with the first period that may lack some."""

    @property
    def last_period(self) -> int | None:
        return self.rows.last

    @property
    def streams(self) -> list[str]:
        """Every stream that a visit is or was in."""
        return sorted(frozenset[str]().union(*(group.streams for group in self.groups)))

    def groups_counted_in(self, selection: Selection) -> list[int]:
        """Those whose visits are cases of these streams."""
        return [at for at, group in enumerate(self.groups) if group.is_case_in(selection)]

    def groups_of(self, selection: Selection, more: Sequence[str] = ()) -> list[int]:
        """Those whose rows are in these streams, as cases or not."""
        streams = None if selection is None else selection.union(more)
        return [at for at, group in enumerate(self.groups) if group.is_in(streams)]

    def stamp(self, groups: Sequence[int]) -> int:
        """It changes when any count of these groups does."""
        return int(self.stamps[[at for at in groups if at < len(self.stamps)]].sum())

    def _of_groups(self, cells: Cells, is_wanted: Callable[[VisitGroup], bool]) -> Bools:
        groups, wanted = group_of(cells), np.zeros(len(self.groups), np.bool_)
        present = np.flatnonzero(np.bincount(groups))
        wanted[present] = [is_wanted(self.groups[group]) for group in present.tolist()]
        return wanted[groups]

    def _cases_on_map(self, cells: Cells, selection: Selection) -> Cells:
        is_case = self._of_groups(cells, lambda group: group.is_case_in(selection))
        return cells.where(is_case & (region_of(cells) != NOWHERE))

    def _read(self, tally: Tally, selection: Selection, first: int, last: int) -> Cells:
        """Its cases of these streams on the map."""
        cells = tally.of_groups(self.groups_counted_in(selection), first, last)
        return cells.where(region_of(cells) != NOWHERE)

    def _strata(self, cells: Cells, covariates: Sequence[str]) -> tuple[list[Stratum], Ints]:
        """The distinct strata of the cells in order, and which one each cell has."""
        if not covariates:
            return [()] if len(cells.key) else [], np.zeros_like(cells.key)
        places = [self.covariates.index(name) for name in covariates]
        groups, which = np.unique(group_of(cells), return_inverse=True)
        found = [tuple(self.groups[group].stratum[place] for place in places) for group in groups.tolist()]
        layers = {stratum: layer for layer, stratum in enumerate(sorted(set(found)))}
        return list(layers), np.array([layers[stratum] for stratum in found], np.int64)[which]

    def counts(
        self, selection: Selection, first: int, last: int, covariates: Sequence[str] = ()
    ) -> dict[Stratum, Ints]:
        """[periods, regions] for each stratum that has cases."""
        cells = self._read(self.cases, selection, first, last)
        strata, layer = self._strata(cells, covariates)
        shape = len(strata), last + 1 - first, self.regions
        return dict(
            zip(strata, _dense(shape, layer, cells.period - first, region_of(cells), cells), strict=True)
        )

    def unplaced(
        self, selection: Selection, first: int, last: int, covariates: Sequence[str] = ()
    ) -> dict[Stratum, Ints]:
        """[periods, 1] for each stratum that has cases which are not on the map."""
        cells = self.cases.between(first, last)
        cells = cells.where(
            self._of_groups(cells, lambda group: group.is_in(selection)) & (region_of(cells) == NOWHERE)
        )
        strata, layer = self._strata(cells, covariates)
        shape = len(strata), last + 1 - first, 1
        return dict(zip(strata, _dense(shape, layer, cells.period - first, 0, cells), strict=True))

    def summed(self, selection: Selection, first: int, last: int) -> Ints:
        """[periods, regions]"""
        if selection is not None:
            cells = self._read(self.cases, selection, first, last)
            return _dense(
                (1, last + 1 - first, self.regions), 0, cells.period - first, region_of(cells), cells
            )[0]

        def column(cells: Cells) -> Ints:
            return np.where(
                self._of_groups(cells, lambda group: group.is_case_in(None)), region_of(cells), NOWHERE
            )

        return self.cases.sums("regions", column, first, last, self.regions)

    def total(self, selection: Selection, regions: Sequence[int] | None, first: int, last: int) -> int:
        """The cases of a zone, or of the whole map. A range of any length costs no memory."""
        cells = self._cases_on_map(self.cases.between(first, last), selection)
        return int(
            (cells if regions is None else cells.where(np.isin(region_of(cells), regions))).amount.sum()
        )

    def by_period(self, selections: Iterable[Selection], zone: Sequence[int], first: int, last: int) -> Ints:
        """[periods]: the cases of a zone, added up over streams that are scored apart."""
        return np.asarray(
            np.sum([self.summed(each, first, last)[:, zone] for each in selections], axis=(0, 2))
        )

    def rows_saying(self, said: Sequence[Said], selection: Selection, first: int, last: int) -> Ints:
        """[periods, regions]"""

        def column(cells: Cells) -> Ints:
            is_in = self._of_groups(cells, lambda group: group.is_in(selection))
            return np.where(is_in & np.isin(source_of(cells), said), region_of(cells), NOWHERE)

        if selection is None:
            return self.rows.sums(tuple(said), column, first, last, self.regions)
        cells = self.rows.of_groups(self.groups_of(selection), first, last)
        cells = cells.where(column(cells) != NOWHERE)
        return _dense((1, last + 1 - first, self.regions), 0, cells.period - first, region_of(cells), cells)[
            0
        ]

    def by_facility(self, tally: Tally, first: int, last: int) -> dict[str, Ints]:
        """Of `visits` or `zero_rows`: [periods] for each facility that has any, in the order of their names."""
        cells = tally.between(first, last)
        numbers, layer = np.unique(cells.key, return_inverse=True)
        amounts = _dense((len(numbers), last + 1 - first, 1), layer, cells.period - first, 0, cells)[..., 0]
        found = dict(zip((self.facilities[number] for number in numbers.tolist()), amounts, strict=True))
        return {name: found[name] for name in sorted(found)}

    def region_arrivals(self, selection: Selection, first: int, last: int) -> Arrivals:
        cells = self._read(self.late, selection, first, last)
        late = Late(region_of(cells), cells.period - first, source_of(cells), cells.amount)
        return Arrivals(self.summed(selection, first, last).T, late)

    def facility_arrivals(self, first: int, last: int) -> tuple[list[str], Arrivals]:
        """Of the facilities that have visits in these periods, after their names."""
        visits, cells = self.by_facility(self.visits, first, last), self.late_visits.between(first, last)
        places = {name: place for place, name in enumerate(visits)}
        source = np.array([places.get(name, 0) for name in self.facilities], np.int64)[
            FACILITY_SLOTS["late_visits"].of(cells.key)
        ]
        late = Late(source, cells.period - first, cells.key & LONGEST_DELAY, cells.amount)
        return list(visits), Arrivals(
            np.array(list(visits.values()), np.int64).reshape(-1, last + 1 - first), late
        )

    def stream_arrivals(self, streams: Sequence[str], first: int, last: int) -> Arrivals:
        if not streams:
            return Arrivals(np.zeros((0, last + 1 - first), np.int64))
        is_in = np.array([[name in group.counts_in for group in self.groups] for name in streams], np.int64)
        cells = self.late.between(first, last)
        source, at = np.nonzero(is_in[:, group_of(cells)])
        cells = cells.where(at)
        late = Late(source, cells.period - first, source_of(cells), cells.amount)
        return Arrivals(is_in @ self.by_group(first, last), late)

    def by_group(self, first: int, last: int) -> Ints:
        """[groups, periods]: the cases on the map."""

        def column(cells: Cells) -> Ints:
            return np.where(region_of(cells) == NOWHERE, NOWHERE, group_of(cells))

        return self.cases.sums("groups on the map", column, first, last, len(self.groups)).T

    def served_by(self, facilities: Sequence[str], first: int, last: int) -> Cells:
        """For `share`. The source of a cell is its facility's place among these."""
        if not facilities:
            return NO_CELLS
        wanted = {name: at for at, name in enumerate(facilities)}
        places = np.array([wanted.get(name, NOWHERE) for name in self.facilities], np.int64)
        cells = self.served.chosen(
            frozenset(facilities), lambda cells: cells.where(places[source_of(cells)] != NOWHERE), first, last
        )
        return cells._replace(key=FACILITY_SLOTS["served"].changed(cells.key, places))

    def share(
        self, served: Cells, selection: Selection, covariates: Sequence[str] = ()
    ) -> tuple[list[Stratum], Entries]:
        """What those facilities add to `counts`, and the stratum of each layer."""
        cells = self._cases_on_map(served, selection)
        strata, layer = self._strata(cells, covariates)
        return strata, Entries(source_of(cells), layer, cells.period, region_of(cells), cells.amount)

    def census(self) -> tuple[set[int], Counter[frozenset[str]]]:
        """The periods that have a row on the map, and the cases of each set of streams."""
        first, last = self.first_period or 0, self.last_period or 0
        rows, cases = self.rows.between(first, last), self.cases.between(first, last)
        rows = rows.where((region_of(rows) != NOWHERE) & (source_of(rows) != Said.WITHDRAWN))
        cases = cases.where(region_of(cases) != NOWHERE)
        by_group = np.bincount(group_of(cases), cases.amount, len(self.groups))
        by_streams: Counter[frozenset[str]] = Counter()
        for group in np.unique(group_of(rows)).tolist():
            by_streams[self.groups[group].streams] += int(by_group[group])
        return set(np.unique(rows.period).tolist()), by_streams


class Counted(Protocol):
    """Where scans get their tallies: from one ledger, or from the shards together."""

    @property
    def tallies(self) -> Tallies:
        """As of the last `tally`."""

    @property
    def revision(self) -> int:
        """Rises whenever the counts may have changed."""

    def tally(self) -> Tallies:
        """Brings `tallies` up to date."""

    def remembers(self, instant: float) -> bool:
        """Whether the counts of this time are still kept."""


def _dense(
    shape: tuple[int, int, int], layer: Ints | int, row: Ints, column: Ints | int, cells: Cells
) -> Ints:
    _, rows, columns = shape
    dense = np.zeros(shape, np.int64)
    place = np.asarray((layer * rows + row) * columns + column, np.int64)
    np.add.at(dense.reshape(-1), place, cells.amount)
    return dense
