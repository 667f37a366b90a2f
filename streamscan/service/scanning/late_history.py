"""Lets a monitor that lacked its history scan as soon as that has come, and not only at its next close."""

from __future__ import annotations

from streamscan.cases.tallies import Tallies
from streamscan.service.context import WorkerContext

_SETTLED_SECONDS = 3
_TRICKLE = 0.001
"""A history has all come once it has grown by no more than this share in those seconds."""


class LateHistory:
    """Only on the wall clock. A replay closes each period once."""

    def __init__(self, monitor: str, context: WorkerContext) -> None:
        self._monitor, self._replica, self._clock = monitor, context.replica, context.clock
        self._counted: tuple[Tallies | None, int] = None, 0
        self._seen, self._since = 0, 0.0
        self._tried: tuple[int, int] | None = None

    def period(self) -> int | None:
        """The one to close again."""
        engine = self._replica.engine
        period = engine.settings.last_due(self._clock.now())
        if engine.settings.clock != "wall" or not engine.records.state(self._monitor).may_close_again(period):
            self._counted = None, 0
            return None
        visits = self._visits_until(period)
        if abs(visits - self._seen) > _TRICKLE * visits:
            self._seen, self._since = visits, self._clock.elapsed()
        is_settled = self._clock.elapsed() - self._since >= _SETTLED_SECONDS
        return period if visits and is_settled and self.attempt() != self._tried else None

    def _visits_until(self, period: int) -> int:
        engine = self._replica.engine
        if self._counted[0] is not engine.tallies:
            first = period - engine.monitors[self._monitor].lookback
            self._counted = engine.tallies, int(engine.tallies.visits.between(first, period).amount.sum())
        return self._counted[1]

    def attempt(self) -> tuple[int, int]:
        """Another is worth making once this has changed. A record that lost to another monitor's is made anew."""
        return self._counted[1], self._replica.engine.records.revision

    def tried(self, attempt: tuple[int, int]) -> None:
        self._tried = attempt
