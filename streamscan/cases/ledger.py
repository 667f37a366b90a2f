"""Keeps the rolling counts in step with the visits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.base.geography.regions import Regions
from streamscan.base.periods import TICK, Calendar
from streamscan.cases.batch import Cases
from streamscan.cases.case import NOT_REPORTED, Case, Classifier, Kind, named_streams
from streamscan.cases.episodes import repeat_visits
from streamscan.cases.joining.join import join
from streamscan.cases.reading import Reading, Selection
from streamscan.cases.rolling import RollingCounts
from streamscan.cases.table.columns import distinct
from streamscan.cases.table.visits import NO_VISIT, Visits

Stratum = tuple[str, ...]
"""One value for each covariate; "" where a visit has none."""

Counted = Literal["cases", "unplaced cases", "rows", "zero rows", "missing rows"]
"""Rows say what was reported: one with the count 0 was, and one with `NA` was not."""

_AHEAD = 16
"""Periods that the counts reach past the last one asked for, so that they seldom move."""


class Entries(NamedTuple):
    """Visits as parallel arrays."""

    layer: Ints
    period: Ints
    region: Ints
    count: Ints  # type: ignore[assignment]  # hides tuple.count


class Tally(NamedTuple):
    """A way of counting visits: by region and stratum, or else by facility."""

    selection: Selection = None
    covariates: tuple[str, ...] = ()
    by_facility: bool = False
    of: Counted = "cases"

    @property
    def is_by_region(self) -> bool:
        return not self.by_facility and self.of != "unplaced cases"


@dataclass
class _Kept:
    """A tally's counts, with the layer that each stratum has in them."""

    counts: RollingCounts
    layers: dict[Stratum, int] = field(default_factory=dict)


