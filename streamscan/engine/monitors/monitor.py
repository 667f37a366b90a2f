"""A monitor: its settings on one map and calendar, and what it keeps between scans."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamscan.base.errors import InputError
from streamscan.base.geography.regions import Regions
from streamscan.base.models import stable_id
from streamscan.base.periods import Calendar
from streamscan.cases.case import Selection
from streamscan.cases.counts import Counting
from streamscan.engine.clusters.cluster import Cluster, Member, group_in
from streamscan.engine.coverage.needs import Needs
from streamscan.engine.delays.completeness import LONGEST
from streamscan.engine.monitors.exclusions import Exclusion
from streamscan.engine.monitors.presets import Pace, pace_for
from streamscan.engine.monitors.rescans import QuietRescan
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.scan import NullDistribution, Zones, build_zones
from streamscan.scan.baselines.denominators import Table, holding_shown

LEAD_IN = 60
"""The periods kept before a scan's history. They show how each source usually reports, and give a new monitor
its first measures of drift."""
DRIFT_MEMORY = 365
"""How many periods' scans say how far the regions usually drift."""

_NOT_METHOD = {
    "name",
    "replicates",
    "seed",
    "recurrence",
    "watch",
    "min_rise",
    "calibration",
    "budget",
    "null_total",
    "holidays",
}


@dataclass(frozen=True)
class Denominators:
    """The files that the `population`, `given` and `controls` baselines read."""

    population: Table | None = None
    expected: Table | None = None
    controls: Table | None = None


