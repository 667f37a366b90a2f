"""Everything that the page shows of one engine, as the API's documents. Small counts are masked."""

from __future__ import annotations

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from streamscan.base.masking import mask
from streamscan.base.waiting import RightOfWay, WorkLock
from streamscan.engine.clusters.cluster import member_of
from streamscan.engine.families.family_job import FamilyJob
from streamscan.oncall.health.faults import Assessment
from streamscan.oncall.health.scans import scan_faults
from streamscan.oncall.outbreaks import Outbreaks, ToldCluster
from streamscan.oncall.verdicts import Answer, Verdict
from streamscan.oncall.visit_source import OwnVisits, VisitSource
from streamscan.oncall.web import answers
from streamscan.oncall.web.explainer import Explainer, Subject
from streamscan.oncall.web.members import member_rows
from streamscan.oncall.web.ranking import leads
from streamscan.oncall.web.status import (
    feed_states,
    local_time,
    monitor_state,
    quality_rows,
    region_states,
    scores,
    stream_states,
)

if TYPE_CHECKING:
    from streamscan.oncall.web.drawing import Drawing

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
    records: int
    counts: int
    """The revisions of both when it was made."""
    good_until: float

    def will_do(self, records: int, counts: int, now: float) -> bool:
        """A shard that has not said who is affected may do so next time, with no change in the counts."""
        is_whole = self.document.get("who", {}) is not None
        return records == self.records and ((counts == self.counts and is_whole) or now < self.good_until)


