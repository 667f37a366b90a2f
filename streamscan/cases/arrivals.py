"""When the cases of each period came in.

A case *arrives* in the period whose close is the first to hold it. Its *delay* is the periods from its own to that one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints

_LOADED_CASES = 20
_RECENT = 28
"""So many periods with arrivals say how late the cases of an ordinary one may be."""


class Late(NamedTuple):
    """The cases with a delay, as parallel arrays. A correction downwards has a count below zero."""

    source: Ints
    period: Ints
    """Their own, counted from the first of `Arrivals`."""
    delay: Ints
    count: Ints  # type: ignore[assignment]  # hides tuple.count

    @property
    def arrival(self) -> Ints:
        return self.period + self.delay

    def where(self, chosen: Bools) -> Late:
        return Late(*(values[chosen] for values in self))


_NONE_LATE = Late(*[np.zeros(0, np.int64)] * 4)


@dataclass(frozen=True)
class Arrivals:
    """The cases of some sources, such as facilities or regions. Where nothing tells their delay, they have none."""

    cases: Ints
    """[sources, periods], by their own periods."""
    late: Late = _NONE_LATE

    @property
    def are_prompt(self) -> bool:
        return not len(self.late.count)

    @property
    def are_mostly_late(self) -> bool:
        return bool(2 * self.late.count.sum() > self.cases.sum())

    def by_arrival(self) -> Ints:
        """[sources, periods]. Those that arrived after the last period are in none."""
        late, arrived = self.late, self.cases.copy()
        np.subtract.at(arrived, (late.source, late.period), late.count)
        late = late.where(late.arrival < arrived.shape[1])
        np.add.at(arrived, (late.source, late.arrival), late.count)
        return arrived.clip(min=0)

    def still_out(self, ages: int, periods: slice = slice(None)) -> Floats:
        """[sources, ages]: of the cases of some periods, those that had not come after 0, 1, ... periods."""
        first, stop, _ = periods.indices(self.cases.shape[1])
        late = self.late.where((self.late.period >= first) & (self.late.period < stop))
        by_delay = np.zeros((len(self.cases), ages))
        np.add.at(by_delay, (late.source, late.delay.clip(max=ages) - 1), late.count)
        return by_delay[:, ::-1].cumsum(axis=1)[:, ::-1]

    def without_loads(self) -> Arrivals:
        """A history or a backlog that came at once says nothing of the usual delay, and is taken to have had none.

        It shows as a period whose arrivals are far older than those of others.
        """
        if self.are_prompt:
            return self
        late, on_time = self.late, self._on_time()
        periods, which = np.unique(late.arrival, return_inverse=True)
        cases, delays = (
            np.bincount(which, each.clip(min=0)) for each in (late.count, late.count * late.delay)
        )
        prompt = np.append(on_time, 0)[periods.clip(max=len(on_time))]
        mean_delays = delays / np.maximum(cases + prompt, 1)

        by_period = dict.fromkeys(np.flatnonzero(on_time).tolist(), 0.0)
        by_period |= dict(zip(periods.tolist(), mean_delays.tolist(), strict=True))
        recent = [by_period[period] for period in sorted(by_period)[-_RECENT:]]
        usual = np.quantile([0, *recent], 0.9, method="lower")
        is_load = (cases >= _LOADED_CASES) & (mean_delays > 2 * usual + 1)
        return replace(self, late=late.where(~is_load[which]))

    def first_arrival(self) -> int | None:
        """The period in which the first cases came. The periods before it may lack those that came earlier still."""
        periods = [*np.flatnonzero(self._on_time() > 0)[:1], *np.sort(self.late.arrival)[:1]]
        return int(min(periods)) if periods else None

    def _on_time(self) -> Ints:
        """[periods]"""
        late = np.bincount(self.late.period, self.late.count, self.cases.shape[1]).astype(np.int64)
        return np.asarray(self.cases.sum(axis=0) - late).clip(min=0)
