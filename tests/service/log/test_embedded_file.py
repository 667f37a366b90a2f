"""What only the embedded log has to get right: its file, its retention and its backup."""

import asyncio
import sqlite3
import stat
import threading
import time
from collections import defaultdict
from contextlib import closing, suppress

import pytest

from streamscan.base.errors import InputError
from streamscan.base.waiting import REAL_TIME
from streamscan.config import Config
from streamscan.service.log import connect, connection
from streamscan.service.log.embedded import file, retention, upkeep
from streamscan.service.log.embedded.store import Commit, Store
from streamscan.service.log.embedded.writer import EmbeddedWriter
from streamscan.service.log.interface import Unavailable
from streamscan.service.log.records import Fetched, Outgoing
from streamscan.service.log.survey import Position

DAY = 86_400
NOW = time.time()


def config_of(path, **kafka):
    return Config.model_validate(
        {"log": path, "regions": {"file": "unused"}, "monitor": [{"name": "all"}], "kafka": kafka}
    )


@pytest.fixture
def store(tmp_path):
    file.create(path := tmp_path / "log.db")
    with closing(Store(path, "streamscan")) as store:
        store.create(["feed", "cases", "notes"])
        yield store


def write(store, topic, days_ago, *values, key=None):
    records = [Outgoing(topic, key, value) for value in values]
    store.write(records, timestamps=[round((NOW - days_ago * DAY) * 1000)] * len(values))


def expire(store):
    days = defaultdict(lambda: 7, notes=None)
    while retention.expire_some(store, days, ["feed"], NOW):
        pass
    store.empty_journal()


def values(store, topic):
    found, offset = [], 0
    while stretch := store.read(topic, offset):
        found, offset = found + [record.value for record in stretch.records], stretch.end
    return found


def test_only_its_owner_can_read_it_and_only_one_worker_can_have_it(tmp_path):
    config = config_of(tmp_path / "new" / "log.db")
    worker = connection(config)
    (tmp_path / "link.db").symlink_to(config.log)
    assert stat.S_IMODE(config.log.stat().st_mode) == 0o600
    with pytest.raises(InputError, match="another worker is running"):
        connection(config_of(tmp_path / "link.db"))
    asyncio.run(worker.close())
    asyncio.run(connection(config).close())


@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        (None, "is damaged, or is no log"),
        ("CREATE TABLE patients (name)", "some other program"),
        (f"PRAGMA user_version = {file.FORMAT + 1}", "upgrade streamscan"),
    ],
)
def test_a_file_that_is_something_else_is_left_alone(tmp_path, script, complaint):
    path = tmp_path / "log.db"
    if script:
        with closing(sqlite3.connect(path)) as database:
            database.execute(script)
    else:
        path.write_text("date,region\n" * 100)
    before = path.read_bytes()
    with pytest.raises(InputError, match=complaint), connect(config_of(path)) as client:
        client.create_missing(DAY)
    assert path.read_bytes() == before


def test_another_prefix_does_not_start_an_empty_service_beside_the_old(store):
    with (
        pytest.raises(InputError, match="prefix = 'streamscan'"),
        connect(config_of(store.path, prefix="x")) as client,
    ):
        client.create_missing(DAY)


def test_a_write_to_a_deleted_file_is_not_taken_for_durable(store):
    store.path.unlink()
    with pytest.raises(Unavailable):
        write(store, "feed", 0, b"lost")


def test_the_journal_is_not_copied_while_another_connection_writes(store, monkeypatch):
    """That is when SQLite before 3.51.3 can lose a commit."""
    monkeypatch.setattr(file, "_BUSY_SECONDS", 0.01)
    write(store, "feed", 0, b"in the journal")
    with closing(Store(store.path, "streamscan")) as other:
        with other.transaction(writes=True), suppress(Unavailable):
            store.empty_journal()
        assert b"in the journal" not in store.path.read_bytes()
        store.empty_journal()
        assert b"in the journal" in store.path.read_bytes()


def test_sqlite_is_opened_as_python_3_15_demands(tmp_path, monkeypatch):
    real = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda database, **named: real(database, **named))
    file.create(path := tmp_path / "log.db")
    with closing(Store(path, "streamscan")) as store:
        store.create(["feed"])
        write(store, "feed", 0, b"one")
        store.empty_journal()
        assert values(store, "feed") == [b"one"]


def test_no_two_connections_write_or_copy_the_journal_at_once(store, monkeypatch):
    monkeypatch.setattr(file, "_BUSY_SECONDS", 0.01)
    with closing(file.Turns(store.path)) as of_another:
        with of_another.taken():
            for writing in (lambda: write(store, "feed", 0, b"early"), store.empty_journal):
                with pytest.raises(Unavailable, match="locked"):
                    writing()
            assert values(store, "feed") == []
        with store.transaction(writes=True), pytest.raises(Unavailable), of_another.taken():
            pass
    write(store, "feed", 0, b"late")
    assert values(store, "feed") == [b"late"]


