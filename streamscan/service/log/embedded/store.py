"""The topics in an embedded log's file. Each has one partition."""

from __future__ import annotations

import sqlite3
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import orjson

from streamscan.base.errors import InputError
from streamscan.base.models import json_to_keep
from streamscan.config import Config
from streamscan.service.log.embedded import file
from streamscan.service.log.interface import StartAgain, Unavailable
from streamscan.service.log.records import Fetched, Headers, Outgoing, Partition, Record
from streamscan.service.log.survey import Existing, Position, Reach, Survey
from streamscan.service.log.topics import Topics, feeds

_ROWS_A_STATEMENT = 1000
"""Python gives up its interpreter lock for each statement, and may wait milliseconds to get it back."""
_RECORDS_A_READ, _BYTES_A_READ = 2000, 4 << 20
_TRIAL_BYTES = 65_536


class Topic(NamedTuple):
    """A row of the table of topics."""

    name: str
    id: str
    start: int
    """Retention has deleted what lay before."""
    end: int
    committed: int
    """Of a feed: where the next reader starts."""
    taken: int
    paused: bool

    @property
    def position(self) -> Position:
        return Position(self.taken, bool(self.paused))


class Commit(NamedTuple):
    """How far intake has come in a feed."""

    offset: int
    position: Position


class Store:
    """One connection to the file, for one thread at a time. Other processes may use the file meanwhile."""

    def __init__(self, path: Path, prefix: str) -> None:
        self.path, self._database = path, file.open_database(path, prefix)
        self._inode, self._turns = path.stat().st_ino, file.Turns(path)
        with self.transaction() as database:
            self.prefix: str = database.execute("SELECT prefix FROM about").fetchone()[0]

    @classmethod
    def of(cls, config: Config, path: Path) -> Store:
        store = cls(path, config.kafka.prefix)
        if store.prefix != config.kafka.prefix:
            store.close()
            raise InputError(f"its topics need kafka.prefix = {store.prefix!r}, with which it was made", path)
        return store

    def close(self) -> None:
        self._database.close()
        self._turns.close()

    @contextmanager
    def transaction(self, *, writes: bool = False) -> Iterator[sqlite3.Connection]:
        turn = self._turns.taken() if writes else nullcontext()
        with turn, file.translated(), self._database as database:
            database.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
            yield database
        if writes:
            self._check_in_place()

    def _check_in_place(self) -> None:
        """Writing to a file that has lost its name succeeds, and keeps nothing."""
        if not self.path.exists() or self.path.stat().st_ino != self._inode:
            raise Unavailable("the file was deleted or replaced; restart the worker")

    def empty_journal(self) -> None:
        """So that what was deleted does not linger in it. While others are reading, it is left for the next time."""
        with (
            self._turns.taken(),
            file.translated(),
            closing(sqlite3.connect(self.path, timeout=0.1)) as impatient,
        ):
            impatient.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    # Topics

    def create(self, names: Iterable[str]) -> list[str]:
        """Returns those that were missing."""
        known = self.topics()
        if missing := [name for name in names if name not in known]:
            with self.transaction(writes=True) as database:
                rows = [(name, str(uuid.uuid4())) for name in missing]
                database.executemany("INSERT OR IGNORE INTO topics (name, id) VALUES (?, ?)", rows)
        return missing

    def topics(self) -> dict[str, Topic]:
        with file.translated():
            return {row[0]: Topic(*row) for row in self._database.execute("SELECT * FROM topics")}

    def topic(self, name: str) -> Topic:
        with file.translated():
            rows = self._database.execute("SELECT * FROM topics WHERE name = ?", [name]).fetchall()
        if not rows:
            raise Unavailable(f"there is no topic {name}; start `streamscan run` first")
        return Topic(*rows[0])

    def survey(self, config: Config) -> Survey:
        self._check_in_place()
        fed, own = feeds(config), Topics(config.kafka.prefix).own
        found = [topic for name, topic in self.topics().items() if name in fed or name in own]
        reach = {
            Partition(topic.name): Reach(topic.start, topic.end, topic.end, topic.position)
            for topic in found
            if topic.name in fed
        }
        return Survey({topic.name: Existing(topic.id) for topic in found}, reach, file.holders(self.path))

    # Records

    def write(
        self,
        records: Sequence[Outgoing],
        commits: Mapping[str, Commit] = {},
        timestamps: Sequence[int | None] = (),
    ) -> list[int]:
        """All or nothing, and on the disk when it returns. Gives the records' offsets."""
        now, rows = round(time.time() * 1000), []
        with self.transaction(writes=True) as database:
            places = {}
            for name, count in Counter(record.topic for record in records).items():
                places[name] = self.topic(name).end
                database.execute("UPDATE topics SET next = next + ? WHERE name = ?", (count, name))
            for record, timestamp in zip(records, timestamps or [None] * len(records), strict=True):
                name, headers = record.topic, _packed(record.headers)
                rows.append((name, places[name], timestamp or now, record.key, headers, record.value))
                places[name] += 1
            for start in range(0, len(rows), _ROWS_A_STATEMENT):
                some = rows[start : start + _ROWS_A_STATEMENT]
                blanks = ", ".join(["(?, ?, ?, ?, ?, ?)"] * len(some))
                database.execute(f"INSERT INTO records VALUES {blanks}", list(chain.from_iterable(some)))
            for name, commit in commits.items():
                database.execute(
                    "UPDATE topics SET committed = ?, taken = ?, paused = ? WHERE name = ?",
                    (commit.offset, *commit.position, name),
                )
        return [row[1] for row in rows]

    def try_writing(self) -> None:
        """Needs the room of a large message, and leaves nothing."""
        with self.transaction(writes=True) as database:
            database.execute("INSERT INTO records VALUES ('', 0, 0, NULL, NULL, zeroblob(?))", [_TRIAL_BYTES])
            database.execute("DELETE FROM records WHERE topic = ''")

    def read(self, name: str, offset: int) -> Fetched | None:
        """None at the end of the topic."""
        if self.topic(name).end == offset:
            return None
        with self.transaction() as database:
            topic = self.topic(name)
            if offset > topic.end:
                raise StartAgain(f"{name} is shorter than what this worker has read")
            if offset < topic.start:
                return Fetched((), topic.start, is_deleted=True)
            query = "SELECT place, written, key, value, headers FROM records WHERE topic = ? AND place >= ?"
            records, size = [], 0
            with closing(database.execute(f"{query} ORDER BY place", (name, offset))) as rows:
                for place, written, key, value, headers in rows:
                    records.append(Record(name, 0, place, written, key, value, _unpacked(headers)))
                    size += len(value or b"")
                    if size > _BYTES_A_READ or len(records) == _RECORDS_A_READ:
                        return Fetched(records, place + 1)
            return Fetched(records, topic.end)


def _packed(headers: Headers) -> bytes | None:
    """JSON. Latin-1 gives each byte a character."""
    return json_to_keep([(name, value.decode("latin-1")) for name, value in headers]) if headers else None


def _unpacked(packed: bytes | None) -> Headers:
    return [(name, value.encode("latin-1")) for name, value in orjson.loads(packed)] if packed else ()
