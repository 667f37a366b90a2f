"""Puts a cluster from the search into the terms of the map and the calendar."""

from __future__ import annotations

import numpy as np

from streamscan.clusters.cluster import Cells, Cluster, StreamCount
from streamscan.monitors.monitor import Monitor
from streamscan.scan import ZoneCluster, expected_counts
from streamscan.study.study import Study


def describe(monitor: Monitor, study: Study, found: ZoneCluster, p_value: float | None) -> Cluster:
    """The regions come in the order of their excess, so that the first names say where to look."""
    zone, duration = list(found.regions), found.duration
    excess = (study.input.observed - expected_counts(study.input))[:, -duration:, zone].sum(axis=(0, 1))
    zone = [zone[i] for i in np.argsort(-excess if found.high else excess, kind="stable")]
    observed, expected = int(sum(found.observed)), float(sum(found.expected))
    return Cluster(
        regions=tuple(monitor.regions.ids[region] for region in zone),
        names=tuple(monitor.regions.names[region] for region in zone),
        start=monitor.calendar.label(study.period - duration + 1),
        end=monitor.calendar.end_label(study.period),
        duration=duration,
        observed=observed,
        expected=expected,
        relative_risk=observed / expected if expected > 0 else None,
        score=found.score,
        p_value=p_value,
        recurrence_days=None if p_value is None else min(monitor.calendar.days / p_value, 1e300),
        direction="high" if found.high else "low",
        streams=_streams(monitor, study, found),
    )


def _streams(monitor: Monitor, study: Study, found: ZoneCluster) -> dict[str, StreamCount]:
    """A sum has one expectation. Each stream gets the share of it that it had of the zone's earlier cases."""
    if monitor.settings.combine != "sum":
        counts = zip(study.streams, found.observed, found.expected, strict=False)
        return {
            name: StreamCount(observed=observed, expected=expected) for name, observed, expected in counts
        }
    zone, duration, whole = list(found.regions), found.duration, study.counts[0]
    earlier_here, earlier_anywhere, everything = np.s_[:-duration, zone], np.s_[:-duration, :], np.s_[:, :]
    sample = next((cells for cells in (earlier_here, earlier_anywhere) if whole[cells].any()), everything)
    return {
        name: StreamCount(
            observed=round(counts[-duration:, zone].sum()),
            expected=found.expected[0] * counts[sample].sum() / max(whole[sample].sum(), 1e-9),
        )
        for name, counts in study.streams.items()
    }


def cells(monitor: Monitor, study: Study, found: ZoneCluster) -> Cells:
    """The cases of its regions in every period of the window."""
    window = study.input.observed[:, -study.input.max_duration :].sum(axis=0)
    labels = [monitor.calendar.label(study.period - back) for back in range(len(window))][::-1]
    return {
        monitor.regions.ids[region]: {
            labels[t]: int(window[t, region]) for t in np.flatnonzero(window[:, region])
        }
        for region in found.regions
    }
