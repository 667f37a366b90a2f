"""What the counts make very unlikely: the health of each source, which is a facility or else a region.

A feed that names no facilities is one facility, so the same rules watch the feed as a whole.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamscan.arrays import Bools, Floats, Ints
from streamscan.cases.counts import Volumes
from streamscan.coverage.evidence import EVIDENCE, LOW_SHARE
from streamscan.coverage.needs import Needs
from streamscan.coverage.outages import Rules, State, follow_sources
from streamscan.coverage.rhythm import closures, dispersions, feed_rhythm, slots

_MEMORY = 14
"""A source's usual level is a moving average over about this many healthy days, or longer periods."""
_ACCEPT_AFTER = 28
"""Periods after which an outage becomes the new level, unless the history is longer."""
_REGION_EVIDENCE = 3 * EVIDENCE
"""Regions are many, and their illness comes and goes by itself, so an outage takes more proof than a facility's."""
_MAIN_FACILITY = 0.25
"""The share of a region's visits from which a facility's fault explains the region's."""


class _Conspicuous(NamedTuple):
    """A source is new if, before it sent any visit, it would have sent `visits`."""

    visits: int
    like: float
    """It would have sent as much for its size as this quantile of the sources that were heard by then."""


_NEW_FACILITY = _Conspicuous(10, like=0.5)
_NEW_REGION = _Conspicuous(30, like=0.05)
"""A region's first cases may be an outbreak, so even the quietest of the others must have had many."""


@dataclass(frozen=True)
class Health:
    """How the sources of one kind reported from the period `first` on. The arrays are [sources, periods]."""

    names: Sequence[str]
    first: int
    visits: Ints
    states: Ints
    usual: Floats

    def faulty(self, first: int, doubts_too: bool) -> Bools:
        """[sources, periods from `first`]"""
        states = self.states[:, max(first - self.first, 0) :]
        if doubts_too:
            return states != State.OK
        return (states != State.OK) & (states != State.DOUBTFUL)


