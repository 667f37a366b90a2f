"""What one monitor, or one member of a family, has learned from its scans."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from streamscan.engine.alarms.memory import Memory, PastCluster, stays_out
from streamscan.engine.alarms.messages import Tier
from streamscan.engine.alarms.tracking import OpenCluster
from streamscan.engine.alarms.variation import UNMEASURED, Drift
from streamscan.engine.clusters.cluster import Cluster
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.monitors.presets import Pace
from streamscan.engine.records.record import Findings


class Learned:
    """It takes the closes in their order."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.scores: dict[int, float] = {}
        """The background score of past periods, where today's method gave it."""
        self.pace: Pace | None = None
        self.scanned_since: int | None = None
        self._scanned_until: int | None = None
        self._drifts: dict[int, Drift] = {}
        self._past_clusters: list[PastCluster] = []
        self._backfill_resumes: int | None = None

    def take(
        self,
        period: int,
        found: Findings,
        listed: Iterable[tuple[Cluster, Tier | None]],
        *,
        is_our_method: bool,
    ) -> None:
        calendar = self._monitor.calendar
        period_of, pace = calendar.period_of, found.pace or self.pace or self._monitor.longest
        since = period_of(found.data_since) if found.data_since else None
        full_from = None if since is None else pace.full_from(since)
        passed = [cluster for cluster, tier in listed if stays_out(cluster, tier, calendar, full_from)]
        self._past_clusters += [
            PastCluster.of(each, calendar) for each in (*found.backfill_clusters, *passed)
        ]

        if is_our_method:
            self.pace = found.pace or self.pace
            self.scores |= {period_of(label): score for label, score in found.backfill.items()}
            if found.background_score is not None:
                self.scores[period] = found.background_score
            self._drifts |= {period_of(label): drift for label, drift in found.backfill_drifts.items()}
            if found.drift:
                self._drifts[period] = found.drift
            self._backfill_resumes = period_of(found.backfill_resumes) if found.backfill_resumes else None
        if since is not None:
            self._forget_scans_before(since)
            if found.status == "ok":
                self.scanned_since, self._scanned_until = since, period

    def memory(self, open_clusters: Sequence[OpenCluster], interruptions: int) -> Memory:
        drifts = dict(self._drifts)
        if self._monitor.settings.asks_yardstick:
            drifts = {at: drift for at, drift in drifts.items() if drift.weight or drift != UNMEASURED}
        return Memory(
            drifts,
            tuple(self._past_clusters),
            open_clusters,
            interruptions,
            self.pace,
            self.scanned_since,
            self._scanned_until,
            self._backfill_resumes,
        )

    def forget_before(self, period: int) -> None:
        self._forget_scans_before(period)
        self._past_clusters = [cluster for cluster in self._past_clusters if cluster.last >= period]

    def _forget_scans_before(self, period: int) -> None:
        self.scores = {at: score for at, score in self.scores.items() if at >= period}
        self._drifts = {at: drift for at, drift in self._drifts.items() if at >= period}
