"""The checkpoint file: named blobs and a summary, written together. It is only a cache of the topics."""

from __future__ import annotations

import itertools
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import orjson

from streamscan.service.locks import FileLock

FORMAT = 1
_SUMMARY = "summary"


class Damaged(ValueError):
    """The file is not what was written."""


class Checkpoint:
    """Workers that share a folder each take the first file in it that no other has locked.

    SQLite does not notice changed bytes inside a blob, so the summary carries a checksum of them all.
    """

    def __init__(self, folder: Path, name: str) -> None:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        self.path, self._lock = _claim(folder, name)
        self._database: sqlite3.Connection | None = None
        self._checksums: dict[str, int] = {}
        self._unsaved: dict[str, bytes] = {}
        self._expected = 0

    def _open(self) -> sqlite3.Connection:
        if self._database is None:
            self.path.touch(0o600)
            database = sqlite3.connect(self.path, check_same_thread=False)
            try:
                database.executescript(
                    "PRAGMA page_size = 16384; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                    "PRAGMA journal_size_limit = 67108864;"
                    "CREATE TABLE IF NOT EXISTS blobs (name TEXT PRIMARY KEY, content BLOB NOT NULL)"
                )
            except sqlite3.Error:
                database.close()
                raise
            self._database = database
        return self._database

    def summary(self) -> dict[str, Any] | None:
        """What `save` was last given, or None if it never was."""
        row = self._open().execute("SELECT content FROM blobs WHERE name = ?", [_SUMMARY]).fetchone()
        if row is None:
            return None
        if zlib.crc32(row[0][4:]) != int.from_bytes(row[0][:4]):
            raise Damaged("its summary does not match its checksum")
        stored = orjson.loads(row[0][4:])
        if stored["format"] != FORMAT:
            raise Damaged(f"it has format {stored['format']}, and this release reads {FORMAT}")
        self._expected = stored["checksum"]
        return dict(stored["summary"])

    def blobs(self) -> Iterator[tuple[str, bytes]]:
        """Call after `summary`. Damage is raised at the end, so drop whatever was built from these."""
        for name, blob in self._open().execute("SELECT name, content FROM blobs WHERE name != ?", [_SUMMARY]):
            self._checksums[name] = _checksum(name, blob)
            yield name, blob
        if sum(self._checksums.values()) != self._expected:
            raise Damaged("its content does not match its checksum")

    def save(self, summary: Mapping[str, Any], changed: Mapping[str, bytes]) -> None:
        """All or nothing. After an error, the next call writes these blobs too."""
        self._unsaved |= changed
        self._checksums |= {name: _checksum(name, blob) for name, blob in changed.items()}
        whole = {"format": FORMAT, "checksum": sum(self._checksums.values()), "summary": summary}
        stored = orjson.dumps(whole)
        rows = [*self._unsaved.items(), (_SUMMARY, zlib.crc32(stored).to_bytes(4) + stored)]
        with self._open() as database:
            database.executemany(
                "INSERT INTO blobs VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET content = excluded.content",
                rows,
            )
        self._unsaved = {}

    def discard(self) -> None:
        self._disconnect()
        self._checksums, self._unsaved = {}, {}
        for suffix in ("", "-wal", "-shm"):
            Path(f"{self.path}{suffix}").unlink(missing_ok=True)

    def close(self) -> None:
        self._disconnect()
        self._lock.close()

    def _disconnect(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None


def _checksum(name: str, blob: bytes) -> int:
    return zlib.crc32(blob, zlib.crc32(name.encode()))


def is_free(folder: Path, name: str) -> bool:
    """Whether a `Checkpoint` of this name would now open a file that has been written."""
    if not any(folder.glob(f"{name}-*.sqlite")):
        return False
    with suppress(OSError):
        path, lock = _claim(folder, name)
        lock.close()
        return path.exists()
    return False


def delete_unused(folder: Path, patterns: Iterable[str]) -> None:
    """They hold visits, which nothing else would ever remove."""
    for path in (path for pattern in patterns for path in folder.glob(pattern)):
        with suppress(OSError):
            path.unlink()


def _claim(folder: Path, name: str) -> tuple[Path, FileLock]:
    for number in itertools.count(1):
        lock = FileLock(folder / f"{name}-{number}.lock")
        if lock.take():
            break
        lock.close()
    return folder / f"{name}-{number}.sqlite", lock
