"""Asks the engine for the counts behind a view, without holding up its event loop."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from streamscan.engine.clusters.cluster import Cluster
from streamscan.engine.engine import Engine, Revision
from streamscan.engine.job import Job
from streamscan.oncall.web.evidence import Fit, ZoneSeries, by_region, fit_of

_LEAD_UP = 18
"""The periods shown before a window."""
_MOST_FITS = 12
"""For one series. Each gives the expectation of one window."""
_KEPT_FITS = 100


class Explainer:
    """Repeats a scan's baseline, to show what each region and period was expected to hold."""

    def __init__(self, engine: Engine, job: Callable[[str, int], Job]) -> None:
        self._engine, self._job = engine, job
        self._fits: dict[tuple[str, int], tuple[Revision, Fit | None]] = {}

    def _remembers(self, period: int) -> bool:
        return self._engine.remembers(self._engine.calendar.start(period))

    async def _fit(self, monitor: str, period: int, fresh: bool) -> Fit | None:
        """One that need not be `fresh` is kept until the monitor's next record."""
        engine = self._engine
        if not engine.remembers(engine.oldest_needed(monitor, period)):
            return None
        now = Revision(engine.revision().counts, engine.state(monitor).sequence)
        then, fit = self._fits.pop((monitor, period), (None, None))
        if then is None or then.records != now.records or (fresh and then.counts != now.counts):
            then, fit = now, await asyncio.to_thread(fit_of, self._job(monitor, period))
        self._fits[monitor, period] = then, fit
        if len(self._fits) > _KEPT_FITS:
            del self._fits[next(iter(self._fits))]
        return fit

    async def counts(
        self, monitor: str, end: int, last: int, cluster: Cluster | None
    ) -> dict[str, Any] | None:
        """Of a cluster, or the whole map, in the window up to `end`. The series runs on to `last`.

        `None` if the cases have expired, or are too few for a baseline.
        """
        engine, floor = self._engine, self._engine.settings.mask_below
        if (fit := await self._fit(monitor, end, fresh=True)) is None:
            return None
        zone = engine.regions.positions(cluster.regions) if cluster else []
        start = end - min(cluster.duration if cluster else len(fit.observed), len(fit.observed)) + 1
        summed = zone if cluster else list(range(len(engine.regions)))
        began = min(start, engine.first_period() or start)
        periods = [at for at in range(max(start - _LEAD_UP, began), last + 1) if self._remembers(at)]

        selections = engine.state(monitor).settings.scored_as(fit.streams)
        cases = {at: sum(engine.count_cases(each, summed, at, at) for each in selections) for at in periods}
        scored = fit.observed[start - end - 1 :, summed].sum(axis=1).tolist()
        course = ZoneSeries.of(
            {at: engine.calendar.label(at) for at in periods},
            cases | dict(enumerate(scored, start)),
            await self._expected(monitor, summed, [end, *range(last, end, -1), *reversed(periods)]),
            window=slice(start - periods[0], end + 1 - periods[0]),
            open=not engine.state(monitor).has_closed(last),
        )
        return {
            "start": engine.calendar.label(start),
            "end": engine.calendar.end_label(end),
            **by_region(fit, end - start + 1, engine.regions, zone, floor),
            "series": course.series(floor),
            "trend": course.trend(floor),
        }

    async def _expected(self, monitor: str, zone: list[int], periods: Sequence[int]) -> dict[int, float]:
        """What scans expected of a zone. Of those that cover a period, the first in `periods` is taken."""
        expected: dict[int, float] = {}
        fits = 0
        for period in periods:
            if period in expected:
                continue
            if (fits := fits + 1) > _MOST_FITS:
                break
            if fit := await self._fit(monitor, period, fresh=False):
                sums = fit.expected[:, zone].sum(axis=1).tolist()
                expected = dict(enumerate(sums, period - len(sums) + 1)) | expected
        return expected
