"""What a benchmark reports, and how it measures."""

from __future__ import annotations

import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"


class Unavailable(Exception):
    """A benchmark cannot run here. The message says what it needs."""


@dataclass(frozen=True)
class Figure:
    """One result. Speed is a ratio to a baseline measured in the same run, with both sides in `detail`."""

    name: str
    value: float
    unit: str = "x"
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        high_enough = self.at_least is None or self.value >= self.at_least
        return high_enough and (self.at_most is None or self.value <= self.at_most)

    def __str__(self) -> str:
        limits = {"at least": self.at_least, "at most": self.at_most}
        target = ", ".join(f"{words} {limit:,g}" for words, limit in limits.items() if limit is not None)
        verdict = f"{'met' if self.met else 'MISSED'}: {target}" if target else ""
        value = f"{self.value:,.0f}" if abs(self.value) >= 100 else f"{self.value:.3g}"
        return f"{self.name:<56} {value:>9} {self.unit:<4} {verdict:<24} {self.detail}".rstrip()


def seconds(
    work: Callable[[], object], repeats: int = 1, clock: Callable[[], float] = time.process_time
) -> float:
    """The least time that the work took. The default clock is CPU time, which other processes disturb least."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def speed_up(name: str, ours: float, baseline: float, at_least: float | None = None) -> Figure:
    return Figure(name, baseline / ours, "x", f"{ours:.3g} s against {baseline:,.4g} s", at_least)


def peak_memory(name: str, at_most: float | None = None) -> Figure:
    """The most that this benchmark's process has held so far, interpreter and compiler included."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Figure(name, peak / 1e6, "MB", at_most=at_most)


def shared(*parts: str) -> Path:
    path = SHARED.joinpath(*parts)
    if not path.exists():
        raise Unavailable(f"needs ../shared/{'/'.join(parts)}, which is not distributed with the project")
    return path
