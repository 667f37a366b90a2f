"""The names of the topics and consumer groups under one prefix."""

from __future__ import annotations

from dataclasses import dataclass

MAX_RECORD_BYTES = 900_000
"""What we put in one record at most, where we can choose. Brokers take 1 MiB by default."""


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
    def intake_group(self) -> str:
        return f"{self.prefix}.intake"

    @property
    def scan_group(self) -> str:
        return f"{self.prefix}.workers"
