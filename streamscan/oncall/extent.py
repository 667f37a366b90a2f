"""Where and when an outbreak is, and which cases are its own. Everything that counts a whole outbreak goes by this."""

from __future__ import annotations

from dataclasses import dataclass

from streamscan.cases.case import Selection
from streamscan.cases.subsets import Group
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.alarms.tracking import QUIET_SCANS
from streamscan.engine.clusters.cluster import Place, group_in, member_of
from streamscan.engine.engine import Engine
from streamscan.oncall.outbreaks import Outbreak, Outbreaks, ToldCluster


@dataclass(frozen=True)
class Extent:
    """An outbreak's cases are all those of these places, periods and streams."""

    outbreak_id: str
    first: int
    last: int
    place: Place
    names: dict[str, str]
    """Of its regions or facilities, by their ids."""
    since: dict[str, str]
    """By the same ids, the start of the first cluster that held each."""
    regions: tuple[str, ...]
    """The same ids. For facilities they are the regions that its alarms name, or else the patients' main homes."""
    selection: Selection
    group: Group | None
    """If it has shown in that one alone."""
    lead: Alarm
    """Of the first cluster that has these places."""

    def is_of(self, selection: Selection) -> bool:
        return selection is None or self.selection is None or not selection.isdisjoint(self.selection)

    def shares_cases_with(self, other: Extent) -> bool:
        is_at_once = self.first <= other.last and other.first <= self.last
        is_there = self.place == other.place and not self.names.keys().isdisjoint(other.names)
        return is_at_once and is_there and self.is_of(other.selection)

    def as_alarm(self, engine: Engine, expected: float) -> Alarm:
        """For what describes an alarm's visits, and compares them with those before its start."""
        member = {
            field: value for field, value in self.lead.member.items() if field == "stream" or self.group
        }
        return self.lead.model_copy(
            update={
                "regions": tuple(self.names),
                "names": tuple(self.names.values()),
                "start": engine.calendar.label(self.first),
                "end": engine.calendar.end_label(self.last),
                "duration": self.last + 1 - self.first,
                "expected": expected,
                "member": member,
            }
        )


def extent_of(engine: Engine, outbreak: Outbreak) -> Extent:
    clusters = _without_waves(engine, outbreak.core)
    place = max(clusters, key=lambda told: max(each.excess for each in told.in_tier)).shown.place
    own = [told for told in clusters if told.shown.place == place]
    names, began = _places(own), _began(clusters)
    groups = {group_in(member_of(told.shown.member)) for told in own}
    return Extent(
        outbreak_id=outbreak.id,
        first=engine.calendar.period_of(began),
        last=max(_last_raised(engine, told) for told in clusters),
        place=place,
        names=names,
        since={at: max(start, began) for at, start in _since(own).items()},
        regions=tuple(names) if place == "region" else _regions(clusters),
        selection=_selection(engine, own),
        group=groups.pop() if len(groups) == 1 else None,
        lead=own[0].shown,
    )


def extents_of_alarms(outbreaks: Outbreaks) -> list[Extent]:
    """Those of rises. What is usual is learned without them."""
    return [
        extent_of(outbreaks.engine, each)
        for each in outbreaks.all()
        if each.tier == "alarm" and each.core[0].shown.direction == "high"
    ]


def _without_waves(engine: Engine, clusters: list[ToldCluster]) -> list[ToldCluster]:
    """A local outbreak may lift the whole map's total, and is local all the same."""

    def is_wave(told: ToldCluster) -> bool:
        return told.shown.place == "region" and len(told.shown.regions) == len(engine.regions) > 1

    return clusters if is_wave(clusters[0]) else [told for told in clusters if not is_wave(told)]


def _began(clusters: list[ToldCluster]) -> str:
    """When its cases seem to have begun, and no later than its first cluster as that is shown."""
    onsets = [known.onset for told in clusters for known in told.course[-1:] if known.onset]
    return min(clusters[0].shown.start, *onsets or [clusters[0].in_tier[0].start])


def _since(clusters: list[ToldCluster]) -> dict[str, str]:
    found: dict[str, str] = {}
    for told in clusters:
        for each in (told.shown, *(known.last.cluster for known in told.course)):
            found |= {at: min(each.start, found.get(at, each.start)) for at in each.regions}
    return found


def _places(clusters: list[ToldCluster]) -> dict[str, str]:
    """Those that it has now, and those for which it has ever passed. A circle may have taken in others for a day."""
    found: dict[str, str] = {}
    for told in clusters:
        kept = {*told.shown.regions}
        kept.update(*(known.last.core for known in told.course if known.last.tier == told.shown.tier))
        for each in (told.shown, *(known.last.cluster for known in told.course)):
            found |= {at: name for at, name in zip(each.regions, each.names, strict=True) if at in kept}
    return found


def _last_raised(engine: Engine, told: ToldCluster) -> int:
    """An alarm stays open while its counts are raised, also where no scan finds it any more."""
    period_of, latest = engine.calendar.period_of, told.alarms[-1]
    monitor, closed = engine.monitors[latest.monitor], engine.records.state(latest.monitor).closed
    found = period_of(told.course[-1].last.cluster.end if told.course else latest.end)
    if monitor.settings.any_case or monitor.settings.retrospective:
        return found
    if told.open and closed is not None:
        return max(found, monitor.last_scanned(closed) - told.open.quiet)
    if latest.reason == "subsided":
        return max(found, monitor.last_scanned(period_of(latest.period)) - QUIET_SCANS)
    return found


def _regions(clusters: list[ToldCluster]) -> tuple[str, ...]:
    alarms = [alarm for told in clusters for alarm in told.in_tier]
    named = [region for alarm in alarms if alarm.place == "region" for region in alarm.regions]
    return tuple(dict.fromkeys(named or (region for alarm in alarms for region in alarm.homes)))


def _selection(engine: Engine, clusters: list[ToldCluster]) -> Selection:
    """A monitor of all cases that joins in does not make all cases the outbreak's."""
    first, *others = (engine.monitors[told.shown.monitor].scored_as(told.shown) for told in clusters)
    if None in first:
        return None
    return frozenset[str]().union(*(each for own in (first, *others) for each in own if each))