@dataclass(frozen=True)
class Feed:
    """The volumes from the feed's start on, ready to be judged."""

    volumes: Volumes
    first: int
    needs: Needs
    last_is_open: bool
    rhythm: Floats
    """[periods from `first`]: the weekday or hour factor."""

    @classmethod
    def since(cls, start: int, volumes: Volumes, needs: Needs, last_is_open: bool) -> Feed:
        first = max(start, volumes.first)
        totals = volumes.by_facility[:, first - volumes.first :].sum(axis=0)
        closed = totals[:-1] if last_is_open else totals
        return cls(
            volumes,
            first,
            needs,
            last_is_open,
            feed_rhythm(closed, slots(needs.calendar, first, len(totals))),
        )

    @property
    def _periods(self) -> slice:
        return slice(self.first - self.volumes.first, None)

    @property
    def _closed(self) -> slice:
        return slice(-1 if self.last_is_open else None)

    def facility_health(self) -> Health:
        """Each facility is held against its own level, in the rhythm of the whole feed."""
        visits = np.ascontiguousarray(self.volumes.by_facility[:, self._periods])
        is_closed = closures(
            visits[:, self._closed], slots(self.needs.calendar, self.first, len(self.rhythm))
        )
        weight = np.where(is_closed, 0.0, self.rhythm)
        everyone = np.ones(len(visits), np.bool_)
        joined = _first_visits(visits, weight, everyone, np.ones(len(visits)), _NEW_FACILITY)
        return self._follow(self.volumes.facilities, visits, weight, joined, EVIDENCE)

    def region_health(self, facilities: Health | None, in_force: Ints) -> Health:
        """Each region is held against its share of the whole map, so a wave that ends everywhere is no outage.

        `in_force` [regions] is the first period in which the log has each on the map. Without the health of
        `facilities`, that is all that is used.
        """
        visits = np.ascontiguousarray(self.volumes.by_region[self._periods].T)
        joined = np.clip(in_force - self.first, 0, visits.shape[1])
        if facilities is None:
            absent = np.arange(visits.shape[1]) < joined[:, None]
            states = np.where(absent, State.ABSENT, State.OK)
            return Health(self.needs.regions.ids, self.first, visits, states, np.zeros(visits.shape))
        weight = np.where(self._explained(facilities), 0.0, _map_totals(visits))
        joined = np.maximum(joined, self._joined(visits, weight))
        return self._follow(self.needs.regions.ids, visits, weight, joined, _REGION_EVIDENCE)

    def _explained(self, facilities: Health) -> Bools:
        """[regions, periods]: where one of a region's main facilities had a fault."""
        all_visits = self.volumes.by_region.sum(axis=0)
        explained = np.zeros((len(all_visits), len(self.rhythm)), np.bool_)
        for name, faulty in zip(
            facilities.names, facilities.faulty(self.first, doubts_too=False), strict=True
        ):
            if name in self.volumes.regions_served and faulty.any():
                served = self.volumes.regions_served[name] > _MAIN_FACILITY * all_visits
                explained[np.ix_(served, faulty)] = True
        return explained

    def _joined(self, visits: Ints, weight: Floats) -> Ints:
        """[regions]: the period of the first visit, where the silence before it cannot have been true zeros."""
        people = self.needs.regions.population
        sizes = np.ones(len(visits)) if people is None else np.maximum(people, 1)
        periods, first_visit = visits.shape[1], (visits > 0).argmax(axis=1)
        # The log likelihood ratio of a level that starts with the first visit against one level throughout.
        evidence = visits.sum(axis=1) * np.log(periods / (periods - first_visit))
        suspects = evidence >= EVIDENCE
        for region in np.flatnonzero(suspects):
            said_zero = self.volumes.zero_rows[self._periods][: first_visit[region], region].any()
            suspects[region] = not said_zero
        return _first_visits(visits, weight, suspects, sizes, _NEW_REGION)

    def _lulls(self) -> Bools:
        """[periods]: where the whole feed fell low and rows of 0 show that it was still being reported."""
        totals = self.volumes.by_facility[:, self._periods].sum(axis=0) / self.rhythm
        lulls = np.zeros(len(totals), np.bool_)
        said_zero = np.flatnonzero(self.volumes.zero_rows[self._periods].any(axis=1))
        for at in said_zero[said_zero > 0]:
            lulls[at] = totals[at] <= LOW_SHARE * totals[max(at - _MEMORY, 0) : at].mean()
        return lulls

    def _follow(
        self, names: Sequence[str], visits: Ints, weight: Floats, joined: Ints, evidence: float
    ) -> Health:
        memory = _MEMORY * 24 if self.needs.calendar.unit == "hour" else _MEMORY
        accept_after = max(self.needs.history, _ACCEPT_AFTER)
        rules = Rules(evidence, accept_after, 1 - 1 / memory, self._lulls(), self.last_is_open)
        dispersion = dispersions(visits[:, self._closed], weight[:, self._closed])
        states, usual = np.zeros(visits.shape, np.int64), np.zeros(visits.shape)
        follow_sources(visits, weight, joined, dispersion, rules, states, usual)
        return Health(names, self.first, visits, states, usual)


def _map_totals(visits: Ints) -> Floats:
    """[periods]: the visits of the whole map, less any local surge, which would make the other regions look low."""
    totals = visits.sum(axis=0).astype(np.float64)
    shares = (visits / np.maximum(totals, 1)).sum(axis=1, keepdims=True) / max(np.count_nonzero(totals), 1)
    for _ in range(3):
        totals = np.minimum(visits, 2 * shares * totals + 5).sum(axis=0)
    return totals


def _first_visits(
    visits: Ints, weight: Floats, suspects: Bools, sizes: Floats, conspicuous: _Conspicuous
) -> Ints:
    """[sources]: the period of the first visit, for those `suspects` whose silence was conspicuous, and else 0."""
    joined = np.zeros(len(visits), np.int64)
    if not suspects.any():
        return joined
    first_visit, heard = (visits > 0).argmax(axis=1), visits.any(axis=1)
    for at in np.unique(first_visit[suspects]):
        earlier = heard & (first_visit < at)
        if earlier.any():
            rates = visits[earlier, :at].sum(axis=1) / sizes[earlier]
            would_have_sent = np.quantile(rates, conspicuous.like) * sizes
            could_send = weight[:, :at].any(axis=1)
            joined[suspects & (first_visit == at) & could_send & (would_have_sent >= conspicuous.visits)] = at
    return joined
