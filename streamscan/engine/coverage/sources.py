"""What the counts make very unlikely: the health of each source, which is a facility, a region or a stream.

A feed that names no facilities is one facility, so the same rules watch the feed as a whole.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.periods import Calendar
from streamscan.cases.volumes import Volumes
from streamscan.engine.coverage.evidence import EVIDENCE, LOW_SHARE
from streamscan.engine.coverage.irregular import mark_holidays, mark_repeated_hour
from streamscan.engine.coverage.needs import Needs
from streamscan.engine.coverage.newcomers import new_facilities, new_regions
from streamscan.engine.coverage.outages import OutageRules, Sources, State, follow_sources
from streamscan.engine.coverage.rest_of_map import rest_of_map
from streamscan.engine.coverage.rhythm import closures, dispersions, feed_rhythm

_BYTE: Any = np.int8
"""Holds a state."""
_MEMORY = 14
"""A source's usual level is a moving average over about this many healthy days, or longer periods."""
_REGION_EVIDENCE = 2 * EVIDENCE
"""Regions and streams are many, and their illness comes and goes by itself, so an outage takes more proof."""
_MAIN_FACILITY = 0.25
"""The share of a region's visits from which a facility's fault explains the region's."""


@dataclass(frozen=True)
class SourceStates:
    """How the sources of one kind reported from the period `first` on. The arrays are [sources, periods]."""

    names: Sequence[str]
    first: int
    visits: Ints
    states: Ints
    usual: Floats

    def up_to(self, last: int) -> SourceStates:
        periods = np.s_[:, : last + 1 - self.first]
        return replace(
            self, visits=self.visits[periods], states=self.states[periods], usual=self.usual[periods]
        )

    def faulty(self, first: int, doubts_too: bool) -> Bools:
        """[sources, periods from `first`]"""
        states = self.states[:, max(first - self.first, 0) :]
        if doubts_too:
            return states != State.OK.value
        return (states != State.OK.value) & (states != State.DOUBTFUL.value)


