"""How long scans took. Their records carry it, so every worker knows it, also after a restart."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import orjson

from streamscan.engine.records.record import ScanRecord

_HEADER = "streamscan-timing"


class Timing(NamedTuple):
    """Of one scan, in seconds."""

    scan: float
    since_case: float
    """From the first case that the monitor had not scanned before, until the record was written."""

    def header(self) -> tuple[str, bytes]:
        return _HEADER, orjson.dumps({"schema": 1, **self._asdict()})

    @classmethod
    def among(cls, headers: Iterable[tuple[str, bytes]]) -> Timing | None:
        try:
            fields = orjson.loads(dict(headers)[_HEADER])
            return cls(float(fields["scan"]), float(fields["since_case"]))
        except (LookupError, TypeError, ValueError):
            return None


@dataclass
class LastTimings:
    """By monitor."""

    close: dict[str, float] = field(default_factory=dict)
    case_to_alarm: dict[str, float] = field(default_factory=dict)

    def note(self, record: ScanRecord, timing: Timing | None) -> None:
        if timing and not record.provisional:
            self.close[record.monitor] = timing.scan
        if timing and any(alarm.page for alarm in record.alarms):
            self.case_to_alarm[record.monitor] = timing.since_case
