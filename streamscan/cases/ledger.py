"""Counting: folds messages into visits, and visits into tallies."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.base.errors import InputError
from streamscan.base.geography.regions import Regions
from streamscan.base.periods import TICK, Calendar
from streamscan.cases.batch import Cases
from streamscan.cases.case import (
    NOT_REPORTED,
    NOWHERE,
    STREAMS,
    Case,
    Classifier,
    Kind,
    Selection,
    named_streams,
)
from streamscan.cases.cells import LONGEST_DELAY, MOST_PLACES, TALLIES, Cells, facility_key_of, key_of
from streamscan.cases.count_once import CountOnce
from streamscan.cases.episodes import Episodes
from streamscan.cases.joining.join import join
from streamscan.cases.pages import with_pages
from streamscan.cases.reading import Reading
from streamscan.cases.retiring import retire
from streamscan.cases.table.columns import Column
from streamscan.cases.table.visits import BLOCK, NO_VISIT, Visits
from streamscan.cases.tallies import NO_STREAM, Said, Tallies, VisitGroup

_NOON = 43_200


class Ledger:
    """The visits, and their tallies. Only one thread at a time may use it, but any may read `tallies`.

    `fold` costs no more than its messages do: it notes what to take out of the tallies for the rows that it changes.
    `tally` then counts those rows as they now are.
    """

    def __init__(
        self,
        regions: Regions,
        calendar: Calendar,
        classifier: Classifier = named_streams,
        count_once: Sequence[CountOnce] = (),
        covariates: Sequence[str] = (),
        grace: float = 0,
    ) -> None:
        """A period closes `grace` seconds after its end."""
        if len(regions) > MOST_PLACES:
            raise InputError(f"a map can have at most {MOST_PLACES:,} regions")
        self.regions, self.calendar, self._grace = regions, calendar, grace
        self.visits = Visits()
        self.reading = Reading(self.visits, regions, calendar, classifier, count_once)
        self.revision = 0
        """Rises whenever the counts may have changed."""
        self.tallies = Tallies(calendar, len(regions), tuple(covariates))
        """As of the last `tally`."""
        self._counted = self.tallies
        """What `_changes` apply to."""
        self._episodes = Episodes(self.reading, count_once) if count_once else None
        self._is_counted = Column(np.bool_)
        self._changes: dict[str, list[Cells]] = defaultdict(list)
        """By the name of the tally."""
        self._groups: dict[VisitGroup, int] = {}
        self._is_live = False

    def go_live(self) -> None:
        """On the wall clock a message comes in the course of its day. In a replay, a bare date is the day's start."""
        if not self._is_live:
            self._is_live = True
            self._uncount_all()

    # From messages to visits

    def add(self, cases: Sequence[Case]) -> Bools:
        """Per case: whether it told us anything new."""
        return self.fold(cases)[1]

    def fold(self, cases: Sequence[Case], received: Sequence[int] | Ints | None = None) -> tuple[Ints, Bools]:
        """Per case: its row, and whether it told us anything new."""
        if not cases:
            return np.zeros(0, np.int64), np.zeros(0, np.bool_)
        cases = Cases.of(cases)
        rows, changed = self.visits.upsert(cases, self._uncount, received)
        join(self.visits, cases, rows, changed, self._uncount)
        if changed.any():
            self.revision += 1
        return rows, changed

    def are_waiting(self, rows: Ints) -> Bools:
        """Whether each row's visit still lacks a time or a region. A Patient or a finding is no visit."""
        visits, counting = self.visits, self.visits.counting_rows(rows)
        lacks_region = (visits.region.codes(counting) == 0) & ~self.reading.is_withdrawn(counting)
        is_of_a_visit = visits.links.kind.cells[rows] <= Kind.ENCOUNTER
        return np.asarray(is_of_a_visit & ((counting == NO_VISIT) | lacks_region))

    def remembers(self, instant: float) -> bool:
        """Whether the counts of this time are still kept."""
        return self.visits.horizon is None or instant >= self.visits.horizon

    def forget_before(self, period: int) -> None:
        def before(rows: Ints) -> None:
            self._uncount(rows)
            self.revision += 1

        is_news = self.remembers(self.calendar.start(period) - 1)
        self.visits.forget_before(self.calendar.start(period), before)
        if is_news and self.visits.held_from is not None:
            tallies = self.tally()
            self._counted = replace(
                tallies, **{name: getattr(tallies, name).since(period) for name in TALLIES}
            )
            self.revision += 1

    def retire_before(self, instant: int) -> None:
        """Lets old visits go, and keeps their counts. That waits while some of release 0.1.0 may be sorted anew."""
        if not (self.visits.legacy or self.reading.as_first_release):
            self.tally()
            retire(self.visits, instant, self._episodes)

    def take_up(self, tallies: Tallies, groups: dict[VisitGroup, int]) -> None:
        """After the visits were restored: what they had added up to, with those that have gone."""
        self._counted, self._groups = tallies, groups
        self._is_counted.reserve(self.visits.rows)
        self._is_counted.cells[: self.visits.rows] = True
        if self._episodes:
            self._episodes.rows_bound_to(np.ones(self.visits.rows, np.bool_))
            self._episodes.judge()
        self.revision += 1

    def classify_for(self, first: int) -> None:
        """Before a scan that looks back to this period.

        Better rules find more cases, and beside a history that was judged by the old ones that would look like an
        outbreak. So the old ones hold until no visit of release 0.1.0 is in sight.
        """
        latest = max(self.visits.legacy.values(), default=None)
        is_in_sight = latest is not None and latest * TICK >= self.calendar.start(first)
        if is_in_sight != self.reading.as_first_release and self.visits.held_from is None:
            self._uncount_all()
            self.reading.as_first_release = is_in_sight

    # From visits to tallies

    def tally(self) -> Tallies:
        """Brings `tallies` up to date."""
        self._is_counted.reserve(self.visits.rows)
        is_counted, tallies = self._is_counted.cells[: self.visits.rows], self._counted
        if is_counted.all() and tallies is self.tallies and tallies.revision == self.revision:
            return tallies
        if self._episodes:
            self._uncount(self._episodes.rows_bound_to(~is_counted))
            self._episodes.judge()
        for rows in _in_blocks(~is_counted):
            self._note(rows, sign=+1)
            tallies = self._with_changes(tallies)
        is_counted[:] = True
        counts_given, earliest = self.reading.stated_count.ever_given(), self.visits.earliest
        said = {Said.ZERO: 0, Said.MISSING: NOT_REPORTED}
        self.tallies = replace(
            tallies,
            revision=self.revision,
            groups=tuple(self._groups),
            facilities=tuple(self.visits.facility.values[1:]),
            named_streams=frozenset().union(*filter(None, self.visits.known_values(STREAMS))),
            dates=np.unique(self.reading.period.ever_given()),
            first_period=None if earliest is None else self.calendar.period_at(earliest),
            ever_said=frozenset(each for each, count in said.items() if count in counts_given),
        )
        self._counted = self.tallies
        return self.tallies

    def are_cases(self, rows: Ints, selection: Selection) -> Bools:
        """Whether each row is in these streams, and no repeat visit. It holds after `tally`."""
        groups = self._groups_of(rows)
        return np.array([group.is_case_in(selection) for group in self._groups], np.bool_)[groups]

    def _uncount(self, rows: Ints) -> None:
        """Before these distinct rows change."""
        self._is_counted.reserve(self.visits.rows)
        if len(rows := rows[self._is_counted.cells[rows]]):
            self._note(rows, sign=-1)
            self._is_counted.cells[rows] = False
            if self._episodes:
                self._episodes.release(rows)

    def _uncount_all(self) -> None:
        self._is_counted.cells[:] = False
        self._changes.clear()
        self._counted = Tallies(self.calendar, len(self.regions), self.tallies.covariates)

    def _note(self, rows: Ints, sign: int) -> None:
        """What these rows add to each tally."""
        reading, group = self.reading, self._groups_of(rows)
        is_whole = self.visits.are_whole(rows)
        rows, group = rows[is_whole], group[is_whole]
        period, region, stated = reading.period(rows), reading.region(rows), reading.size(rows)
        facility = self.visits.facility.codes(rows) - 1
        said = np.select(
            [reading.is_withdrawn(rows), stated == 0, stated == NOT_REPORTED],
            [Said.WITHDRAWN, Said.ZERO, Said.MISSING],
            Said.SOME,
        )
        has_cases, is_placed, ones = said == Said.SOME, region != NOWHERE, np.ones_like(rows)
        for name, key, amount, chosen in (
            ("cases", key_of(np.zeros_like(rows), group, region), stated, has_cases),
            ("served", key_of(facility, group, region), stated, has_cases),
            ("rows", key_of(said, group, region), ones, np.s_[:]),
            ("visits", facility, stated, has_cases & is_placed),
            ("zero_rows", facility, ones, (said == Said.ZERO) & is_placed),
        ):
            self._changes[name].append(Cells(period[chosen], key[chosen], sign * amount[chosen]))

        counted = np.flatnonzero(has_cases)
        place, delay, added = self._delays(rows[counted], period[counted], stated[counted])
        late = counted[place]
        for name, key, chosen in (
            ("late", key_of(delay, group[late], region[late]), is_placed[late]),
            ("late_served", key_of(delay, group[late], facility[late]), facility[late] < MOST_PLACES),
            ("late_visits", facility_key_of(delay, facility[late]), is_placed[late]),
        ):
            self._changes[name].append(Cells(period[late][chosen], key[chosen], sign * added[chosen]))

    def _delays(self, rows: Ints, periods: Ints, counts: Ints) -> tuple[Ints, Ints, Ints]:
        """Of the cases that missed their period's close: the place of their row, their delay, and their number."""
        place, known, added = self.visits.versions.steps(rows, counts, self.visits.first_known(rows))
        told = np.flatnonzero(known)
        known = known[told]
        if self._is_live:
            on_a_tick = np.unique(known[known % TICK == 0]).tolist()
            midnights = [
                at for at in on_a_tick if at == self.calendar.start_of_day(self.calendar.local(at).date())
            ]
            known = np.where(np.isin(known, midnights), known + _NOON, known)
        ticks, which = np.unique((known - self._grace) // TICK, return_inverse=True)
        arrivals = np.array([self.calendar.period_at(tick * TICK) for tick in ticks.tolist()], np.int64)
        delay = (arrivals[which] - periods[place[told]]).clip(max=LONGEST_DELAY)
        late = told[delay > 0]
        return place[late], delay[delay > 0], added[late]

    def _with_changes(self, tallies: Tallies) -> Tallies:
        changes, self._changes = self._changes, defaultdict(list)
        return with_pages(tallies, ({name: Cells.joined(cells)} for name, cells in changes.items()))

    def _groups_of(self, rows: Ints) -> Ints:
        sets, editions, of_set = self.reading.sorting(rows)
        strata, of_values = self.reading.values_of(rows, self.tallies.covariates)
        repeats, of_repeats = self._episodes.repeats(rows) if self._episodes else ([frozenset[str]()], 0)
        shape = len(sets), len(strata), len(repeats)
        found, which = np.unique((of_set * shape[1] + of_values) * shape[2] + of_repeats, return_inverse=True)
        numbers = []
        for joint in found.tolist():
            i, j, k = np.unravel_index(joint, shape)
            group = VisitGroup(sets[i], (sets[i] or NO_STREAM) - repeats[k], strata[j], editions[i])
            numbers.append(self._groups.setdefault(group, len(self._groups)))
        return np.array(numbers, np.int64)[which]


def _in_blocks(chosen: Bools) -> Iterator[Ints]:
    """The chosen rows, in as few arrays as keep each one small."""
    rows = np.zeros(0, np.int64)
    for start in range(0, len(chosen), BLOCK):
        rows = np.concatenate([rows, start + np.flatnonzero(chosen[start : start + BLOCK])])
        if len(rows) >= BLOCK:
            yield rows
            rows = rows[:0]
    yield rows
