"""What a learned baseline is given, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.periods import Calendar

HOURS_IN_WEEK = 168
_SPIKE_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Past:
    """H periods of history and the W periods of the window that follows, for R regions."""

    counts: Floats
    """[H, R], oldest first. NaN marks a cell that is left out."""
    window: Floats
    """[W, R]. Only a baseline that declares `uses_window` reads more than its shape."""
    calendar: Calendar
    first: int
    """The period number of `counts[0]`."""
    holidays: frozenset[date] = frozenset()
    family: Literal["negative_binomial", "poisson"] = "negative_binomial"
    reported: Floats | None = None
    """[W, R]: the share of each cell of the window that was reported; None for all."""
    last_is_open: bool = False
    """Whether the window's last period is still filling."""

    @property
    def periods(self) -> range:
        """The period numbers of the history and then the window."""
        return range(self.first, self.first + len(self.counts) + len(self.window))

    @cached_property
    def seen(self) -> Floats:
        """[H, R]: 1 where a cell counts, 0 where it is left out."""
        return (~np.isnan(self.counts)).astype(np.float64)

    @cached_property
    def cases(self) -> Floats:
        """[H, R]: the counts, with 0 where a cell is left out."""
        return np.where(np.isnan(self.counts), 0.0, self.counts)

    @cached_property
    def ordinary(self) -> Floats:
        """[H, R]: `cases` with local spikes cut back, for fitting what all regions share.

        A spike is a count above ten plus three times the region's usual share of its period's cases.
        """
        cases = self.cases
        for _ in range(_SPIKE_ROUNDS if cases.max(initial=0) > 10 else 0):
            level = ratio(cases.sum(axis=0), self.seen.sum(axis=0), 0.0)
            usual = np.outer(ratio(cases.sum(axis=1), self.seen @ level, 0.0), level)
            if (cases <= 3 * usual + 10).all():
                break
            cases = np.minimum(cases, 3 * usual + 10)
        return cases

    @cached_property
    def cycles(self) -> tuple[Ints, ...]:
        """Each period's place [H + W] in each calendar cycle that applies: hour of day, then weekday."""
        calendar = self.calendar
        if calendar.cycle == 1:
            return ()
        places = np.array(calendar.places_in_cycle(self.periods))
        if calendar.unit == "hour" and len(self.counts) >= HOURS_IN_WEEK:
            return places, np.array(calendar.weekdays(self.periods))
        return (places,)

    @cached_property
    def strata(self) -> Ints:
        """[H + W]: equal for periods at the same place in every cycle."""
        strata = np.zeros(len(self.periods), dtype=np.int64)
        for cycle in self.cycles:
            strata = strata * 24 + cycle
        return strata


@dataclass(frozen=True, eq=False)
class Forecast:
    """A baseline's estimate: the expected count in the window is `level` times the window's `rhythm`."""

    level: Floats
    """[W or 1, R]: cases in an average period. May be zero, and is NaN where nothing was seen."""
    support: Floats | None
    """[W or 1, R]: the level is as precise as a plain mean of this many periods. None if exact.

    One row means that the window's periods share their error, W rows that each has its own.
    """
    rhythm: Floats
    """[H + W, R or 1]: each period's multiple of the level, above zero."""
    rhythm_variance: Floats | None = None
    """[W]: the relative variance, for Poisson counts, of a rhythm that all regions share."""
    dispersion: Floats | None = None
    """[W or 1, R]: variance over mean, from a baseline that has its own estimate."""
    shrunk: bool = False
    """The level is a posterior mean already."""
    fewest_cases: float = 0.5
    """A region is expected to have at least this many over the length of its history."""


def ratio(numerator: Floats, denominator: Floats, otherwise: float = np.nan) -> Floats:
    """A quotient that is `otherwise` where the denominator is not positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(denominator > 0, np.divide(numerator, denominator), otherwise)
