"""Is it new? Follows clusters from scan to scan, so that an outbreak is one alarm and not one a day."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from streamscan.base.models import Model, stable_id
from streamscan.base.periods import Calendar
from streamscan.engine.alarms.messages import EndReason, Grounds, Status, Thresholds, Tier
from streamscan.engine.clusters.cluster import Cells, Cluster, member_of
from streamscan.engine.coverage.coverage import LeftOut

QUIET_SCANS = 2
"""A cluster ends when this many scans in a row have not found it, nor its counts still raised."""
_OUTGROWS = 3
"""What follows a pause is a new outbreak once it has this many times the excess that the alarm had before."""


class Ties(Model):
    """Where else the cases of a cluster may show."""

    streams: tuple[str, ...] = ()
    """Of a family's cluster: those that hold half of its cases or more."""
    homes: dict[str, float] = {}
    """Of a cluster at facilities: its excess, by the region in which the patients live."""


class RareCluster(Model):
    """A cluster that passed its monitor's thresholds."""

    cluster: Cluster
    tier: Tier = "alarm"
    thresholds: Thresholds
    grounds: Grounds | None = None
    """None if the model alone has passed it."""
    onset: str | None = None
    """The period in which it seems to have begun, which may lie before its window."""
    cells: Cells = {}
    """The cases of its regions in every period of the window."""
    left_out: LeftOut = {}
    regions_left_out: LeftOut = {}
    ties: Ties = Ties()
    window: int | None = None
    """That of its scan, in periods. Earlier releases did not say."""
    any_case: bool = False

    @property
    def core(self) -> tuple[str, ...]:
        """The regions for which it passed. A circle may hold many more, that are only a little raised."""
        return self.grounds.regions if self.grounds else self.cluster.regions


class OpenCluster(Model):
    """A cluster that has been reported, and has not ended. Scan records store these as `tracks`."""

    cluster_id: str
    outbreak_id: str
    opened: str
    tier: Tier = "alarm"
    """Once an alarm, it stays one until it ends."""
    upgraded: str | None = None
    """The period in which it went from the watch list to an alarm."""
    onset: str | None = None
    """As it seemed when it reached its tier."""
    last: RareCluster
    """As the latest scan found it, with the `cells` that its alarms so far have held."""
    provisional: bool = False
    quiet: int = 0
    """The scans since then, or since its counts were last raised."""
    also_found_by: tuple[str, ...] = ()
    earlier_excess: float = 0
    """The most cases above the expected that it had before `last`."""
    excess_before_pause: float | None = None
    """Its greatest excess when its cases last paused, if they have."""

    @property
    def raised(self) -> str:
        """The period in which it reached its tier."""
        return self.upgraded or self.opened

    @property
    def greatest_excess(self) -> float:
        return max(self.earlier_excess, self.last.cluster.observed - self.last.cluster.expected)

    def meets(self, cluster: Cluster) -> bool:
        known = self.last.cluster
        is_alike = known.direction == cluster.direction and known.place == cluster.place
        return is_alike and not set(known.regions).isdisjoint(cluster.regions)

    def excess_to_outgrow(self, rare: RareCluster, calendar: Calendar, window: int) -> float | None:
        """None unless its cases have paused, earlier or just before those of `rare`."""
        last_case = max(
            (at for counts in self.last.cells.values() for at in counts), default=self.last.cluster.end
        )
        pause = calendar.period_of(rare.onset or rare.cluster.start) - calendar.period_of(last_case)
        has_paused = self.tier == "alarm" and pause > max(self.last.window or window, calendar.cycle)
        return self.greatest_excess if has_paused else self.excess_before_pause

    def is_outgrown_by(self, rare: RareCluster, calendar: Calendar, window: int) -> bool:
        """Whether a far larger outbreak has begun where this alarm only lingered. That must page again."""
        new = rare.cluster
        if not (rare.tier == "alarm" and new.direction == "high" and self.meets(new)):
            return False
        before = self.excess_to_outgrow(rare, calendar, window)
        return before is not None and new.observed - new.expected > _OUTGROWS * before

    def has_told_of(self, cluster: Cluster) -> bool:
        """Whether its alarms have held some of those cases, perhaps in regions that it has since left."""
        is_alike = self.tier == "alarm" and self.last.cluster.direction == cluster.direction
        told = (period for region in cluster.regions for period in self.last.cells.get(region, ()))
        return is_alike and any(period >= cluster.start for period in told)


Recount = Callable[[Cluster], int]
"""The cases that an earlier cluster's regions and periods hold now."""
GoesOn = Callable[[OpenCluster], bool]
"""Whether a cluster's own counts are still raised, though the scan has not found it."""


@dataclass(frozen=True)
class Change:
    """What one scan means for one cluster."""

    open: OpenCluster
    status: Status | None = None
    """None if there is nothing to tell."""
    seen: bool = False
    confirmed: bool = False
    """It was provisional until this scan."""
    upgraded: bool = False
    """It was on the watch list until this scan."""
    reason: EndReason | None = None
    merged_into: str | None = None
    abandoned: bool = False
    """It ends because its monitor was interrupted, whatever its cases do."""


