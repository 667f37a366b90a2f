"""Who was reporting, up to one period. All streams show that together, so the monitors share the answer."""

from __future__ import annotations

import threading
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.cases.counts import Volumes, take_volumes
from streamscan.cases.tallies import Tallies
from streamscan.engine.coverage.in_force import InForce, unless_loaded
from streamscan.engine.coverage.needs import Known, Needs
from streamscan.engine.coverage.sources import Feed, SourceStates
from streamscan.engine.coverage.start import abrupt_start, first_date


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

    def facilities_in_trouble(self, needs: Needs) -> list[str]:
        if self.facilities is None:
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
        self._followed: dict[tuple[int, int], FeedHealth] = {}
        self._following = threading.Lock()

    @cached_property
    def overall(self) -> FeedHealth:
        """What people are told."""
        return self.health(self.needs, self.known)

    @cached_property
    def _volumes(self) -> Volumes:
        return take_volumes(self.tallies, self._first, self.last)

    def health(self, needs: Needs, known: Known) -> FeedHealth:
        volumes = self._volumes
        if (start := _feed_start(volumes, needs, known)) > self.last:
            return FeedHealth(start)
        rules = max(start, volumes.first), needs.accepts_after
        with self._following:
            if rules not in self._followed:
                feed = Feed.since(start, volumes, needs, known.last_is_open)
                states = feed.health(_regions_in_force(volumes, needs, known.in_force))
                self._followed[rules] = FeedHealth(start, *states, feed.rhythm)
        return replace(self._followed[rules], start=start)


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
            starts[at] = unless_loaded(since, volumes.by_region[:, at], volumes.first)
    return starts
