"""Follows clusters from scan to scan, so that an outbreak is one alarm and not one a day."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamscan.alarms import wording
from streamscan.alarms.messages import Alarm, EndReason, Status, Thresholds
from streamscan.cases.periods import Calendar
from streamscan.clusters.cluster import Cluster
from streamscan.models import Model, stable_id

QUIET_SCANS = 2
"""A cluster ends when this many scans in a row have not found it."""

Cells = dict[str, dict[str, int]]
"""Cases by region and period, zeros left out."""


class Sighting(Model):
    """A cluster that passed its monitor's thresholds."""

    cluster: Cluster
    thresholds: Thresholds
    cells: Cells = {}
    """The cases of its regions in every period of the window."""
    left_out: dict[str, tuple[str, ...]] = {}


class Track(Model):
    """An open cluster."""

    cluster_id: str
    outbreak_id: str
    opened: str
    last: Sighting
    """The latest sighting, with the `cells` that the alarms so far have held."""
    provisional: bool = False
    quiet: int = 0
    also_found_by: tuple[str, ...] = ()

    def meets(self, cluster: Cluster) -> bool:
        known = self.last.cluster
        return known.direction == cluster.direction and not set(known.regions).isdisjoint(cluster.regions)


@dataclass
class Tracker:
    """One scan's step from the open clusters before it to `tracks` and `alarms`."""

    monitor: str
    period: int
    calendar: Calendar
    window: int
    others: Sequence[tuple[str, Track]]
    """The open clusters of monitors that could be seeing the same outbreaks."""
    mask_below: int = 0
    late: bool = False
    tracks: list[Track] = field(default_factory=list)
    alarms: list[Alarm] = field(default_factory=list)

    def rescan(self, before: Sequence[Track], sightings: Sequence[Sighting]) -> None:
        """In an open period only a cluster that nobody has been told of is news."""
        self.tracks += before
        for sighting in sightings:
            if not any(track.meets(sighting.cluster) for track in before):
                self._open(sighting, None, provisional=True)

    def close(
        self, before: Sequence[Track], sightings: Sequence[Sighting], recount: Callable[[Cluster], int]
    ) -> None:
        """Each sighting, strongest first, continues the oldest free track that shares a region with it.

        `recount` gives the cases that an earlier cluster's regions and periods hold now.
        """
        continued: dict[str, Sighting] = {}
        heirs: list[tuple[Sighting, Track]] = []
        fresh: list[tuple[Sighting, Track | None]] = []
        for sighting in sightings:
            met = [track for track in before if track.meets(sighting.cluster)]
            if heir := next((track for track in met if track.cluster_id not in continued), None):
                continued[heir.cluster_id] = sighting
                heirs.append((sighting, heir))
            else:
                fresh.append((sighting, met[0] if met else None))

        for track in before:
            within = next(
                ((sighting, heir) for sighting, heir in heirs if track.meets(sighting.cluster)), None
            )
            if track.cluster_id in continued:
                self._continue(track, continued[track.cluster_id])
            elif within and track.provisional:
                self._continue(track, within[0])
            elif within:
                self._end(track, "merged", merged_into=within[1].cluster_id)
            else:
                self._miss(track, recount)
        for sighting, parent in fresh:
            self._open(sighting, parent, provisional=False)

    def _kin(self, cluster: Cluster) -> list[tuple[str, Track]]:
        return [(monitor, track) for monitor, track in self.others if track.meets(cluster)]

    def _open(self, sighting: Sighting, parent: Track | None, provisional: bool) -> None:
        """`parent` is a cluster that this one has split from."""
        label, kin = self.calendar.label(self.period), self._kin(sighting.cluster)
        cluster_id = stable_id(self.monitor, label, sighting.cluster.regions, sighting.cluster.direction)
        known = parent or (kin[0][1] if kin else None)
        track = Track(
            cluster_id=cluster_id,
            outbreak_id=known.outbreak_id if known else cluster_id,
            opened=label,
            last=sighting,
            provisional=provisional,
            also_found_by=tuple(sorted({monitor for monitor, _ in kin})),
        )
        self.tracks.append(track)
        summary = wording.sighting(
            "New provisional" if provisional else "New", sighting.cluster, self.mask_below
        )
        self._publish(track, "new", summary, page=known is None, provisional=provisional)

    def _continue(self, track: Track, sighting: Sighting) -> None:
        held = track.last.cells
        gained = any(
            count > held.get(region, {}).get(period, 0)
            for region, counts in sighting.cells.items()
            for period, count in counts.items()
        )
        recent = {self.calendar.label(self.period - back) for back in range(self.window)}
        kept = {
            region: {at: n for at, n in counts.items() if at in recent} for region, counts in held.items()
        }
        cells = {region: counts for region, counts in (kept | sighting.cells).items() if counts}
        finders = {*track.also_found_by, *(monitor for monitor, _ in self._kin(sighting.cluster))}
        now = track.model_copy(
            update={
                "last": sighting.model_copy(update={"cells": cells}),
                "provisional": False,
                "quiet": 0,
                "also_found_by": tuple(sorted(finders)),
            }
        )
        self.tracks.append(now)
        if track.provisional or gained or sighting.cluster.direction == "low":
            opening = "Confirmed" if track.provisional else "Ongoing"
            self._publish(now, "ongoing", wording.sighting(opening, sighting.cluster, self.mask_below))

    def _miss(self, track: Track, recount: Callable[[Cluster], int]) -> None:
        cluster = track.last.cluster
        if track.provisional and self.calendar.period_of(track.opened) > self.period:
            self.tracks.append(track)
        elif cluster.direction == "high" and recount(cluster) <= (cluster.observed + cluster.expected) / 2:
            self._end(track, "withdrawn")
        elif track.provisional:
            self._end(track, "not_confirmed")
        elif track.quiet + 1 >= QUIET_SCANS:
            self._end(track, "subsided")
        else:
            self.tracks.append(track.model_copy(update={"quiet": track.quiet + 1}))

    def _end(self, track: Track, reason: EndReason, merged_into: str | None = None) -> None:
        summary = wording.ending(track.last.cluster, reason)
        self._publish(track, "ended", summary, reason=reason, merged_into=merged_into)

    def _publish(
        self,
        track: Track,
        status: Status,
        summary: str,
        page: bool = False,
        provisional: bool = False,
        **more: Any,
    ) -> None:
        label = self.calendar.label(self.period)
        self.alarms.append(
            Alarm(
                **dict(track.last.cluster),
                id=stable_id(track.cluster_id, label, status),
                cluster_id=track.cluster_id,
                outbreak_id=track.outbreak_id,
                status=status,
                provisional=provisional,
                page=page,
                monitor=self.monitor,
                period=label,
                summary=summary,
                thresholds=track.last.thresholds,
                also_found_by=track.also_found_by,
                late=self.late,
                left_out=track.last.left_out,
                **more,
            )
        )
