"""Kulldorff's Poisson likelihood ratio, given the total N: c ln(c / e) + (N - c) ln((N - c) / (N - e))."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.scan.kernels.calls import ceiling_function, score_function
from streamscan.scan.kernels.draws import Multinomial, scatter
from streamscan.scan.kernels.lanes import LANES, Singles, load, store
from streamscan.scan.statistics.deviance import departure, deviance
from streamscan.scan.statistics.model import Draw, StatisticModel, cover_cases


def _score(observed: float, expected: float, total: float, odds: float) -> float:
    excess = observed - expected
    return deviance(excess, expected, total) + deviance(-excess, total - expected, total)


def _ceiling(row: Singles, least: float, most: float, sign: float, total: float, odds: float) -> None:
    excess = load(row, 0)
    store(row, 0, departure(excess, least, sign) + departure(excess, total - most, -sign))


def _constants(totals: Floats | Ints) -> Floats:
    return np.column_stack([totals, np.zeros(len(totals)), totals / 4, totals])


class Kulldorff(StatisticModel):
    """The statistic `kulldorff`: a zone against the rest of the map."""

    score = score_function(_score)
    ceiling = ceiling_function(_ceiling)

    @cached_property
    def totals(self) -> Ints:
        return self.data.observed.sum(axis=(1, 2))

    @cached_property
    def expected(self) -> Floats:
        assert self.data.expected is not None
        return self.rescaled(cover_cases(self.rescaled(self.data.expected), self.data.observed))

    @property
    def constants(self) -> Floats:
        return _constants(self.totals)

    def constants_of(self, observed: Floats | Ints) -> Floats:
        return _constants(observed.sum(axis=(1, 2)))

    def rescaled(self, weights: Floats) -> Floats:
        """In proportion to the weights, with each stream's total as observed."""
        sums = weights.sum(axis=(-2, -1), keepdims=True)
        return weights * (self.totals[:, None, None] / np.where(sums > 0, sums, 1))

    def sampler(self) -> Draw:
        if self.data.draw_means is not None:
            return self._draw_from_uncertain_means
        if self.data.keeps == "periods":
            return self._sampler_by_period()
        if self.data.keeps == "regions":
            return self._sampler_by_region()
        streams = [
            Multinomial(int(total), means)
            for total, means in zip(self.totals, self.by_lag(self.expected), strict=True)
        ]
        return lambda random: np.stack([stream.draw(random) for stream in streams])

    def _sampler_by_period(self) -> Draw:
        totals, means = self.by_lag(self.data.observed).sum(axis=2), self.by_lag(self.expected)
        periods = [Multinomial(int(totals[cell]), means[cell]) for cell in np.ndindex(totals.shape)]
        return lambda random: np.stack([each.draw(random) for each in periods]).reshape(*means.shape, LANES)

    def _sampler_by_region(self) -> Draw:
        """A region's cases fall on the periods within reach, or on the last of its chances: any earlier one."""
        totals, means = self.data.observed.sum(axis=1), self.by_lag(self.expected).transpose(0, 2, 1)
        within_reach = means / np.maximum(self.expected.sum(axis=1), 1e-300)[..., None] * (1 - 1e-12)
        chances = np.concatenate([within_reach, 1 - within_reach.sum(axis=2, keepdims=True)], axis=2)

        def draw(random: np.random.Generator) -> Floats:
            counts = random.multinomial(totals, chances, (LANES, *totals.shape))[..., :-1]
            return np.array(counts.transpose(1, 3, 2, 0), dtype=np.float64, order="C")

        return draw

    def _draw_from_uncertain_means(self, random: np.random.Generator) -> Floats:
        means = self.drawn_means(random, LANES)
        has_means = means.any(axis=(2, 3), keepdims=True)
        return scatter(
            random,
            self.totals,
            means if has_means.all() else np.where(has_means, means, self.expected),
            self.lags,
        )

    def draw_study(self, random: np.random.Generator) -> Ints:
        if self.data.draw_means is None:
            return super().draw_study(random)
        return random.poisson(self.rescaled(self.drawn_means(random, 1)[0]))


MODEL = Kulldorff
