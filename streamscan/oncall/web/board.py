"""Everything that the page shows of one engine, as the API's documents. Small counts are masked."""

from __future__ import annotations

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from streamscan.engine.alarms.masking import mask
from streamscan.engine.engine import Engine, Revision
from streamscan.engine.job import Job
from streamscan.oncall.health.faults import Assessment
from streamscan.oncall.health.feed_quality import RecentQuality
from streamscan.oncall.health.scans import scan_faults
from streamscan.oncall.verdicts import Answer, Verdict, Verdicts
from streamscan.oncall.web import answers
from streamscan.oncall.web.drawing import Drawing
from streamscan.oncall.web.explainer import Explainer
from streamscan.oncall.web.outbreaks import Outbreaks, ToldCluster
from streamscan.oncall.web.status import (
    feed_states,
    local_time,
    monitor_state,
    quality_rows,
    region_states,
    scores,
)

Document = dict[str, Any]

_AFTERMATH = 7
"""The periods shown after a cluster's window."""
_PATIENCE = 10
"""While cases stream in, a view is reused for this many times as long as it took to make."""
_KEPT_VIEWS = 32


@dataclass(frozen=True)
class _View:
    """A document that was costly to make."""

    document: Document
    revision: Revision
    good_until: float

    def will_do(self, revision: Revision, now: float) -> bool:
        same_records = revision.records == self.revision.records
        return same_records and (revision.counts == self.revision.counts or now < self.good_until)


