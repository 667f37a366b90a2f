"""Is it new? Follows clusters from scan to scan, so that an outbreak is one alarm and not one a day."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from streamscan.alarms.messages import EndReason, Status, Thresholds
from streamscan.cases.periods import Calendar
from streamscan.clusters.cluster import Cells, Cluster
from streamscan.coverage.coverage import LeftOut
from streamscan.models import Model, stable_id

QUIET_SCANS = 2
"""A cluster ends when this many scans in a row have not found it."""


class RareCluster(Model):
    """A cluster that passed its monitor's thresholds."""

    cluster: Cluster
    thresholds: Thresholds
    cells: Cells = {}
    """The cases of its regions in every period of the window."""
    left_out: LeftOut = {}
    regions_left_out: LeftOut = {}


class OpenCluster(Model):
    """A cluster that has been reported, and has not ended. Scan records store these as `tracks`."""

    cluster_id: str
    outbreak_id: str
    opened: str
    last: RareCluster
    """As the latest scan found it, with the `cells` that its alarms so far have held."""
    provisional: bool = False
    quiet: int = 0
    """The scans since then."""
    also_found_by: tuple[str, ...] = ()

    def meets(self, cluster: Cluster) -> bool:
        known = self.last.cluster
        return known.direction == cluster.direction and not set(known.regions).isdisjoint(cluster.regions)


@dataclass(frozen=True)
class Change:
    """What one scan means for one cluster."""

    open: OpenCluster
    status: Status | None = None
    """None if there is nothing to tell."""
    seen: bool = False
    confirmed: bool = False
    """It was provisional until this scan."""
    reason: EndReason | None = None
    merged_into: str | None = None


@dataclass(frozen=True)
class Tracker:
    """Takes one monitor's open clusters through the scan of one period."""

    monitor: str
    period: int
    calendar: Calendar
    window: int

    def rescan(self, before: Sequence[OpenCluster], found: Sequence[RareCluster]) -> list[Change]:
        """In an open period only a cluster that nobody has been told of is news."""
        unknown = [rare for rare in found if not any(known.meets(rare.cluster) for known in before)]
        return [*map(Change, before), *(self._open(rare, parent=None, provisional=True) for rare in unknown)]

    def close(
        self, before: Sequence[OpenCluster], found: Sequence[RareCluster], recount: Callable[[Cluster], int]
    ) -> list[Change]:
        """Each cluster found, strongest first, continues the oldest free one that shares a region with it.

        `recount` gives the cases that an earlier cluster's regions and periods hold now.
        """
        continued: dict[str, RareCluster] = {}
        opened: list[Change] = []
        for rare in found:
            met = [known for known in before if known.meets(rare.cluster)]
            if heir := next((known for known in met if known.cluster_id not in continued), None):
                continued[heir.cluster_id] = rare
            else:
                opened.append(self._open(rare, parent=met[0] if met else None, provisional=False))
        return [*(self._follow(known, continued, recount) for known in before), *opened]

    def _follow(
        self, known: OpenCluster, continued: dict[str, RareCluster], recount: Callable[[Cluster], int]
    ) -> Change:
        if known.cluster_id in continued:
            return self._continue(known, continued[known.cluster_id])
        swallowed_by = next((heir for heir, rare in continued.items() if known.meets(rare.cluster)), None)
        if swallowed_by is None:
            return self._miss(known, recount)
        if known.provisional:
            return self._continue(known, continued[swallowed_by])
        return Change(known, "ended", reason="merged", merged_into=swallowed_by)

    def _open(self, rare: RareCluster, parent: OpenCluster | None, provisional: bool) -> Change:
        """`parent` is a cluster that this one has split from."""
        label = self.calendar.label(self.period)
        cluster_id = stable_id(self.monitor, label, rare.cluster.regions, rare.cluster.direction)
        outbreak_id = parent.outbreak_id if parent else cluster_id
        new = OpenCluster(
            cluster_id=cluster_id, outbreak_id=outbreak_id, opened=label, last=rare, provisional=provisional
        )
        return Change(new, "new", seen=True)

    def _continue(self, known: OpenCluster, rare: RareCluster) -> Change:
        held = known.last.cells
        gained_cases = any(
            count > held.get(region, {}).get(period, 0)
            for region, counts in rare.cells.items()
            for period, count in counts.items()
        )
        recent = {self.calendar.label(self.period - back) for back in range(self.window)}
        kept = {
            region: {at: n for at, n in counts.items() if at in recent} for region, counts in held.items()
        }
        cells = {region: counts for region, counts in (kept | rare.cells).items() if counts}
        last = rare.model_copy(update={"cells": cells})
        now = known.model_copy(update={"last": last, "provisional": False, "quiet": 0})
        is_news = known.provisional or gained_cases or rare.cluster.direction == "low"
        return Change(now, "ongoing" if is_news else None, seen=True, confirmed=known.provisional)

    def _miss(self, known: OpenCluster, recount: Callable[[Cluster], int]) -> Change:
        cluster = known.last.cluster
        if known.provisional and self.calendar.period_of(known.opened) > self.period:
            return Change(known)
        half_the_excess = (cluster.observed + cluster.expected) / 2
        if cluster.direction == "high" and recount(cluster) <= half_the_excess:
            return Change(known, "ended", reason="withdrawn")
        if known.provisional:
            return Change(known, "ended", reason="not_confirmed")
        if known.quiet + 1 >= QUIET_SCANS:
            return Change(known, "ended", reason="subsided")
        return Change(known.model_copy(update={"quiet": known.quiet + 1}))
