"""The table of outbreaks, folded from the scan records and the verdicts. All who tell of an outbreak read it.

Which outbreak a cluster belongs to, and whether it pages, is settled when its record is written, in
`engine/alarms/paging.py`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, get_args

from streamscan.cases.subsets import Subsets
from streamscan.engine.alarms.messages import Alarm, Tier
from streamscan.engine.alarms.tracking import OpenCluster
from streamscan.engine.clusters.cluster import Place, group_in, member_of
from streamscan.engine.engine import Engine
from streamscan.oncall.verdicts import GROWTH, Review, Verdict, Verdicts

if TYPE_CHECKING:
    from streamscan.oncall.notify.messages import Published


@dataclass
class ToldCluster:
    """One cluster, with the alarms that have told of it."""

    alarms: list[Alarm] = field(default_factory=list)
    course: list[OpenCluster] = field(default_factory=list)
    """As each record had it while it was open."""
    open: OpenCluster | None = None
    """None once it has ended."""

    @property
    def in_tier(self) -> list[Alarm]:
        """Those since it reached its present tier."""
        return [alarm for alarm in self.alarms if alarm.tier == self.alarms[-1].tier]

    @property
    def shown(self) -> Alarm:
        """An open cluster as last seen, and one that has ended at its strongest."""
        return self.alarms[-1] if self.open else max(self.in_tier, key=lambda alarm: alarm.score)

    def cells(self) -> dict[tuple[str, str], int]:
        """By region and period, the cases that it has held in its present tier, as last counted."""
        held: dict[tuple[str, str], int] = {}
        for found in (known.last for known in self.course if known.tier == self.alarms[-1].tier):
            regions, start = set(found.cluster.regions), found.cluster.start
            held = {
                cell: count for cell, count in held.items() if not (cell[0] in regions and cell[1] >= start)
            }
            for region in regions:
                counts = found.cells.get(region, {}).items()
                held |= {(region, at): count for at, count in counts if at >= start or (region, at) in held}
        return held


@dataclass
class Outbreak:
    """The clusters, of any monitors, for which people are paged once."""

    id: str
    clusters: list[ToldCluster] = field(default_factory=list)
    """In the order in which they opened."""
    merged: list[Outbreak] = field(default_factory=list)
    """Those that have merged into it. Their start, regions and cases are its own too."""

    @property
    def tier(self) -> Tier:
        return "alarm" if any(told.shown.tier == "alarm" for told in self.clusters) else "watch"

    @property
    def core(self) -> list[ToldCluster]:
        """Entries of the watch list may have joined an alarm. They add nothing to it."""
        clusters = (told for outbreak in (self, *self.merged) for told in outbreak.clusters)
        return [told for told in clusters if told.shown.tier == self.tier]

    @property
    def page(self) -> Alarm | None:
        return next((alarm for told in self.clusters for alarm in told.alarms if alarm.page), None)

    @property
    def excess(self) -> float:
        """The greatest that any of its messages has told of."""
        return max(alarm.excess for told in self.core for alarm in told.in_tier)

    @property
    def observed(self) -> int:
        """The cases that its clusters have held. Where several may hold the same ones, the most count."""
        return max(
            _held([told for told in self.core if told.shown.place == place]) for place in get_args(Place)
        )


def _held(clusters: list[ToldCluster]) -> int:
    """The groups of one field add up. A whole stream holds their cases again."""
    most: dict[tuple[str, str], dict[tuple[str, str], int]] = defaultdict(dict)
    for told in clusters:
        group = group_in(member_of(told.shown.member)) or ("", "")
        for cell, count in told.cells().items():
            most[cell][group] = max(most[cell].get(group, 0), count)

    def in_cell(by_group: dict[tuple[str, str], int]) -> int:
        return max(
            sum(count for (own, _), count in by_group.items() if own == field) for field, _ in by_group
        )

    return sum(map(in_cell, most.values()))


class Mergers:
    """Which outbreaks have merged into which, from alarms in the order in which they were raised."""

    def __init__(self, alarms: Iterable[Alarm | Published]) -> None:
        latest = {alarm.cluster_id: alarm for alarm in alarms}
        self._absorbed: dict[str, set[str]] = defaultdict(set)
        for alarm in latest.values():
            if alarm.tier == "alarm" and (heir := latest.get(alarm.merged_into or "")):
                self._absorbed[heir.outbreak_id].add(alarm.outbreak_id)

    def with_merged(self, outbreak_id: str) -> list[str]:
        """Its id, and those of the outbreaks that have merged into it."""
        found = [outbreak_id]
        for each in found:
            found += sorted(self._absorbed.get(each, set()).difference(found))
        return found


class _Folded:
    """The table, as of one revision of the records."""

    def __init__(self, engine: Engine) -> None:
        self.revision = engine.records.revision
        clusters: dict[str, ToldCluster] = {}
        for record in engine.records.accepted:
            for alarm in record.alarms:
                clusters.setdefault(alarm.cluster_id, ToldCluster()).alarms.append(alarm)
            for known in record.tracks:
                if told := clusters.get(known.cluster_id):
                    told.course.append(known)
        for state in engine.records.states().values():
            for known in state.open_clusters:
                if told := clusters.get(known.cluster_id):
                    told.open = known
        self.outbreaks: dict[str, Outbreak] = {}
        for told in clusters.values():  # A cluster may change its outbreak when it leaves the watch list.
            outbreak_id = told.shown.outbreak_id
            self.outbreaks.setdefault(outbreak_id, Outbreak(outbreak_id)).clusters.append(told)
        self.clusters = clusters | {alarm.id: told for told in clusters.values() for alarm in told.alarms}
        self.mergers = Mergers(told.alarms[-1] for told in clusters.values())
        for outbreak in self.outbreaks.values():
            _, *others = self.mergers.with_merged(outbreak.id)
            outbreak.merged = [self.outbreaks[each] for each in others if each in self.outbreaks]


class Outbreaks:
    """It keeps up with the engine's records by itself."""

    def __init__(self, engine: Engine, verdicts: Verdicts | None = None) -> None:
        self.engine, self.verdicts = engine, verdicts or Verdicts()
        self._folded: _Folded | None = None

    @property
    def _table(self) -> _Folded:
        if self._folded is None or self._folded.revision != self.engine.records.revision:
            self._folded = _Folded(self.engine)
        return self._folded

    def all(self) -> list[Outbreak]:
        return list(self._table.outbreaks.values())

    def cluster(self, key: str) -> ToldCluster | None:
        """By its id, or by that of any of its alarms."""
        return self._table.clusters.get(key)

    def of(self, told: ToldCluster) -> Outbreak:
        return self._table.outbreaks[told.shown.outbreak_id]

    def open_clusters(self, monitor: str, tier: Tier) -> list[OpenCluster]:
        clusters = (told for outbreak in self.all() for told in outbreak.clusters)
        return [
            told.open
            for told in clusters
            if told.open and (told.shown.monitor, told.open.tier) == (monitor, tier)
        ]

    def with_merged(self, outbreak_id: str) -> list[str]:
        return self._table.mergers.with_merged(outbreak_id)

    def standing_verdict(self, outbreak_id: str) -> Verdict | None:
        return self.verdicts.standing(*self.with_merged(outbreak_id))

    def standing_review(self, outbreak: Outbreak) -> Review | None:
        """An entry of the watch list needs another look once it has grown as a dismissed outbreak must."""
        review = self.verdicts.reviews.get(outbreak.id)
        return (
            review
            if review and outbreak.tier == "watch" and outbreak.excess < GROWTH * review.excess
            else None
        )

    def all_verdicts(self, outbreak_id: str) -> list[Verdict]:
        return self.verdicts.history(*self.with_merged(outbreak_id))

    def busiest_period(self, alarm: Alarm, ahead: int = 0) -> int:
        """The most cases that an alarm's regions now have in one period of its window, or of so many after it."""
        engine = self.engine
        first, last = engine.calendar.period_of(alarm.start), engine.calendar.period_of(alarm.end) + ahead
        facilities = alarm.regions if alarm.place == "facility" else None
        tallies = Subsets(engine.tallies, first, facilities).of(None, group_in(member_of(alarm.member)))
        zone = list(range(len(facilities))) if facilities else engine.regions.positions(alarm.regions)
        return int(
            tallies.by_period(engine.monitors[alarm.monitor].scored_as(alarm), zone, first, last).max()
        )
