"""Deletes the scan records that no scan and no line list needs any more, and the verdicts on them."""

from __future__ import annotations

import asyncio
import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from streamscan.base.errors import InputError
from streamscan.base.waiting import in_thread
from streamscan.service.context import Duty, WorkerContext
from streamscan.service.journal import verdict_key
from streamscan.service.log import connect
from streamscan.service.log.records import Outgoing

_EVERY_SECONDS = 86_400
_SPARE_DAYS = 30

log = logging.getLogger(__name__)


def stale_keys(keys: Iterable[bytes], periods_kept: Mapping[str, int]) -> list[bytes]:
    """Of the keys of scan records, in the topic's order, those before each monitor's last so many periods.

    Periods are counted, not dated, so that a wrong clock deletes nothing. Unknown monitors keep as many as any.
    """
    by_monitor: dict[str, list[tuple[str, bytes]]] = defaultdict(list)
    for key in keys:
        if len(parts := key.decode(errors="replace").rsplit("/", 3)) == 4:
            by_monitor[parts[0]].append((parts[1], key))
    stale = []
    for monitor, records in by_monitor.items():
        kept, periods = periods_kept.get(monitor, max(periods_kept.values())), set()
        for period, key in reversed(records):
            periods.add(period)
            if len(periods) > kept:
                stale.append(key)
    return stale[::-1]


class Trimmer(Duty):
    """Once a day, writes an empty record under each stale key. Compaction then removes both."""

    def __init__(self, context: WorkerContext) -> None:
        super().__init__("trim", context)
        self._due = 0.0

    async def run(self) -> None:
        await asyncio.sleep(5)
        if (
            not (self.leads() and self.context.log_watch.peers.are_all_like_us)
            or self.clock.elapsed() < self._due
        ):
            return
        self._due = self.clock.elapsed() + _EVERY_SECONDS
        await self._trim_verdicts()
        try:
            stale = await in_thread(lambda: stale_keys(self._standing_keys(), self._periods_kept()))
        except InputError as error:
            raise ConnectionError(str(error)) from None
        if stale:
            await self.publisher.publish(*(Outgoing(self.topics.scans, key, None, 0) for key in stale))
            log.info("trimmed the scans topic", extra={"records": len(stale)})

    async def _trim_verdicts(self) -> None:
        """They are kept as long as alarms are, and as long as the page shows their outbreak."""
        verdicts = self.replica.journal.verdicts
        oldest = self.clock.now() - self.config.kafka.retention.alarms * 86_400
        shown = {outbreak.id for outbreak in self.replica.outbreaks.all()}
        past = [
            verdicts.of(outbreak_id) for outbreak_id in verdicts.outbreak_ids() if outbreak_id not in shown
        ]
        keys = [verdict_key(verdict) for given in past if given[-1].at < oldest for verdict in given]
        reviews = (each for outbreak_id, each in verdicts.reviews.items() if outbreak_id not in shown)
        keys += [verdict_key(review) for review in reviews if review.at < oldest]
        await self.publisher.publish(*(Outgoing(self.topics.progress, key, None, 0) for key in keys))

    def _periods_kept(self) -> dict[str, int]:
        """With room for a line list, and for periods that a wrong clock has closed."""
        engine = self.replica.engine
        days = engine.retention.lookback_seconds() / 86_400 + _SPARE_DAYS
        spare = math.ceil(days / engine.calendar.days)
        return {name: engine.retention.records_needed(name) + spare for name in engine.monitors}

    def _standing_keys(self) -> list[bytes]:
        standing: dict[bytes, None] = {}
        with connect(self.config) as client:
            for record in client.read(self.topics.scans):
                if record.value is None:
                    standing.pop(record.key or b"", None)
                elif record.key:
                    standing[record.key] = None
        return list(standing)
