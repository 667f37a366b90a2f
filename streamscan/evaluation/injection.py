"""Runs the engine's own scans on a history with an outbreak added."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from streamscan.base.arrays import Bools, Floats
from streamscan.base.errors import InputError
from streamscan.cases.case import Case
from streamscan.cases.counts import Counts
from streamscan.engine.alarms.judging import LISTED
from streamscan.engine.clusters.effort import Effort, Purpose
from streamscan.engine.clusters.search import zone_clusters
from streamscan.engine.engine import Engine
from streamscan.engine.job import Job, Result, inputs_as_they_are
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.replay import moments, reach
from streamscan.evaluation.outbreaks import SimulatedOutbreak
from streamscan.evaluation.progress import Step
from streamscan.scan import ZoneCluster


def injected(counts: Counts, outbreak: SimulatedOutbreak) -> Counts:
    """The outbreak's cases are shared among streams and strata as the usual cases are."""
    offset = outbreak.start - counts.first
    days = range(max(-offset, 0), min(len(outbreak.cases), counts.last + 1 - outbreak.start))
    layers = np.concatenate([series.counts for series in counts.series])
    usual = layers.sum(axis=(1, 2)) + 1e-9
    shares = np.concatenate([[0], usual.cumsum() / usual.sum()])
    split = np.diff(np.round(shares[:, None, None] * outbreak.cases[days]), axis=0).astype(np.int64)
    layers[:, offset + days.start : offset + days.stop] += split
    parts = np.split(layers, np.cumsum([len(series.counts) for series in counts.series])[:-1])
    return replace(
        counts, series=[replace(series, counts=own) for series, own in zip(counts.series, parts, strict=True)]
    )


def clusters(monitor: Monitor, counts: Counts, period: int) -> Iterator[ZoneCluster]:
    """The disjoint clusters of one scan, strongest first, without replicates."""
    needs = monitor.needs(monitor.settings.history, feed_health=False)
    inputs = inputs_as_they_are(monitor, counts, needs)
    study = Job(monitor, lambda: inputs, period, Purpose.ONE_OFF).study()
    return zone_clusters(monitor, study, Effort(Purpose.ONE_OFF, threads=1))


def top_score(monitor: Monitor, counts: Counts, period: int) -> float:
    return next((cluster.score for cluster in clusters(monitor, counts, period)), 0.0)


def outbreak_scores(monitor: Monitor, counts: Counts, outbreak: SimulatedOutbreak, enough: float) -> Floats:
    """For each day, the score of the listed cluster that holds the outbreak's centre, or 0 if none does.

    The days after a score above `enough` are not scanned.
    """
    counts, scores = injected(counts, outbreak), np.zeros(len(outbreak.cases))
    for day, centre in enumerate(outbreak.centres):
        if centre is not None:
            listed = islice(clusters(monitor, counts, outbreak.start + day), LISTED)
            scores[day] = next((each.score for each in listed if each.high and centre in each.regions), 0.0)
        if scores[day] > enough:
            break
    return scores


def replay_with(
    engine: Engine,
    cases: Sequence[Case],
    outbreaks: Sequence[SimulatedOutbreak],
    periods: range,
    step: Step,
    threads: int | None = None,
) -> tuple[int, list[Bools]]:
    """Replay the history through an engine with one monitor, with its replicates, thresholds and tracking.

    Each period is also scanned with each undetected outbreak that is under way, one at a time. Returns the
    new alarms within `periods` without any outbreak, and for each outbreak the day that first alarmed.
    """
    new, alarms = 0, [np.zeros(len(outbreak.cases), dtype=np.bool_) for outbreak in outbreaks]
    for moment in moments(cases, engine.settings):
        if (period := moment.period) >= periods.stop:
            break
        (name,) = reach(engine, moment)
        job = engine.prepare(name, period)
        assert isinstance(job, Job)
        result = _run(job, threads)
        for outbreak, alarmed in zip(outbreaks, alarms, strict=True):
            day = period - outbreak.start
            centre = outbreak.centres[day] if 0 <= day < len(alarmed) else None
            if centre is not None and not alarmed.any():
                alarmed[day] = _alarms(_run(_struck(job, outbreak), threads), engine.regions.ids[centre])
        if record := engine.commit(result, moment.now):
            raised = [each for each in record.tracks if each.tier == "alarm" and each.raised == record.period]
            new += len(raised) if period in periods else 0
        if period in periods:
            step()
    return new, alarms


def _struck(job: Job, outbreak: SimulatedOutbreak) -> Job:
    return replace(job, read=lambda: replace(job.inputs, counts=injected(job.inputs.counts, outbreak)))


def _run(job: Job, threads: int | None) -> Result:
    result = job.run(threads)
    if result.outcome.status == "failed":
        raise result.error or InputError(str(result.outcome.detail))
    return result


def _alarms(result: Result, region: str) -> bool:
    """Whether a high cluster that holds the region passed the thresholds."""
    passed = [rare.cluster for rare in result.outcome.judgement.rare if rare.tier == "alarm"]
    return any(each.direction == "high" and region in each.regions for each in passed)
