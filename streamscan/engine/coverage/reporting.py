"""Who was reporting, up to one period. All streams show that together, so the monitors share the answer."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.cases.arrivals import Arrivals
from streamscan.cases.tallies import Tallies
from streamscan.cases.volumes import Volumes, take_volumes
from streamscan.engine.coverage.in_force import InForce, unless_loaded
from streamscan.engine.coverage.lateness import allowing_for_delay, as_told
from streamscan.engine.coverage.needs import Known, Needs
from streamscan.engine.coverage.sources import Feed, SourceStates
from streamscan.engine.coverage.start import abrupt_start, first_date, first_whole_period, stream_start


@dataclass(frozen=True)
class FeedHealth:
    """The states of the sources, and when the feed began."""

    start: int
    """It lies after the last period if there is no data yet, and there is then no more to say."""
    facilities: SourceStates | None = None
    """None also where feed health is switched off."""
    regions: SourceStates | None = None
    rhythm: Floats | None = None
    """The whole feed's weekday or hour factor, in the periods of `regions`."""
    streams: SourceStates | None = None
    volumes: Volumes | None = None
    is_irregular: bool = False
    """Of the last period. Nobody is told of a change in such a one."""

    def facilities_in_trouble(self, needs: Needs) -> list[str]:
        if self.facilities is None or needs.at_facilities:
            return []
        faulty = self.facilities.faulty(self.facilities.first, doubts_too=needs.hears_shortfalls)
        return [self.facilities.names[i] for i in np.flatnonzero(faulty.any(axis=1)).tolist()]


class Reporting:
    """It is worked out when first asked for, in whichever thread asks.

    `needs` and `known` are those of all monitors together. A monitor with a shorter history takes a lasting outage
    for the new level sooner, and only for such a one are the sources followed a second time.
    """

    def __init__(self, tallies: Tallies, first: int, last: int, needs: Needs, known: Known) -> None:
        self.tallies, self._first, self.last, self.needs, self.known = tallies, first, last, needs, known
        self._followed: dict[tuple[int, int, bool], FeedHealth] = {}
        self._health: dict[object, FeedHealth] = {}
        self._starts: dict[object, int] = {}
        self._following = threading.Lock()

    @cached_property
    def overall(self) -> FeedHealth:
        """What people are told."""
        dated = self._follow(self.needs, self.known)
        if not self._has_late_cases(dated):
            return dated
        arrived = self._follow(self.needs, self.known, by_arrival=True)
        told = _combined(dated, arrived, lambda own, by_arrival, _: as_told(own, by_arrival))
        return replace(told, is_irregular=arrived.is_irregular or self.last == self.known.cut_short)

    @property
    def known_streams(self) -> frozenset[str]:
        return self.known.streams.union(self.tallies.named_streams, self.tallies.streams)

    @cached_property
    def joining_streams(self) -> frozenset[str]:
        """Those that have lately begun, as a new feed does."""
        if (streams := self.overall.streams) is None:
            return frozenset()
        first, probation = max(self.overall.start, self._first), self.needs.settled + self.needs.window
        had_cases = streams.visits[:, :-probation].any(axis=1) | (streams.visits[:, 0] > 0)
        young = [streams.names[at] for at in np.flatnonzero(~had_cases & streams.visits.any(axis=1)).tolist()]
        counts = {name: self.tallies.summed(frozenset([name]), first, self.last) for name in young}
        return frozenset(name for name in young if stream_start(counts[name], self.needs.regions.coordinates))

    @cached_property
    def _volumes(self) -> Volumes:
        return take_volumes(self.tallies, self._first, self.last, self.needs.streams)

    def start(self, known: Known) -> int:
        """The period in which the feed began, or the one after the last."""
        return self._start(self.needs, known)

    def _start(self, needs: Needs, known: Known) -> int:
        key = needs.expected_from, needs.looked_for, needs.feed_health, known.scanned_since
        if key not in self._starts:
            self._starts[key] = _feed_start(self._volumes, needs, known)
        return self._starts[key]

    def health(self, needs: Needs, known: Known) -> FeedHealth:
        """What a monitor's scans allow for. The sources are those of the map, whatever places it scans."""
        start = needs.expected_from, needs.looked_for, known.scanned_since
        key = start, needs.accepts_after, needs.delays, known.last_is_open
        if key not in self._health:
            self._health[key] = self._health_for(replace(needs, regions=self.needs.regions), known)
        return self._health[key]

    def _health_for(self, needs: Needs, known: Known) -> FeedHealth:
        dated = self._follow(needs, known)
        if not (needs.delays and self._has_late_cases(dated)):
            return dated
        closed = slice(-1 if known.last_is_open else None)
        health = _combined(
            dated, self._follow(needs, known, by_arrival=True), partial(allowing_for_delay, closed=closed)
        )
        return replace(health, start=first_whole_period(self._volumes, dated.start))

    def _has_late_cases(self, health: FeedHealth) -> bool:
        return health.facilities is not None and not self._volumes.by_facility.are_prompt

    def _follow(self, needs: Needs, known: Known, *, by_arrival: bool = False) -> FeedHealth:
        volumes = self._volumes
        if (start := self._start(needs, known)) > self.last:
            return FeedHealth(start)
        rules = max(start, volumes.first), needs.accepts_after, by_arrival
        with self._following:
            if rules not in self._followed:
                # An `updated` that is only a date falls within the grace of the day before.
                eves_too = by_arrival and volumes.by_facility.are_mostly_late
                judged = volumes.by_arrival() if by_arrival else volumes
                feed = Feed.since(start, judged, needs, known.last_is_open, eves_too=eves_too)
                facilities, regions = feed.health(_regions_in_force(volumes, needs, known.in_force))
                streams = feed.stream_health(facilities)
                self._followed[rules] = FeedHealth(
                    start, facilities, regions, feed.rhythm, streams, volumes, bool(feed.irregular[-1])
                )
        return replace(self._followed[rules], start=start)


