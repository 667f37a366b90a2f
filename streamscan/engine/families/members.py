"""A monitor's members at one scan, each with the settings that its data and its share of the budget give it."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.cases.case import Selection
from streamscan.cases.subsets import Subsets, facilities_with_cases, homes, streams_in
from streamscan.cases.tallies import Tallies
from streamscan.engine.alarms.tracking import Ties
from streamscan.engine.clusters.cluster import Cluster, Member, group_in, member_of
from streamscan.engine.coverage.start import stream_start
from streamscan.engine.families.facilities import facility_map
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.monitors.presets import (
    FEWEST_REGIONS,
    Pace,
    gap_in,
    pace_for,
    rarities,
    usual_delay,
)
from streamscan.engine.monitors.settings import largest_cluster
from streamscan.scan.catalog import CENTRED

_MARGIN = 1.25
"""A member keeps its window while a gap this much longer or shorter would give it, so that it does not flicker."""
_SMOOTHED = 7
"""Periods."""
_NOTABLE, _NEARLY_ALL = 0.3, 0.9
"""Shares of a cell's cases that lack the field. Less is chance, and of more the rest says nothing."""


class Members:
    """As the cases of `periods` show them. A monitor that is no family has one, whose key is ()."""

    def __init__(
        self, monitor: Monitor, tallies: Tallies, periods: range, *, has_rules: bool = False
    ) -> None:
        """Where stream rules sort the visits, those in no stream are not worth watching."""
        self.monitor, self._settings, self._periods = monitor, monitor.settings, periods
        self._whole, self._has_rules = tallies, has_rules
        self.regions, self._radius, names = monitor.regions, None, None
        if self._settings.place == "facility":
            found = facilities_with_cases(tallies, periods.start, periods.stop - 1)
            names = tuple(name for name in found if name or self._settings.any_case)
            self.regions, self._radius = facility_map(names, monitor.regions.facilities)
        self._subsets = Subsets(tallies, periods.start - 1, names)
        self._by_home = self._subsets if names is None else Subsets(tallies, periods.start - 1)
        self._tallies: dict[Member, Tallies] = {}
        self._delays: dict[Selection, int | None] = {}

    def ties(self, cluster: Cluster) -> Ties:
        """Of a member's cluster."""
        member, period_of = member_of(cluster.member), self.monitor.calendar.period_of
        first, last = period_of(cluster.start), period_of(cluster.end)
        by_stream = streams_in(self.tallies(member), self.regions.positions(cluster.regions), first, last)
        streams = tuple(sorted(name for name, cases in by_stream.items() if 2 * cases >= cluster.observed))
        if cluster.place == "region" or len(self.monitor.regions) == 1:
            return Ties(streams=streams)
        by_home = self._by_home.of(self._selection(member), group_in(member))
        now, before = (
            homes(by_home, cluster.regions, first, last),
            homes(by_home, cluster.regions, self._periods.start, first - 1),
        )
        excess = now - cluster.expected * before / max(before.sum(), 1)
        ids = self.monitor.regions.ids
        return Ties(
            streams=streams,
            homes={ids[at]: round(float(excess[at]), 2) for at in np.flatnonzero(excess > 0).tolist()},
        )

    @cached_property
    def shares(self) -> dict[Member, float]:
        """Of the budget. The streams share it equally, and the groups of a stream get half of its part."""
        settings, field = self._settings, self._settings.field
        wholes: list[dict[str, str]] = [{}]
        if "stream" in settings.each:
            found = (name for name in self._subsets.streams() if name or not self._has_rules)
            wholes = [{"stream": name} for name in dict.fromkeys(settings.streams or found)]
        shares = {}
        for whole in wholes if len(self.regions) else ():
            values = self._subsets.values(self._selection(member_of(whole)), field) if field else []
            groups = [
                member_of(whole | {field: value}) for value in values if field and value and len(values) > 1
            ]
            shares[member_of(whole)] = (0.5 if groups else 1) / len(wholes)
            shares |= {group: 0.5 / len(wholes) / len(groups) for group in groups}
        return shares

    def _selection(self, member: Member) -> Selection:
        stream = dict(member).get("stream")
        return self._settings.selection if stream is None else frozenset([stream])

    def tallies(self, member: Member) -> Tallies:
        if member not in self._tallies:
            self._tallies[member] = self._subsets.of(self._selection(member), group_in(member))
        return self._tallies[member]

    def stamp(self, member: Member) -> int:
        """It changes when the member's counts do. A group's also follow the cases that lack its field."""
        selection, group = self._selection(member), group_in(member)
        if group is None:
            return self._whole.stamp(self._whole.groups_of(selection, self._settings.control_streams))
        own, blank = self._subsets.groups(selection, group), self._subsets.groups(selection, (group[0], ""))
        return self._whole.stamp(own + blank)

    def pace(self, member: Member, tallies: Tallies, before: Pace | None) -> Pace:
        """`tallies` are the member's own. Its delay is that of its whole stream."""
        settings, unit, selection = self._settings, self.monitor.calendar.unit, self._selection(member)
        if settings.any_case or not (self._periods and settings.follows_data):
            return self.monitor.longest
        counts = tallies.summed(selection, self._periods[0], self._periods[-1])
        gap = gap_in(
            counts[stream_start(counts, self.regions.coordinates if settings.place == "region" else None) :]
        )
        is_prompt = "delays" in settings.model_fields_set and not settings.delays
        delay = None if is_prompt else self._delay(selection)
        near = [settings.paced(pace_for(unit, gap * factor, delay)) for factor in (1, _MARGIN, 1 / _MARGIN)]
        return before if before in near else near[0]

    def _delay(self, selection: Selection) -> int | None:
        if selection not in self._delays:
            self._delays[selection] = usual_delay(self._subsets.of(selection), selection, self._periods)
        return self._delays[selection]

    def scanner(self, member: Member, pace: Pace) -> Monitor:
        settings, share = self._settings, self.shares.get(member, 1.0)
        changes: dict[str, object] = dict(pace) | self._of_the_map()
        if (stream := dict(member).get("stream")) is not None:
            changes["streams"] = (stream,)
        if not settings.any_case:
            calendar = self.monitor.calendar
            changes["recurrence"] = recurrence = calendar.days / settings.alpha(calendar) / share
            changes["watch"] = settings.watch / share if settings.watch else self._watch(recurrence)
        return self.monitor.as_member(member, self.regions, changes)

    def _watch(self, recurrence: float) -> float | None:
        """The preset's watch list keeps its usual distance from the alarms, and so grows no longer with the members."""
        usual, watch = rarities(self.monitor.calendar.unit)
        if self._settings.preset != "local" or watch is None or recurrence <= watch:
            return None
        return watch * max(recurrence / usual, 1)

    def _of_the_map(self) -> dict[str, object]:
        settings, changes = self._settings, dict[str, object]()
        is_limited = settings.max_regions or settings.max_radius or settings.max_share
        if settings.preset == "local" and settings.zones in CENTRED and not is_limited:
            changes["max_regions"] = largest_cluster(len(self.regions))
        if settings.preset == "local" and settings.baseline == "share" and len(self.regions) < FEWEST_REGIONS:
            changes |= {"baseline": "adj_mean", "calibration": "both", "size_penalty": 0}
        if settings.any_case and len(self.regions) >= FEWEST_REGIONS:  # Only the page's charts use it.
            changes["baseline"] = "share"
        if settings.place == "facility" and self._radius is None:
            changes |= {"max_regions": 1, "max_radius": None}
        elif self._radius is not None:
            changes = {"max_regions": settings.region_limit} | changes
            changes["max_radius"] = min(self._radius, settings.max_radius or math.inf)
        return changes

    def ungrouped(self, first: int, last: int) -> Floats | None:
        """[periods, regions]: the share of each cell's cases that lacks the field, beyond the share that does now.

        A hospital that begins to send ages would otherwise raise every age group.
        """
        lacking = self._lacking
        if lacking is None:
            return None
        at = np.arange(first, last + 1) - self._periods.start
        return lacking[at.clip(0, len(lacking) - 1)]

    @cached_property
    def _lacking(self) -> Floats | None:
        field, selection, periods = self._settings.field, self._settings.selection, self._periods
        if not (field and periods and "" in self._subsets.values(selection, field)):
            return None

        def smoothed(tallies: Tallies) -> Floats:
            running = tallies.summed(selection, periods.start - _SMOOTHED, periods.stop - 1).cumsum(axis=0)
            return np.asarray(running[_SMOOTHED:] - running[:-_SMOOTHED], np.float64)

        cases = smoothed(self._subsets.of(selection))
        known = cases - smoothed(self._subsets.of(selection, (field, "")))
        of_map = (known.sum(axis=1, keepdims=True) + 1) / (cases.sum(axis=1, keepdims=True) + 1)
        shares = (known + of_map) / (cases + 1)
        lacking = 1 - shares / shares[-1]
        lacking = np.select([lacking > _NEARLY_ALL, lacking > _NOTABLE], [1.0, lacking], 0.0)
        return lacking if lacking.any() else None
