"""Tells from each facility's volume whether its feed works. docs/alarms.md gives the rules."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from streamscan.arrays import Bools, Floats, Ints
from streamscan.cases.periods import Calendar

LOW_SHARE = 0.3
"""A period with less than this share of the usual volume may be part of an outage."""
EVIDENCE = 9.0
"""The log likelihood ratio that makes a run of such periods an outage: by chance about 1 in 10,000."""
_MEMORY = 14
"""The usual volume is a moving average over about this many healthy days, or longer periods."""
_SETTLED = 3
_CONSPICUOUS = 10
"""A facility is taken for new if a typical one had sent this many visits before it sent any."""


class State(IntEnum):
    OK = 0
    SILENT = 1
    LOW = 2
    BACKLOG = 3
    ABSENT = 4
    """Before the facility joined."""


@dataclass(frozen=True)
class Health:
    """The arrays are [facilities, periods]."""

    states: Ints
    usual: Floats
    rhythm: Floats
    """[periods]: the weekday and hour factor of the whole feed."""


def slots(calendar: Calendar, first: int, periods: int) -> Ints:
    """Each period's place in the rhythm of the week (days) or of the day (hours)."""
    numbers = np.arange(first, first + periods)
    if calendar.unit == "hour":
        return np.array(
            [calendar.local(calendar.start(period)).hour for period in numbers.tolist()], np.int64
        )
    return numbers % 7 if calendar.unit == "day" else np.zeros(periods, np.int64)


def feed_start(counts: Ints) -> int:
    """The period in which the feed began, given visits [periods, regions] from its oldest case on.

    A service that starts without history soon holds a few late reports for earlier dates. Taken for
    history, those would make the first normal day an outbreak. So a tenfold jump over most of the map,
    after mostly empty periods, is the start.
    """
    totals, spread = counts.sum(axis=1), np.count_nonzero(counts, axis=1)
    wide = (totals >= 20) & (spread >= max(5, min(20, counts.shape[1] / 2)))
    if not wide.any():
        return 0
    start = int(wide.argmax())
    earlier = totals[:start]
    stray = start > 0 and np.count_nonzero(earlier) <= start / 2 and earlier.mean() * 10 <= totals[start]
    return start if stray else 0


def assess(volumes: Ints, slot: Ints, accept_after: int, open_period: bool = False) -> Health:
    """Judge visits [facilities, periods], each period by those before it.

    An outage that lasts `accept_after` periods becomes the facility's new level. An `open_period` at the
    end is still filling: it cannot be low yet, and after an outage it may yet turn out to be a backlog.
    """
    volumes = volumes.astype(np.int64)
    if open_period:  # only whether a facility has reported matters yet, so most rescans ask the same again
        volumes[:, -1] = volumes[:, -1] > 0
    return _assess(volumes.tobytes(), tuple(slot.tolist()), accept_after, open_period)


@lru_cache(maxsize=8)
def _assess(packed: bytes, slot_of: tuple[int, ...], accept_after: int, open_period: bool) -> Health:
    volumes, slot = np.frombuffer(packed, np.int64).reshape(-1, len(slot_of)), np.array(slot_of)
    closed = len(slot) - open_period
    rhythm, closures = _rhythms(volumes[:, :closed], slot[:closed], int(slot.max()) + 1)
    weight = rhythm[slot] * ~closures[:, slot]
    watch = _Watch(volumes, weight, _dispersion(volumes[:, :closed], weight[:, :closed]), accept_after)
    fading = 1 - 1 / (_MEMORY * (24 if len(rhythm) > 7 else 1))
    for t in range(volumes.shape[1]):
        watch.admit(t)
        if t < closed:
            watch.judge(t, fading)
        else:
            watch.states[watch.out, t] = State.BACKLOG
    return Health(watch.states, watch.usual, rhythm[slot])


