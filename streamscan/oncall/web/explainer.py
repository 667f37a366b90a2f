"""Asks the engine for the counts behind a view, without holding up its event loop."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from typing import Any, NamedTuple

from streamscan.base.waiting import WorkLock
from streamscan.cases.subsets import Subsets
from streamscan.engine.clusters.cluster import Cluster, Member, group_in
from streamscan.engine.delays.nowcast import FinalCount, Nowcast
from streamscan.engine.engine import Engine
from streamscan.engine.families.family_job import FamilyJob
from streamscan.engine.job import Job, one_off_job
from streamscan.oncall.web.evidence import LEAD_UP, Fit, ZoneSeries, by_region, fit_of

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

        subsets = Subsets(engine.tallies, periods[0], places.ids if settings.place == "facility" else None)
        own, selections = subsets.of(None, group_in(subject.member)), settings.scored_as(fit.streams)
        cases = dict(enumerate(own.by_period(selections, summed, periods[0], last).tolist(), periods[0]))
        scored = fit.observed[start - end - 1 :, summed].sum(axis=1).tolist()
        course = ZoneSeries.of(
            {at: engine.calendar.label(at) for at in periods},
            cases | dict(enumerate(scored, start)),
            await self._expected(subject, ids, [end, *range(last, end, -1), *reversed(periods)]),
            window=slice(start - periods[0], end + 1 - periods[0]),
            open=not engine.records.state(subject.monitor).has_closed(last),
            finals=await self._finals(subject, summed, periods, start if cluster else None)
            if settings.delays
            else [],
        )
        is_at_facilities = settings.place == "facility"
        others = [places.positions(ids) for ids in self._zones_told(start, end)] if floor > 1 else []
        return {
            "start": engine.calendar.label(start),
            "end": engine.calendar.end_label(end),
            **by_region(fit, end - start + 1, summed if cluster or is_at_facilities else [], others, floor),
            **({"map": None} if is_at_facilities else {}),
            "series": course.series(floor),
            "trend": course.trend(floor),
        }

    def _zones_told(self, start: int, end: int) -> set[tuple[str, ...]]:
        """Of the clusters, of any monitor, that have just these periods."""
        calendar = self._engine.calendar
        periods = calendar.label(start), calendar.end_label(end)
        clusters = (
            each for record in self._engine.records.accepted for each in (*record.clusters, *record.alarms)
        )
        return {each.regions for each in clusters if (each.start, each.end) == periods}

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
        fits = 0
        for period in periods:
            if period in expected:
                continue
            if (fits := fits + 1) > _MOST_FITS:
                break
            if fit := await self._fit(subject, period, fresh=False):
                sums = fit.expected[:, fit.monitor.regions.positions(ids)].sum(axis=1).tolist()
                expected = dict(enumerate(sums, period - len(sums) + 1)) | expected
        return expected
