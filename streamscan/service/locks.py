"""A lock between processes, which the system lets go when its holder dies."""

from __future__ import annotations

import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

try:
    import fcntl
except ImportError:
    _HAS_FLOCK = False
else:
    _HAS_FLOCK = True

_POLL_SECONDS = 0.002


class _Flock:
    """The kind that every release takes where there is one, so that two releases keep each other out."""

    def __init__(self, path: Path) -> None:
        self._file: BinaryIO
        try:
            self._file = path.open("ab")
        except PermissionError:
            if not path.exists():
                raise
            self._file = path.open("rb")  # Another user made it.

    def take(self, *, shared: bool) -> bool:
        with suppress(BlockingIOError):
            fcntl.flock(self._file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
            return True
        return False

    def release(self) -> None:
        fcntl.flock(self._file, fcntl.LOCK_UN)

    def close(self) -> None:
        self._file.close()


class _SqliteLock:
    """For Windows. A transaction on an empty database locks it, in whatever way the system has."""

    def __init__(self, path: Path) -> None:
        (database := _beside(path)).touch()
        self._database = sqlite3.connect(database, timeout=0, isolation_level=None, check_same_thread=False)

    def take(self, *, shared: bool) -> bool:
        try:
            self._database.execute("PRAGMA journal_mode = MEMORY")
            self._database.execute("BEGIN" if shared else "BEGIN EXCLUSIVE")
            self._database.execute("SELECT count(*) FROM sqlite_master").fetchall()
        except sqlite3.Error as error:
            self.release()
            if error.sqlite_errorname != "SQLITE_BUSY":
                raise OSError(str(error)) from None
            return False
        return True

    def release(self) -> None:
        self._database.rollback()

    def close(self) -> None:
        self._database.close()


class FileLock:
    """For one thread at a time. Raises `OSError` if its file cannot be made."""

    def __init__(self, path: Path) -> None:
        self._lock = _Flock(path) if _HAS_FLOCK else _SqliteLock(path)

    def take(self, patience: float = 0, *, shared: bool = False) -> bool:
        """Whether it got the lock within so many seconds."""
        deadline = time.monotonic() + patience
        while not self._lock.take(shared=shared):
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_SECONDS)
        return True

    def release(self) -> None:
        self._lock.release()

    def close(self) -> None:
        """Also releases it."""
        self._lock.close()


def is_held(path: Path) -> bool:
    """It takes the lock for a moment."""
    if not any(file.exists() for file in files_of(path)):
        return False
    with closing(FileLock(path)) as lock:
        return not lock.take(shared=True)


def files_of(path: Path) -> tuple[Path, Path]:
    """All that a lock may make."""
    return path, _beside(path)


def _beside(path: Path) -> Path:
    return Path(f"{path}-held")
