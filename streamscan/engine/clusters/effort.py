"""What a scan is for, which decides how much work it puts into its p-values."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto

from streamscan.scan import ZoneCluster


class Purpose(Enum):
    """Whatever the purpose, the same clusters pass the thresholds."""

    CLOSE = auto()
    """The record of a period that has ended. Its replicates stop where no alarm is possible."""
    RESCAN = auto()
    """A look at the open period. It draws every replicate, and keeps them for the next look and the close."""
    ONE_OFF = auto()
    """An analysis asked for by hand. It draws every replicate, and lists weak clusters too."""
    DECIDE = auto()
    """Only what passes matters, as in loaded history or an evaluation. It draws as few replicates as it can."""
    ANNOUNCE = auto()
    """Only the messages matter, as in a replay. It decides, and closes in full only if a cluster passes."""


@dataclass(frozen=True)
class Effort:
    """What one scan may spend."""

    purpose: Purpose
    threads: int | None = None
    deadline: float | None = None
    """On `time.monotonic`."""


@dataclass(frozen=True)
class Bar:
    """When a p-value could still decide anything."""

    may_alarm: Callable[[Iterator[ZoneCluster]], bool]
    """Whether any of a scan's clusters, strongest first, could be an alarm if its p-value were small."""
    alpha: float | None
    """No p-value above this passes; None if p-values decide nothing."""
    rise: float
    """What the map must have of its expected cases, for a monitor of waves; else 0."""
