"""Runs the engine's own scans on a history with an outbreak added."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import islice

import numpy as np

from streamscan.arrays import Bools, Floats
from streamscan.cases.case import Case
from streamscan.engine.engine import Engine
from streamscan.engine.job import LISTED, Finding, Job
from streamscan.engine.replay import schedule
from streamscan.engine.snapshot import Snapshot
from streamscan.errors import InputError
from streamscan.evaluation.outbreaks import Outbreak
from streamscan.evaluation.progress import Step
from streamscan.monitors.monitor import Monitor
from streamscan.scan import ZoneCluster


def injected(snapshot: Snapshot, outbreak: Outbreak) -> Snapshot:
    """The outbreak's cases are shared among streams and strata as the usual cases are."""
    offset = outbreak.start - snapshot.first
    days = range(max(-offset, 0), min(len(outbreak.cases), len(snapshot.alarmed) - offset))
    counts = np.concatenate([series.counts for series in snapshot.series])
    usual = counts.sum(axis=(1, 2)) + 1e-9
    shares = np.concatenate([[0], usual.cumsum() / usual.sum()])
    split = np.diff(np.round(shares[:, None, None] * outbreak.cases[days]), axis=0).astype(np.int64)
    counts[:, offset + days.start : offset + days.stop] += split
    parts = np.split(counts, np.cumsum([len(series.counts) for series in snapshot.series])[:-1])
    return replace(
        snapshot,
        series=[replace(series, counts=own) for series, own in zip(snapshot.series, parts, strict=True)],
    )


def clusters(monitor: Monitor, snapshot: Snapshot, period: int) -> Iterator[ZoneCluster]:
    """The disjoint clusters of one scan, strongest first, without replicates."""
    job = Job(monitor, snapshot, period, monitor.settings.history, {}, one_off=True)
    return job.candidates(job.study(), threads=1)


def top_score(monitor: Monitor, snapshot: Snapshot, period: int) -> float:
    return next((cluster.score for cluster in clusters(monitor, snapshot, period)), 0.0)


def outbreak_scores(monitor: Monitor, snapshot: Snapshot, outbreak: Outbreak, enough: float) -> Floats:
    """For each day, the score of the listed cluster that holds the outbreak's centre, or 0 if none does.

    The days after a score above `enough` are not scanned.
    """
    snapshot, scores = injected(snapshot, outbreak), np.zeros(len(outbreak.cases))
    for day, centre in enumerate(outbreak.centres):
        if centre is not None:
            listed = islice(clusters(monitor, snapshot, outbreak.start + day), LISTED)
            scores[day] = next((each.score for each in listed if each.high and centre in each.regions), 0.0)
        if scores[day] > enough:
            break
    return scores


def replay_with(
    engine: Engine,
    cases: Sequence[Case],
    outbreaks: Sequence[Outbreak],
    periods: range,
    step: Step,
    threads: int | None = None,
) -> tuple[int, list[Bools]]:
    """Replay the history through an engine with one monitor, with its replicates, thresholds and tracking.

    Each period is also scanned with each undetected outbreak that is under way, one at a time. Returns the
    new alarms within `periods` without any outbreak, and for each outbreak the day that first alarmed.
    """
    (name,), grace = engine.monitors, engine.settings.grace
    monitor = engine.monitors[name]
    unsimulated = copy(monitor)
    unsimulated.settings = monitor.settings.model_copy(update={"replicates": 0})
    new, alarms = 0, [np.zeros(len(outbreak.cases), dtype=np.bool_) for outbreak in outbreaks]
    for period, due in schedule(cases, engine.calendar, grace):
        if period >= periods.stop:
            break
        engine.add([cases[i] for i in due])
        job = engine.prepare(name, period)
        finding = _run(job, unsimulated, None, threads)
        for outbreak, alarmed in zip(outbreaks, alarms, strict=True):
            day = period - outbreak.start
            if (
                0 <= day < len(alarmed)
                and not alarmed.any()
                and (centre := outbreak.centres[day]) is not None
            ):
                struck = replace(
                    job, snapshot=injected(job.snapshot, outbreak), scores=finding.backfill | job.scores
                )
                region = engine.regions.ids[centre]
                alarmed[day] = _alarms(_run(struck, unsimulated, region, threads), region)
        if record := engine.conclude(finding, engine.calendar.start(period + 1) + grace):
            engine.accept(record)
            new += sum(alarm.status == "new" for alarm in record.alarms) if period in periods else 0
        if period in periods:
            step()
    return new, alarms


def _run(job: Job, unsimulated: Monitor, region: str | None, threads: int | None) -> Finding:
    """The job's finding, but without replicates if the history threshold alone rules out the alarm in question."""
    finding = replace(job, monitor=unsimulated).run(threads)
    if finding.status == "ok" and (finding.thresholds.history is None or _alarms(finding, region)):
        finding = job.run(threads)
    if finding.status == "failed":
        raise finding.error or InputError(str(finding.detail))
    return finding


def _alarms(finding: Finding, region: str | None) -> bool:
    """Whether any cluster passed the thresholds or, given a region, a high one that holds it."""
    found = [sighting.cluster for sighting in finding.sightings]
    return any(region is None or (each.direction == "high" and region in each.regions) for each in found)
