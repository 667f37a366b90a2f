"""How far the drills have come that are under way, as a worker reads it from the logs."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from streamscan.base.waiting import Clock
from streamscan.cases.case import Case
from streamscan.engine.alarms.messages import Alarm
from streamscan.service.drill.messages import Order
from streamscan.service.intake import caselog
from streamscan.service.log.records import header

ALARM_HEADER = "streamscan-drill-alarm"
"""A drill's record in the scans topic has no value, so that no reader takes it for a scan."""
_REMEMBERED = 20


@dataclass
class Drill:
    """The logs are read apart, so its cases may be seen before its order."""

    id: str
    order: Order | None = None
    ends: float = 0
    """On the monotonic clock."""
    sources: set[bytes] = field(default_factory=set)
    cases: list[Case] = field(default_factory=list)
    alarms: dict[bytes, Alarm] = field(default_factory=dict)
    """By the key of each monitor's record."""
    published: bool = False

    @property
    def is_taken_in(self) -> bool:
        return self.order is not None and len(self.sources) >= self.order.partitions


def scan_key(monitor: str) -> bytes:
    return f"drill/{monitor}".encode()


class Drills:
    """Those that were announced before this worker was `listening` are over, or will fail."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.listening = False
        self._known: dict[str, Drill] = {}

    def _drill(self, drill_id: str) -> Drill:
        if drill_id not in self._known and len(self._known) >= _REMEMBERED:
            del self._known[min(self._known.values(), key=lambda drill: drill.ends).id]
        return self._known.setdefault(drill_id, Drill(drill_id))

    def announce(self, order: Order) -> None:
        if self.listening:
            drill = self._drill(order.id)
            drill.order, drill.ends = order, self._clock.elapsed() + order.seconds

    def read_cases(self, drill_id: str, record: Any) -> None:
        drill = self._drill(drill_id)
        drill.sources.add(record.key)
        drill.cases = caselog.unpack_drill(record.value)

    def read_scan(self, drill_id: str, record: Any) -> None:
        with suppress(ValueError):
            self._drill(drill_id).alarms[record.key] = Alarm.from_json(header(record, ALARM_HEADER) or "")

    def under_way(self) -> dict[str, Drill]:
        return {drill.id: drill for drill in self._known.values() if self._clock.elapsed() < drill.ends}

    def to_scan(self, monitor: str) -> Drill | None:
        ready = (drill for drill in self.under_way().values() if drill.is_taken_in)
        return next((drill for drill in ready if scan_key(monitor) not in drill.alarms), None)

    def to_publish(self, monitors: Collection[str]) -> Drill | None:
        keys = set(map(scan_key, monitors))
        scanned = (drill for drill in self.under_way().values() if keys <= drill.alarms.keys())
        return next((drill for drill in scanned if not drill.published), None)
