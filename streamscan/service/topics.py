"""The names of the topics and consumer groups under one prefix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

MAX_RECORD_BYTES = 900_000
"""What we put in one record at most, where we can choose. Brokers take 1 MiB by default."""

DRILL_HEADER = "streamscan-drill"
"""On each record of a drill: its id."""
SCAN_LOG_HEADER = "streamscan-scan-log"
"""On an alarm: the id of the scans topic that it came from."""


@dataclass(frozen=True)
class Topics:
    """`cases`, `scans` and `progress` are logs whose order matters. Only their partition 0 is used."""

    prefix: str

    @property
    def events(self) -> str:
        return f"{self.prefix}.events"

    @property
    def cases(self) -> str:
        return f"{self.prefix}.cases"

    @property
    def dead_letters(self) -> str:
        return f"{self.prefix}.dead-letters"

    @property
    def scan_requests(self) -> str:
        return f"{self.prefix}.scan-requests"

    @property
    def scans(self) -> str:
        return f"{self.prefix}.scans"

    @property
    def alarms(self) -> str:
        return f"{self.prefix}.alarms"

    @property
    def notices(self) -> str:
        return f"{self.prefix}.notices"

    @property
    def progress(self) -> str:
        return f"{self.prefix}.progress"

    @property
    def own(self) -> dict[str, tuple[str, ...]]:
        """All but the feeds, each with what a worker does to it."""
        both = ("READ", "WRITE")
        return {
            self.cases: both,
            self.dead_letters: ("WRITE",),
            self.scan_requests: both,
            self.scans: both,
            self.alarms: both,
            self.notices: both,
            self.progress: both,
        }

    @property
    def intake_group(self) -> str:
        return f"{self.prefix}.intake"

    @property
    def scan_group(self) -> str:
        return f"{self.prefix}.workers"


def header(record: Any, name: str) -> str | None:
    value = next((value for key, value in record.headers if key == name), None)
    return value.decode(errors="replace") if value else None