class Monitor:
    """One `[[monitor]]`, with its zones and all that follows from its settings."""

    def __init__(
        self,
        settings: MonitorSettings,
        regions: Regions,
        calendar: Calendar,
        denominators: Denominators,
        exclusions: Sequence[Exclusion] = (),
    ) -> None:
        self.settings = settings
        self.regions = regions
        self.calendar = calendar
        self.denominators = denominators
        self.exclusions = [each for each in exclusions if each.bears_on(settings.selection)]
        self.member: Member = ()
        self.is_found_in_data = False
        """Whether it scans a stream or group that no setting names."""
        self._members: dict[Member, tuple[Mapping[str, object], Monitor]] = {}
        self.rescanned: dict[Member | None, QuietRescan] = {}
        """Of each member. None stands for the whole monitor."""
        self.nulls: dict[int, tuple[bytes, NullDistribution]] = {}
        """The null distributions simulated ahead for recent periods, each with a digest of what it rests on."""
        if lack := self._lack():
            raise InputError(f"monitor {settings.name!r}: {lack}")

    def as_member(self, member: Member, regions: Regions, changes: Mapping[str, object]) -> Monitor:
        """What scans one member, or all of a monitor that follows its data. It has our name, and our `method`."""
        known = self._members.get(member)
        if known and known[0] == changes and known[1].regions is regions:
            return known[1]
        settings = self.settings.model_copy(update=changes)
        monitor = Monitor(settings, regions, self.calendar, self.denominators, self.exclusions)
        monitor.member, monitor.method = member, self.method
        monitor.is_found_in_data = bool(group_in(member) or (member and not self.settings.streams))
        siblings = (each for _, each in list(self._members.values()) if each.regions is regions)
        if sibling := next(siblings, None):
            monitor.zones = sibling.zones
        self._members[member] = changes, monitor
        return monitor

    def _lack(self) -> str | None:
        settings, table = self.settings, self.denominators.population
        if settings.zones == "flexible" and self.regions.adjacency is None:
            return "flexible zones need to know which regions border: give an adjacency file, or polygons"
        if settings.zones == "elliptic" and self.regions.geographic:
            return "elliptic zones need a map of x and y, not of latitudes and longitudes"
        if settings.distance == "network" and self.regions.network is None:
            return "distances along a network need a network file"
        if (
            settings.baseline == "controls"
            and not settings.control_streams
            and self.denominators.controls is None
        ):
            return "the controls baseline needs a file of controls, or control_streams"
        if settings.baseline == "population" and table is None and self.regions.population is None:
            return (
                "the population baseline needs a population file, or a population for each region of the map"
            )
        if settings.baseline == "given" and (table := self.denominators.expected) is None:
            return "the given baseline needs a file of expected counts"
        if settings.kind.has_baseline:
            for name in settings.covariates:
                if table is None or name not in table.labels:
                    source = "expected counts" if settings.baseline == "given" else "population"
                    return f"the covariate {name!r} must be a column of the file of {source}"
        return None

    @cached_property
    def zones(self) -> Zones:
        return self._zones_within(self.settings.max_radius)

    @cached_property
    def reported_zones(self) -> Zones:
        """Those of the clusters. Replicates are searched in all `zones`."""
        radius, widest = self.settings.report_radius, self.settings.max_radius
        return self._zones_within(radius) if radius and radius < (widest or math.inf) else self.zones

    def _zones_within(self, radius: float | None) -> Zones:
        settings = self.settings
        return build_zones(
            self.regions,
            settings.zones,
            max_regions=settings.region_limit,
            max_radius=radius,
            grid_size=settings.grid_size,
            earth_radius=settings.earth_radius,
            size_penalty=settings.size_penalty,
            same_point=settings.same_point,
            along_network=settings.distance == "network",
            ellipse_shapes=settings.ellipse_shapes,
            ellipse_angles=settings.ellipse_angles,
            shape_penalty=settings.shape_penalty,
        )

    @cached_property
    def method(self) -> str:
        """Equal for two scans only if their scores can be compared."""
        return self.method_by(self.calendar.kind)

    def method_by(self, unit: str) -> str:
        settings = self.settings.model_dump(mode="json", exclude=_NOT_METHOD, exclude_defaults=True)
        if self.counts_those_at_risk and self.settings.baseline == "population":
            settings.setdefault("denominator", "by its dates")  # Release 0.1.0 took them for censuses.
        return stable_id(sorted(settings.items()), unit, self.regions.ids)

    @cached_property
    def counts_those_at_risk(self) -> bool:
        """Whether its denominators rise and fall with the testing, where a census would stand still."""
        settings, table = self.settings, self.denominators.population
        if settings.baseline != "population" or table is None or settings.denominator == "census":
            return settings.baseline == "controls"
        return holding_shown(table, self.calendar) != "census"

    @cached_property
    def uninhabited(self) -> list[int]:
        """The regions whose cases it leaves out, since its baseline gives them no population."""
        if (
            not self.settings.kind.has_baseline
            or self.settings.baseline != "population"
            or self.settings.kind.expects == "trials"
        ):
            return []
        table, people = self.denominators.population, self.regions.population
        if table is not None:
            people = np.bincount(table.region, table.value, len(self.regions)).astype(np.float64)
        return [] if people is None or not people.any() else np.flatnonzero(people == 0).tolist()

    @cached_property
    def counting(self) -> Counting:
        settings = self.settings
        return Counting(
            settings.streams,
            settings.covariates,
            streams_apart=settings.combine != "sum",
            controls=settings.control_streams,
            unplaced=settings.unplaced or (settings.any_case and settings.place == "region"),
        )

    def needs(self, history: int, feed_health: bool) -> Needs:
        """What coverage must know of a scan with this much history."""
        settings, expected_from = self.settings, None
        if settings.baseline == "given" and (table := self.denominators.expected) and len(table.time):
            expected_from = self.calendar.period_at(int(table.time.min()))
        return Needs(
            self.regions,
            self.calendar,
            window=settings.max_duration,
            history=history,
            settled=self.min_history,
            compares_with_past=settings.learned or not settings.kind.has_baseline,
            whole_sources=not settings.kind.has_baseline,
            hears_shortfalls=settings.direction != "high",
            feed_health=feed_health,
            delays=settings.delays,
            expected_from=expected_from,
            looked_for=not settings.conditional,
            at_facilities=settings.place == "facility",
            may_begin=self.is_found_in_data,
        )

    def last_scanned(self, period: int) -> int:
        """The last period whose cases the scan of this one covers."""
        return period - self.settings.lag

    def scanning(self, last: int) -> int:
        """The period whose scan covers the cases up to this one."""
        return last + self.settings.lag

    @cached_property
    def longest(self) -> Pace:
        """Its window and history. Where those follow the data, the most that they can be; a member's are settled."""
        settings = self.settings
        if settings.follows_data:
            return settings.paced(pace_for(self.calendar.unit, math.inf, delay=LONGEST))
        return Pace(max_duration=settings.max_duration, history=settings.history, delays=settings.delays)

    @property
    def reach(self) -> int:
        """The periods from the first of a scan's window to the one that it closes."""
        return self.longest.max_duration + self.settings.lag

    @property
    def span(self) -> int:
        """The periods from the first that a scan reads to the one that it closes."""
        return self.longest.history + self.reach

    @property
    def stride(self) -> int:
        """Windows overlap, so a family's member measures its drift, and goes through history, only this often."""
        return max(self.settings.max_duration // 2, 1) if self.settings.each else 1

    @property
    def lookback(self) -> int:
        return self.span + LEAD_IN

    @property
    def min_history(self) -> int:
        """One turn of the rhythm, without which a baseline would take a busy Monday for an outbreak."""
        return min(self.longest.history, max(self.calendar.cycle, 7))

    def keep_null(self, period: int, digest: bytes, null: NullDistribution) -> None:
        """The period before may still be in its grace, and so may the one before that."""
        recent = {at: kept for at, kept in self.nulls.items() if at >= period - 2}
        self.nulls = recent | {period: (digest, null)}

    def seed(self, period: int) -> int:
        label = self.calendar.label(period)
        return int(stable_id(self.settings.seed, self.settings.name, label, *self.member), 16) >> 1

    def scored_as(self, cluster: Cluster) -> list[Selection]:
        """The selections of visits whose counts add up to one of its clusters'."""
        if (stream := cluster.member.get("stream")) is not None:
            return [frozenset([stream])]
        return self.settings.scored_as(cluster.streams)

    def may_share_outbreaks(self, other: Monitor) -> bool:
        mine, theirs = self.settings.selection, other.settings.selection
        return other is not self and (mine is None or theirs is None or not mine.isdisjoint(theirs))
