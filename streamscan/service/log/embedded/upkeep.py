"""Checks and copies an embedded log, also while the worker is writing to it."""

from __future__ import annotations

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from streamscan.base.errors import InputError
from streamscan.service.log.embedded import file
from streamscan.service.log.embedded.store import Store


def damage(store: Store) -> str | None:
    """What SQLite finds wrong with the file."""
    with store.transaction() as database:
        return _damage(database)


def _damage(database: sqlite3.Connection) -> str | None:
    found = str(database.execute("PRAGMA quick_check(1)").fetchone()[0])
    return None if found == "ok" else " ".join(found.split())


def back_up(store: Store, target: Path) -> None:
    """The log as of one moment, in a single file. `target` is replaced only by a whole and sound copy."""
    with _replacing(target) as draft, file.translated(), closing(sqlite3.connect(draft)) as copy:
        with store.transaction() as database:
            database.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE")
        if found := _damage(copy):
            raise InputError(f"is damaged ({found}), so no backup was written", store.path)


@contextmanager
def _replacing(target: Path) -> Iterator[Path]:
    handle, name = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
    os.close(handle)
    try:
        yield Path(name)
        os.replace(name, target)
    finally:
        for ending in ("", "-journal", "-wal", "-shm"):
            Path(name + ending).unlink(missing_ok=True)
