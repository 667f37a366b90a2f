"""Opening the file of an embedded log, and the lock that keeps a second worker away from it."""

from __future__ import annotations

import fcntl
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from streamscan.base.errors import InputError
from streamscan.service.log.interface import Unavailable

FORMAT = 1
_APPLICATION = int.from_bytes(b"sScn")
_BUSY_SECONDS = 30
_TABLES = (
    "CREATE TABLE about (prefix TEXT NOT NULL, aged_until REAL NOT NULL)",
    """CREATE TABLE topics (
        name TEXT PRIMARY KEY,
        id TEXT NOT NULL,
        start INTEGER NOT NULL DEFAULT 0,
        next INTEGER NOT NULL DEFAULT 0,
        committed INTEGER NOT NULL DEFAULT 0,
        taken INTEGER NOT NULL DEFAULT 0,
        paused INTEGER NOT NULL DEFAULT 0
    )""",
    """CREATE TABLE records (
        topic TEXT NOT NULL,
        place INTEGER NOT NULL,
        written INTEGER NOT NULL,
        key BLOB,
        headers BLOB,
        value BLOB,
        PRIMARY KEY (topic, place)
    )""",
)
_SETTINGS = (
    "journal_mode = WAL",  # Readers and the writer do not wait for each other.
    "synchronous = FULL",  # A commit survives a power cut.
    "fullfsync = ON",  # The same, on macOS.
    "secure_delete = ON",  # What retention deletes is overwritten.
    "journal_size_limit = 67108864",
)


@contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise Unavailable(str(error)) from None


@contextmanager
def for_a_command(path: Path) -> Iterator[None]:
    """A worker tries again, and a command says what failed."""
    try:
        yield
    except Unavailable as error:
        raise InputError(f"the log failed: {error}", path) from None


def all_files(path: Path) -> list[Path]:
    return [_lock_of(path), *(Path(f"{path.resolve()}{ending}") for ending in ("", "-wal", "-shm"))]


def create(path: Path) -> None:
    """An empty file that only its owner can read, unless there is one."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
    except OSError as error:
        raise InputError(f"cannot create the log: {error.strerror}", path) from None


def open_database(path: Path, prefix: str) -> sqlite3.Connection:
    """An empty file becomes a log of this prefix. One that is something else is left as it is."""
    if not path.is_file():
        raise InputError("there is no log here: check `log`, or start `streamscan run` first", path)
    if not os.access(path, os.R_OK | os.W_OK):
        raise InputError("this user may not read and write the log", path)
    with translated():
        database = sqlite3.connect(path, _BUSY_SECONDS, isolation_level=None, check_same_thread=False)
        try:
            is_new = _is_new(database, path)
            for setting in _SETTINGS:
                database.execute(f"PRAGMA {setting}")
            if is_new:
                _lay_out(database, path, prefix)
        except BaseException:
            database.close()
            raise
    return database


def _is_new(database: sqlite3.Connection, path: Path) -> bool:
    try:
        application, version, tables = database.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).fetchone()
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname not in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
            raise
        raise InputError(f"is damaged, or is no log ({error}); restore a backup", path) from None
    if tables and application != _APPLICATION:
        raise InputError("is a database of some other program; name a new file in `log`", path)
    if version > FORMAT:
        raise InputError(f"has format {version}, and this release reads {FORMAT}; upgrade streamscan", path)
    return not tables


def _lay_out(database: sqlite3.Connection, path: Path, prefix: str) -> None:
    with database:
        database.execute("BEGIN IMMEDIATE")
        if _is_new(database, path):  # Another process may have come first.
            for table in _TABLES:
                database.execute(table)
            database.execute("INSERT INTO about VALUES (?, ?)", (prefix, time.time()))
            database.execute(f"PRAGMA application_id = {_APPLICATION}")
            database.execute(f"PRAGMA user_version = {FORMAT}")


def _lock_of(path: Path) -> Path:
    """A file of its own, since closing a second handle on the database would drop SQLite's locks."""
    return Path(f"{path.resolve()}.lock")


def lock(path: Path, holder: str, advice: str) -> IO[str]:
    """Held until the result is closed or the process ends."""
    try:
        handle = _lock_of(path).open("a")
    except OSError as error:
        raise InputError(f"cannot lock the log: {error.strerror}", _lock_of(path)) from None
    for _ in range(20):  # `holders` has it for a moment.
        with suppress(BlockingIOError):
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        time.sleep(0.05)
    else:
        handle.close()
        raise InputError(f"another worker is running on this log. {advice}", path)
    with suppress(OSError):  # A full disk must not keep the worker from starting, to say so.
        os.ftruncate(handle.fileno(), 0)
        os.write(handle.fileno(), holder.encode())
    return handle


def holders(path: Path) -> tuple[str, ...]:
    """The one that has the lock, if any does."""
    with suppress(FileNotFoundError), _lock_of(path).open() as handle:
        try:
            fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return (handle.read(),)
    return ()