@dataclass(frozen=True)
class Tracker:
    """Takes one monitor's open clusters through the scan of one period."""

    monitor: str
    period: int
    calendar: Calendar
    window: int
    interruptions: int = 0

    def rescan(self, before: Sequence[OpenCluster], found: Sequence[RareCluster]) -> list[Change]:
        """In an open period the only news is an alarm that nobody has been told of. `found` holds no other tier."""
        outgrown, before = self._end_outgrown(before, found)
        changes = {known.cluster_id: Change(known) for known in before}
        for rare in found:
            met = [known for known in before if known.meets(rare.cluster)]
            if any(known.tier == "alarm" for known in met):
                continue
            watched = next((known for known in met if not changes[known.cluster_id].status), None)
            if watched:
                change = self._continue(watched, rare)
                change = replace(change, open=change.open.model_copy(update={"provisional": True}))
            else:
                change = self._open(rare, parent=_parent(rare, met, before), provisional=True)
            changes[change.open.cluster_id] = change
        return [*outgrown, *changes.values()]

    def close(
        self, before: Sequence[OpenCluster], found: Sequence[RareCluster], recount: Recount, goes_on: GoesOn
    ) -> list[Change]:
        """Each cluster found, strongest first, continues the oldest free one that shares a region with it.

        An alarm comes before an entry of the watch list.
        """
        outgrown, before = self._end_outgrown(before, found)
        continued: dict[str, RareCluster] = {}
        opened: list[Change] = []
        for rare in found:
            met = [known for known in before if known.meets(rare.cluster)]
            met.sort(key=lambda known: known.tier != "alarm")
            if heir := next((known for known in met if known.cluster_id not in continued), None):
                continued[heir.cluster_id] = rare
            else:
                opened.append(self._open(rare, parent=_parent(rare, met, before), provisional=False))
        return [*outgrown, *(self._follow(known, continued, recount, goes_on) for known in before), *opened]

    def _end_outgrown(
        self, before: Sequence[OpenCluster], found: Sequence[RareCluster]
    ) -> tuple[list[Change], list[OpenCluster]]:
        """Their ends, and the other clusters."""
        ends, others = [], []
        for known in before:
            if any(known.is_outgrown_by(rare, self.calendar, self.window) for rare in found):
                ends.append(Change(known, "ended", reason="subsided"))
            else:
                others.append(known)
        return ends, others

    def _follow(
        self, known: OpenCluster, continued: dict[str, RareCluster], recount: Recount, goes_on: GoesOn
    ) -> Change:
        if known.cluster_id in continued:
            return self._continue(known, continued[known.cluster_id])
        swallowed_by = next((heir for heir, rare in continued.items() if known.meets(rare.cluster)), None)
        if swallowed_by is None:
            return self._miss(known, recount, goes_on)
        if known.provisional:
            return self._continue(known, continued[swallowed_by])
        return Change(known, "ended", reason="merged", merged_into=swallowed_by)

    def _open(self, rare: RareCluster, parent: OpenCluster | None, provisional: bool) -> Change:
        """`parent` is a cluster that this one has split from."""
        label = self.calendar.label(self.period)
        member = member_of(rare.cluster.member)
        cluster_id = stable_id(self.monitor, label, rare.cluster.regions, rare.cluster.direction, *member)
        # This period may have been scanned before, and receivers have heard that id end.
        if self.interruptions:
            cluster_id = stable_id(cluster_id, self.interruptions)
        is_part = parent is not None and (parent.tier == "alarm" or rare.tier == "watch")
        outbreak_id = parent.outbreak_id if parent and is_part else cluster_id
        new = OpenCluster(
            cluster_id=cluster_id,
            outbreak_id=outbreak_id,
            opened=label,
            tier=rare.tier,
            onset=rare.onset,
            last=rare,
            provisional=provisional,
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
        seen = {"last": last, "provisional": False, "quiet": 0, "earlier_excess": known.greatest_excess}
        before_pause = known.excess_to_outgrow(rare, self.calendar, self.window)
        now = known.model_copy(update=seen | {"excess_before_pause": before_pause})
        if known.tier == "watch" and rare.tier == "alarm":
            upgrade = {"tier": "alarm", "upgraded": self.calendar.label(self.period), "onset": rare.onset}
            upgrade["outbreak_id"] = known.cluster_id  # Whether it is part of an outbreak is asked anew.
            return Change(now.model_copy(update=upgrade), "ongoing", seen=True, upgraded=True)
        is_news = known.provisional or gained_cases or rare.cluster.direction == "low"
        confirmed = known.provisional and rare.tier == "alarm"
        return Change(now, "ongoing" if is_news else None, seen=True, confirmed=confirmed)

    def _miss(self, known: OpenCluster, recount: Recount, goes_on: GoesOn) -> Change:
        cluster = known.last.cluster
        if known.provisional and self.calendar.period_of(known.raised) > self.period:
            return Change(known)
        if cluster.direction == "high" and recount(cluster) <= cluster.half_the_excess:
            return Change(known, "ended", reason="withdrawn")
        if goes_on(known):
            still_open = known.model_copy(update={"quiet": 0})
            return self._continue(known, known.last) if known.provisional else Change(still_open)
        if known.provisional:
            return Change(known, "ended", reason="not_confirmed")
        if known.quiet + 1 >= QUIET_SCANS:
            return Change(known, "ended", reason="subsided")
        return Change(known.model_copy(update={"quiet": known.quiet + 1}))


def _parent(
    rare: RareCluster, met: Sequence[OpenCluster], before: Sequence[OpenCluster]
) -> OpenCluster | None:
    """The open cluster that a new one has split from, if any."""
    return next(iter([*met, *(known for known in before if known.has_told_of(rare.cluster))]), None)
