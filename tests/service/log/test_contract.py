"""What the services may count on, whichever log they have."""

import asyncio
import time
import uuid
from contextlib import aclosing, asynccontextmanager

import pytest

from streamscan.base.errors import InputError
from streamscan.config import Config
from streamscan.service.log import connect, connection
from streamscan.service.log.interface import StartAgain
from streamscan.service.log.peers import client_id
from streamscan.service.log.records import Outgoing, Partition
from streamscan.service.log.survey import Position
from streamscan.service.log.topics import Topics

LOOKBACK = 86_400


class Log:
    def __init__(self, config):
        self.config, self.topics = config, Topics(config.kafka.prefix)
        self.feed, self.cases = Partition(self.topics.events), Partition(self.topics.cases)

    def run(self, scenario):
        """With a worker's connection, which is closed afterwards."""

        async def connected():
            self.worker = connection(self.config)
            try:
                self.existing = await self.worker.prepare(LOOKBACK)
                return await asyncio.wait_for(scenario(), 120)
            finally:
                await self.worker.close()

        return asyncio.run(connected())

    def append(self, partition, *values):
        return self.worker.append([Outgoing(partition.topic, None, value, 0) for value in values])

    async def send(self, partition, *values):
        """As a command beside the worker does."""

        def send():
            with connect(self.config) as client:
                for value in values:
                    client.send(partition.topic, value, partition=0)

        await asyncio.to_thread(send)

    async def followed(self, partition, offset, count):
        records = []
        async with aclosing(self.worker.follow(partition, offset)) as stretches:
            async for stretch in stretches:
                records += stretch.records
                assert stretch.end == records[-1].offset + 1 and not stretch.is_deleted
                if len(records) >= count:
                    return records

    @asynccontextmanager
    async def reader(self):
        async def on_loss(loss):
            raise AssertionError(loss)

        topics = {self.feed.topic: (self.existing[self.feed.topic].id, 1)}
        async with self.worker.read_feeds(topics, asyncio.Lock(), on_loss) as reader:
            yield reader

    async def fetched(self, reader, count):
        values = []
        while len(values) < count:
            values += [record.value for record in (await reader.fetch()).get(self.feed, ())]
        return values

    async def position(self):
        return (await self.worker.positions([self.feed]))[self.feed]


@pytest.fixture(params=[pytest.param("kafka", marks=pytest.mark.installed), "embedded"])
def log(request, tmp_path):
    kafka = {"prefix": f"test-{uuid.uuid4().hex[:8]}", "partitions": 1, "session_timeout": 3}
    settings = {"regions": {"file": "unused"}, "monitor": [{"name": "all"}], "kafka": kafka}
    if request.param == "kafka":
        kafka["bootstrap"] = request.getfixturevalue("kafka")
    else:
        settings["log"] = tmp_path / "streamscan.db"
    return Log(Config.model_validate(settings))


def test_records_come_back_as_they_were_written_and_outlast_the_connection(log):
    written = [
        Outgoing(log.cases.topic, b"key", bytes(range(256)) * 3000, 0, [("a", b"\xff\0"), ("a", b"")]),
        Outgoing(log.cases.topic, None, b"", 0),
        Outgoing(log.cases.topic, b"", None, 0),
    ]
    assert log.run(lambda: log.worker.append(written)) == 2
    first_ids = {name: topic.id for name, topic in log.existing.items()}

    records = log.run(lambda: log.followed(log.cases, 0, 3))
    assert [Outgoing(r.topic, r.key, r.value, r.partition, list(r.headers) or ()) for r in records] == written
    assert [record.offset for record in records] == [0, 1, 2]
    assert all(abs(record.timestamp / 1000 - time.time()) < 300 for record in records)
    assert {name: topic.id for name, topic in log.existing.items()} == first_ids
    assert len(set(first_ids.values())) == len({log.topics.events, *log.topics.own})


