"""Plays the simulated feed through an engine against a fast clock, and serves the page while it does."""

from __future__ import annotations

import asyncio
import socket
import threading
import time
from bisect import bisect_left
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web

from streamscan.demo.feed import DemoFeed
from streamscan.engine.engine import Engine
from streamscan.engine.records.record import ScanRecord
from streamscan.oncall.health.faults import Assessment, not_running
from streamscan.oncall.verdicts import Verdict, Verdicts
from streamscan.oncall.web.access import Access
from streamscan.oncall.web.board import Board
from streamscan.oncall.web.server import Pages

_STEPS_A_DAY = 12


class LiveDemo:
    """An engine and its page, fed by a simulated feed with no broker."""

    def __init__(self, feed: DemoFeed, seconds_a_day: float, tell: Callable[[ScanRecord], None]) -> None:
        self._feed, self._seconds_a_day, self._tell = feed, seconds_a_day, tell
        self._engine = Engine(feed.settings, feed.regions)
        self._now, self._scanned_at = float(feed.live[0].time), dict[str, float]()
        self._board: Board | None = None
        self._verdicts = Verdicts()
        self._note = f"Simulated data: a day passes in {seconds_a_day:g} s"

    @asynccontextmanager
    async def serving(self, listener: socket.socket) -> AsyncIterator[None]:
        def health() -> Assessment:
            if self._board is None:
                return not_running("compiling the scan kernels, which only the first run does")
            return self._board.health()

        async def record(verdict: Verdict) -> None:
            self._verdicts.add(verdict)

        pages = Pages(Access(), lambda: self._board, health, record, lambda: self._note)
        runner = web.AppRunner(pages.application(), access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            yield
        finally:
            await runner.cleanup()

    async def load(self) -> None:
        """Take in the history and scan its last day, so that the page opens on a quiet map."""
        engine = self._engine
        compiling = threading.Thread(target=engine.warm_up, daemon=True)  # Ctrl-C need not wait for it.
        compiling.start()
        while compiling.is_alive():
            await asyncio.sleep(0.05)
        await asyncio.to_thread(engine.add, self._feed.history)
        today = engine.calendar.period_at(self._now)
        self._now = engine.calendar.start(today) + engine.settings.grace
        await self._scan(today - 1, provisional=False)
        self._board = Board(engine, lambda: self._now, self._scanned_at, verdicts=self._verdicts)

    async def play(self) -> None:
        engine, calendar, live = self._engine, self._engine.calendar, self._feed.live
        first, last = (calendar.period_at(case.time) for case in (live[0], live[-1]))
        began, sent = time.monotonic(), 0
        for day in range(first, last + 1):
            start, end = calendar.start(day), calendar.start(day + 1)
            for step in range(1, _STEPS_A_DAY + 1):
                wait = began + (day - first + step / _STEPS_A_DAY) * self._seconds_a_day - time.monotonic()
                closing = step == _STEPS_A_DAY
                if wait < 0 and not closing:
                    continue  # A slow machine rescans less often, and keeps time.
                await asyncio.sleep(wait)
                self._now = start + (end - start) * step / _STEPS_A_DAY + engine.settings.grace
                arrived = bisect_left(live, self._now, key=lambda case: case.time)
                engine.add(live[sent:arrived])
                sent = arrived
                await self._scan(day, provisional=not closing)
        self._note = "Simulated data: the feed has ended"

    async def _scan(self, period: int, provisional: bool) -> None:
        engine = self._engine
        for monitor in engine.states():
            result = await asyncio.to_thread(engine.prepare(monitor, period, provisional).run, 1)
            if result.error:
                raise result.error
            if (record := engine.conclude(result, self._now)) and engine.accept(record):
                self._verdicts.note_pages(record.alarms, self._now)
                self._tell(record)
            if not provisional:
                self._scanned_at[monitor] = self._now
