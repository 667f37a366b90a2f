"""Decides for each cell whether it was being reported.

It asks in this order: what the data say, what the log knows, and what the counts make very unlikely.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.cases.counts import Counts
from streamscan.cases.volumes import Volumes
from streamscan.engine.coverage.cells import Gaps, Reported
from streamscan.engine.coverage.in_force import sorted_since, unless_loaded
from streamscan.engine.coverage.needs import Known, Needs
from streamscan.engine.coverage.reporting import FeedHealth
from streamscan.engine.coverage.source_gaps import SourceGaps, most_delivered, source_gaps
from streamscan.engine.coverage.start import stream_start
from streamscan.engine.delays.completeness import Delays

LeftOut = dict[str, tuple[str, ...]]
"""For each source, the periods of the window in which its cases are not counted."""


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
    facilities_left_out: LeftOut = field(default_factory=dict)
    regions_left_out: LeftOut = field(default_factory=dict)
    delays: Sequence[Delays] = ()
    """Of each series, if the monitor allows for them."""

    def complete(self, regions: Sequence[int]) -> Floats:
        """[periods]: the share of a zone's cases that should have arrived."""
        known = [each.complete[:, regions].mean(axis=1) for each in self.series if each.complete is not None]
        return np.mean(known, axis=0) if known else np.ones(self.last + 1 - self.first)


def assess_coverage(
    counts: Counts, health: FeedHealth, needs: Needs, known: Known, delays: Sequence[Delays] = ()
) -> Coverage:
    """`health` may reach further than the counts. What later periods have shown of these is then known."""
    last = counts.last
    if health.start > last:
        return Coverage(health.start, health.start, last, "there are no cases yet")

    since = _streams_start(counts, health, needs, known)
    first = max(since, counts.first, last - needs.history - needs.window + 1)
    if first > last:
        why = "a stream's rule has changed, and no whole period has been counted by it yet"
        return Coverage(since, first, last, why)
    history = max(last - first + 1 - needs.window, 0)

    gaps = _gaps(health, first, last, history, needs, known.last_is_open)
    of_facilities, of_regions = (
        (gaps.regions, None) if needs.at_facilities else (gaps.facilities, gaps.regions)
    )
    if health.facilities and of_facilities and len(health.facilities.names) == of_facilities.excluded.sum():
        return Coverage(since, last + 1, last, "no facility has reported steadily enough to be scanned")

    periods = slice(first - counts.first, None)
    series = [gaps.apply(each.cut(periods)) for each in counts.series]
    if delays:
        series = [each.expecting(own, first) for each, own in zip(series, delays, strict=True)]
    return Coverage(
        since,
        first,
        last,
        history=history,
        last_is_open=known.last_is_open,
        series=series,
        parts=[gaps.apply(part.cut(periods)) for part in counts.parts],
        at_risk=gaps.apply(counts.at_risk.cut(periods)) if counts.at_risk else None,
        rhythm=gaps.rhythm,
        facilities_left_out=_left_out(gaps, of_facilities),
        regions_left_out=_left_out(gaps, of_regions),
        delays=delays,
    )


def _gaps(health: FeedHealth, first: int, last: int, history: int, needs: Needs, last_is_open: bool) -> Gaps:
    facilities, regions = health.facilities, health.regions
    if regions is None or health.rhythm is None:
        return Gaps(first, history, needs, np.ones(last - first + 1))
    gaps_of = partial(source_gaps, first=first, history=history, needs=needs, last_is_open=last_is_open)
    rhythm = health.rhythm[first - regions.first : last + 1 - regions.first]
    of_facilities = gaps_of(facilities.up_to(last), needs_history=True) if facilities else None
    of_streams = _stream_gaps(health, first, last, needs)
    if needs.at_facilities:
        as_regions = of_facilities.on_map(needs.regions.position) if of_facilities else None
        return Gaps(first, history, needs, rhythm, None, as_regions, of_streams)
    of_regions = gaps_of(regions.up_to(last), needs_history=needs.compares_with_past)
    return Gaps(first, history, needs, rhythm, of_facilities, of_regions, of_streams)