class Board:
    """Answers the page's questions about an engine. Use it on the event loop that owns the engine."""

    def __init__(
        self,
        outbreaks: Outbreaks,
        clock: Callable[[], float] | None = None,
        scanned_at: Mapping[str, float] | None = None,
        lock: WorkLock | None = None,
        one_off: bool = False,
        visits: VisitSource | None = None,
        right_of_way: RightOfWay | None = None,
    ) -> None:
        """A report has no `clock`. `lock` guards the ledger. `one_off` says that `Engine.analyse` made the records."""
        self.outbreaks, self.engine, self.verdicts = outbreaks, outbreaks.engine, outbreaks.verdicts
        self._clock, self._lock = clock, lock or WorkLock()
        self._scanned_at = {} if scanned_at is None else scanned_at
        self._explainer = Explainer(self.engine, self._lock, one_off)
        self._drawn: asyncio.Future[tuple[Drawing, Document]] | None = None
        self._views: dict[tuple[str, str], _View] = {}
        self._visits = visits or OwnVisits(self.engine, self._lock)
        self._busy, self._right_of_way = asyncio.Lock(), right_of_way or RightOfWay()

    def _masked(self, message: Any) -> Document:
        return mask(message.to_dict(), self.engine.settings.mask_below)

    def health(self) -> Assessment:
        """As far as the scan records show it. A worker knows more."""
        return Assessment(scan_faults(self.engine, self._clock() if self._clock else None))

    async def monitors(self, health: Assessment | None = None) -> Document:
        engine, now = self.engine, self._clock() if self._clock else None
        quality = await self._visits.quality(now)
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
                monitor_state(self.outbreaks, name, now, self._scanned_at.get(name))
                | {"verdicts": answers.shown_record(self.verdicts.track_record(name))}
                for name in engine.monitors
            ],
            "feeds": feed_states(engine),
            "regions": region_states(engine),
            "streams": stream_states(engine),
            "quality": quality_rows(quality, engine.settings.mask_below),
        }

    def scans(self, monitor: str | None, limit: int) -> Document:
        records = [each for each in reversed(self.engine.records.accepted) if monitor in (None, each.monitor)]
        return {
            "scans": [
                self._masked(each.model_copy(update={"tracks": (), "members": ()}))
                for each in records[:limit]
            ]
        }

    def alarms(self, limit: int | None = None) -> Document:
        """`limit` counts the outbreaks of each tier that have ended, so that it hides no active one."""
        entries, ended = [], Counter[str]()
        for told in leads(self.outbreaks):
            if not told.open:
                ended[told.shown.tier] += 1
            if told.open or limit is None or ended[told.shown.tier] <= limit:
                entries.append(self._with_verdict(self._entry(told)))
        return {"alarms": entries}

    def _entry(self, told: ToldCluster) -> Document:
        parts, last = self.outbreaks.of(told).clusters, told.alarms[-1]
        return self._masked(told.shown) | {
            "active": told.open is not None,
            "quiet_scans": told.open.quiet if told.open else 0,
            "opened": told.in_tier[0].period,
            "ended": last.period if last.status == "ended" else None,
            "monitors": list(dict.fromkeys(part.shown.monitor for part in parts)),
        }

    def _with_verdict(self, entry: Document) -> Document:
        verdict = self.outbreaks.standing_verdict(entry["outbreak_id"]) if entry["tier"] == "alarm" else None
        return entry | {"verdict": verdict and answers.shown(verdict, self.engine)}

    async def verdict_on(self, key: str, answer: Answer) -> Verdict | None:
        """The record to write. None if there is no such alarm."""
        await self._lock.run(self.engine.counted.tally)
        if (told := self.outbreaks.cluster(key)) is None:
            return None
        return answers.verdict_on(self.outbreaks, told, answer, self._clock() if self._clock else time.time())

    async def alarm(self, key: str) -> Document | None:
        """`key` is the id of a cluster or of any of its alarms."""
        if (told := self.outbreaks.cluster(key)) is None:
            return None
        view = await self._cached(
            ("alarm", told.shown.cluster_id), partial(self._alarm, told.shown.cluster_id)
        )
        entry = self._with_verdict(view["alarm"])
        given = self.outbreaks.all_verdicts(entry["outbreak_id"]) if entry["tier"] == "alarm" else []
        return view | {"alarm": entry, "verdicts": [answers.shown(each, self.engine) for each in given]}

    async def _alarm(self, cluster_id: str) -> Document:
        engine, told = self.engine, self.outbreaks.cluster(cluster_id)
        assert told
        alarm, outbreak = told.shown, self.outbreaks.of(told)
        monitor, end = engine.monitors[alarm.monitor], engine.calendar.period_of(alarm.end)
        last = max(end, min(self._last_scanned(alarm.monitor) or end, end + _AFTERMATH))
        zone = engine.regions.positions(alarm.regions if alarm.place == "region" else alarm.homes)
        subject, is_known = Subject(alarm.monitor, member_of(alarm.member)), zone or alarm.place == "facility"
        # Beside the counts that are shown, the outbreak's total could give hidden ones away.
        observed = None if engine.settings.mask_below > 1 else outbreak.observed
        view = {
            "alarm": self._entry(told),
            "outbreak": {"began": outbreak.began, "regions": outbreak.regions, "observed": observed},
            "messages": [self._masked(each) for each in told.alarms],
            "related": [self._entry(part) for part in outbreak.clusters if part is not told],
            "scores": scores(engine, subject, monitor.scanning(last), alarm.regions),
        }
        briefing = await self._visits.briefing(alarm) if is_known else None
        return view | {
            **(briefing.to_dict() if briefing else {"who": None, "who_summary": None, "doubts": []}),
            "outline": await asyncio.to_thread((await self._drawing())[0].outline, zone) if zone else None,
            "counts": await self._explainer.counts(subject, end, last, alarm) if is_known else None,
        }

    async def overview(self, monitor: str, stream: str | None = None) -> Document:
        """Of a family it shows one stream: by default the commonest."""
        return await self._cached((f"monitor {stream!r}", monitor), partial(self._overview, monitor, stream))

    async def _overview(self, name: str, stream: str | None) -> Document:
        engine, last = self.engine, self._last_scanned(name)
        monitor, state = engine.monitors[name], engine.records.state(name)
        view: Document = {
            "monitor": name,
            "clusters": [],
            "scores": [],
            "counts": None,
            "members": [],
            "stream": None,
        }
        if state.closed is None or last is None:
            return view
        if monitor.settings.each and isinstance(
            job := await self._explainer.job(name, state.closed), FamilyJob
        ):
            rows = await asyncio.to_thread(member_rows, job, state.last_close, engine.settings.mask_below)
            streams = [row["stream"] for row in rows]
            view |= {"members": rows, "stream": stream if stream in streams else next(iter(streams), None)}
        subject = Subject(name, () if view["stream"] is None else (("stream", view["stream"]),))
        return view | {
            "clusters": self._masked(state.last_close)["clusters"],
            "scores": scores(engine, subject, monitor.scanning(last), ()),
            "counts": await self._explainer.counts(subject, monitor.last_scanned(state.closed), last, None),
        }

    def _last_scanned(self, name: str) -> int | None:
        """The open period if the monitor looks at it, or else the last whose cases it has scanned."""
        engine = self.engine
        open_period = engine.schedule.open_period(name, self._clock()) if self._clock else None
        period = engine.records.state(name).closed if open_period is None else open_period
        return None if period is None else engine.monitors[name].last_scanned(period)

    async def _cached(self, key: tuple[str, str], make: Callable[[], Awaitable[Document]]) -> Document:
        """One view is made at a time, and seldom, so that no number of readers can slow the scans much."""
        async with self._busy:
            records, began = self.engine.records.revision, time.monotonic()
            counts, kept = self.engine.counted.revision, self._views.get(key)
            if kept is None or not kept.will_do(records, counts, began):
                with self._right_of_way.taken():
                    document = await make()
                good_until = began + _PATIENCE * (time.monotonic() - began)
                kept = self._views[key] = _View(document, records, counts, good_until)
                if len(self._views) > _KEPT_VIEWS:
                    del self._views[next(iter(self._views))]
            return kept.document

    async def map(self) -> Document:
        return (await self._drawing())[1]

    async def _drawing(self) -> tuple[Drawing, Document]:
        def draw() -> tuple[Drawing, Document]:
            from streamscan.oncall.web.drawing import Drawing  # It loads SciPy and Shapely.

            drawing = Drawing(self.engine.regions)
            return drawing, drawing.to_dict()

        self._drawn = self._drawn or asyncio.ensure_future(asyncio.to_thread(draw))
        return await asyncio.shield(self._drawn)
