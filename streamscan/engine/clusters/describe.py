"""Puts a cluster from the search into the terms of the map and the calendar."""

from __future__ import annotations

import numpy as np

from streamscan.engine.clusters.cluster import Cells, Cluster, StreamCount
from streamscan.engine.delays.nowcast import Nowcast
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.study.study import Study
from streamscan.scan import ZoneCluster, expected_counts


def describe(monitor: Monitor, study: Study, found: ZoneCluster, p_value: float | None) -> Cluster:
    """The regions come in the order of their excess, so that the first names say where to look."""
    zone, (first, last) = list(found.regions), periods_of(study, found)
    cells = np.s_[:, found.periods(len(study.edges) - 1), zone]
    by_region = found.expected_by_region
    if by_region is None:
        by_region = expected_counts(study.input)[cells].sum(axis=(0, 1))
    excess = study.input.observed[cells].sum(axis=(0, 1)) - by_region
    zone = [zone[i] for i in np.argsort(-excess if found.high else excess, kind="stable")]
    observed, expected = int(sum(found.observed)), float(sum(found.expected))
    is_once = monitor.settings.retrospective
    return Cluster(
        regions=tuple(monitor.regions.ids[region] for region in zone),
        names=tuple(monitor.regions.names[region] for region in zone),
        start=monitor.calendar.label(first),
        end=monitor.calendar.end_label(last),
        duration=last - first + 1,
        observed=observed,
        expected=expected,
        relative_risk=observed / expected if expected > 0 else None,
        score=found.score,
        p_value=p_value,
        recurrence_days=None if p_value is None or is_once else min(monitor.calendar.days / p_value, 1e300),
        direction="high" if found.high else "low",
        streams=_streams(monitor, study, found),
        final=Nowcast.of(study.delays, zone, raised_from=first).total(first, last),
        place=monitor.settings.place,
        member=dict(monitor.member),
    )


def periods_of(study: Study, found: ZoneCluster) -> tuple[int, int]:
    """Its first and its last in the calendar."""
    blocks = found.periods(len(study.edges) - 1)
    return int(study.edges[blocks.start]), int(study.edges[blocks.stop]) - 1


def _streams(monitor: Monitor, study: Study, found: ZoneCluster) -> dict[str, StreamCount]:
    """A sum has one expectation. Each stream gets the share of it that it had of the zone's earlier cases."""
    if monitor.settings.combine != "sum":
        counts = zip(study.streams, found.observed, found.expected, strict=False)
        return {
            name: StreamCount(observed=observed, expected=expected) for name, observed, expected in counts
        }
    if not study.streams:
        return {}
    zone, whole = list(found.regions), study.counts
    first, last = (period - study.period - 1 + len(whole) for period in periods_of(study, found))
    earlier_here, earlier_anywhere, everything = np.s_[:first, zone], np.s_[:first, :], np.s_[:, :]
    sample = next((cells for cells in (earlier_here, earlier_anywhere) if whole[cells].any()), everything)
    return {
        name: StreamCount(
            observed=round(counts[first : last + 1, zone].sum()),
            expected=found.expected[0] * counts[sample].sum() / max(whole[sample].sum(), 1e-9),
        )
        for name, counts in study.streams.items()
    }


def cells(monitor: Monitor, study: Study, found: ZoneCluster) -> Cells:
    """The cases of its regions in every period of the window."""
    window = study.scored[-study.window :]
    labels = [monitor.calendar.label(study.period - back) for back in range(len(window))][::-1]
    by_region = window[:, list(found.regions)].T.tolist()
    return {
        monitor.regions.ids[region]: {
            label: int(count) for label, count in zip(labels, counts, strict=True) if count
        }
        for region, counts in zip(found.regions, by_region, strict=True)
    }
