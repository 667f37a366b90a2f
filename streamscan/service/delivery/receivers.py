"""All that tells the receivers, and the drill that tries them."""

from __future__ import annotations

import asyncio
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
        self._services: list[Service] = []
        self._loops: list[ReceiverLoop] = []
        if context.config.notify:
            notifier = Notifier(context)
            lookup = AlarmLookup(context.replica.outbreaks, context.replica.visits, context.clock)
            self._loops = [ReceiverLoop(each, notifier, lookup, health) for each in context.config.notify]
            self._services = [notifier, *self._loops]
        self._drills = DrillSchedule(context, health)

    def faults(self) -> Iterator[Fault]:
        yield from self._drills.faults()
        for receiver_loop in self._loops:
            yield from receiver_loop.faults()

    async def finish(self) -> None:
        """Lets every delivery that is under way come to its end, or its successor would repeat it."""
        await asyncio.gather(*(receiver_loop.finish() for receiver_loop in self._loops))

    async def on_start(self) -> None:
        for service in (self._drills, *self._services):
            await self.add_runtime_dependency(service)
