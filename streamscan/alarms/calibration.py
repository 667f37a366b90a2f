"""Is it rare? The thresholds that a cluster must pass.

One comes from the model's replicates, and one from the monitor's own past top scores (Neill et al. 2005, 7.5).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from streamscan.alarms.messages import Thresholds, Tier
from streamscan.arrays import Floats
from streamscan.clusters.cluster import Cluster
from streamscan.clusters.effort import Bar
from streamscan.monitors.monitor import Monitor

MIN_SCORES = 30
MIN_POSITIVE = 10
"""With fewer scores above zero than this there is no tail to fit: those few may all be outbreaks."""

_BULK = np.linspace(0.25, 0.75, 11)
"""The quantiles that are fitted. The highest quarter of the scores may be outbreaks of any size."""
_GUMBEL = -np.log(-np.log(_BULK))
_NORMAL = np.array([NormalDist().inv_cdf(share) for share in _BULK])
_LOGISTIC_SPREAD = 1.6
_LOGISTIC = np.log(_BULK / (1 - _BULK)) / _LOGISTIC_SPREAD
"""In units that make its middle as wide as the normal's."""
_LEAST_SPREAD = 0.1
"""Of the log scores. It keeps the threshold above a score that sparse data repeat."""
_STANDS_OUT, _NOTICEABLE = 3.5, 2.5
"""Scaled scores. On simulated Poisson counts, the top cluster seldom reaches the first, and the second is near the
threshold of a watch list."""


@dataclass(frozen=True)
class Calibration:
    """The tests for each tier. Their scores are scaled ones, until `at_scale` makes them one scan's."""

    alarm: Thresholds = field(default_factory=Thresholds)
    watch: tuple[Thresholds, ...] = ()
    """Any one of them will do."""

    def at_scale(self, scale: float) -> Calibration:
        def raised(test: Thresholds) -> Thresholds:
            return (
                test if test.history is None else Thresholds(model=test.model, history=test.history * scale)
            )

        return Calibration(raised(self.alarm), tuple(map(raised, self.watch)))

    def passed_by(self, cluster: Cluster) -> tuple[Tier, Thresholds] | None:
        """The highest tier that a cluster reaches, and the test that puts it there."""
        if self.alarm.passed_by(cluster.score, cluster.p_value):
            return "alarm", self.alarm
        test = next((test for test in self.watch if test.passed_by(cluster.score, cluster.p_value)), None)
        return ("watch", test) if test else None

    @property
    def bar(self) -> Bar:
        tests = [test for test in (self.alarm, *self.watch) if test.model is not None]
        if not tests:
            return Bar(self.alarm.history, alpha=None)
        scores = [test.history for test in tests if test.history is not None]
        return Bar(min(scores) if len(scores) == len(tests) else None, max(test.model or 0 for test in tests))


def calibrate(monitor: Monitor, past_scores: Mapping[int, float], alarms_only: bool = False) -> Calibration:
    """Until there are enough past scores the model decides, and a scaled score must stand out as well."""
    settings, scores = monitor.settings, list(past_scores.values())
    if settings.retrospective:
        return Calibration()

    def unlearned(alpha: float, stands_out: float) -> Thresholds:
        return Thresholds(
            model=alpha if settings.simulated else None, history=stands_out if settings.scaled else None
        )

    alpha, watch_alpha = settings.alpha(monitor.calendar), settings.watch_alpha(monitor.calendar)
    history = None if settings.calibration == "model" else history_threshold(scores, alpha, settings.scaled)
    if history is None:
        alarm = unlearned(alpha, _STANDS_OUT)
    else:
        by_model = settings.simulated and settings.calibration == "both"
        alarm = Thresholds(model=alpha if by_model else None, history=history)
    if watch_alpha is None or alarms_only:
        return Calibration(alarm)
    if (history := history_threshold(scores, watch_alpha, settings.scaled)) is None:
        return Calibration(alarm, (unlearned(watch_alpha, _NOTICEABLE),))
    # Where real outbreaks come every week, past scores take them for noise. The scan's own map does not.
    standing_out = (unlearned(watch_alpha, _STANDS_OUT),) if settings.scaled and settings.simulated else ()
    return Calibration(alarm, (Thresholds(history=history), *standing_out))


def history_threshold(past_top_scores: Sequence[float], alpha: float, scaled: bool = False) -> float | None:
    """The score that a quiet period's top score passes with probability `alpha`; None if too few are known.

    Under a true null model a top score is Gumbel. On real data it is also scaled by how badly the model fits
    from one period to the next, which makes it nearer lognormal. Both are fitted to the middle quantiles of
    the positive scores, and the higher threshold holds. Periods that score zero pass nothing.

    A scaled score is a quotient of two such scores. Its tail is longer still, and is taken as log-logistic.
    """
    scores = np.asarray(past_top_scores, dtype=np.float64)
    scores = scores[np.isfinite(scores)]
    positive = scores[scores > 0]
    if len(scores) < MIN_SCORES or len(positive) < MIN_POSITIVE:
        return None
    tail = alpha * len(scores) / len(positive)
    if tail >= 1:
        return 0.0
    quantiles = np.quantile(positive, _BULK, method="median_unbiased")
    # A spread fitted to n scores is itself uncertain, which widens the tail as Student's t does the normal's.
    widening = 1 - math.log(tail) / len(positive)
    gumbel = _extrapolate(quantiles, _GUMBEL, -math.log(-math.log1p(-tail)), widening, 0.0)
    if scaled:
        standard, to = _LOGISTIC, math.log(1 / tail - 1) / _LOGISTIC_SPREAD
    else:
        standard, to = _NORMAL, -NormalDist().inv_cdf(tail)
    logarithm = _extrapolate(np.log(quantiles), standard, to, widening, _LEAST_SPREAD)
    return max(gumbel, math.exp(min(logarithm, 700.0)))


def _extrapolate(
    quantiles: Floats, standard: Floats, to: float, widening: float, least_spread: float
) -> float:
    """Follow the line of a quantile-quantile plot."""
    spread = max(float(np.polyfit(standard, quantiles, 1)[0]), least_spread)
    return float(quantiles.mean() + spread * widening * (to - standard.mean()))
