"""A whole worker on an embedded log in the test's own process. Whenever it would only wait, its clock skips ahead."""

import asyncio
import selectors
import threading
import time
from contextlib import suppress

from streamscan.base.waiting import THREAD_NAME, Clock
from streamscan.config import open_site
from streamscan.service.worker import Worker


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


class LocalWorker:
    """It runs only during `until` and `run_for`, so that nothing changes while a test looks."""

    def __init__(self, config, clock):
        self.clock, self._loop = clock, _SkippingLoop(clock)
        self.worker = self._loop.run_until_complete(self._started(open_site(config)))

    async def _started(self, site):
        worker = Worker(site, clock=self.clock)
        await worker.start()
        return worker

    def run_for(self, seconds):
        self._loop.run_until_complete(asyncio.sleep(seconds))

    def until(self, condition, what, timeout=600):
        deadline = self.clock.elapsed() + timeout
        while not (value := condition()):
            assert not self.worker.crash_reason, f"the worker ended while waiting for {what}"
            assert self.clock.elapsed() < deadline, f"timed out waiting for {what}"
            self.run_for(0.25)
        return value

    def ready(self):
        self.until(lambda: self.worker.trouble() is None, "readiness")
        return self

    def metric(self, name, /, **labels):
        """The sum of the series that have these labels."""
        return sum(
            sample.value
            for family in self.worker.scrape().registry.collect()
            for sample in family.samples
            if sample.name == f"streamscan_{name}" and labels.items() <= sample.labels.items()
        )

    def faults(self):
        found = self.worker.assess().faults
        return [{"part": each.part, "severity": each.severity, "text": each.sentence} for each in found]

    def outcomes(self, messages):
        self.until(lambda: self.metric("events_total") >= messages, f"the outcome of {messages} messages")

    def stop(self):
        if self._loop.is_closed():
            return
        self._loop.run_until_complete(self.worker.stop())
        for task in asyncio.all_tasks(self._loop):
            task.cancel()
            with suppress(asyncio.CancelledError):
                self._loop.run_until_complete(task)
        self._loop.close()
