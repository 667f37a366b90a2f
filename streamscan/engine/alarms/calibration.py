"""Is it rare? Which tests a cluster must pass for each tier: the model's p-value, the yardstick, or both."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from streamscan.engine.alarms.messages import Grounds, Thresholds, Tier
from streamscan.engine.alarms.yardstick import Yardstick
from streamscan.engine.clusters.effort import Bar
from streamscan.scan import ZoneCluster


class Passed(NamedTuple):
    """The highest tier that a cluster reaches, and what puts it there."""

    tier: Tier
    thresholds: Thresholds
    grounds: Grounds | None


@dataclass(frozen=True)
class Calibration:
    """For each test, the share of quiet periods that may pass it. None is a test that does not apply."""

    yardstick: Yardstick
    model: float | None = None
    history: float | None = None
    watch: float | None = None
    """The watch list asks the yardstick alone. By the model, real counts would be listed every day."""

    def thresholds(self, cluster: ZoneCluster | None) -> Thresholds:
        """What an alarm takes of this cluster."""
        return Thresholds(model=self.model, history=self._score_needed(cluster, self.history))

    def watch_thresholds(self, cluster: ZoneCluster | None) -> tuple[Thresholds, ...]:
        score = self._score_needed(cluster, self.watch)
        return () if score is None else (Thresholds(history=score),)

    def _score_needed(self, cluster: ZoneCluster | None, alpha: float | None) -> float | None:
        if cluster is None or alpha is None:
            return None
        return self.yardstick.measure(cluster, alpha).threshold(cluster.score)

    def passed_by(self, cluster: ZoneCluster, p_value: float | None) -> Passed | None:
        is_unlikely = self.model is None or (p_value is not None and p_value <= self.model)
        if is_unlikely and self.model and not self.history:
            return Passed("alarm", Thresholds(model=self.model), None)
        if is_unlikely and self.history and (passed := self._measured(cluster, "alarm", self.history)):
            return passed
        return self._measured(cluster, "watch", self.watch) if self.watch else None

    def _measured(self, cluster: ZoneCluster, tier: Tier, alpha: float) -> Passed | None:
        measure = self.yardstick.measure(cluster, alpha)
        if not measure.passes:
            return None
        model = self.model if tier == "alarm" else None
        thresholds = Thresholds(model=model, history=measure.threshold(cluster.score))
        return Passed(tier, thresholds, self.yardstick.grounds(measure, alpha))

    def weaker_may_pass(self, cluster: ZoneCluster) -> bool:
        """After one that failed. A sharp outbreak can score less than a wide drift, and must not hide behind it."""
        alpha = self.watch or self.history
        return alpha is not None and not self.yardstick.is_out_of_reach(cluster, alpha)

    def rules_out(self, cluster: ZoneCluster) -> bool:
        """Whether neither it nor a weaker one can pass, which is far cheaper to tell than whether it does."""
        return self.history is not None and not self.weaker_may_pass(cluster)

    def bar(self, *, has_open_clusters: bool) -> Bar:
        """A wave that has been told of goes on at a lower rise, or one that hovers at `min_rise` would page often."""
        rise = self.yardstick.monitor.settings.min_rise or 0.0
        return Bar(self._may_alarm, self.model, math.sqrt(rise) if has_open_clusters else rise)

    def _may_alarm(self, clusters: Iterator[ZoneCluster]) -> bool:
        if (alpha := self.history) is None:
            return True
        within_reach = takewhile(lambda each: not self.yardstick.is_out_of_reach(each, alpha), clusters)
        return any(self.yardstick.measure(each, alpha).passes for each in within_reach)


def calibrate(yardstick: Yardstick) -> Calibration:
    """With "both", the model decides alone while no earlier scan has shown how the regions drift."""
    settings, calendar = yardstick.monitor.settings, yardstick.monitor.calendar
    if settings.retrospective:
        return Calibration(yardstick)
    alpha = settings.alpha(calendar)
    by_model = settings.simulated and settings.calibration != "history"
    by_history = not by_model or (settings.calibration == "both" and bool(yardstick.past_drifts))
    return Calibration(
        yardstick,
        model=alpha if by_model else None,
        history=alpha if by_history else None,
        watch=None if yardstick.coverage.last_is_open else settings.watch_alpha(calendar),
    )
