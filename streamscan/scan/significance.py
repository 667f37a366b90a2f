"""P-values from the maxima of Monte Carlo replicates."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from streamscan.base.arrays import Bools, Floats
from streamscan.scan.catalog import STATISTICS
from streamscan.scan.inputs import ScanInput, ZoneCluster

TAIL_RANKS = 5
"""A score that fewer replicates than this have reached is in the tail."""
FEWEST_FOR_A_FIT = 19
SMALLEST_P = 1e-300


def reached(maxima: Floats, score: float) -> Bools:
    """Which maxima are at least the score. A tie counts, also when rounding has broken it."""
    return maxima >= score - 1e-9 * max(1.0, abs(score))


@dataclass(frozen=True, eq=False)
class NullDistribution:
    """The top scores of data without an outbreak, against which a cluster's score is ranked."""

    maxima: Floats
    """The highest score of each replicate, in the order drawn."""
    timed_out: bool = False
    """The deadline left fewer replicates than were asked for."""

    def p_value(self, score: float) -> float:
        """(r + 1) / (n + 1), where r of n replicates reached the score.

        In the tail a fitted distribution places it between that and r / (n + 1), so that a score beyond
        every replicate can get a smaller p-value, and no fit can contradict the ranks.
        """
        count, rank = len(self.maxima), int(reached(self.maxima, score).sum())
        by_rank = (rank + 1) / (count + 1)
        if rank >= TAIL_RANKS or count < FEWEST_FOR_A_FIT:
            return by_rank
        least = rank / (count + 1) if rank else self._least_beyond(score)
        return min(by_rank, max(self._tail(score), least, SMALLEST_P))

    def _least_beyond(self, score: float) -> float:
        """For a score above every replicate: p falls no faster than a power of the score.

        The highest scores of plain counts exceed the next by about 1. Where they spread further, the counts are a
        mixture, whose long tail a few replicates can miss altogether. Any fit to those is then far too steep.
        """
        count, (_, excess) = len(self.maxima), self._highest()
        power = max(2, count / 20 / max(excess, 1))
        return float((max(self.maxima.max(), 0) / score) ** power / (count + 1))

    def _highest(self) -> tuple[Floats, float]:
        """The top twentieth of the maxima, at least ten, after the one below them; and their mean excess over it."""
        top = np.sort(self.maxima)[-max(10, len(self.maxima) // 20) - 1 :]
        return top, float((top[1:] - top[0]).mean())

    def p_by_rank(self, score: float) -> float:
        return (int(reached(self.maxima, score).sum()) + 1) / (len(self.maxima) + 1)

    def p_by_gumbel(self, score: float) -> float:
        """From the Gumbel distribution that has the maxima's mean and variance, if they vary."""
        if reached(self.maxima, self.maxima.max()).all():
            return self.p_by_rank(score)
        scale = float(self.maxima.std(ddof=1)) * math.sqrt(6) / math.pi
        mode = float(self.maxima.mean()) - np.euler_gamma * scale
        return -math.expm1(-math.exp(min((mode - score) / scale, 50.0)))

    def stopped(self, score: float, exceedances: int) -> NullDistribution:
        """The replicates up to the one with which that many had reached the score (Besag and Clifford)."""
        hits = np.flatnonzero(reached(self.maxima, score))
        if len(hits) < max(exceedances, 1):
            return self
        return NullDistribution(self.maxima[: hits[max(exceedances, 1) - 1] + 1])

    def _tail(self, score: float) -> float:
        """The heavier of two Gumbel tails: one fitted to the moments, one to the highest maxima alone.

        Maxima of sparse or overdispersed counts have a longer tail than their moments suggest.
        """
        if reached(self.maxima, self.maxima.max()).all():
            # So few cases are expected that all replicates agree. A log likelihood ratio's tail falls as
            # exp(-score) times the number of windows; half that rate leaves room for them.
            return math.exp((self.maxima[0] - score) / 2)
        by_moments = self.p_by_gumbel(score)
        top, excess = self._highest()
        if excess <= 0:
            return by_moments
        return max(
            by_moments, (len(top) - 1) / len(self.maxima) * math.exp(min((top[0] - score) / excess, 0.0))
        )


def p_value_of(cluster: ZoneCluster, null: NullDistribution, data: ScanInput) -> float:
    """Never below the chance of the cluster's count in its one window, since the search had that window too.

    Where cases are few the replicates' maxima take few values, and a tail fitted to them falls far too fast.
    """
    fitted = null.p_value(cluster.score)
    if not STATISTICS[data.statistic].conditional:
        return _at_least_its_chance(fitted, cluster, totals=None)
    # The binomial only bounds what a conditional statistic's own replicates draw, so their ranks outweigh it.
    smallest_rank = 1 / (len(null.maxima) + 1)
    if fitted >= smallest_rank:
        return fitted
    return min(_at_least_its_chance(fitted, cluster, data.observed.sum(axis=(1, 2)).tolist()), smallest_rank)


def _at_least_its_chance(p_value: float, cluster: ZoneCluster, totals: list[int] | None) -> float:
    """That each stream which departs as the cluster does would depart so far: Poisson, or binomial given `totals`."""
    departing = [
        (stream, cases, expected)
        for stream, (cases, expected) in enumerate(zip(cluster.observed, cluster.expected, strict=True))
        if cases != expected and (cases > expected) == cluster.high
    ]
    # Chernoff's bound on either chance. It nearly always settles the matter, and SciPy is slow to load.
    deviance = sum(
        (cases * math.log(cases / expected) if cases and expected else 0) - cases + expected
        for _, cases, expected in departing
    )
    if not departing or (deviance > 0 and math.exp(-deviance) <= p_value):
        return p_value
    from scipy.special import bdtr, bdtrc, pdtr, pdtrc

    chance = 1.0
    for stream, cases, expected in departing:
        edge = cases - 1 if cluster.high else cases
        if totals is None:
            chance *= (pdtrc if cluster.high else pdtr)(edge, expected)
        else:
            share = min(expected / totals[stream], 1)
            chance *= (bdtrc if cluster.high else bdtr)(edge, totals[stream], share)
    return max(p_value, float(chance)) if chance < 1 else p_value
