"""Opening the file of an embedded log, and the locks that keep a second worker away and writers apart."""

from __future__ import annotations

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streamscan.base.errors import InputError
from streamscan.service.locks import FileLock, files_of, is_held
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
    of_sqlite = [Path(f"{path.resolve()}{ending}") for ending in ("", "-wal", "-shm")]
    return [*files_of(_lock_of(path)), *files_of(_turn_of(path)), *of_sqlite]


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
        database = sqlite3.connect(path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False)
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


def _turn_of(path: Path) -> Path:
    return Path(f"{path.resolve()}.turn")


class Turns:
    """Lets one connection at a time write, or copy the journal into the database, in whichever process it is.

    SQLite lets one do the first while another does the second. Before version 3.51.3 that can lose what was
    committed: https://sqlite.org/wal.html#walresetbug. A commit may begin such a copy at any time.
    """

    def __init__(self, path: Path) -> None:
        self._path = _turn_of(path)
        self._lock: FileLock | None = None

    @contextmanager
    def taken(self) -> Iterator[None]:
        try:
            self._lock = self._lock or FileLock(self._path)
        except OSError as error:
            raise Unavailable(f"cannot open {self._path.name}: {error.strerror}") from None
        if not self._lock.take(_BUSY_SECONDS):
            raise Unavailable("database is locked")
        try:
            yield
        finally:
            self._lock.release()

    def close(self) -> None:
        if self._lock:
            self._lock.close()


def lock(path: Path, holder: str, advice: str) -> FileLock:
    """Held until the result is closed or the process ends."""
    try:
        held = FileLock(_lock_of(path))
    except OSError as error:
        raise InputError(f"cannot lock the log: {error.strerror}", _lock_of(path)) from None
    if not held.take(patience=1):  # `holders` has it for a moment.
        held.close()
        raise InputError(f"another worker is running on this log. {advice}", path)
    with suppress(OSError):  # A full disk must not keep the worker from starting, to say so.
        _lock_of(path).write_bytes(holder.encode())
    return held


def holders(path: Path) -> tuple[str, ...]:
    """The one that has the lock, if any does."""
    with suppress(FileNotFoundError):
        if is_held(_lock_of(path)):
            return (_lock_of(path).read_text("utf-8"),)
    return ()
