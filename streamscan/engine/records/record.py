"""The scan record: the commit point of a scan, and the only state that a monitor has."""

from __future__ import annotations

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, field_serializer

from streamscan.base.models import Message, Model
from streamscan.base.periods import PeriodUnit
from streamscan.engine.alarms.messages import Alarm, Thresholds, Tier
from streamscan.engine.alarms.tracking import OpenCluster
from streamscan.engine.alarms.variation import Drift
from streamscan.engine.clusters.cluster import Cluster
from streamscan.engine.coverage.notices import FeedState, Notice, StreamState
from streamscan.engine.delays.nowcast import FinalCount
from streamscan.engine.monitors.presets import Pace
from streamscan.engine.stages import ScanStatus

Interruption = Literal["clock", "absence", "period"]


class LatestPeriod(FinalCount):
    """One period's cases so far, and what they are likely to come to."""

    period: str
    observed: int


def _is_a_date(label: str) -> str:
    if not 1 < datetime.fromisoformat(label).year < 9999:
        raise ValueError("the year is out of range")
    return label


Label = Annotated[str, AfterValidator(_is_a_date)]


class Findings(Model):
    """What one scan leaves for the later ones."""

    status: ScanStatus = "ok"
    detail: str | None = None
    background_score: float | None = None
    """The top score outside the clusters that were open: the one that could have raised a new alarm."""
    drift: Drift | None = None
    pace: Pace | None = None
    """If it follows the data."""
    data_since: Label | None = None
    """From when the monitor's streams have been reported as they are now. Earlier scans are forgotten."""
    backfill: dict[str, float] = {}
    backfill_drifts: dict[str, Drift] = {}
    backfill_clusters: tuple[Cluster, ...] = ()
    backfill_resumes: Label | None = None


class MemberFindings(Findings):
    """Those of one member of a family."""

    member: dict[str, str]


class ScanRecord(Findings, Message):
    """One scan, with all that the monitor's next scan needs of it. docs/messages.md describes each field."""

    monitor: str
    period: Label
    unit: PeriodUnit | None = None
    """Release 0.1.0 did not say."""
    sequence: int = 0
    provisional: bool = False
    interruption: Interruption | None = None
    """If set, this is no scan: it says that the monitor goes on after `period`, and why."""
    interruptions: int = 0
    renamed_from: str | None = None
    """If set, this is no scan: it says that the records of this other name are the monitor's."""
    late: bool = False
    clusters: tuple[Cluster, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    score: float | None = None
    scale: float = 1.0
    """Always 1. Readers of earlier releases divide by it."""
    thresholds: Thresholds = Thresholds()
    """What an alarm takes of the first of `clusters`."""
    watch_thresholds: tuple[Thresholds, ...] = ()
    replicates: int = 0
    timed_out: bool = False
    feeds: dict[str, FeedState] = {}
    region_feeds: dict[str, FeedState] = {}
    stream_feeds: dict[str, StreamState] = {}
    latest: tuple[LatestPeriod, ...] = ()
    """The whole map's periods that are not complete yet, if the monitor allows for delays."""
    notices: tuple[Notice, ...] = ()
    method: str = ""
    members: tuple[MemberFindings, ...] = ()
    """Of a family: those that have anything to leave."""
    tracks: tuple[OpenCluster, ...] = ()

    @field_serializer("members")
    def _briefly(self, members: tuple[MemberFindings, ...]) -> list[dict[str, Any]]:
        """There are hundreds."""
        return [
            {
                name: value
                for name, value in each.to_dict().items()
                if name == "member" or value not in (None, {}, [])
            }
            for each in members
        ]

    def renamed(self, monitor: str) -> ScanRecord:
        alarms = tuple(alarm.model_copy(update={"monitor": monitor}) for alarm in self.alarms)
        return self.model_copy(update={"monitor": monitor, "alarms": alarms})

    def tier_of(self, cluster: Cluster) -> Tier | None:
        """What one of its clusters reached in this scan."""
        return next((known.last.tier for known in self.tracks if known.last.cluster == cluster), None)

    def thresholds_of(self, cluster: Cluster) -> Thresholds:
        """What an alarm took of one of its clusters. The score is known for the first, and for those that passed."""
        for known in self.tracks:
            if known.last.cluster == cluster and known.last.tier == "alarm":
                return known.last.thresholds
        return self.thresholds if cluster == self.clusters[0] else Thresholds(model=self.thresholds.model)
