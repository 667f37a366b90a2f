"""Looks up for the receivers what the engine knows of an alarm, and its message does not say."""

from __future__ import annotations

import logging
from collections.abc import Callable
from time import monotonic
from typing import TYPE_CHECKING

from streamscan.engine.alarms.mergers import Mergers
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.engine import Engine
from streamscan.oncall.notify.messages import Notification, Published
from streamscan.oncall.notify.wording import with_details

if TYPE_CHECKING:
    from streamscan.oncall.triage.briefing import Briefing

_FRESH_SECONDS = 300

log = logging.getLogger(__name__)


class AlarmLookup:
    """A briefing goes through all visits on the event loop. So all receivers and retries share one for a while."""

    def __init__(self, engine: Callable[[], Engine]) -> None:
        self._engine = engine
        self._kept: dict[str, tuple[float, Briefing | None]] = {}
        """By the id of the alarm, with the time when each was made."""
        self._mergers: tuple[int, Mergers] | None = None
        """With the number of records that it was made from."""

    def with_merged(self, outbreak_id: str) -> list[str]:
        """As the page has them."""
        engine = self._engine()
        if self._mergers is None or self._mergers[0] != engine.revision().records:
            alarms = (alarm for record in engine.records() for alarm in record.alarms)
            self._mergers = engine.revision().records, Mergers(alarms)
        return self._mergers[1].with_merged(outbreak_id)

    def busiest(self, published: Published) -> int:
        """If this worker lacks the monitor, the whole window stands in, which rather tells too much."""
        alarm = self._unmasked(published.id)
        return self._engine().busiest_period(alarm) if alarm else published.observed or 0

    def briefed(self, notification: Notification, *, in_full: bool) -> Notification:
        """With who is affected and any doubts. `in_full` adds a comparison for each field."""
        if notification.kind not in ("page", "update") or not notification.alarm or notification.drill:
            return notification
        if (briefing := self._briefing(notification.alarm["id"])) is None:
            return notification
        comparisons = briefing.comparisons() if in_full else []
        return with_details(notification, last=[*briefing.sentences(), *comparisons])

    def _briefing(self, alarm_id: str) -> Briefing | None:
        now = monotonic()
        self._kept = {
            id: (made, kept) for id, (made, kept) in self._kept.items() if now - made < _FRESH_SECONDS
        }
        if alarm_id not in self._kept:
            if (alarm := self._unmasked(alarm_id)) is None:
                return None
            self._kept[alarm_id] = now, self._made(alarm)
        return self._kept[alarm_id][1]

    def _made(self, alarm: Alarm) -> Briefing | None:
        try:
            return self._engine().briefing(alarm)
        except Exception:  # A page must go out without it.
            log.exception("could not describe an alarm's cases", extra={"id": alarm.id})
            return None

    def _unmasked(self, alarm_id: str) -> Alarm | None:
        """As its scan record has it. None for an end, whose figures are old."""
        alarms = (alarm for record in reversed(self._engine().records()) for alarm in record.alarms)
        return next((each for each in alarms if each.id == alarm_id and each.status != "ended"), None)
