"""Hides small counts in what leaves the service, so that one can be neither read nor had by subtraction."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from streamscan.base.words import counted

if TYPE_CHECKING:
    from streamscan.base.arrays import Bools, Ints

_COUNTS = ("observed", "received")
_TELLING = ("observed", "received", "expected", "relative_risk", "score", "final", "likely", "low", "high")
"""A count, and what it could be worked out from."""


def is_small(count: Any, floor: int) -> Any:
    """Of a count, or of each in an array. None is no count."""
    return count is not None and (count > 0) & (count < floor)


def in_words(count: int, noun: str, floor: int) -> str:
    return f"fewer than {counted(floor, noun)}" if is_small(count, floor) else counted(count, noun)


def mask(message: dict[str, Any], floor: int) -> dict[str, Any]:
    """An alarm, cluster, notice or scan record with `null` for each count from 1 to `floor - 1`.

    If one stream's count is hidden, so are the others', since the total would give it away. The same goes for
    the latest periods.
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
    if any(is_small(period["observed"], floor) for period in message.get("latest", ())):
        masked["latest"] = [_hide(period) for period in message["latest"]]
    if any(cluster["score"] is None for cluster in masked.get("clusters", ())):
        masked["score"] = masked["background_score"] = None
    if "members" in message:  # The score of a rare disease tells its count.
        masked["members"] = [
            mask(each, floor) | {"background_score": None, "backfill": {}} for each in message["members"]
        ]
    masked.pop("tracks", None)
    return masked


def _hide(message: dict[str, Any]) -> dict[str, Any]:
    return {name: None if name in _TELLING else value for name, value in message.items()} | {"masked": True}


def hidden_parts(counts: Ints, floor: int, already: Bools | bool = False) -> Bools:
    """Of counts whose total is shown: the small ones, and the next smallest until their sum may be shown."""
    hidden: Bools = is_small(counts, floor) | already
    if not hidden.any():
        return hidden
    for spare in sorted(range(len(counts)), key=lambda at: (counts[at] == 0, counts[at])):
        cells, total = hidden.sum(), counts[hidden].sum()
        if cells > 1 and total > cells and total >= floor:
            break
        hidden[spare] = True
    return hidden


def hidden_rows(table: Ints, hidden_totals: Bools, floor: int) -> Bools:
    """Of a table [rows, columns] that shows the totals of both, but for the rows in `hidden_totals`."""
    hidden = hidden_totals.copy()
    for column in table.T:
        hidden |= hidden_parts(column, floor)
    return hidden
