"""The worker's one way of writing to the log. It knows which topics are failing."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import NamedTuple

from streamscan.base.waiting import Clock
from streamscan.service.log.interface import Connection, Unavailable
from streamscan.service.log.records import Outgoing

_FAILING_SECONDS = 3
_HANGING_SECONDS = 30
_GIVEN_UP_SECONDS = 15
"""A failed write that nobody has tried again for this long is no longer wanted."""


class _Failure(NamedTuple):
    """A run of failed writes, on the monotonic clock."""

    cause: str
    first: float
    last: float


class _Writes:
    """How the writes to one topic are faring."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._under_way: list[float] = []
        """When each write began that has not ended."""
        self._failure: _Failure | None = None

    @contextmanager
    def watched(self) -> Iterator[None]:
        self._under_way.append(began := self._clock.elapsed())
        try:
            yield
        except OSError as error:
            first = self._failure.first if self._failure and self._is_retried(began) else began
            cause = str(error) if isinstance(error, Unavailable) else type(error).__name__
            self._failure = _Failure(cause, first, self._clock.elapsed())
            raise
        finally:
            self._under_way.remove(began)
        self._failure = None

    def _is_retried(self, now: float) -> bool:
        return self._failure is not None and now - self._failure.last < _GIVEN_UP_SECONDS

    def trouble(self) -> str | None:
        now, failure = self._clock.elapsed(), self._failure
        if failure and now - failure.first > _FAILING_SECONDS and (self._under_way or self._is_retried(now)):
            return failure.cause
        is_hanging = now - min(self._under_way, default=now) > _HANGING_SECONDS
        return "no write is confirmed" if is_hanging else None


class Publisher:
    """Appends records of any topics."""

    def __init__(self, connection: Connection, clock: Clock) -> None:
        self._connection = connection
        self._writes: dict[str, _Writes] = defaultdict(lambda: _Writes(clock))

    async def publish(self, *records: Outgoing) -> int:
        """Returns the last record's offset once all are durable.

        After an error, any of them may or may not have been written.
        """
        offset = -1
        for topic, run in groupby(records, key=lambda record: record.topic):
            with self._writes[topic].watched():
                offset = await self._connection.append(list(run))
        return offset

    def troubles(self) -> dict[str, str]:
        """Why writes to a topic are failing."""
        return {topic: cause for topic, writes in self._writes.items() if (cause := writes.trouble())}
