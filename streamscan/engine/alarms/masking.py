"""Hides small counts in what leaves the service."""

from __future__ import annotations

from typing import Any

_COUNTS = ("observed", "received")
_TELLING = ("observed", "received", "expected", "relative_risk", "score")
"""A count, and what it could be worked out from."""


def is_small(count: object, floor: int) -> bool:
    return isinstance(count, int) and 0 < count < floor


def mask(message: dict[str, Any], floor: int) -> dict[str, Any]:
    """An alarm, cluster, notice or scan record with `null` for each count from 1 to `floor - 1`.

    If one stream's count is hidden, so are the others', since the total would give it away.
    """
    if floor <= 1:
        return message
    masked = _hide(message) if any(is_small(message.get(name), floor) for name in _COUNTS) else dict(message)
    streams = message.get("streams") or {}
    if masked.get("masked") or any(is_small(count["observed"], floor) for count in streams.values()):
        masked["masked"] = True
        if streams:
            masked["streams"] = {name: dict.fromkeys(count) for name, count in streams.items()}
    for parts in ("clusters", "backfill_clusters", "alarms", "notices"):
        if parts in message:
            masked[parts] = [mask(part, floor) for part in message[parts]]
    if any(cluster["score"] is None for cluster in masked.get("clusters", ())):
        masked["score"] = masked["background_score"] = None
    masked.pop("tracks", None)
    return masked


def _hide(message: dict[str, Any]) -> dict[str, Any]:
    return {name: None if name in _TELLING else value for name, value in message.items()} | {"masked": True}
