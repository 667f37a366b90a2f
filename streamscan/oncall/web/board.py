"""Everything that the page shows of one engine, as the API's documents. Small counts are masked."""

from __future__ import annotations

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial

from streamscan.base.waiting import RightOfWay, WorkLock
from streamscan.oncall.health.faults import Assessment
from streamscan.oncall.health.scans import scan_faults
from streamscan.oncall.outbreaks import Outbreaks, ToldCluster
from streamscan.oncall.verdicts import Answer, Review, Signed, Verdict
from streamscan.oncall.visit_source import OwnVisits, VisitSource
from streamscan.oncall.web import answers
from streamscan.oncall.web.cluster_views import ClusterViews
from streamscan.oncall.web.entries import Document, entry_of, leads, masked
from streamscan.oncall.web.explainer import Explainer
from streamscan.oncall.web.morning import Watching, morning
from streamscan.oncall.web.series import Choice, series
from streamscan.oncall.web.snapshot import Snapshot, latest_periods
from streamscan.oncall.web.status import (
    feed_states,
    local_time,
    monitor_state,
    quality_rows,
    region_states,
    stream_states,
)
from streamscan.oncall.web.view_cache import ViewCache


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
        self._visits = visits or OwnVisits(self.engine, self._lock)
        self._clusters = ClusterViews(outbreaks, Explainer(self.engine, self._lock, one_off), self._now)
        self._views = ViewCache(self.engine, right_of_way)
        self._briefings, self._feeds = ViewCache(self.engine), ViewCache(self.engine)
        """These queue apart, since the first may wait for a shard, and the banner waits for the second."""

    def _now(self) -> float | None:
        return self._clock() if self._clock else None

    def health(self) -> Assessment:
        """As far as the scan records show it. A worker knows more."""
        return Assessment(scan_faults(self.engine, self._now()))

    async def monitors(self, health: Assessment | None = None) -> Document:
        engine, now = self.engine, self._now()
        quality = await self._visits.quality(now)
        feeds = await self._feeds.get(None, partial(asyncio.to_thread, feed_states, engine))
        heard = self._visits.last_heard()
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
                | {
                    "verdicts": answers.shown_record(
                        self.verdicts.track_record(*engine.records.names_of(name))
                    )
                }
                for name in engine.monitors
            ],
            "feeds": [
                feed | {"last_heard": local_time(engine, heard.get(feed["facility"]))} for feed in feeds
            ],
            "regions": region_states(engine),
            "streams": stream_states(engine),
            "quality": quality_rows(quality, engine.settings.mask_below),
        }

    def scans(self, monitor: str | None, limit: int) -> Document:
        records = [each for each in reversed(self.engine.records.accepted) if monitor in (None, each.monitor)]
        return {
            "scans": [
                masked(self.engine, each.model_copy(update={"tracks": (), "members": ()}))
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
                entries.append(self._with_answer(entry_of(self.outbreaks, told), told))
        return {"alarms": entries}

    def _with_answer(self, entry: Document, told: ToldCluster) -> Document:
        outbreak = self.outbreaks.of(told)
        verdict = self.outbreaks.standing_verdict(outbreak.id) if entry["tier"] == "alarm" else None
        review = self.outbreaks.standing_review(outbreak)
        return entry | {
            "verdict": verdict and answers.shown(verdict, self.engine),
            "review": review and answers.shown(review, self.engine),
        }

    async def verdict_on(self, key: str, answer: Answer) -> Verdict | None:
        """The record to write. None if there is no such alarm."""
        await self._lock.run(self.engine.counted.tally)
        if (told := self.outbreaks.cluster(key)) is None:
            return None
        return answers.verdict_on(self.outbreaks, told, answer, self._now() or time.time())

    async def review_of(self, key: str, signed: Signed) -> Review | None:
        if (told := self.outbreaks.cluster(key)) is None:
            return None
        return answers.review_of(self.outbreaks, told, signed, self._now() or time.time())

    async def alarm(self, key: str) -> Document | None:
        """`key` is the id of a cluster or of any of its alarms."""
        if (told := self.outbreaks.cluster(key)) is None:
            return None
        cluster_id = told.shown.cluster_id
        view, described = await self._views.get(
            ("alarm", cluster_id), partial(self._clusters.alarm, cluster_id, told)
        )
        briefing = None
        if described:
            briefing = await self._briefings.get(cluster_id, partial(self._visits.briefing, described))
        entry = self._with_answer(view["alarm"], self.outbreaks.cluster(cluster_id) or told)
        given = self.outbreaks.all_verdicts(entry["outbreak_id"]) if entry["tier"] == "alarm" else []
        return view | {
            **(briefing.to_dict() if briefing else {"who": None, "who_summary": None, "doubts": []}),
            "alarm": entry,
            "verdicts": [answers.shown(each, self.engine) for each in given],
        }

    async def overview(self, monitor: str, stream: str | None = None, rank: int | None = None) -> Document:
        """Of a family it shows one stream: by default that of its strongest cluster, or else the commonest.

        With `rank` it shows that of the listed clusters, from 1 on.
        """
        return await self._views.get(
            ("monitor", monitor, stream, rank), partial(self._clusters.overview, monitor, stream, rank)
        )

    async def morning(self) -> Document:
        async def make() -> Document:
            return await asyncio.to_thread(
                morning, Snapshot.of(self.outbreaks, now), Watching.of(self.engine)
            )

        now = self._now()
        return await self._views.get(("morning", latest_periods(self.engine, now)), make)

    async def series(self, choice: Choice) -> Document:
        """It reads the latest snapshot of the tallies, and takes no lock."""

        async def make() -> Document:
            return await asyncio.to_thread(series, Snapshot.of(self.outbreaks, now), choice)

        now = self._now()
        return await self._views.get((choice, latest_periods(self.engine, now)), make)

    async def map(self) -> Document:
        return await self._clusters.map()