def _combined(
    dated: FeedHealth,
    arrived: FeedHealth,
    combine: Callable[[SourceStates, SourceStates, Arrivals], SourceStates],
) -> FeedHealth:
    """Each kind of source, from its states by the cases' dates and by their arrival."""
    assert dated.volumes

    def of_kind(
        own: SourceStates | None, by_arrival: SourceStates | None, arrivals: Arrivals
    ) -> SourceStates | None:
        return combine(own, by_arrival, arrivals) if own and by_arrival else None

    return replace(
        dated,
        facilities=of_kind(dated.facilities, arrived.facilities, dated.volumes.by_facility),
        regions=of_kind(dated.regions, arrived.regions, dated.volumes.by_region),
        streams=of_kind(dated.streams, arrived.streams, dated.volumes.by_stream),
    )


def _feed_start(volumes: Volumes, needs: Needs, known: Known) -> int:
    """The period after the last if there is no data yet."""
    dates = [date for date in (first_date(volumes), known.scanned_since) if date is not None]
    origin = needs.start_given(min(dates, default=None), volumes.last)
    if not needs.feed_health or (needs.looked_for and origin == needs.expected_from):
        return origin
    return abrupt_start(volumes, needs.regions, origin, known.scanned_since) or origin


def _regions_in_force(volumes: Volumes, needs: Needs, in_force: InForce) -> Ints:
    """[regions]: the first period that each has wholly been on the map."""
    starts = np.full(len(needs.regions), volumes.first)
    for region, instant in in_force.regions.items():
        if instant is not None and (at := needs.regions.position.get(region)) is not None:
            since = needs.calendar.period_at(instant) + 1
            starts[at] = unless_loaded(since, volumes.by_region.cases[at], volumes.first)
    return starts
