"""Plays the simulated feed through an engine against a fast clock, and serves the page while it does."""

from __future__ import annotations

import asyncio
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial

from aiohttp import web

from streamscan.base.waiting import WorkLock, in_thread
from streamscan.demo.feed import DemoFeed
from streamscan.engine.engine import Engine
from streamscan.engine.records.record import ScanRecord
from streamscan.engine.replay import Moment, moments, reach
from streamscan.engine.warm_up import warm_up
from streamscan.oncall.health.faults import Assessment, not_running
from streamscan.oncall.outbreaks import Outbreaks
from streamscan.oncall.verdicts import Review, Verdict, Verdicts
from streamscan.oncall.web.access import Access
from streamscan.oncall.web.board import Board
from streamscan.oncall.web.server import Pages

_RESCANS_A_DAY = 12


class LiveDemo:
    """An engine and its page, fed by a simulated feed with no broker."""

    def __init__(self, feed: DemoFeed, seconds_a_day: float, tell: Callable[[ScanRecord], None]) -> None:
        self._feed, self._seconds_a_day, self._tell = feed, seconds_a_day, tell
        self._engine = Engine(feed.settings, feed.regions)
        self._now, self._scanned_at = float(feed.live[0].time), dict[str, float]()
        self._board: Board | None = None
        self._verdicts, self._lock = Verdicts(), WorkLock()
        self._note = f"Simulated data: a day passes in {seconds_a_day:g} s"

    @asynccontextmanager
    async def serving(self, listener: socket.socket) -> AsyncIterator[None]:
        def health() -> Assessment:
            if self._board is None:
                return not_running("compiling the scan kernels, which only the first run does")
            return self._board.health()

        async def record(verdict: Verdict | Review) -> None:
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
        await in_thread(lambda: warm_up(engine.monitors.values()))
        yesterday = engine.calendar.period_at(self._now) - 1
        await self._reach(Moment(engine.settings.due_at(yesterday), yesterday, False, self._feed.history))
        self._board = Board(
            Outbreaks(engine, self._verdicts), lambda: self._now, self._scanned_at, self._lock
        )

    async def play(self) -> None:
        began, start = time.monotonic(), self._now
        for moment in moments(self._feed.live, self._engine.settings, rescans=_RESCANS_A_DAY):
            wait = began + (moment.now - start) / 86_400 * self._seconds_a_day - time.monotonic()
            await asyncio.sleep(wait)
            # A slow machine rescans less often, and keeps time.
            await self._reach(moment, scans=wait >= 0 or not moment.provisional)
        self._note = "Simulated data: the feed has ended"

    async def _reach(self, moment: Moment, scans: bool = True) -> None:
        engine, self._now = self._engine, moment.now
        due = await self._lock.run(lambda: reach(engine, moment))
        tallies = await self._lock.run(lambda: engine.tallies_for(moment.period))
        for monitor in due if scans else ():
            job = engine.detector.prepare(tallies, monitor, moment.period, moment.provisional)
            if record := engine.commit(await in_thread(partial(job.run, threads=1)), moment.now):
                self._verdicts.note_pages(record.alarms, moment.now)
                self._tell(record)
            if not moment.provisional:
                self._scanned_at[monitor] = moment.now