def test_retention_deletes_the_old_from_the_disk_but_spares_what_was_not_taken_in(store):
    write(store, "cases", 8, *[b"Quillfeather"] * 6000)
    write(store, "cases", 6, b"recent")
    write(store, "feed", 30, b"Quillfeather", b"waiting")
    store.write((), {"feed": Commit(1, Position(2))})
    expire(store)
    assert (values(store, "cases"), values(store, "feed")) == ([b"recent"], [b"waiting"])
    assert store.read("cases", 17) == Fetched((), 6000, is_deleted=True)
    assert not any(b"Quillfeather" in path.read_bytes() for path in store.path.parent.iterdir())


def test_compaction_keeps_the_last_of_each_key_and_all_that_is_new(store):
    write(store, "notes", 400, b"replaced", b"last", key=b"a")
    write(store, "notes", 400, b"trimmed", None, key=b"b")
    write(store, "notes", 0, b"new", b"newer", key=b"c")
    expire(store)
    assert values(store, "notes") == [b"last", b"new", b"newer"]
    assert store.topic("notes").end == 6


def test_a_clock_that_jumps_ahead_ages_the_records_only_slowly(store):
    now = time.time()
    assert retention.age(store, now, elapsed=600) == now
    assert retention.age(store, now + 365 * DAY, elapsed=600) == now + 2400
    assert retention.age(store, now + 601, elapsed=600) == now + 601


def test_the_worker_applies_the_configured_retention(tmp_path):
    async def scenario():
        worker = connection(config_of(tmp_path / "log.db", retention={"dead_letters": 1e-6}))
        await worker.prepare(DAY)
        for topic in ("streamscan.dead-letters", "streamscan.alarms"):
            await worker.append([Outgoing(topic, None, b"x")])
        with closing(Store(tmp_path / "log.db", "streamscan")) as store:
            while values(store, "streamscan.dead-letters"):
                await asyncio.sleep(0.05)
            assert values(store, "streamscan.alarms") == [b"x"]
        await worker.close()

    asyncio.run(asyncio.wait_for(scenario(), 60))


def test_a_backup_under_writes_is_of_one_moment(store, tmp_path):
    write(store, "notes", 0, *[b"x" * 10_000] * 500)
    has_written, stop = threading.Event(), threading.Event()

    def keep_writing():
        with closing(Store(store.path, "streamscan")) as other:
            while not stop.is_set():
                other.write([Outgoing("feed", None, b"f"), Outgoing("cases", None, b"c")])
                has_written.set()

    writer = threading.Thread(target=keep_writing)
    writer.start()
    has_written.wait()
    (tmp_path / "copies").mkdir()
    try:
        upkeep.back_up(store, target := tmp_path / "copies" / "copy.db")
    finally:
        stop.set()
        writer.join()
    assert list(target.parent.iterdir()) == [target] and stat.S_IMODE(target.stat().st_mode) == 0o600
    with closing(Store(target, "streamscan")) as copy:
        assert len(values(copy, "feed")) == len(values(copy, "cases")) == copy.topic("feed").end > 0
        assert len(values(copy, "notes")) == 500


def test_damage_is_found_and_replaces_no_sound_backup(store, tmp_path):
    write(store, "cases", 0, *[b"x" * 100] * 2000)
    store.close()
    with store.path.open("r+b") as content:
        content.seek(100_000)
        content.write(b"\xff" * 20_000)
    (target := tmp_path / "copy.db").write_text("yesterday's")
    with closing(Store(store.path, "streamscan")) as damaged:
        assert upkeep.damage(damaged)
        with pytest.raises(InputError, match="damaged"):
            upkeep.back_up(damaged, target)
    assert target.read_text() == "yesterday's"


def test_after_a_failed_write_the_writer_finds_out_by_itself_when_there_is_room(store):
    def allow(pages):
        with store.transaction() as database:
            database.execute(f"PRAGMA max_page_count = {pages}")

    async def scenario(writer):
        allow(1)
        assert await writer.lasting_failure() is None
        with pytest.raises(Unavailable):
            await writer.write([Outgoing("feed", None, bytes(100_000))])
        assert "full" in await writer.lasting_failure() and "full" in await writer.lasting_failure()
        allow(1000)
        assert await writer.lasting_failure() is None
        with store.transaction() as database:
            assert database.execute("SELECT count(*) FROM records").fetchone() == (0,)
        await writer.close()

    asyncio.run(scenario(EmbeddedWriter(store, REAL_TIME)))