def test_writers_at_once_each_keep_their_order_and_learn_their_offset(log):
    async def scenario():
        following = asyncio.create_task(log.followed(log.cases, 0, 5000))
        runs = [[b"%d/%d" % (writer, i) for i in range(100)] for writer in range(50)]
        last_offsets = await asyncio.gather(*(log.append(log.cases, *run) for run in runs))
        values = [record.value for record in await following]
        for writer, (run, last) in enumerate(zip(runs, last_offsets, strict=True)):
            assert [value for value in values if value.startswith(b"%d/" % writer)] == run
            assert values[last] == run[-1]
        ends = {log.cases: 5000, log.feed: 0}
        assert await log.worker.ends(list(ends)) == await log.worker.written_ends(list(ends)) == ends

    log.run(scenario)


def test_a_follower_starts_anywhere_sees_other_processes_and_knows_when_it_is_ahead(log):
    async def scenario():
        await log.append(log.cases, b"a", b"b")
        following = asyncio.create_task(log.followed(log.cases, 1, 2))
        await log.send(log.cases, b"c")
        assert [record.value for record in await following] == [b"b", b"c"]
        with pytest.raises(StartAgain, match="shorter"):
            await log.followed(log.cases, 4, 1)

    log.run(scenario)


def test_the_next_reader_of_a_feed_starts_after_what_was_committed(log):
    async def first():
        assert await log.position() == Position(0)
        await log.append(log.feed, b"a", b"b")
        async with log.reader() as reader:
            assert await log.fetched(reader, 2) == [b"a", b"b"]
            await reader.commit({}, pause=False)
            await log.send(log.feed, b"c")
            assert await log.fetched(reader, 1) == [b"c"]
        assert await log.position() == Position(2)
        assert (await log.worker.survey()).reach[log.feed].lag == 1

    async def second():
        async with log.reader() as reader:
            assert await log.fetched(reader, 1) == [b"c"]

    log.run(first)
    log.run(second)


def test_an_unfinished_record_is_read_again_and_may_pause_its_feed(log):
    async def scenario():
        await log.append(log.feed, b"a", b"b", b"c")
        async with log.reader() as reader:
            await log.fetched(reader, 3)
            await reader.commit({log.feed: 1}, pause=True)
            assert await log.position() == Position(3, paused=True)
            await log.append(log.feed, b"d")
            assert not await reader.fetch() and not await reader.fetch()
            await reader.commit({log.feed: 1}, pause=False)
            assert await log.position() == Position(3)
            assert await log.fetched(reader, 1) == [b"d"]
        async with log.reader() as reader:
            assert await log.fetched(reader, 3) == [b"b", b"c", b"d"]

    log.run(scenario)


def test_a_lone_worker_leads_and_gets_the_new_requests(log):
    requests, heard = Partition(log.topics.scan_requests), []

    async def scenario():
        await log.append(requests, b"old")
        group = log.worker.group(lambda record: heard.append((record.partition, record.value)))
        assert not group.assigned(0)
        await group.service.start()
        while not heard:
            await log.append(requests, b"new")
            await asyncio.sleep(0.1)
        assert group.assigned(0) and set(heard) == {(0, b"new")}
        assert (await log.worker.survey()).workers == (client_id(log.config),)
        await group.service.stop()

    log.run(scenario)


def test_a_command_creates_sends_reads_and_watches(log):
    cases, alarms = log.topics.cases, log.topics.alarms
    with pytest.raises(InputError, match="start `streamscan run` first"), connect(log.config) as client:
        assert client.existing() == {}
        list(client.read(cases))
    with connect(log.config) as client:
        client.create_missing(LOOKBACK)
        assert client.survey().workers == () and cases in client.existing()
        yesterday = round(time.time() - 86_400) * 1000
        client.send(cases, b"a", b"k", 0, [("h", b"v")], yesterday)
        client.flush()
        (record,) = client.read(cases)
        assert (record.key, list(record.headers), record.timestamp) == (b"k", [("h", b"v")], yesterday)

        def values(poll, count):
            found = []
            while len(found) < count:
                found += [record.value for record in poll(0.1)]
            return sorted(found)

        with (
            client.watch([cases, alarms], from_start=True) as everything,
            client.watch([cases, alarms], from_start=False) as news,
        ):
            client.send(alarms, b"b")
            client.flush()
            assert (values(everything, 2), values(news, 1)) == ([b"a", b"b"], [b"b"])
