"""The clock, and the ways in which a task waits: for a thread, and for a condition. The engine uses none of it."""

from __future__ import annotations

import asyncio
import threading
import time
import traceback
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import TypeVar

T = TypeVar("T")

THREAD_NAME = "streamscan-work"
_LONGEST_PAUSE = 4
"""Of work that gives way, as a multiple of its last turn."""


class Clock:
    """Services are given one, so that a test can give another. Their waits go by the event loop's own."""

    def now(self) -> float:
        """Seconds since 1970. It may jump."""
        return time.time()

    def elapsed(self) -> float:
        """Seconds since some moment, for durations."""
        return time.monotonic()


REAL_TIME = Clock()


async def in_thread(work: Callable[[], T]) -> T:
    """Run `work` in a thread of its own, so that it queues behind nothing and holds up no shutdown."""
    outcome: Future[T] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            _drop_variables(error)
            outcome.set_exception(error)

    threading.Thread(target=run, name=THREAD_NAME, daemon=True).start()
    return await asyncio.wrap_future(outcome)


def _drop_variables(error: BaseException) -> None:
    """Of the frames that it has left. A future ties its error into a cycle, which would hold all that the work held."""
    link: BaseException | None = error
    while link:
        traceback.clear_frames(link.__traceback__)
        link = link.__context__


class WorkLock(asyncio.Lock):
    """Guards something that is used both on the event loop and, for slow work, in threads."""

    async def run(self, work: Callable[[], T]) -> T:
        """In a thread, which holds the lock to its end even if the caller is cancelled."""
        await self.acquire()
        running = asyncio.ensure_future(in_thread(work))
        running.add_done_callback(lambda _: self.release())
        return await asyncio.shield(running)

    async def do(self, work: Callable[[], T], *, in_a_thread: bool) -> T:
        if in_a_thread:
            return await self.run(work)
        async with self:
            return work()


class Changes:
    """Lets tasks wait for a condition on state that others change."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def announce(self) -> None:
        self._event.set()
        self._event = asyncio.Event()

    async def next(self, timeout: float) -> None:
        """Returns at the next announcement, or after so many seconds."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._event.wait()

    async def until(self, condition: Callable[[], object], timeout: float | None = None) -> bool:
        """Whether the condition came true in time."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while not condition():
                    await self._event.wait()
        return bool(condition())


class RightOfWay:
    """Threads share the interpreter. So work that can wait gives way to work for which somebody is waiting."""

    def __init__(self) -> None:
        self._takers, self._changes, self._queue = 0, Changes(), asyncio.Lock()
        self._last_turn = 0.0

    @contextmanager
    def taken(self) -> Iterator[None]:
        self._takers += 1
        try:
            yield
        finally:
            self._takers -= 1
            self._changes.announce()

    @asynccontextmanager
    async def given(self) -> AsyncIterator[None]:
        """Those who give way go one at a time, and keep a fifth of the time however much it is taken."""
        async with self._queue:
            await self._changes.until(lambda: not self._takers, _LONGEST_PAUSE * self._last_turn)
            began = time.monotonic()
            yield
            self._last_turn = time.monotonic() - began