def _stream_gaps(health: FeedHealth, first: int, last: int, needs: Needs) -> dict[str, Floats]:
    if (streams := health.streams) is None:
        return {}
    streams, periods = streams.up_to(last), slice(first - streams.first, None)
    faulty = streams.faulty(first, needs.hears_shortfalls)
    sources = np.flatnonzero(faulty.any(axis=1))
    usual = streams.usual[sources]
    explained = np.minimum(streams.visits[sources], usual * most_delivered(streams, sources))
    lacking = np.where(faulty[sources], (usual - explained)[:, periods], 0)
    return {streams.names[source]: own for source, own in zip(sources.tolist(), lacking, strict=True)}


def _streams_start(counts: Counts, health: FeedHealth, needs: Needs, known: Known) -> int:
    """While the feed flows, a stream whose rule is in force has true zeros, even if it never had a case."""
    starts = [health.start]
    if (
        needs.may_begin
        and needs.feed_health
        and (began := _beginning(counts, health.start, needs)) is not None
    ):
        starts.append(began)
    by_name = {series.name: series for series in (*counts.series, *counts.parts)}
    counted = [counts.at_risk] if counts.at_risk else counts.series
    for name in frozenset().union(*(series.selection or () for series in counted)):
        rule = known.in_force.streams.get(name)
        if rule is None or rule.since is None:
            continue
        since = needs.calendar.period_at(rule.since) + 1
        cases = by_name.get(name, counted[0]).counts.sum(axis=(0, 2))
        earlier = 0 if rule.replaces_cases else int(cases[: max(since - counts.first, 0)].sum())
        if (
            resent := _resent_since(since, health.volumes, known.in_force.editions.get(name), earlier)
        ) is not None:
            since = resent
        elif not rule.replaces_cases:
            since = _new_stream_start(since, cases, counts.first, known)
        starts.append(since)
    return max(starts)


def _beginning(counts: Counts, feed_start: int, needs: Needs) -> int | None:
    first = max(feed_start, counts.first)
    cases = counts.series[0].counts[:, first - counts.first :].sum(axis=0)
    at = stream_start(cases, None if needs.at_facilities else needs.regions.coordinates)
    return None if at is None else first + at


def _resent_since(since: int, volumes: Volumes | None, edition: int | None, earlier: int) -> int | None:
    """None unless visits from before a rule were sent again, and account for the stream's `earlier` cases."""
    if volumes is None or edition is None:
        return None
    visits = volumes.by_region.cases.sum(axis=0)
    anew = sum((own for each, own in volumes.by_edition.items() if each >= edition), np.zeros_like(visits))
    if 2 * anew[: max(since - volumes.first, 0)].sum() <= earlier:
        return None
    return sorted_since(since, anew, visits, volumes.first)


def _new_stream_start(in_force: int, cases: Ints, first: int, known: Known) -> int:
    """A loaded history slides out of the counts in time, so a scan that has found one is believed from then on."""
    start = unless_loaded(in_force, cases, first)
    if known.scanned_since is None or known.scanned_until is None:
        return start
    scanned_under_the_rule = start < in_force or known.scanned_until >= in_force
    return min(start, known.scanned_since) if scanned_under_the_rule else start


def _left_out(gaps: Gaps, sources: SourceGaps | None) -> LeftOut:
    if sources is None:
        return {}
    dropped = sources.dropped[:, gaps.history :]
    labels = [gaps.needs.calendar.label(gaps.first + gaps.history + at) for at in range(dropped.shape[1])]
    found = zip(sources.names, dropped.tolist(), strict=True)
    return {name: tuple(compress(labels, own)) for name, own in found if any(own)}
