"""The base of the worker's services: one task that outlasts Kafka's outages."""

from __future__ import annotations

import asyncio
import logging
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from aiokafka.errors import KafkaError
from mode import Service

from streamscan.service.metrics import Metrics

T = TypeVar("T")

KAFKA_TROUBLE = (KafkaError, OSError)
"""`TimeoutError` is an `OSError`."""

log = logging.getLogger(__name__)


class StartAgain(Exception):
    """What this worker holds no longer fits the topics. A new process will rebuild it from them."""


class Loop(Service):
    """Calls `run` over and over. An error that is not Kafka's stops the worker."""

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
        """Try until Kafka lets it succeed."""
        while True:
            try:
                return await attempt()
            except KAFKA_TROUBLE as error:
                self._errors.inc()
                log.warning("Kafka failed; trying again", extra={"task": self._name, "error": repr(error)})
                await asyncio.sleep(1)

    async def _keep_running(self) -> None:
        try:
            while not self.should_stop:
                await self.insist(self.run)
        except Exception as error:
            await self.crash(error)


@asynccontextmanager
async def connected(client: Any) -> AsyncIterator[Any]:
    """Like the client's own `async with`, but a broker that is gone cannot hold up the exit."""
    try:
        await client.start()
        yield client
    finally:
        await disconnect(client)


async def disconnect(client: Any) -> None:
    stopping = asyncio.ensure_future(client.stop())
    stopping.add_done_callback(lambda done: done.cancelled() or done.exception())
    await asyncio.wait([stopping], timeout=2)


async def in_thread(work: Callable[[], T]) -> T:
    """Run `work` in a thread of its own, so that it queues behind nothing and holds up no shutdown."""
    outcome: Future[T] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(outcome)


class Changes:
    """Lets tasks wait for a condition on state that others change."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def announce(self) -> None:
        self._event.set()
        self._event = asyncio.Event()

    async def until(self, condition: Callable[[], object], timeout: float | None = None) -> bool:
        """Whether the condition came true in time."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while not condition():
                    await self._event.wait()
        return bool(condition())
