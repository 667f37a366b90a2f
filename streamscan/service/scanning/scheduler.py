"""The leader's duty to ask for scans. It looks only at what is still undone, so any worker can take it over."""

from __future__ import annotations

from collections.abc import Mapping

from streamscan.service.context import Duty, WorkerContext
from streamscan.service.log.records import Outgoing
from streamscan.service.scanning.requests import Request

_REPEAT_SECONDS = 2


class Scheduler(Duty):
    """Keeps requesting whatever the wall clock has made due and has no scan record."""

    def __init__(self, context: WorkerContext, partitions: Mapping[str, int]) -> None:
        super().__init__("schedule", context)
        self._partitions = partitions

    def _requests(self) -> list[Outgoing]:
        engine, now = self.replica.engine, self.clock.now()
        due = engine.settings.last_due(now)
        return [
            Outgoing(self.topics.scan_requests, name.encode(), request.to_json(), partition)
            for name, partition in self._partitions.items()
            if (upcoming := self.replica.upcoming(name, now)) is not None and upcoming <= due
            if (request := Request(name, engine.calendar.label(due)))
        ]

    async def run(self) -> None:
        if self.leads() and (requests := self._requests()):
            await self.publisher.publish(*requests)
            await self.sleep(_REPEAT_SECONDS)
        else:
            await self.sleep(0.25)
