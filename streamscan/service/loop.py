"""The base of the worker's services: one task that outlasts the log's outages."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from mode import Service

from streamscan.service.monitoring.metrics import Metrics

T = TypeVar("T")

log = logging.getLogger(__name__)


class Loop(Service):
    """Calls `run` over and over. The log fails with an `OSError`; any other error stops the worker."""

    patience = 0.0
    """Seconds that `run` is given to notice `should_stop` before it is cancelled."""

    def __init__(self, task: str, metrics: Metrics) -> None:
        super().__init__()
        self.metrics, self._name = metrics, task
        self._errors = metrics.kafka_errors.labels(task)
        self._running: asyncio.Task[None] | None = None

    async def run(self) -> None:
        raise NotImplementedError

    async def on_start(self) -> None:
        self._running = asyncio.create_task(self._keep_running())

    async def on_stop(self) -> None:
        if self._running:
            await asyncio.wait([self._running], timeout=self.patience)
            self._running.cancel()
            await asyncio.wait([self._running], timeout=3)

    async def insist(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Try until the log lets it succeed."""
        while True:
            try:
                return await attempt()
            except OSError as error:
                self._errors.inc()
                log.warning("the log failed; trying again", extra={"task": self._name, "error": repr(error)})
                await asyncio.sleep(1)

    async def _keep_running(self) -> None:
        try:
            while not self.should_stop:
                await self.insist(self.run)
        except Exception as error:
            await self.crash(error)


class Repeating(Loop):
    """One more job of some service."""

    def __init__(self, task: str, metrics: Metrics, work: Callable[[], Awaitable[None]]) -> None:
        super().__init__(task, metrics)
        self._work = work

    async def run(self) -> None:
        await self._work()
