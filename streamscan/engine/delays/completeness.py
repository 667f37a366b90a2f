"""How complete each region's count of each period is, for one series of cases."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.cases.arrivals import Arrivals
from streamscan.cases.case import Selection
from streamscan.cases.tallies import Tallies
from streamscan.engine.delays.triangle import Triangle, share_in
from streamscan.scan.baselines.past import ratio

LONGEST = 96
"""Periods. Cases that come later than this, or than half of the periods read, are counted but not foreseen."""
WHOLE = 0.995
"""A period that is this complete is taken as it is."""
_MOSTLY_IN = 2 / 3
"""From here on, quicker reports cannot add half as much again, which is the least that counts as a wave."""
_PARTLY_IN, _TELLING_AGE = 0.2, 3
_USUAL_DEVIATIONS = 1.5
_SETTLED = 0.95
"""A period that is this complete shows how its own cases came."""


@dataclass(frozen=True, eq=False)
class Delays:
    """Of the periods from `first` to that of a scan. Its arrays count periods from `first`."""

    first: int
    arrivals: Arrivals
    """By region. They go on after the scan's period, if the tallies do."""
    periods: int
    last_is_open: bool
    slots: Ints
    """Each period's weekday or hour, until the last of the cases is due."""

    @classmethod
    def of(cls, tallies: Tallies, selection: Selection, first: int, last: int, last_is_open: bool) -> Delays:
        latest = min(max(tallies.last_period or last, last), last + LONGEST)
        slots = np.array(tallies.calendar.places_in_cycle(range(first, last + LONGEST + 1)))
        arrivals = tallies.region_arrivals(selection, first, latest).without_loads()
        return cls(first, arrivals, last + 1 - first, last_is_open, slots)

    @property
    def _closed(self) -> int:
        return self.periods - 1 if self.last_is_open else self.periods

    @cached_property
    def _by_delay(self) -> Floats:
        """[closed periods, delay]. Those before the first arrival are empty, since they may lack their quick cases."""
        late = self.arrivals.late
        late = late.where(late.period < self._closed)
        longest = int(late.delay[late.delay <= min(LONGEST, self.periods // 2)].max(initial=0))
        cases = np.zeros((self._closed, longest + 2))
        np.add.at(cases, (late.period, late.delay.clip(max=longest + 1)), late.count)
        cases[:, 0] = self.arrivals.cases[:, : self._closed].sum(axis=0) - cases.sum(axis=1)
        cases[: self.arrivals.first_arrival()] = 0
        return cases[:, :-1]

    @cached_property
    def _triangle(self) -> Triangle:
        return Triangle.of(self._by_delay, self.slots[: self.periods + self._by_delay.shape[1]])

    @property
    def _latecomers(self) -> Floats:
        return self._triangle.latecomers

    @cached_property
    def _now(self) -> float:
        """How far the arrivals reach. It is beyond the last close if a scan runs late, or its period is open."""
        late, cases = self.arrivals.late, self.arrivals.cases.sum(axis=0)
        later = (
            cases[self._closed :].sum()
            + late.count[(late.period < self._closed) & (late.arrival >= self._closed)].sum()
        )
        latest = max(late.arrival.max(initial=0), np.flatnonzero(cases).max(initial=0))
        usual = max(cases[: self._closed].sum(), 1) / max(
            self._closed - (self.arrivals.first_arrival() or 0), 1
        )
        if later <= 0:
            return float(self._triangle.last_delivery()[-1])
        return float(self._closed - 1 + min(later / usual, latest + 1 - self._closed))

    @cached_property
    def complete(self) -> Floats:
        """[periods, regions]: the share of their final counts that is in."""
        return self._by_region(self._now)

    @cached_property
    def due(self) -> Floats:
        """The same by the close of the scan's period, if that is still open."""
        return self._by_region(max(self._now, self.periods - 1)) if self.last_is_open else self.complete

    @cached_property
    def in_doubt(self) -> Bools:
        """[periods]: those in which many cases may only mean that reports have become quicker.

        That would change how the delays of a period's own cases are spread, so with the usual spread it is believed
        sooner.
        """
        periods, complete = np.arange(self.periods), self.complete.mean(axis=1)
        early = complete < _MOSTLY_IN
        shows_its_delays = (complete >= _PARTLY_IN) & (periods < self._closed - _TELLING_AGE)
        is_believed = shows_its_delays & self._came_as_usual(np.flatnonzero(early[: self._closed]))
        return np.asarray(early & ~is_believed)

    def _came_as_usual(self, periods: Ints) -> bool:
        """By the mean delay of their cases so far."""
        delays = np.arange(self._by_delay.shape[1])
        then = periods[:, None] + delays
        so_far = share_in(
            self._triangle.steady_latecomers, np.broadcast_to(periods[:, None], then.shape), then
        )
        chances = np.diff(so_far, prepend=0).clip(min=0) * (then < self._closed)
        chances = ratio(chances, chances.sum(axis=1, keepdims=True), 0.0)
        cases, means = self._by_delay[periods].clip(min=0) * (then < self._closed), chances @ delays
        totals = cases.sum(axis=1)
        variance = (totals * (1 + self.unevenness * totals)) @ (chances @ delays**2 - means**2)
        return bool(((cases @ delays).sum() - totals @ means) ** 2 <= _USUAL_DEVIATIONS**2 * variance)

    def _by_region(self, now: float) -> Floats:
        periods = np.arange(self.periods)
        of_map = share_in(self._latecomers, periods, now)
        complete = np.ones((self.periods, len(self.arrivals.cases)))
        if len(young := np.flatnonzero(of_map < WHOLE)):
            odds = self._regional_odds[:, np.clip(int(now) - young, 0, self._regional_odds.shape[1] - 1)].T
            share = of_map[young, None]
            complete[young] = share * odds / (share * odds + 1 - share)
        return complete

    @cached_property
    def _settled(self) -> slice:
        is_in = share_in(self._latecomers, np.arange(self._closed), self._closed - 1) >= _SETTLED
        return slice(self.arrivals.first_arrival() or 0, int(np.append(is_in, False).argmin()))

    @cached_property
    def _regional_odds(self) -> Floats:
        """[regions, age]: how much likelier than on the whole map a case is to be in, as far as regions really differ.

        The cases of one period often come together, so a region is known only as well as it has periods with cases.
        """
        cases = self.arrivals.cases[:, self._settled]
        totals, reports = cases.sum(axis=1)[:, None], np.count_nonzero(cases, axis=1)[:, None]
        out = self.arrivals.still_out(self._by_delay.shape[1], self._settled)
        of_map = np.clip((out.sum(axis=0) + 0.5) / (totals.sum() + 1), 1e-6, 1 - 1e-6)
        own, spread = ratio(out, totals, 0.0).clip(0, 1), of_map * (1 - of_map)
        beyond_chance = (reports * (own - of_map) ** 2 - (reports > 0) * spread).sum()
        differ = np.clip(beyond_chance / max((reports - 1).clip(min=0).sum() * spread.sum(), 1e-9), 0, 0.5)
        shrunk = of_map + (own - of_map) * reports * differ / (reports * differ + 1 - differ)
        return np.asarray((1 - shrunk) / shrunk * of_map / (1 - of_map))

    @cached_property
    def unevenness(self) -> float:
        """How far the cases of a period come together and not one by one, from 0 to 1. It widens the ranges."""
        settled = np.arange(self._closed)[self._settled]
        periods = settled[len(settled) // 2 :]  # The earlier ones were foretold with little to go by.
        ages = np.arange(self._by_delay.shape[1])
        so_far = self._by_delay[periods].cumsum(axis=1)
        finals = so_far[:, -1:]
        then = self._triangle.last_delivery()[(periods[:, None] + ages).clip(max=self._closed - 1)]
        shares = share_in(self._latecomers, np.broadcast_to(periods[:, None], then.shape), then)
        chance, weights = finals * shares * (1 - shares), ratio(np.ones(1), finals**2, 0.0)
        extra = (weights * ((so_far - finals * shares) ** 2 - chance)).sum()
        return float(np.clip(extra / max((weights * chance * (finals - 1)).sum(), 1e-9), 0, 1))