class Ledger:
    """The visits and their counts.

    A tally is counted from the visits when first asked for, and from then on as each message arrives.
    """

    def __init__(
        self,
        regions: Regions,
        calendar: Calendar,
        classifier: Classifier = named_streams,
        episode_days: int | None = None,
    ) -> None:
        self.regions, self.calendar, self.episode_days = regions, calendar, episode_days
        self.visits = Visits()
        self.reading = Reading(self.visits, regions, calendar, classifier)
        self.revision = 0
        self._kept: dict[Tally, _Kept] = {}
        self._streams: set[str] | None = None
        self._repeats: dict[Selection, Ints] = {}

    def add(self, cases: Sequence[Case]) -> Bools:
        """Per case: whether it told us anything new."""
        return self.fold(cases)[1]

    def fold(self, cases: Sequence[Case], received: Sequence[int] | None = None) -> tuple[Ints, Bools]:
        """Per case: its row, and whether it told us anything new."""
        if not cases:
            return np.zeros(0, np.int64), np.zeros(0, np.bool_)
        cases = Cases.of(cases)
        rows, changed = self.visits.upsert(cases, lambda rows: self._count(rows, -1), received)
        self._count_again(distinct(rows))
        join(self.visits, cases, rows, changed, self._recounting)
        if changed.any():
            self.revision += 1
            self._repeats.clear()
        return rows, changed

    def are_waiting(self, rows: Ints) -> Bools:
        """Whether each row's visit still lacks a time or a region. A Patient or a finding is no visit."""
        visits, counting = self.visits, self.visits.counting_rows(rows)
        lacks_region = (visits.region.codes(counting) == 0) & ~self.reading.is_withdrawn(counting)
        is_of_a_visit = visits.links.kind.cells[rows] <= Kind.ENCOUNTER
        return np.asarray(is_of_a_visit & ((counting == NO_VISIT) | lacks_region))

    @contextmanager
    def _recounting(self, rows: Ints) -> Iterator[None]:
        self._count(rows, -1)
        yield
        self._count_again(rows)

    def _count_again(self, rows: Ints) -> None:
        self._count(rows, +1)
        if self._streams is not None:
            self._streams.update(*self.reading.streams(rows)[0])

    def classify_for(self, first: int) -> None:
        """Before a scan that looks back to this period.

        Better rules find more cases, and beside a history that was judged by the old ones that would look like an
        outbreak. So the old ones hold until no visit of release 0.1.0 is in sight.
        """
        latest = max(self.visits.legacy.values(), default=None)
        is_in_sight = latest is not None and latest * TICK >= self.calendar.start(first)
        if is_in_sight != self.reading.as_first_release:
            self.reading.as_first_release = is_in_sight
            self._kept, self._repeats, self._streams = {}, {}, None

    def _count(self, rows: Ints, sign: int) -> None:
        for tally, kept in self._kept.items():
            layer, period, region, count = self._entries(tally, rows)
            kept.counts.add(layer, period, region, sign * count)

    def _amounts(self, tally: Tally, rows: Ints) -> Ints:
        """What each row adds to a tally, whatever its streams."""
        if tally.of == "cases":
            return self.reading.count(rows)
        if tally.of == "unplaced cases":
            return self.reading.unplaced_count(rows)
        counted = self.reading.stands(rows)
        if tally.of != "rows":
            wanted = 0 if tally.of == "zero rows" else NOT_REPORTED
            counted &= self.reading.stated_count(rows) == wanted
        return counted.astype(np.int64)

    def _entries(self, tally: Tally, rows: Ints) -> Entries:
        count = self._amounts(tally, rows)
        rows, count = rows[count > 0], count[count > 0]
        selected = self.reading.selected(rows, tally.selection)
        rows, count = rows[selected], count[selected]
        period = self.reading.period(rows)
        if tally.by_facility:
            return Entries(self.visits.facility.codes(rows) - 1, period, np.zeros_like(rows), count)
        layers = self._kept[tally].layers
        combinations, which = self.reading.combinations(rows, tally.covariates)
        strata = [tuple(value[0] if value else "" for value in values) for values in combinations]
        layer = np.array([layers.setdefault(stratum, len(layers)) for stratum in strata], np.int64)
        region = self.reading.region(rows) if tally.is_by_region else np.zeros_like(rows)
        return Entries(layer[which], period, region, count)

    def _cover(self, tally: Tally, first: int, last: int) -> _Kept:
        gaps = []
        if (kept := self._kept.get(tally)) is None:
            regions = len(self.regions) if tally.is_by_region else 1
            kept = self._kept[tally] = _Kept(RollingCounts(regions, first, last + _AHEAD))
            gaps = [(first, last + _AHEAD)]
        elif first < kept.counts.first or last > kept.counts.last:
            old = kept.counts
            horizon = (
                old.first if self.visits.horizon is None else self.calendar.period_at(self.visits.horizon)
            )
            start, end = min(first, max(old.first, horizon)), max(last + _AHEAD, old.last)
            gaps = [(start, old.first - 1), (max(start, old.last + 1), end)]
            old.move(start, end)
        for start, end in gaps:
            for rows in self.reading.between(start, end):
                kept.counts.add(*self._entries(tally, rows))
        return kept

    def repeats(self, selection: Selection) -> Ints:
        """The rows that the episode rule leaves out."""
        if self.episode_days is None:
            return np.zeros(0, np.int64)
        if selection not in self._repeats:
            self._repeats[selection] = repeat_visits(self.reading, selection, self.episode_days)
        return self._repeats[selection]

    def counts(self, tally: Tally, first: int, last: int) -> dict[Stratum, Ints]:
        """[periods, regions] for each stratum that has cases in the inclusive range."""
        kept = self._cover(tally, first, last)
        counts = kept.counts.counts(len(kept.layers), first, last)
        if self.episode_days is not None and tally.of == "cases":
            repeats = self._entries(tally, self._within(self.repeats(tally.selection), first, last))
            np.subtract.at(counts, (repeats.layer, repeats.period - first, repeats.region), repeats.count)
        return {
            stratum: counts[layer] for stratum, layer in sorted(kept.layers.items()) if counts[layer].any()
        }

    def summed(self, tally: Tally, first: int, last: int) -> Ints:
        """[periods, regions] of all strata."""
        nothing = np.zeros((last - first + 1, len(self.regions)), np.int64)
        return sum(self.counts(tally, first, last).values(), nothing)

    def has_had_count(self, count: int) -> bool:
        """Whether any message has given this count. Most feeds never say 0 or `NA`, and need no tally of it."""
        return count in self.reading.stated_count.ever_given()

    def dates(self) -> Ints:
        """The distinct periods that any message has named, remembered or not, in order."""
        return np.unique(self.reading.period.ever_given())

    def total(self, selection: Selection, regions: list[int], first: int, last: int) -> int:
        """The cases of a zone in an inclusive range of periods."""
        tally = Tally(selection)
        total = self._cover(tally, first, last).counts.total(regions, first, last)
        repeats = self._entries(tally, self._within(self.repeats(selection), first, last))
        return total - int(repeats.count[np.isin(repeats.region, regions)].sum())

    def volumes(self, first: int, last: int, of: Counted = "cases") -> tuple[list[str], Ints]:
        """The facilities with visits in the range, by name, and their visits [facilities, periods]."""
        names = self.visits.facility.values[1:]
        kept = self._cover(Tally(by_facility=True, of=of), first, last)
        volumes = kept.counts.counts(len(names), first, last)[..., 0]
        order = sorted(np.flatnonzero(volumes.any(axis=1)).tolist(), key=names.__getitem__)
        return [names[i] for i in order], volumes[order]

    def rows_from(self, facilities: Sequence[str], first: int, last: int) -> dict[str, Ints]:
        """The rows of each of these facilities in an inclusive range of periods."""
        wanted = set(facilities)
        codes = {name: code for code, name in enumerate(self.visits.facility.values) if name in wanted}
        chosen = np.zeros(len(self.visits.facility.values), np.bool_)
        chosen[list(codes.values())] = True
        found = [rows[chosen[self.visits.facility.codes(rows)]] for rows in self.reading.between(first, last)]
        rows = np.concatenate([np.zeros(0, np.int64), *found])
        facility = self.visits.facility.codes(rows)
        return {name: rows[facility == code] for name, code in codes.items()}

    def share(self, tally: Tally, rows: Ints) -> tuple[list[Stratum], Entries]:
        """What these rows add to `counts(tally, ...)`, and the stratum of each layer."""
        entries = self._entries(tally, np.setdiff1d(rows, self.repeats(tally.selection), assume_unique=True))
        return list(self._kept[tally].layers), entries

    def _within(self, rows: Ints, first: int, last: int) -> Ints:
        period = self.reading.period(rows)
        return rows[(period >= first) & (period <= last)]

    def first_period(self) -> int | None:
        """The period of the earliest time that any message gave."""
        return None if self.visits.earliest is None else self.calendar.period_at(self.visits.earliest)

    def last_period(self) -> int | None:
        """The period of the latest visit."""
        whole = (rows[self.visits.are_whole(rows)] for rows in self.visits.blocks())
        return max((int(self.reading.period(rows).max()) for rows in whole if len(rows)), default=None)

    def cases_between(self, first: int, last: int) -> int:
        """Counted from the visits, so that a range far from the others costs no memory."""
        return sum(int(self.reading.count(rows).sum()) for rows in self.reading.between(first, last))

    def census(self) -> tuple[set[int], Counter[frozenset[str]]]:
        """The periods that have a row on the map, and the cases of each set of streams."""
        periods: set[int] = set()
        cases: Counter[frozenset[str]] = Counter()
        for rows in (rows[self.reading.stands(rows)] for rows in self.visits.blocks()):
            periods.update(np.unique(self.reading.period(rows)).tolist())
            sets, which = self.reading.streams(rows)
            for streams, count in zip(
                sets, np.bincount(which, self.reading.count(rows)).tolist(), strict=True
            ):
                cases[streams] += int(count)
        return periods, cases

    def streams(self) -> list[str]:
        """Every stream that a remembered visit is or was in."""
        if self._streams is None:
            self._streams = set()
            for rows in self.visits.blocks():
                self._streams.update(*self.reading.streams(rows)[0])
        return sorted(self._streams)

    def forget_before(self, period: int) -> None:
        self.visits.forget_before(self.calendar.start(period))
        self._repeats.clear()