@dataclass(frozen=True)
class Feed:
    """The volumes from the feed's start on, ready to be judged."""

    volumes: Volumes
    first: int
    needs: Needs
    last_is_open: bool
    rhythm: Floats
    """[periods from `first`]: the weekday or hour factor."""
    irregular: Bools
    """Likewise: where facilities and streams are not judged."""

    @classmethod
    def since(
        cls, start: int, volumes: Volumes, needs: Needs, last_is_open: bool, *, eves_too: bool = False
    ) -> Feed:
        """With `eves_too`, the period before an irregular one is so as well."""
        first = max(start, volumes.first)
        totals = volumes.by_facility.cases[:, first - volumes.first :].sum(axis=0)
        closed = totals[:-1] if last_is_open else totals
        irregular = np.array(needs.calendar.are_irregular(range(first, first + len(totals) + 1)))
        return cls(
            volumes,
            first,
            needs,
            last_is_open,
            feed_rhythm(closed, _slots(needs.calendar, first, len(totals))),
            irregular[:-1] | (irregular[1:] & eves_too),
        )

    @property
    def _periods(self) -> slice:
        return slice(self.first - self.volumes.first, None)

    @property
    def closed(self) -> slice:
        return slice(-1 if self.last_is_open else None)

    def health(self, in_force: Ints) -> tuple[SourceStates | None, SourceStates]:
        """Of the facilities and of the regions. `in_force` [regions] is when the log has each join the map."""
        visits = np.ascontiguousarray(self.volumes.by_region.cases[:, self._periods])
        joined = np.clip(in_force - self.first, 0, visits.shape[1])
        if not (self.needs.feed_health or self.volumes.cut_off):
            states = np.where(np.arange(visits.shape[1]) < joined[:, None], State.ABSENT, State.OK)
            return None, SourceStates(
                self.needs.regions.ids, self.first, visits, states, np.zeros(visits.shape)
            )
        if len(self.volumes.facilities) > 1:
            facilities = self.facility_health()
            return facilities, self._region_health(visits, joined, self._explained(facilities))
        # The only facility is the whole feed, which is at fault only for what no single region explains.
        regions = self._region_health(visits, joined, explained=np.zeros(visits.shape, np.bool_))
        faulty = regions.faulty(self.first, doubts_too=False)
        some = faulty.any(axis=1)
        at_fault = faulty[some] & (regions.states[some] != State.ABSENT)
        lacking = np.where(at_fault, regions.usual[some] - visits[some], 0).sum(axis=0)
        return self.facility_health(lacking.round().astype(np.int64)), regions

    def facility_health(self, allowance: Ints | int = 0) -> SourceStates:
        """Each facility's visits, plus `allowance`, are held against its own level in the rhythm of the feed."""
        visits = np.ascontiguousarray(self.volumes.by_facility.cases[:, self._periods] + allowance)
        slot = _slots(self.needs.calendar, self.first, len(self.rhythm))
        weight = np.where(closures(visits[:, self.closed], slot), 0.0, self.rhythm)
        said_zero = self.volumes.facility_zero_rows[:, self._periods]
        joined = new_facilities(visits, weight)
        health = self._follow(
            self.volumes.facilities,
            visits,
            np.where(self.irregular, 0.0, weight),
            said_zero,
            joined,
            EVIDENCE,
        )
        if self.irregular.any():
            self._mark_irregular(health, weight)
        for source, name in enumerate(health.names if self.volumes.cut_off else ()):
            if name in self.volumes.cut_off:
                states = health.states[source, max(self.volumes.cut_off[name] - self.first, 0) :]
                states[np.isin(states, (State.OK, State.DOUBTFUL))] = State.LIKELY_OUT
        return health

    def _mark_irregular(self, health: SourceStates, weight: Floats) -> None:
        periods, calendar = np.arange(len(self.rhythm)), self.needs.calendar
        last_judged = np.maximum.accumulate(np.where(self.irregular | (weight == 0), 0, periods), axis=1)
        level = np.take_along_axis(health.usual / np.maximum(weight, 1e-9), last_judged, axis=1)
        arrays, holidays = (health.visits, health.states, health.usual, level * weight), self.irregular.copy()
        for at in np.flatnonzero(self.irregular).tolist():
            if calendar.repeats(self.first + at + 1):
                mark_repeated_hour(*arrays, at)
                holidays[at : at + 2] = False
        mark_holidays(*arrays, holidays)

    def stream_health(self, facilities: SourceStates | None) -> SourceStates | None:
        """Each stream is held against its own level and rhythm, unless the rest of the feed has stopped with it."""
        visits = np.ascontiguousarray(self.volumes.by_stream.cases[:, self._periods])
        if facilities is None or not len(visits):
            return None
        slot = _slots(self.needs.calendar, self.first, len(self.rhythm))
        weight = np.array([feed_rhythm(own[self.closed], slot) for own in visits])
        others = (self.volumes.by_facility.cases[:, self._periods].sum(axis=0) - visits) / self.rhythm
        has_stopped = others <= LOW_SHARE * others.mean(axis=1, keepdims=True)
        is_out = np.isin(facilities.states, (State.SILENT, State.LOW, State.LIKELY_OUT)).any(axis=0)
        weight[closures(visits[:, self.closed], slot) | (has_stopped & is_out) | self.irregular] = 0
        said_zero = np.broadcast_to(
            self.volumes.facility_zero_rows[:, self._periods].any(axis=0), visits.shape
        )
        joined = np.zeros(len(visits), np.int64)
        health = self._follow(self.volumes.streams, visits, weight, said_zero, joined, _REGION_EVIDENCE)
        # One that returns after a long silence is not new: its cases may be an outbreak.
        health.states[(health.states == State.ABSENT) | (has_stopped & is_out)] = State.OK
        return health

    def _region_health(self, visits: Ints, joined: Ints, explained: Bools) -> SourceStates:
        """Each region is held against the rest of the map, so a wave that ends everywhere is no outage."""
        regions, said_zero = self.needs.regions, self.volumes.zero_rows[self._periods].T
        weight = rest_of_map(visits)
        weight[explained] = 0
        joined = np.maximum(joined, new_regions(visits, weight, said_zero, regions.population))
        return self._follow(regions.ids, visits, weight, said_zero, joined, _REGION_EVIDENCE)

    def _explained(self, facilities: SourceStates) -> Bools:
        """[regions, periods]: where one of a region's main facilities had a fault."""
        all_visits = self.volumes.by_region.cases.sum(axis=1)
        explained = np.zeros((len(all_visits), len(self.rhythm)), np.bool_)
        periods = facilities.faulty(self.first, doubts_too=False)
        faulty = np.flatnonzero(periods.any(axis=1))
        served = self.volumes.served_by([facilities.names[at] for at in faulty.tolist()])
        pairs, which = np.unique(served.facility * len(all_visits) + served.region, return_inverse=True)
        facility, region = np.divmod(pairs, len(all_visits))
        is_main = np.bincount(which, served.count) > _MAIN_FACILITY * all_visits[region]
        np.logical_or.at(explained, region[is_main], periods[faulty[facility[is_main]]])
        return explained

    def _lulls(self, said_zero: Bools) -> Bools:
        """[sources, periods]: where the whole feed fell low, and the source's rows of 0 show that it reported."""
        if not said_zero.any():
            return np.zeros(said_zero.shape, np.bool_)
        totals = self.volumes.by_facility.cases[:, self._periods].sum(axis=0) / self.rhythm
        fell = np.zeros(len(totals), np.bool_)
        for at in np.flatnonzero(said_zero[:, 1:].any(axis=0)) + 1:
            fell[at] = totals[at] <= LOW_SHARE * totals[max(at - _MEMORY, 0) : at].mean()
        return np.ascontiguousarray(said_zero & fell)

    def _follow(
        self,
        names: Sequence[str],
        visits: Ints,
        weight: Floats,
        said_zero: Bools,
        joined: Ints,
        evidence: float,
    ) -> SourceStates:
        memory = _MEMORY * 24 if self.needs.calendar.unit == "hour" else _MEMORY
        rules = OutageRules(evidence, self.needs.accepts_after, 1 - 1 / memory, self.last_is_open)
        # Another layout would be compiled anew, in the middle of a scan.
        weight = np.ascontiguousarray(weight)
        dispersion = dispersions(visits[:, self.closed], weight[:, self.closed])
        states: Ints = np.zeros(visits.shape, _BYTE)
        usual = np.zeros(visits.shape)
        follow_sources(
            Sources(visits, weight, self._lulls(said_zero), joined, dispersion), rules, states, usual
        )
        return SourceStates(names, self.first, visits, states, usual)


def _slots(calendar: Calendar, first: int, periods: int) -> Ints:
    return np.array(calendar.places_in_cycle(range(first, first + periods)), np.int64)
