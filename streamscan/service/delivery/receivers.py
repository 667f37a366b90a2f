"""All that tells the receivers, and the drill that tries them."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from mode import Service

from streamscan.oncall.health.faults import Assessment, Fault
from streamscan.service.context import WorkerContext
from streamscan.service.delivery.alarm_lookup import AlarmLookup
from streamscan.service.delivery.notifier import Notifier
from streamscan.service.delivery.receiver_loop import ReceiverLoop
from streamscan.service.drill.schedule import DrillSchedule


class Receivers(Service):
    """Its state is in the log, so another with other settings can take its place. Making one raises `InputError`."""

    def __init__(self, context: WorkerContext, health: Callable[[], Assessment]) -> None:
        super().__init__()
        self._metrics = context.metrics
        self._services: list[Service] = []
        self._loops: dict[str, ReceiverLoop] = {}
        self._leaving: dict[str, ReceiverLoop] = {}
        """Those of removed receivers, which may have a delivery under way and be put back."""
        if context.config.notify:
            notifier = Notifier(context)
            lookup = AlarmLookup(context.replica.outbreaks, context.replica.visits, context.clock)
            self._loops = {
                each.name: ReceiverLoop(each, notifier, lookup, health) for each in context.config.notify
            }
            self._services = [notifier, *self._loops.values()]
        self._drills = DrillSchedule(context, health)

    def faults(self) -> Iterator[Fault]:
        yield from self._drills.faults()
        for receiver_loop in self._loops.values():
            yield from receiver_loop.faults()

    async def hand_over(self, successor: Receivers) -> None:
        """Before that starts. Each receiver waits only for its own delivery."""
        for name, receiver_loop in self._loops.items():
            receiver_loop.retire()
            self._metrics.notification_backlog.remove(name)
        busy = {name: each for name, each in self._leaving.items() if each.is_running}
        for name, receiver_loop in (busy | self._loops).items():
            if name in successor._loops:
                successor._loops[name].succeed(receiver_loop)
            else:
                successor._leaving[name] = receiver_loop
        self._leaving = {}
        await self._drills.stop()

    async def finished(self) -> None:
        for receiver_loop in self._loops.values():
            await receiver_loop.finished()

    async def on_start(self) -> None:
        for service in (self._drills, *self._services):
            await self.add_runtime_dependency(service)