class Board:
    """Answers the page's questions about an engine. Use it on the event loop that owns the engine."""

    def __init__(
        self,
        engine: Engine,
        clock: Callable[[], float] | None = None,
        scanned_at: Mapping[str, float] | None = None,
        job: Callable[[str, int], Job] | None = None,
        verdicts: Verdicts | None = None,
    ) -> None:
        """A report has no `clock`. `job` stands in for `engine.explain` where scans were not routine."""
        self.engine, self._clock = engine, clock
        self.verdicts = verdicts or Verdicts()
        self._scanned_at = {} if scanned_at is None else scanned_at
        self._explainer = Explainer(engine, job or engine.explain)
        self._gathered: tuple[int, Outbreaks] | None = None
        self._drawn: asyncio.Future[tuple[Drawing, Document]] | None = None
        self._views: dict[tuple[str, str], _View] = {}
        self._quality = RecentQuality()
        self._busy = asyncio.Lock()

    @property
    def _sequence(self) -> int:
        return self.engine.revision().records

    @property
    def outbreaks(self) -> Outbreaks:
        if self._gathered is None or self._gathered[0] != self._sequence:
            self._gathered = self._sequence, Outbreaks(self.engine)
        return self._gathered[1]

    def _masked(self, message: Any) -> Document:
        return mask(message.to_dict(), self.engine.settings.mask_below)

    def health(self) -> Assessment:
        """As far as the scan records show it. A worker knows more."""
        return Assessment(scan_faults(self.engine, self._clock() if self._clock else None))

    def monitors(self, health: Assessment | None = None) -> Document:
        engine, now = self.engine, self._clock() if self._clock else None
        health = health or self.health()
        return {
            "trouble": health.trouble,
            "faults": [asdict(fault) | {"text": fault.sentence} for fault in health.faults],
            "now": local_time(engine, now),
            "period": engine.calendar.unit,
            "timezone": engine.calendar.timezone,
            "mask_below": engine.settings.mask_below,
            "region_count": len(engine.regions),
            "monitors": [
                monitor_state(engine, name, now, self._scanned_at.get(name))
                | {"verdicts": answers.shown_record(self.verdicts.track_record(name))}
                for name in engine.states()
            ],
            "feeds": feed_states(engine),
            "regions": region_states(engine),
            "quality": quality_rows(self._quality.of(engine, now), engine.settings.mask_below),
        }

    def scans(self, monitor: str | None, limit: int) -> Document:
        records = [each for each in reversed(self.engine.records()) if monitor in (None, each.monitor)]
        return {"scans": [self._masked(each.model_copy(update={"tracks": ()})) for each in records[:limit]]}

    def alarms(self, limit: int | None = None) -> Document:
        """`limit` counts the outbreaks of each tier that have ended, so that it hides no active one."""
        entries, ended = [], Counter[str]()
        for told in self.outbreaks.leads():
            if not told.open:
                ended[told.shown.tier] += 1
            if told.open or limit is None or ended[told.shown.tier] <= limit:
                entries.append(self._with_verdict(self._entry(told)))
        return {"alarms": entries}

    def _entry(self, told: ToldCluster) -> Document:
        parts, last = self.outbreaks.parts[told.shown.outbreak_id], told.alarms[-1]
        return self._masked(told.shown) | {
            "active": told.open is not None,
            "quiet_scans": told.open.quiet if told.open else 0,
            "opened": told.in_tier[0].period,
            "ended": last.period if last.status == "ended" else None,
            "monitors": list(dict.fromkeys(part.shown.monitor for part in parts)),
        }

    def _with_verdict(self, entry: Document) -> Document:
        merged = self.outbreaks.mergers.with_merged(entry["outbreak_id"])
        verdict = self.verdicts.standing(*merged) if entry["tier"] == "alarm" else None
        return entry | {"verdict": verdict and answers.shown(verdict, self.engine)}

    def verdict_on(self, key: str, answer: Answer) -> Verdict | None:
        """The record to write. None if there is no such alarm."""
        if (told := self.outbreaks.clusters.get(key)) is None:
            return None
        now = self._clock() if self._clock else time.time()
        return answers.verdict_on(told, answer, self.outbreaks, self.engine, self.verdicts, now)

    async def alarm(self, key: str) -> Document | None:
        """`key` is the id of a cluster or of any of its alarms."""
        if (told := self.outbreaks.clusters.get(key)) is None:
            return None
        view = await self._cached(("alarm", told.shown.cluster_id), partial(self._alarm, key))
        entry = self._with_verdict(view["alarm"])
        merged = self.outbreaks.mergers.with_merged(entry["outbreak_id"])
        given = self.verdicts.history(*merged) if entry["tier"] == "alarm" else []
        return view | {"alarm": entry, "verdicts": [answers.shown(each, self.engine) for each in given]}

    async def _alarm(self, key: str) -> Document:
        engine, outbreaks = self.engine, self.outbreaks
        told = outbreaks.clusters[key]
        alarm = told.shown
        end = engine.calendar.period_of(alarm.end)
        last = max(end, min(self._latest(alarm.monitor) or end, end + _AFTERMATH))
        zone = engine.regions.positions(alarm.regions)
        briefing = engine.briefing(alarm) if zone else None
        return {
            **(briefing.to_dict() if briefing else {"who": None, "who_summary": None, "doubts": []}),
            "alarm": self._entry(told),
            "messages": [self._masked(each) for each in told.alarms],
            "related": [self._entry(part) for part in outbreaks.parts[alarm.outbreak_id] if part is not told],
            "scores": scores(engine, alarm.monitor, last, alarm.regions),
            "outline": await asyncio.to_thread((await self._drawing())[0].outline, zone) if zone else None,
            "counts": await self._explainer.counts(alarm.monitor, end, last, alarm) if zone else None,
        }

    async def overview(self, monitor: str) -> Document:
        return await self._cached(("monitor", monitor), partial(self._overview, monitor))

    async def _overview(self, monitor: str) -> Document:
        state, last = self.engine.state(monitor), self._latest(monitor)
        if state.closed is None or last is None:
            return {"monitor": monitor, "clusters": [], "scores": [], "counts": None}
        return {
            "monitor": monitor,
            "clusters": self._masked(state.last_close)["clusters"],
            "scores": scores(self.engine, monitor, last, ()),
            "counts": await self._explainer.counts(monitor, state.closed, last, None),
        }

    def _latest(self, monitor: str) -> int | None:
        """The open period if the monitor looks at it, or else the last that it has closed."""
        open_period = self.engine.open_period(monitor, self._clock()) if self._clock else None
        return self.engine.state(monitor).closed if open_period is None else open_period

    async def _cached(self, key: tuple[str, str], make: Callable[[], Awaitable[Document]]) -> Document:
        """One view is made at a time, and seldom, so that no number of readers can slow the scans much."""
        async with self._busy:
            revision, began = self.engine.revision(), time.monotonic()
            kept = self._views.get(key)
            if kept is None or not kept.will_do(revision, began):
                document = await make()
                took = time.monotonic() - began
                kept = self._views[key] = _View(document, revision, good_until=began + _PATIENCE * took)
                if len(self._views) > _KEPT_VIEWS:
                    del self._views[next(iter(self._views))]
            return kept.document

    async def map(self) -> Document:
        return (await self._drawing())[1]

    async def _drawing(self) -> tuple[Drawing, Document]:
        def draw() -> tuple[Drawing, Document]:
            drawing = Drawing(self.engine.regions)
            return drawing, drawing.to_dict()

        self._drawn = self._drawn or asyncio.ensure_future(asyncio.to_thread(draw))
        return await asyncio.shield(self._drawn)
