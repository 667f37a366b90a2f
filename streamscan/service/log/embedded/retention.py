"""Deletes from an embedded log what Kafka's retention and compaction would."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from streamscan.service.log.embedded.store import Store, Topic
from streamscan.service.log.layouts import DAY

_CATCHING_UP = 4
_AT_ONCE = 5000
_UNCOMPACTED_SECONDS = 3600
"""Whoever follows a compacted topic has this long to see every record."""


def age(store: Store, now: float, elapsed: float) -> float:
    """The time by which records expire. It follows the clock, but at most four times as fast as time passes.

    So a clock that is set years ahead does not wipe out the cases before someone has noticed.
    """
    with store.transaction(writes=True) as database:
        database.execute(
            "UPDATE about SET aged_until = min(?, aged_until + ?)", (now, _CATCHING_UP * elapsed)
        )
        return float(database.execute("SELECT aged_until FROM about").fetchone()[0])


def expire_some(store: Store, days: Mapping[str, float | None], feeds: Collection[str], now: float) -> int:
    """Returns how many records went. Call it until none does; between the calls others can write.

    Unlike Kafka, it keeps a feed's records until they have been taken in.
    """
    deleted = 0
    for name, topic in store.topics().items():
        if (kept := days[name]) is None:
            deleted += _compact(store, topic, now - _UNCOMPACTED_SECONDS)
        else:
            end = topic.committed if name in feeds else topic.end
            deleted += _delete_oldest(store, topic, min(end, topic.start + _AT_ONCE), now - kept * DAY)
    return deleted


def _delete_oldest(store: Store, topic: Topic, end: int, before: float) -> int:
    with store.transaction(writes=True) as database:
        first_kept = database.execute(
            "SELECT place FROM records WHERE topic = ? AND place < ? AND written >= ? ORDER BY place LIMIT 1",
            (topic.name, end, before * 1000),
        ).fetchall()
        start = first_kept[0][0] if first_kept else end
        deleted = database.execute("DELETE FROM records WHERE topic = ? AND place < ?", (topic.name, start))
        if deleted.rowcount:
            database.execute("UPDATE topics SET start = ? WHERE name = ?", (start, topic.name))
        return deleted.rowcount


def _compact(store: Store, topic: Topic, before: float) -> int:
    """Keeps the last record of each key, unless it has no value."""
    with store.transaction(writes=True) as database:
        return database.execute(
            """DELETE FROM records WHERE topic = :topic AND written < :before AND (
                value IS NULL OR place NOT IN (SELECT max(place) FROM records WHERE topic = :topic GROUP BY key)
            )""",
            {"topic": topic.name, "before": before * 1000},
        ).rowcount
