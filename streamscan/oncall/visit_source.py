"""What the page and the receivers ask of the visits themselves, and not of their tallies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

from streamscan.base.waiting import WorkLock
from streamscan.cases.quality import Quality
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.engine import Engine
from streamscan.oncall.health.feed_quality import RecentQuality

if TYPE_CHECKING:
    from streamscan.oncall.triage.briefing import Briefing


class VisitSource(Protocol):
    """One ledger, or the shards together."""

    async def briefing(self, alarm: Alarm) -> Briefing | None:
        """None if its visits are no longer at hand."""

    async def quality(self, now: float | None) -> list[Quality]:
        """Of the last week. The same list, as long as nothing has changed."""

    def last_heard(self) -> Mapping[str, int]:
        """When each facility's latest message came."""


class OwnVisits:
    """Those of an engine's own ledger, which the `lock` guards."""

    def __init__(self, engine: Engine, lock: WorkLock) -> None:
        self._engine, self._lock = engine, lock
        self._quality = RecentQuality(engine.ledger, engine.ledger)

    async def briefing(self, alarm: Alarm) -> Briefing | None:
        def make() -> Briefing | None:
            from streamscan.oncall.triage.briefing import briefing_of  # It loads SciPy.

            return briefing_of(self._engine, alarm)

        return await self._lock.run(make)

    async def quality(self, now: float | None) -> list[Quality]:
        if self._quality.is_due():
            await self._lock.run(lambda: self._quality.work_out(now))
        return self._quality.found

    def last_heard(self) -> Mapping[str, int]:
        return self._engine.ledger.visits.last_heard()
