"""Who is woken? Gathers the clusters of all monitors into outbreaks, and pages once for each.

`matching.py` says which clusters are one outbreak. A receiver that hears only some monitors or only strong clusters
narrows this further, in `notify/routing.py`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

from streamscan.base.models import stable_id
from streamscan.base.periods import Calendar
from streamscan.engine.alarms import wording
from streamscan.engine.alarms.matching import OutbreakMatcher, are_of_one_illness
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.alarms.tracking import Change, OpenCluster


class OtherCluster(NamedTuple):
    """A cluster of a monitor that could be seeing the same outbreaks."""

    monitor: str
    open: OpenCluster
    window: int
    """Its monitor's, in periods."""


def outgrown_by(new: OpenCluster, others: Iterable[OtherCluster], calendar: Calendar) -> set[str]:
    """The outbreaks that a cluster must not join, since they only linger."""
    return {
        each.open.outbreak_id
        for each in others
        if each.open.is_outgrown_by(new.last, calendar, each.window)
        and are_of_one_illness(new.last, each.open.last)
    }


@dataclass(frozen=True)
class Pager:
    """Turns the changes of one scan into its alarms."""

    monitor: str
    period: str
    matcher: OutbreakMatcher
    others: Sequence[OtherCluster]
    mask_below: int = 0
    late: bool = False
    window: int = 0
    """The monitor's, in periods."""

    def announce(self, changes: Sequence[Change]) -> tuple[list[OpenCluster], list[Alarm]]:
        """The clusters that stay open, and the alarms. One that pages comes before those that join it."""
        placed = self._place(changes)
        changes = [self._with_finders(change, placed) for change in changes]
        still_open = [change.open for change in changes if change.status != "ended"]
        raised = [each for each in placed.values() if each.tier == "alarm"]
        news = sorted((change for change in changes if change.status), key=_joins_another)
        return still_open, [self._alarm(change, raised) for change in news]

    def _place(self, changes: Sequence[Change]) -> dict[str, OpenCluster]:
        """The clusters that have just reached their tier, each with the id of its outbreak."""
        settled = [other.open for other in self.others]
        settled += [change.open for change in changes if not _is_raised(change) and change.status != "ended"]
        own = [
            OtherCluster(self.monitor, change.open, self.window)
            for change in changes
            if change.status == "ended"
        ]
        placed: dict[str, OpenCluster] = {}
        for tier in ("alarm", "watch"):
            waiting = [change.open for change in changes if _is_raised(change) and change.open.tier == tier]
            # Nobody was woken for an entry of the watch list, so an alarm cannot join it.
            known = [each for each in (*settled, *placed.values()) if tier == "watch" or each.tier == "alarm"]
            placed |= {each.cluster_id: each for each in self._join(waiting, known, [*self.others, *own])}
        return placed

    def _join(
        self, waiting: list[OpenCluster], known: list[OpenCluster], lingering: list[OtherCluster]
    ) -> Iterator[OpenCluster]:
        """One may be linked to an outbreak only by way of another, so an outbreak that has grown is tried again.

        When none joins any, the strongest that is left starts an outbreak.
        """
        outbreaks: dict[str, list[OpenCluster]] = {}
        for each in known:
            outbreaks.setdefault(each.outbreak_id, []).append(each)
        left = {new.cluster_id: new for new in sorted(waiting, key=lambda new: -new.last.cluster.score)}
        outgrown = {id: outgrown_by(new, lingering, self.matcher.calendar) for id, new in left.items()}
        fitting: dict[str, set[str]] = {id: set() for id in left}
        to_try = list(outbreaks)
        while left:
            for (id, new), name in product(left.items(), to_try):
                fitting[id].discard(name)
                if name not in outgrown[id] and (
                    _has_split_from(new, name) or self.matcher.belongs(new, outbreaks[name])
                ):
                    fitting[id].add(name)
            new = left.pop(next((id for id in left if fitting[id]), next(iter(left))))
            choices = [name for name in outbreaks if name in fitting[new.cluster_id]] or [new.cluster_id]
            outbreak_id = next((name for name in choices if _has_split_from(new, name)), choices[0])
            joined = new.model_copy(update={"outbreak_id": outbreak_id})
            outbreaks.setdefault(outbreak_id, []).append(joined)
            to_try = [outbreak_id]
            yield joined

    def _with_finders(self, change: Change, placed: dict[str, OpenCluster]) -> Change:
        if not change.seen:
            return change
        mine = placed.get(change.open.cluster_id, change.open)
        same = (other.monitor for other in self.others if self.matcher.is_same(mine, other.open))
        finders = tuple(sorted({*mine.also_found_by, *same}))
        return replace(change, open=mine.model_copy(update={"also_found_by": finders}))

    def _alarm(self, change: Change, raised: Iterable[OpenCluster]) -> Alarm:
        mine = change.open
        parts = (
            [each.last.cluster for each in raised if each.outbreak_id == mine.outbreak_id]
            if pages(change)
            else []
        )
        assert change.status is not None
        # An early upgrade and its confirmation are both `ongoing`, and in one period.
        kind = "upgraded" if change.upgraded else change.status
        return Alarm(
            **dict(mine.last.cluster),
            id=stable_id(mine.cluster_id, self.period, kind),
            cluster_id=mine.cluster_id,
            outbreak_id=mine.outbreak_id,
            status=change.status,
            tier=mine.tier,
            provisional=mine.provisional and change.status != "ended",
            page=pages(change),
            monitor=self.monitor,
            period=self.period,
            summary=wording.summary(change, self.mask_below, len(self.matcher.regions), parts),
            why=wording.why(change, self.mask_below),
            thresholds=mine.last.thresholds,
            also_found_by=mine.also_found_by,
            homes=_main_homes(mine.last.ties.homes),
            reason=change.reason,
            merged_into=change.merged_into,
            late=self.late,
            left_out=mine.last.left_out,
            regions_left_out=mine.last.regions_left_out,
        )


def _main_homes(excess: Mapping[str, float]) -> tuple[str, ...]:
    """The fewest regions that hold half of it, and any that holds as much as one of those."""
    ordered, held = sorted(excess, key=lambda region: -excess[region]), 0.0
    for region in ordered:
        if (held := held + excess[region]) >= sum(excess.values()) / 2:
            return tuple(each for each in ordered if excess[each] >= excess[region])
    return ()


def _has_split_from(new: OpenCluster, outbreak_id: str) -> bool:
    return new.outbreak_id == outbreak_id != new.cluster_id


def _is_raised(change: Change) -> bool:
    return change.status == "new" or change.upgraded


def _joins_another(change: Change) -> bool:
    return _is_raised(change) and not pages(change)


def pages(change: Change) -> bool:
    """The paging rule: a cluster pages when it becomes an alarm, unless it is part of an outbreak that has paged."""
    mine = change.open
    return _is_raised(change) and mine.tier == "alarm" and mine.outbreak_id == mine.cluster_id
