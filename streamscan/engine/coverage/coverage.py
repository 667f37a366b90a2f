"""Decides for each cell whether it was being reported.

It asks in this order: what the data say, what the log knows, and what the counts make very unlikely.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.cases.counts import Counts, Volumes
from streamscan.engine.coverage.cells import Gaps, Reported, SourceGap, faults
from streamscan.engine.coverage.in_force import InForce, start_of_loaded_history
from streamscan.engine.coverage.needs import Needs
from streamscan.engine.coverage.sources import Feed, SourceStates
from streamscan.engine.coverage.start import abrupt_start, first_date

LeftOut = dict[str, tuple[str, ...]]
"""For each source, the periods of the window in which its cases are not counted."""


@dataclass(frozen=True)
class Known:
    """What is known of the reporting apart from the counts."""

    in_force: InForce = field(default_factory=InForce)
    scanned_since: int | None = None
    """The first period of the data on which the monitor has scanned, if it has."""
    scanned_until: int | None = None
    """The last period that it has scanned."""
    last_is_open: bool = False


@dataclass(frozen=True)
class Coverage:
    """The second stage's result. Its periods run from `first` to `last`, and there may be none."""

    since: int
    """From when the monitor's streams have been reported as they are now. It may lie long before `first`."""
    first: int
    last: int
    nothing_because: str | None = None
    """Why there are no periods."""
    history: int = 0
    """The periods before the window."""
    last_is_open: bool = False
    series: list[Reported] = field(default_factory=list)
    parts: list[Reported] = field(default_factory=list)
    at_risk: Reported | None = None
    rhythm: Floats = field(default_factory=lambda: np.ones(0))
    """[periods]: the whole feed's weekday or hour factor."""
    facilities: SourceStates | None = None
    regions: SourceStates | None = None
    facilities_left_out: LeftOut = field(default_factory=dict)
    regions_left_out: LeftOut = field(default_factory=dict)


def assess_coverage(counts: Counts, needs: Needs, known: Known) -> Coverage:
    last, volumes = counts.last, counts.volumes
    start = counts.first if volumes is None else _feed_start(volumes, needs, known)
    if start > last:
        return Coverage(start, start, last, "there are no cases yet")

    feed = facilities = regions = None
    if volumes is not None:
        feed = Feed.since(start, volumes, needs, known.last_is_open)
        facilities, regions = feed.health(_regions_in_force(volumes, needs, known.in_force))

    since = _streams_start(counts, start, needs, known)
    first = max(since, counts.first, last - needs.history - needs.window + 1)
    if first > last:
        why = "a stream's rule has changed, and no whole period has been counted by it yet"
        return Coverage(since, first, last, why, facilities=facilities, regions=regions)
    history = max(last - first + 1 - needs.window, 0)

    gaps = Gaps(first, history, needs, np.ones(last - first + 1))
    if feed and regions:
        # A facility that only an earlier period's scan would have suspected has turned out to be well.
        suspected = faults(facilities, first, history, needs, needs_history=True) if facilities else []
        gaps = Gaps(
            first,
            history,
            needs,
            feed.rhythm[first - feed.first :],
            facilities=[fault for fault in suspected if fault.name in feed.volumes.regions_served],
            regions=faults(regions, first, history, needs, needs_history=needs.compares_with_past),
        )
    if facilities and 0 < len(facilities.names) == sum(fault.excluded for fault in gaps.facilities):
        why = "no facility has reported steadily enough to be scanned"
        return Coverage(since, last + 1, last, why, facilities=facilities, regions=regions)

    periods = slice(first - counts.first, None)
    return Coverage(
        since,
        first,
        last,
        history=history,
        last_is_open=known.last_is_open,
        series=[gaps.apply(series.cut(periods)) for series in counts.series],
        parts=[gaps.apply(part.cut(periods)) for part in counts.parts],
        at_risk=gaps.apply(counts.at_risk.cut(periods)) if counts.at_risk else None,
        rhythm=gaps.rhythm,
        facilities=facilities,
        regions=regions,
        facilities_left_out=_left_out(gaps, gaps.facilities),
        regions_left_out=_left_out(gaps, gaps.regions),
    )


def facilities_in_trouble(volumes: Volumes, needs: Needs, known: Known) -> list[str]:
    """The facilities whose visits `assess_coverage` needs apart from the others'."""
    start = _feed_start(volumes, needs, known)
    if not needs.feed_health or start > volumes.last:
        return []
    health = Feed.since(start, volumes, needs, known.last_is_open).facility_health()
    faulty = health.faulty(health.first, doubts_too=needs.hears_shortfalls)
    return [health.names[i] for i in np.flatnonzero(faulty.any(axis=1)).tolist()]


def _feed_start(volumes: Volumes, needs: Needs, known: Known) -> int:
    """The period after the last if there is no data yet."""
    dates = [date for date in (first_date(volumes), known.scanned_since) if date is not None]
    origin = needs.start_given(min(dates, default=None), volumes.last)
    if not needs.feed_health or (needs.looked_for and origin == needs.expected_from):
        return origin
    return abrupt_start(volumes, needs.regions, origin, known.scanned_since) or origin


def _streams_start(counts: Counts, feed_start: int, needs: Needs, known: Known) -> int:
    """While the feed flows, a stream whose rule is in force has true zeros, even if it never had a case."""
    starts = [feed_start]
    by_name = {series.name: series for series in (*counts.series, *counts.parts)}
    counted = [counts.at_risk] if counts.at_risk else counts.series
    for name in frozenset().union(*(series.selection or () for series in counted)):
        rule = known.in_force.streams.get(name)
        if rule is None or rule.since is None:
            continue
        since = needs.calendar.period_at(rule.since) + 1
        if not rule.replaces_cases:
            cases = by_name.get(name, counted[0]).counts.sum(axis=(0, 2))
            since = _new_stream_start(since, cases, counts.first, known)
        starts.append(since)
    return max(starts)


def _new_stream_start(in_force: int, cases: Ints, first: int, known: Known) -> int:
    """A loaded history slides out of the counts in time, so a scan that has found one is believed from then on."""
    start = _unless_loaded(in_force, cases, first)
    if known.scanned_since is None or known.scanned_until is None:
        return start
    scanned_under_the_rule = start < in_force or known.scanned_until >= in_force
    return min(start, known.scanned_since) if scanned_under_the_rule else start


def _regions_in_force(volumes: Volumes, needs: Needs, in_force: InForce) -> Ints:
    """[regions]: the first period that each has wholly been on the map."""
    starts = np.full(len(needs.regions), volumes.first)
    for region, instant in in_force.regions.items():
        if instant is not None and (at := needs.regions.position.get(region)) is not None:
            starts[at] = _unless_loaded(
                needs.calendar.period_at(instant) + 1, volumes.by_region[:, at], volumes.first
            )
    return starts


def _unless_loaded(since: int, visits: Ints, first: int) -> int:
    """The data outrank the log: a history that was sent later counts. `visits` begin with the period `first`."""
    loaded = start_of_loaded_history(visits[: max(since - first, 0)])
    return since if loaded is None else first + loaded


def _left_out(gaps: Gaps, sources: Iterable[SourceGap]) -> LeftOut:
    label, window_start = gaps.needs.calendar.label, gaps.first + gaps.history
    dropped = {fault.name: np.flatnonzero(fault.dropped[gaps.history :]).tolist() for fault in sources}
    return {
        name: tuple(label(window_start + at) for at in periods)
        for name, periods in dropped.items()
        if periods
    }
