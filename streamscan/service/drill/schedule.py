"""Runs the drill on its schedule, and reports one that failed or is overdue."""

from __future__ import annotations

import asyncio
import logging
import urllib.request
from collections.abc import Callable, Iterator

from streamscan.base.waiting import in_thread
from streamscan.oncall.health.faults import Assessment, Fault, Mishap
from streamscan.oncall.health.scans import is_overdue
from streamscan.oncall.notify.delivery import Undelivered
from streamscan.oncall.notify.http import call
from streamscan.service.context import Duty, WorkerContext
from streamscan.service.drill.messages import Step
from streamscan.service.drill.run import run_drill

_RETRY_SECONDS = 600
_MISSED_SECONDS = 1800

log = logging.getLogger(__name__)


class DrillSchedule(Duty):
    """The last outcome is in the progress topic, so any worker can take over, and a drill by hand counts too."""

    def __init__(self, context: WorkerContext, health: Callable[[], Assessment]) -> None:
        super().__init__("drill", context)
        self._settings, self._health = context.config.drill, health
        self._began = self.clock.now()
        self._heard_of = self.replica.journal.last_drill
        self._passed: float | None = None
        """When a drill last passed, if this worker has seen one."""
        self._not_before = self.clock.elapsed() + min(
            self._settings.every or 0, 2 * self.config.kafka.session_timeout
        )
        """The other workers may be starting too."""

    async def on_start(self) -> None:
        self.metrics.drill_overdue.set_function(self._overdue)
        await super().on_start()

    def _due(self) -> float | None:
        last = self.replica.journal.last_drill
        if last and not last.failed:
            self._passed = last.at
        if self._settings.every is None:
            return None
        is_believed = self._passed is not None and self._passed <= self.clock.now() + _MISSED_SECONDS
        return self._passed + self._settings.every if self._passed and is_believed else self._began

    def _overdue(self) -> float:
        due = self._due()
        return 0 if due is None else max(0, self.clock.now() - due)

    def faults(self) -> Iterator[Fault]:
        last = self.replica.journal.last_drill
        if last and last.failed:
            text = f"the last drill failed at the step {last.failed.title}: {last.failed.error}"
            if self._settings.every is not None:
                yield Fault("drill", "", "open", text)
            elif fault := Mishap(part="drill", name="", text=text, at=last.at).as_fault(self.clock.now()):
                yield fault
        elif self._overdue() > _MISSED_SECONDS:
            yield Fault("drill", "", "open", "the scheduled drill has not run")

    async def run(self) -> None:
        await asyncio.sleep(0.5)
        last, every = self.replica.journal.last_drill, self._settings.every
        if last is not self._heard_of:
            self._heard_of = last
            if last and not last.failed and self.leads() and not self._is_blind_somewhere():
                await self._beat()
        if every is None or not self.leads() or self.clock.elapsed() < self._not_before:
            return
        if not (self._overdue() or (last and last.failed)):
            return
        outcome = await in_thread(lambda: run_drill(self.config, _log_step))
        self._not_before = self.clock.elapsed() + min(every, _RETRY_SECONDS)
        self.metrics.drills.labels("failed" if outcome.failed else "passed").inc()

    def _is_blind_somewhere(self) -> bool:
        """A drill has its own cases, and so passes a monitor that cannot scan the real ones."""
        faults = self._health().faults
        return any(fault.severity == "blind" for fault in faults) or any(
            is_overdue(self.replica.engine, name, self.clock.now()) for name in self.replica.engine.monitors
        )

    async def _beat(self) -> None:
        if url := self._settings.heartbeat_url:
            request = urllib.request.Request(url.get_secret_value(), headers={"User-Agent": "streamscan"})
            try:
                await in_thread(lambda: call(request, timeout=10))
            except Undelivered as error:
                await self.context.notes.report("drill", "heartbeat", f"the heartbeat was not taken: {error}")


def _log_step(step: Step) -> None:
    facts = {"step": step.title, "seconds": step.seconds}
    if step.error:
        log.error("the drill failed", extra=facts | {"error": step.error})
    else:
        log.debug("the drill passed a step", extra=facts)
