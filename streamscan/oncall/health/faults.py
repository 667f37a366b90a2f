"""What can be wrong, and the assessment that gathers it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

from streamscan.base.models import Message

Part = Literal[
    "worker",
    "clock",
    "log",
    "alarms",
    "feed",
    "monitor",
    "sources",
    "stream",
    "newcomers",
    "receiver",
    "drill",
    "group",
    "shard",
]
Severity = Literal["blind", "open", "past"]
"""`blind`: an outbreak would reach nobody, so the worker is not ready. `open`: something is not watched or not
told, and the rest goes on. `past`: it happened within the last day, and is over."""

_REMEMBERED_SECONDS = 25 * 3600
"""Long enough for one daily message."""


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong."""

    part: Part
    name: str
    """The monitor, topic or receiver, if the part has several."""
    severity: Severity
    text: str
    """A sentence without its capital and full stop."""

    @property
    def sentence(self) -> str:
        return f"{self.text[0].upper()}{self.text[1:].rstrip('.')}."


class Mishap(Message):
    """A fault that leaves no other trace. It is written to the log, so that every worker reports it."""

    part: Part
    name: str
    text: str
    at: float
    facilities: tuple[str, ...] = ()
    """Those for which it still goes on."""

    def as_fault(self, now: float) -> Fault | None:
        is_recent = abs(now - self.at) < _REMEMBERED_SECONDS
        severity: Severity = "open" if self.facilities else "past"
        return Fault(self.part, self.name, severity, self.text) if is_recent else None


class Assessment:
    """All faults at one moment, the gravest first. With none, "all quiet" is true."""

    def __init__(self, faults: Iterable[Fault] = ()) -> None:
        self.faults = sorted(faults, key=lambda fault: get_args(Severity).index(fault.severity))

    @property
    def trouble(self) -> str | None:
        """Why the worker is not ready."""
        return next((fault.text for fault in self.faults if fault.severity == "blind"), None)


def not_running(why: str) -> Assessment:
    return Assessment([Fault("worker", "", "blind", why)])
