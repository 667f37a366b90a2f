"""Kulldorff's Bernoulli likelihood ratio: the deviances of cases and of controls, inside and outside.

A window that expects e cases expects e * odds controls, so the searches need not sum the trials.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.scan.kernels.calls import ceiling_function, score_function
from streamscan.scan.kernels.draws import hypergeometric
from streamscan.scan.kernels.lanes import LANES, Singles, load, store
from streamscan.scan.statistics.deviance import departure, deviance
from streamscan.scan.statistics.model import Draw, StatisticModel


def _score(observed: float, expected: float, total: float, odds: float) -> float:
    excess, outside = observed - expected, total - expected
    cases = deviance(excess, expected, total) + deviance(-excess, outside, total)
    scale = total * (1 + odds)
    return cases + deviance(-excess, expected * odds, scale) + deviance(excess, outside * odds, scale)


def _ceiling(row: Singles, least: float, most: float, sign: float, total: float, odds: float) -> None:
    excess, outside = load(row, 0), total - most
    cases = departure(excess, least, sign) + departure(excess, outside, -sign)
    store(row, 0, cases + departure(excess, least * odds, -sign) + departure(excess, outside * odds, sign))


class Binomial(StatisticModel):
    """The statistic `binomial`: cases among a known number of people."""

    score = score_function(_score)
    ceiling = ceiling_function(_ceiling)

    @cached_property
    def trials(self) -> Ints:
        """Whole numbers, and never fewer than the cases."""
        assert self.data.expected is not None
        return np.maximum(np.rint(self.data.expected).astype(np.int64), self.data.observed)

    @cached_property
    def risks(self) -> Floats:
        """[streams, 1, 1]"""
        cases, trials = (
            counts.sum(axis=(1, 2), keepdims=True) for counts in (self.data.observed, self.trials)
        )
        return cases / np.maximum(trials, 1)

    @cached_property
    def expected(self) -> Floats:
        return self.trials * self.risks

    @property
    def constants(self) -> Floats:
        totals, risks = self.data.observed.sum(axis=(1, 2)), self.risks.ravel()
        odds = (1 - risks) / np.where(risks > 0, risks, 1)
        return np.column_stack([totals, odds, totals * (1 - risks) / 4, np.zeros_like(odds)])

    def region_sizes(self) -> Floats:
        return (self.trials if self.data.share_of_trials else self.expected).sum(
            axis=(0, 1), dtype=np.float64
        )

    def region_distribution(self, expected: Floats) -> Any:
        from scipy import stats

        risk = self.risks.item()
        return stats.binom(np.rint(expected / (risk or 1)), risk)

    def sampler(self) -> Draw:
        trials = self.by_lag(self.trials).astype(np.int64)
        earlier = self.trials.sum(axis=(1, 2)) - trials.sum(axis=(1, 2))
        totals = self.data.observed.sum(axis=(1, 2))

        def draw(random: np.random.Generator) -> Floats:
            block = np.empty((*trials.shape, LANES))
            for stream, cells in enumerate(block.reshape(len(trials), -1, LANES)):
                urn = np.append(trials[stream], earlier[stream])
                for lane in range(LANES):
                    cells[:, lane] = hypergeometric(random, urn, int(totals[stream]))[:-1]
            return block

        return draw

    def draw_study(self, random: np.random.Generator) -> Ints:
        return random.binomial(self.trials, self.risks)


MODEL = Binomial
