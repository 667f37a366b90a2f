"""Who is woken? Gathers the clusters of all monitors into outbreaks, and pages once for each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from streamscan.alarms import wording
from streamscan.alarms.messages import Alarm
from streamscan.alarms.tracking import Change, OpenCluster
from streamscan.models import stable_id


class OtherCluster(NamedTuple):
    """An open cluster of another monitor that could be seeing the same outbreaks."""

    monitor: str
    open: OpenCluster


@dataclass(frozen=True)
class Pager:
    """Turns the changes of one scan into its alarms."""

    monitor: str
    period: str
    others: Sequence[OtherCluster]
    mask_below: int = 0
    late: bool = False

    def announce(self, changes: Sequence[Change]) -> tuple[list[OpenCluster], list[Alarm]]:
        """The clusters that stay open, and the alarms."""
        changes = [self._join_outbreak(change) for change in changes]
        still_open = [change.open for change in changes if change.status != "ended"]
        return still_open, [self._alarm(change) for change in changes if change.status]

    def _join_outbreak(self, change: Change) -> Change:
        """A cluster that another monitor has too is part of that monitor's outbreak."""
        if not change.seen:
            return change
        mine = change.open
        same = [other for other in self.others if other.open.meets(mine.last.cluster)]
        finders = tuple(sorted({*mine.also_found_by, *(other.monitor for other in same)}))
        outbreak_id = same[0].open.outbreak_id if same and _starts_outbreak(change) else mine.outbreak_id
        return replace(
            change, open=mine.model_copy(update={"outbreak_id": outbreak_id, "also_found_by": finders})
        )

    def _alarm(self, change: Change) -> Alarm:
        mine = change.open
        assert change.status is not None
        return Alarm(
            **dict(mine.last.cluster),
            id=stable_id(mine.cluster_id, self.period, change.status),
            cluster_id=mine.cluster_id,
            outbreak_id=mine.outbreak_id,
            status=change.status,
            provisional=mine.provisional and change.status != "ended",
            page=_starts_outbreak(change),
            monitor=self.monitor,
            period=self.period,
            summary=wording.summary(change, self.mask_below),
            thresholds=mine.last.thresholds,
            also_found_by=mine.also_found_by,
            reason=change.reason,
            merged_into=change.merged_into,
            late=self.late,
            left_out=mine.last.left_out,
            regions_left_out=mine.last.regions_left_out,
        )


def _starts_outbreak(change: Change) -> bool:
    """The paging rule: a new cluster pages unless it is part of an outbreak that is known."""
    return change.status == "new" and change.open.outbreak_id == change.open.cluster_id
