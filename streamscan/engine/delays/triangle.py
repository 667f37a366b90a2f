"""Learns from the cases that are in how many are still to come.

Its unit is the *latecomers' share*: of a period's cases that are in after k periods, those that came only in the last
of them. It is known of a period as soon as that is k old, and does not depend on how many cases it has. So outbreaks do
not bend it, and neither do the recent periods, of which only the quick reports are in.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.scan.baselines.past import ratio

_MEMORIES = (112, 28, 7, 2)
"""Half-lives, in periods. The one that has lately predicted best is used."""
_JUDGED_OVER = 7
"""The half-life of "lately"."""
_PRIOR_CASES = 5
"""A short memory starts from this many cases that came as the longest has it."""
_SLOT_VARIANCE = 0.25
"""Of the log odds of one delay on one weekday, around what that weekday does to all delays."""
_DELIVERY, _HABIT = 10, 3
"""A delivery was missed if nothing arrived, but so many cases did on one of so many earlier periods of that weekday."""
_MOST_CASES = 200
"""A period counts for at most so many, or one peak would speak for months."""
_NEARLY = 1e-4


@dataclass(frozen=True)
class Triangle:
    """The arrays are [period of arrival, delay], and end with the last period that has closed."""

    new: Floats
    """Below zero where more were withdrawn than came."""
    so_far: Floats
    """The cases of the period to which those belong, the new ones included."""
    slots: Ints
    """Each period's weekday or hour. It goes on beyond the others, as far as shares are wanted."""

    @classmethod
    def of(cls, cases: Floats, slots: Ints) -> Triangle:
        """`cases` are [their own period, delay]."""
        periods, delays = cases.shape
        cases = cases / (1 + abs(cases).sum(axis=1, keepdims=True) / _MOST_CASES)
        own = np.arange(periods)[:, None] - np.arange(delays)
        new, so_far = (
            np.where(own >= 0, each[own.clip(min=0), np.arange(delays)], 0)
            for each in (cases, cases.cumsum(axis=1).clip(min=0))
        )
        return cls(np.minimum(new, so_far), so_far, slots)

    @cached_property
    def missed(self) -> Bools:
        """[periods]: where nothing arrived, as on a holiday or in an outage."""
        arrived, slots = abs(self.new).sum(axis=1), self.slots[: len(self.new)]
        missed = np.zeros(len(arrived), np.bool_)
        for at in np.flatnonzero(arrived == 0):
            missed[at] = arrived[:at][slots[:at] == slots[at]][-_HABIT:].max(initial=0) >= _DELIVERY
        return missed

    def last_delivery(self) -> Ints:
        """[periods]: the latest up to each in which none was missed."""
        return np.maximum.accumulate(np.where(self.missed, 0, np.arange(len(self.missed))))

    @cached_property
    def latecomers(self) -> Floats:
        """[period of arrival, delay]: the latecomers' share, as the periods before each foretell it."""
        return self._best([shares for of_memory in self._choices for shares in of_memory])

    @cached_property
    def steady_latecomers(self) -> Floats:
        """The same by the longest memory."""
        return self._best(self._choices[0])

    @cached_property
    def _choices(self) -> list[list[Floats]]:
        """For each memory, the shares without and with the odds of weekday or hour."""
        weights = [self._weights(memory) for memory in _MEMORIES]
        # As if one more case had come at once, so that no period is ever expected to be empty.
        steady = weights[0] @ self.new / (weights[0] @ self.so_far + 1)
        recent = [
            (each @ self.new + _PRIOR_CASES * steady) / (each @ self.so_far + _PRIOR_CASES)
            for each in weights[1:]
        ]
        if not self.slots.any():
            return [[shares] for shares in (steady, *recent)]
        same_slot = weights[1] * (self.slots[:, None] == self.slots[: len(self.new)])
        return [[shares, self._by_slot(shares, same_slot)] for shares in (steady, *recent)]

    def _best(self, choices: list[Floats]) -> Floats:
        lately = self._weights(_JUDGED_OVER)[-1]
        best = max(choices, key=lambda shares: float(lately @ self._likelihoods(shares)))
        return np.column_stack([np.ones(len(best)), best[:, 1:]])

    def _weights(self, memory: float) -> Floats:
        """[period, earlier period]. A missed delivery teaches nothing, nor does the one that makes up for it."""
        closed = len(self.new)
        is_ordinary = ~(self.missed | np.append(False, self.missed[:-1]))
        ages = np.arange(len(self.slots)).clip(max=closed)[:, None] - 1 - np.arange(closed)
        return np.where((ages >= 0) & is_ordinary, np.exp2(-ages.clip(min=0) / memory), 0.0)

    def _by_slot(self, shares: Floats, weights: Floats) -> Floats:
        """Times the odds ratio of each period's weekday or hour, by Mantel and Haenszel's rule."""
        past = shares[: len(self.new)].clip(min=0)
        came = (self.new.clip(min=0) * (1 - past))[:, 1:]
        stayed = ((self.so_far - self.new) * past)[:, 1:]
        of_all_delays = ((weights @ came.sum(axis=1) + 1) / (weights @ stayed.sum(axis=1) + 1))[:, None]
        root, prior = np.sqrt(of_all_delays), 1 / _SLOT_VARIANCE
        odds = (weights @ came + prior * root) / (weights @ stayed + prior / root)
        late = shares[:, 1:] * np.where(shares[:, 1:] > 0, odds, 1)
        return np.column_stack([shares[:, 0], ratio(late, late + 1 - shares[:, 1:], 0.0)])

    def _likelihoods(self, shares: Floats) -> Floats:
        """[periods], as logarithms."""
        shares = shares[: len(self.new), 1:].clip(_NEARLY, 1 - _NEARLY)
        new, earlier = self.new[:, 1:].clip(min=0), (self.so_far - self.new)[:, 1:]
        return np.asarray((new * np.log(shares) + earlier * np.log1p(-shares)).sum(axis=1))


def share_in(latecomers: Floats, periods: Ints, now: Ints | float) -> Floats:
    """Of each period's cases, the share that is in by `now`: the last period closed, and a part of the next."""
    delays = np.arange(latecomers.shape[1])
    arrivals = periods[..., None] + delays
    pending = np.clip(arrivals - np.asarray(now)[..., None], 0, 1)
    return np.asarray((1 - pending * latecomers[arrivals, delays]).prod(axis=-1)).clip(max=1)
