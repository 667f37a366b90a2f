"""Asks the engine for the counts behind a view, without holding up its event loop."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.base.masking import is_small
from streamscan.base.table_masks import Zone
from streamscan.base.waiting import WorkLock
from streamscan.cases.subsets import Subsets
from streamscan.engine.clusters.cluster import Cluster, Member, group_in
from streamscan.engine.delays.nowcast import FinalCount, Nowcast
from streamscan.engine.engine import Engine
from streamscan.engine.families.family_job import FamilyJob
from streamscan.engine.job import Job, one_off_job
from streamscan.oncall.web.evidence import LEAD_UP, Fit, ZoneSeries, by_region, fit_of, lacking

_MOST_FITS = 12
"""For one series. Each gives the expectation of one window."""
_KEPT_FITS = 100


class Subject(NamedTuple):
    """A monitor, or one member of a family."""

    monitor: str
    member: Member = ()


class _KeptFit(NamedTuple):
    """With the monitor's sequence number and the ledger's revision when it was made."""

    sequence: int
    revision: int
    fit: Fit | None


class Explainer:
    """Repeats a scan's baseline, to show what each place and period was expected to hold."""

    def __init__(self, engine: Engine, lock: WorkLock, one_off: bool) -> None:
        self._engine, self._lock, self._one_off = engine, lock, one_off
        self._fits: dict[tuple[Subject, int], _KeptFit] = {}

    async def job(self, monitor: str, period: int) -> Job | FamilyJob:
        engine = self._engine
        if self._one_off:
            return one_off_job(engine.tallies, engine.monitors[monitor], period)
        tallies = await self._lock.run(lambda: engine.tallies_for(period))
        is_open = not engine.records.state(monitor).has_closed(period)
        return engine.detector.prepare(tallies, monitor, period, provisional=is_open)

    def _remembers(self, period: int) -> bool:
        return self._engine.counted.remembers(self._engine.calendar.start(period))

    async def _fit(self, subject: Subject, last: int, fresh: bool) -> Fit | None:
        """Of the window that ends with `last`. One that need not be `fresh` is kept until the monitor's next record."""
        engine, monitor = self._engine, subject.monitor
        period = engine.monitors[monitor].scanning(last)
        if not engine.counted.remembers(engine.retention.oldest_needed(monitor, period)):
            return None
        sequence, revision = engine.records.state(monitor).sequence, engine.counted.revision
        kept = self._fits.pop((subject, period), None)
        if kept is None or kept.sequence != sequence or (fresh and kept.revision != revision):
            fit = await asyncio.to_thread(fit_of, await self.job(monitor, period), subject.member)
            kept = _KeptFit(sequence, revision, fit)
        self._fits[subject, period] = kept
        if len(self._fits) > _KEPT_FITS:
            del self._fits[next(iter(self._fits))]
        return kept.fit

    async def counts(
        self, subject: Subject, end: int, last: int, cluster: Cluster | None
    ) -> dict[str, Any] | None:
        """Of a cluster, or the whole map, in the window up to `end`. The series runs on to `last`.

        `None` if the cases have expired, or are too few for a baseline.
        """
        engine, floor = self._engine, self._engine.settings.mask_below
        if (fit := await self._fit(subject, end, fresh=True)) is None:
            return None
        places, settings = fit.monitor.regions, fit.monitor.settings
        ids = cluster.regions if cluster else places.ids
        if not (summed := places.positions(ids)) or (cluster and cluster.place != settings.place):
            return None
        start = end - min(cluster.duration if cluster else len(fit.observed), len(fit.observed)) + 1
        began = min(start, engine.tallies.first_period or start)
        periods = [at for at in range(max(start - LEAD_UP, began), last + 1) if self._remembers(at)]
        # Two maps in one masked report would give the periods between their starts away.
        mapped = len(fit.observed) if self._one_off and floor > 1 else end + 1 - start

        subsets = Subsets(engine.tallies, periods[0], places.ids if settings.place == "facility" else None)
        own, selections = subsets.of(None, group_in(subject.member)), settings.scored_as(fit.streams)
        cases = dict(enumerate(own.by_period(selections, summed, periods[0], last).tolist(), periods[0]))
        told = self._zones_told(end, mapped) if floor > 1 else ()
        others = [Zone(places.positions(ids), duration) for ids, duration in told]
        # The whole map's chart, less those of its clusters, is that of the regions in none.
        rest = (
            []
            if cluster or not others
            else sorted(set(summed).difference(*(each.regions for each in others)))
        )
        scored = fit.observed[start - end - 1 :, summed].sum(axis=1).tolist()
        course = ZoneSeries.of(
            {at: engine.calendar.label(at) for at in periods},
            cases | dict(enumerate(scored, start)),
            await self._expected(subject, ids, [end, *range(last, end, -1), *reversed(periods)]),
            window=slice(start - periods[0], end + 1 - periods[0]),
            withheld=is_small(own.by_period(selections, rest, periods[0], last), floor) if rest else False,
            rest_of_map=slice(max(end + 1 - mapped - periods[0], 0), start - periods[0]),
            open=not engine.records.state(subject.monitor).has_closed(last),
            finals=await self._finals(subject, summed, periods, start if cluster else None)
            if settings.delays
            else [],
        )
        is_at_facilities = settings.place == "facility"
        own_zone = Zone(summed if cluster or is_at_facilities else [], end + 1 - start)
        counts = by_region(fit, own_zone, others, mapped, floor)
        counts["map"]["start"] = engine.calendar.label(end + 1 - mapped)
        return {
            "start": engine.calendar.label(start),
            "end": engine.calendar.end_label(end),
            **counts,
            **({"map": None} if is_at_facilities else {}),
            "series": course.series(floor),
            "trend": course.trend(floor),
        }

    def _zones_told(self, end: int, mapped: int) -> set[tuple[tuple[str, ...], int]]:
        """The regions and duration of the clusters, of any monitor, beside a map of so many periods up to `end`."""
        label, records = self._engine.calendar.end_label(end), self._engine.records.accepted
        clusters = (each for record in records for each in (*record.clusters, *record.alarms))
        told = {(each.regions, each.duration) for each in clusters if each.end == label}
        return {(regions, duration) for regions, duration in told if self._one_off or duration == mapped}

    async def lacking(self, subject: Subject, first: int, last: int) -> list[int]:
        """The regions that have reported too little of these periods."""
        reported: list[Floats] = []
        for _ in range(_MOST_FITS):
            if last < first or (fit := await self._fit(subject, last, fresh=False)) is None:
                break
            reported.append(fit.reported[first - last - 1 :])
            last -= len(fit.reported)
        return lacking(np.concatenate(reported)) if reported else []

    async def _finals(
        self, subject: Subject, zone: list[int], periods: list[int], raised_from: int | None
    ) -> list[FinalCount | None]:
        fit = await self._fit(subject, periods[-1], fresh=True)

        def estimate() -> list[FinalCount | None]:
            nowcast = Nowcast.of(fit.delays if fit else (), zone, raised_from)
            return [nowcast.total(period, period) for period in periods]

        return await asyncio.to_thread(estimate)

    async def _expected(
        self, subject: Subject, ids: Sequence[str], periods: Sequence[int]
    ) -> dict[int, float]:
        """What scans expected of a zone. Of those that cover a period, the first in `periods` is taken."""
        expected: dict[int, float] = {}
        for period in islice((each for each in periods if each not in expected), _MOST_FITS):
            if fit := await self._fit(subject, period, fresh=False):
                sums = fit.expected[:, fit.monitor.regions.positions(ids)].sum(axis=1).tolist()
                expected = dict(enumerate(sums, period - len(sums) + 1)) | expected
        return expected
