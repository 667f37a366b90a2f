"""Scan requests: "close this monitor's periods up to this one". To lose or repeat one costs nothing."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import orjson


class Request(NamedTuple):
    """Asks for a monitor's periods to be closed."""

    monitor: str
    period: str

    def to_json(self) -> bytes:
        return orjson.dumps({"schema": 1, **self._asdict()})

    @classmethod
    def from_json(cls, payload: bytes) -> Request:
        fields = orjson.loads(payload)
        if not isinstance(fields, dict) or not all(isinstance(fields.get(name), str) for name in cls._fields):
            raise ValueError("a scan request needs a monitor and a period")
        return cls(fields["monitor"], fields["period"])


def request_partitions(monitors: Iterable[str], partitions: int) -> dict[str, int]:
    """Monitors are dealt out in turn. A hash of so few keys would often give one worker all of them."""
    return {name: place % partitions for place, name in enumerate(monitors)}
