"""Goes through loaded history as the service would have, and pages for none of it.

That gives a new monitor its measures of drift, and keeps the outbreaks of that history out of its baselines.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from streamscan.base.errors import InputError
from streamscan.engine.alarms.memory import Memory, PastCluster, stays_out
from streamscan.engine.alarms.variation import Drift
from streamscan.engine.clusters.cluster import Cluster
from streamscan.engine.clusters.effort import Effort
from streamscan.engine.coverage.coverage import assess_coverage
from streamscan.engine.stages import Inputs, Outcome
from streamscan.scan import ScanTimeout

Scan = Callable[[Inputs, int, Memory, Effort], Outcome]


@dataclass
class Backfill:
    """What going through the history has given."""

    scores: dict[int, float] = field(default_factory=dict)
    drifts: dict[int, Drift] = field(default_factory=dict)
    clusters: list[Cluster] = field(default_factory=list)
    """The high ones that passed."""
    resume_at: int | None = None
    """Where the budget ran out. The next scan goes on from there."""


def go_through(
    inputs: Inputs, periods: range, memory: Memory, effort: Effort, scan: Scan
) -> tuple[Backfill, Memory]:
    """Scan those of `periods` that have not been scanned, oldest first, and add the results to `memory`."""
    done = Backfill()
    if all(period in memory.drifts for period in periods):
        return done, memory
    since = assess_coverage(inputs.counts, inputs.health, inputs.needs, inputs.known).since
    if not inputs.monitor.settings.kind.has_baseline:  # One listing of the zones then serves all these scans.
        has_cases = [series.counts.any(axis=(0, 1)) for series in inputs.counts.series]
        inputs.monitor.zones.narrowed_to(np.any(has_cases, axis=0))
    so_far = replace(memory, open_clusters=())
    settings, calendar = inputs.monitor.settings, inputs.monitor.calendar
    earliest = since + (
        inputs.min_history + settings.max_duration + settings.lag - 1 if inputs.min_history else 0
    )
    for period in (period for period in periods if period >= earliest and period not in memory.drifts):
        try:
            outcome = scan(inputs, period, so_far, effort)
        except InputError:  # such as a file of expected counts that starts later
            continue
        except ScanTimeout:
            outcome = None
        if outcome is None or outcome.judgement.timed_out:
            done.resume_at = period
            break
        judgement, coverage = outcome.judgement, outcome.coverage
        if coverage is None or judgement.background_score is None or judgement.drift is None:
            continue
        full_from = inputs.monitor.longest.full_from(coverage.since)
        high = [
            rare.cluster for rare in judgement.rare if stays_out(rare.cluster, rare.tier, calendar, full_from)
        ]
        done.scores[period] = judgement.background_score
        done.drifts[period] = judgement.drift
        done.clusters += high
        so_far = Memory(
            {**memory.drifts, **done.drifts},
            [*so_far.past_clusters, *(PastCluster.of(cluster, calendar) for cluster in high)],
            [change.open for change in judgement.changes if change.status != "ended"],
        )
    # An outbreak that is still going on has been told to nobody, so the next scan finds it anew.
    return done, replace(memory, drifts=so_far.drifts, past_clusters=so_far.past_clusters)
