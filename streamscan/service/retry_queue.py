"""Records that should be written, but must not hold up others while they cannot be."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from itertools import islice
from typing import Generic, TypeVar

from streamscan.base.waiting import Changes
from streamscan.service.log.records import Outgoing
from streamscan.service.loop import Loop
from streamscan.service.monitoring.metrics import Metrics
from streamscan.service.publisher import Publisher

Name = TypeVar("Name", bound=Hashable)

_AT_ONCE = 5000
_USUAL_SECONDS = 2


class RetryQueue(Loop, Generic[Name]):
    """Keeps them in memory, by a name of the caller's, and tries until the log has them."""

    def __init__(self, task: str, publisher: Publisher, metrics: Metrics) -> None:
        super().__init__(task, metrics)
        self._publisher, self._changes = publisher, Changes()
        self.waiting: dict[Name, Outgoing] = {}

    async def post(self, records: Mapping[Name, Outgoing]) -> None:
        """Returns once they are written, or at once if earlier ones are stuck, or after two seconds."""
        is_stuck = bool(self.waiting)
        self.waiting |= records
        self._changes.announce()
        if not is_stuck:
            await self._changes.until(lambda: not self.waiting, _USUAL_SECONDS)

    async def run(self) -> None:
        await self._changes.until(lambda: self.waiting)
        batch = dict(islice(self.waiting.items(), _AT_ONCE))
        await self._publisher.publish(*batch.values())
        for name in batch:
            del self.waiting[name]
        self._changes.announce()
