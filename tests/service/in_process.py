"""A whole worker on an embedded log in the test's own process. Whenever it would only wait, its clock skips ahead."""

import asyncio
import logging
import selectors
import threading
import time
from functools import partial

from streamscan.base.waiting import THREAD_NAME, Clock
from streamscan.config import open_site
from streamscan.service.worker import Worker
from tests.service import deployment
from tests.service.listeners.senders import post


class SkippingClock(Clock):
    def __init__(self):
        self.shift = 0.0
        """Seconds by which the time of day is wrong."""
        self.skipped = 0.0

    def now(self):
        return time.time() + self.skipped + self.shift

    def elapsed(self):
        return time.monotonic() + self.skipped


class _SkippingLoop(asyncio.SelectorEventLoop):
    def __init__(self, clock):
        self._clock, self._in_executor = clock, set()
        selector = selectors.DefaultSelector()
        self._select, selector.select = selector.select, self._select_or_skip
        super().__init__(selector)

    def time(self):
        return self._clock.elapsed()

    def run_in_executor(self, *arguments):
        self._in_executor.add(future := super().run_in_executor(*arguments))
        future.add_done_callback(self._in_executor.discard)
        return future

    def _select_or_skip(self, timeout):
        is_working = self._in_executor or any(each.name == THREAD_NAME for each in threading.enumerate())
        if is_working or not timeout:
            return self._select(timeout and min(timeout, 0.005))
        if not (events := self._select(0)):
            self._clock.skipped += timeout
        return events


class _Entries(logging.Handler):
    def __init__(self):
        super().__init__()
        self.entries = []

    def emit(self, record):
        self.entries.append(vars(record) | {"message": record.getMessage()})


class LocalWorker(deployment.Worker):
    """It runs only while the test waits for it or asks it something."""

    def __init__(self, config, clock):
        self.clock, self._loop, self._log, self._port = clock, _SkippingLoop(clock), _Entries(), None
        self._logger = logging.getLogger("streamscan")
        self._logger.addHandler(self._log)
        self._logger.setLevel(logging.INFO)
        self._worker = self._loop.run_until_complete(self._started(open_site(config)))

    async def _started(self, site):
        worker = Worker(site, clock=self.clock)
        await worker.start()
        return worker

    def logs(self, message=None):
        return [entry for entry in self._log.entries if message is None or message in entry["message"]]

    def run_for(self, seconds):
        """By its clock. Of a long time, only the last half minute is lived through."""
        self.clock.skipped += max(seconds - 30, 0)
        self._loop.run_until_complete(asyncio.sleep(min(seconds, 30)))

    def until(self, condition, what, timeout=deployment.PATIENCE):
        deadline = self.clock.elapsed() + timeout
        while not (value := condition()):
            assert not self._worker.crash_reason, f"the worker ended while waiting for {what}"
            assert self.clock.elapsed() < deadline, f"timed out waiting for {what}"
            self.run_for(0.5)
        return value

    def beside(self, work):
        """Runs it in a thread, so that the worker can answer."""
        assert self.port
        return self._loop.run_until_complete(self._loop.run_in_executor(None, work))

    def get(self, path):
        return self.beside(partial(super().get, path))

    def post(self, event):
        return self.beside(partial(post, self.port, event))[0]

    def stop(self):
        if not self._loop.is_closed():
            self._loop.run_until_complete(self._worker.stop())
            for task in (left := asyncio.all_tasks(self._loop)):
                task.cancel()
            if left:
                self._loop.run_until_complete(asyncio.wait(left))
            self._loop.close()
            self._logger.removeHandler(self._log)
            self._logger.setLevel(logging.NOTSET)
            self._logger.setLevel(logging.NOTSET)
        return 0