class _Watch:
    """What is known of every facility so far."""

    def __init__(self, volumes: Ints, weight: Floats, dispersion: float, accept_after: int) -> None:
        self.volumes, self.weight, self.dispersion, self.accept_after = (
            volumes,
            weight,
            dispersion,
            accept_after,
        )
        self.states, self.usual = np.zeros(volumes.shape, np.int64), np.zeros(volumes.shape)
        facilities = len(volumes)
        self.healthy = np.zeros((3, facilities))
        """Periods, visits and weight of the healthy past, the last two fading."""
        self.run = np.zeros((3, facilities))
        """Periods, visits and weight of the low periods just past."""
        self.out = np.zeros(facilities, np.bool_)
        self.unheard_since = np.zeros(facilities, np.int64)
        self.heard = np.zeros(facilities, np.bool_)

    def admit(self, t: int) -> None:
        """Mark the past of facilities that report for the first time, if their silence was conspicuous."""
        arriving = ~self.heard & (self.volumes[:, t] > 0)
        for since in np.unique(self.unheard_since[arriving]) if self.heard.any() else ():
            if np.median(self.volumes[self.heard, since:t].sum(axis=1)) >= _CONSPICUOUS:
                new = arriving & (self.unheard_since == since) & self.weight[:, since:t].any(axis=1)
                self.states[new, :t] = State.ABSENT
                self.healthy[:, new] = 0
        self.heard |= arriving

    def judge(self, t: int, fading: float) -> None:
        sent, weight = self.volumes[:, t], self.weight[:, t]
        level = self.healthy[1] / np.maximum(self.healthy[2], 1e-9)
        due = self.usual[:, t] = level * weight
        settled = self.healthy[0] >= _SETTLED

        owed = due + 1.5 * (level * self.run[2] - self.run[1])
        backlog = (
            self.out & (sent > 1.5 * due) & (sent <= owed) & (_surprise(sent, due) > 4.5 * self.dispersion)
        )
        self.states[backlog, t] = State.BACKLOG

        # Low periods count towards the usual volume only once their run has ended as no outage, and a surge
        # counts in part: else an outage lowers its own yardstick, and the end of an outbreak looks like one.
        low = settled & ((sent < LOW_SHARE * due) | ((sent == 0) & (self.run[0] > 0)))
        counted = np.where(settled, np.minimum(sent, 2 * due + 3), sent)
        learned = self.healthy * [[1], [fading], [fading]] + [np.ones_like(due), counted, weight]
        self.healthy = np.where(low | backlog, self.healthy, learned + self.run * ~self.out)
        self.run = (self.run + np.stack([np.ones_like(due), sent, weight])) * low
        self.out = low & (_surprise(self.run[1], level * self.run[2]) >= EVIDENCE * self.dispersion)

        for facility in np.flatnonzero(self.out):
            span = slice(t + 1 - int(self.run[0, facility]), t + 1)
            if self.run[0, facility] < self.accept_after:
                self.states[facility, span] = np.where(self.volumes[facility, span], State.LOW, State.SILENT)
                continue
            self.states[facility, span] = State.OK
            self.heard[facility], self.unheard_since[facility] = self.run[1, facility] > 0, span.start
            self.healthy[:, facility], self.run[:, facility], self.out[facility] = (
                self.run[:, facility],
                0,
                False,
            )


def _surprise(sent: Floats | Ints, due: Floats) -> Floats:
    """The Poisson log likelihood ratio of `sent` against `due`, in either direction."""
    return sent * np.log(np.maximum(sent, 1e-9) / np.maximum(due, 1e-9)) - sent + due


def _rhythms(volumes: Ints, slot: Ints, slots: int) -> tuple[Floats, Bools]:
    """The whole feed's factor for each slot, and [facilities, slots] in which a facility is always closed."""
    totals, typical = volumes.sum(axis=0), np.full(slots, np.nan)
    closures = np.zeros((len(volumes), slots), np.bool_)
    for at in range(slots):
        if (here := slot == at).sum() >= 2:
            typical[at] = max(np.median(totals[here]), totals[here].mean() / 2, 0.1)
            closures[:, at] = volumes[:, here].max(axis=1) < LOW_SHARE * volumes.mean(axis=1)
    if np.isnan(typical).all():
        return np.ones(slots), closures
    return np.nan_to_num(typical / np.nanmean(typical), nan=1.0), closures


def _dispersion(volumes: Ints, weight: Floats) -> float:
    """Variance over mean, from the median change between neighbouring periods, which outages do not move."""
    pair, due = volumes[:, 1:] + volumes[:, :-1], weight[:, 1:] + weight[:, :-1]
    usable = (pair >= 10) & (weight[:, 1:] > 0) & (weight[:, :-1] > 0)
    if usable.sum() < 10:
        return 1.0
    share = weight[:, 1:][usable] / due[usable]
    squares = (volumes[:, 1:][usable] - pair[usable] * share) ** 2 / (pair[usable] * share * (1 - share))
    return max(
        1.0, float(np.median(squares)) / 0.455
    )  # the median of a chi-square with one degree of freedom
