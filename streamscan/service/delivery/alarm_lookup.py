"""Looks up for the receivers what the engine knows of an alarm, and its message does not say."""

from __future__ import annotations

import asyncio
import logging
from typing import TYPE_CHECKING

from streamscan.base.waiting import Clock
from streamscan.engine.alarms.messages import Alarm
from streamscan.oncall.extent import extent_of
from streamscan.oncall.notify.messages import Notification, Published
from streamscan.oncall.notify.wording import with_details
from streamscan.oncall.outbreaks import Outbreaks
from streamscan.oncall.visit_source import VisitSource

if TYPE_CHECKING:
    from streamscan.oncall.triage.briefing import Briefing

_FRESH_SECONDS = 300
_RETRY_SECONDS = 30
"""After the shards have not answered."""

log = logging.getLogger(__name__)


class AlarmLookup:
    """A briefing goes through all visits, and cases wait meanwhile. So all receivers and retries share one a while."""

    def __init__(self, outbreaks: Outbreaks, visits: VisitSource, clock: Clock) -> None:
        self._outbreaks, self._visits, self._clock = outbreaks, visits, clock
        self._kept: dict[str, tuple[float, Briefing | None]] = {}
        """By the id of the alarm, with the time until which each will do."""
        self._one_at_a_time = asyncio.Lock()

    def busiest(self, published: Published) -> int:
        """If this worker lacks the monitor, the whole window stands in, which rather tells too much."""
        alarm = self._unmasked(published.id)
        return self._outbreaks.busiest_period(alarm) if alarm else published.observed or 0

    async def briefed(self, notification: Notification, *, in_full: bool) -> Notification:
        """With who is affected and any doubts. `in_full` adds a comparison for each field."""
        if notification.kind not in ("page", "update") or not notification.alarm or notification.drill:
            return notification
        if (briefing := await self._briefing(notification.alarm["id"])) is None:
            return notification
        comparisons = briefing.comparisons() if in_full else []
        return with_details(notification, last=[*briefing.sentences(), *comparisons])

    async def _briefing(self, alarm_id: str) -> Briefing | None:
        async with self._one_at_a_time:
            now = self._clock.elapsed()
            self._kept = {id: (until, kept) for id, (until, kept) in self._kept.items() if now < until}
            if alarm_id not in self._kept:
                if (alarm := self._unmasked(alarm_id)) is None:
                    return None
                try:
                    briefing = await self._visits.briefing(self._since_it_began(alarm))
                except Exception:  # A page must go out without it.
                    log.exception("could not describe an alarm's cases", extra={"id": alarm.id})
                    briefing = None
                self._kept[alarm_id] = now + (_FRESH_SECONDS if briefing else _RETRY_SECONDS), briefing
            return self._kept[alarm_id][1]

    def _since_it_began(self, alarm: Alarm) -> Alarm:
        """A window that has moved on would take the outbreak's first cases for the usual ones."""
        engine, told = self._outbreaks.engine, self._outbreaks.cluster(alarm.id)
        if told is None or alarm.page:
            return alarm
        first = extent_of(engine, self._outbreaks.of(told)).first
        duration = max(engine.calendar.period_of(alarm.end) + 1 - first, alarm.duration)
        start, expected = (
            min(engine.calendar.label(first), alarm.start),
            alarm.expected * duration / alarm.duration,
        )
        return alarm.model_copy(update={"start": start, "duration": duration, "expected": expected})

    def _unmasked(self, alarm_id: str) -> Alarm | None:
        """As its scan record has it. None for an end, whose figures are old."""
        told = self._outbreaks.cluster(alarm_id)
        alarms = reversed(told.alarms) if told else ()
        return next((each for each in alarms if each.id == alarm_id and each.status != "ended"), None)
