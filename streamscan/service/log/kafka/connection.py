"""A worker's way to Kafka."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from functools import partial

import kafka.errors
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError
from kafka import KafkaAdminClient

from streamscan.base.waiting import in_thread
from streamscan.config import Config
from streamscan.service.log.interface import FeedReader, Loss, Membership, Sharing, StartAgain, Unavailable
from streamscan.service.log.kafka.access import Unreachable, blocking_options, client_options, sign_in
from streamscan.service.log.kafka.admin import administer
from streamscan.service.log.kafka.app import App, heartbeat_seconds
from streamscan.service.log.kafka.clients import Standing, connected, translated
from streamscan.service.log.kafka.feeds import KafkaFeedReader
from streamscan.service.log.kafka.lenient import read_leniently
from streamscan.service.log.kafka.shard_feed import ShardFeed
from streamscan.service.log.kafka.surveying import ANSWER_MS, position_of, take_survey
from streamscan.service.log.kafka.writer import KafkaWriter
from streamscan.service.log.peers import client_id
from streamscan.service.log.records import Fetched, Outgoing, Partition, Record
from streamscan.service.log.survey import Existing, Position, Survey
from streamscan.service.log.topics import Topics

log = logging.getLogger(__name__)


class KafkaConnection:
    """Each topic has a producer of its own, so that one which fails holds up no other."""

    name = "Kafka"

    def __init__(self, config: Config) -> None:
        read_leniently()
        self._config, self._topics = config, Topics(config.kafka.prefix)
        self._options = client_options(config.kafka) | {"metadata_max_age_ms": 30_000}
        self._consumer = partial(
            AIOKafkaConsumer,
            **self._options,
            auto_offset_reset="none",
            enable_auto_commit=False,
            isolation_level="read_committed",
        )
        self._asker = Standing(partial(self._consumer, group_id=self._topics.intake_group))
        """It reads nothing, so that its questions queue behind no long poll, and never joins its group."""
        self._hasty_asker = Standing(partial(self._consumer, isolation_level="read_uncommitted"))
        self._writers: dict[str, KafkaWriter] = {}
        self._admin: KafkaAdminClient | None = None
        self._feed_ids: dict[str, str] = {}
        self._made_again: set[Partition] = set()

    async def prepare(self, lookback_seconds: float) -> dict[str, Existing]:
        try:
            await sign_in(self._config.kafka)
            return await in_thread(lambda: self._prepare(lookback_seconds))
        except (Unreachable, kafka.errors.KafkaError) as error:
            raise Unavailable(str(error)) from None

    def _prepare(self, lookback_seconds: float) -> dict[str, Existing]:
        with administer(self._config, lookback_seconds) as admin:
            if created := admin.create_missing():
                log.info("created topics", extra={"topics": created})
            admin.mend_topics()
            for risk in (*admin.risks(), *admin.weaknesses()):
                log.warning(risk)
            return admin.existing()

    async def append(self, records: Sequence[Outgoing]) -> int:
        topic, topics = records[0].topic, self._topics
        if topic not in self._writers:
            is_wordy = topic in (topics.scans, topics.alarms, topics.progress, topics.questions)
            compress = is_wordy and self._config.kafka.compression == "gzip"
            self._writers[topic] = KafkaWriter(self._options, compress=compress)
        return await self._writers[topic].write(records)

    async def follow(self, partition: Partition, offset: int) -> AsyncGenerator[Fetched, None]:
        ours = TopicPartition(*partition)
        async with connected(self._consumer()) as consumer:
            consumer.assign([ours])
            consumer.seek(ours, offset)
            while True:
                try:
                    batches = await consumer.getmany(timeout_ms=1000)
                except OffsetOutOfRangeError:
                    if (start := (await consumer.beginning_offsets([ours]))[ours]) > offset:
                        yield Fetched((), offset := start, is_deleted=True)
                    elif (await consumer.end_offsets([ours]))[ours] < offset:
                        raise StartAgain(f"{ours.topic} is shorter than what this worker has read") from None
                    consumer.seek(ours, offset)
                    continue
                if (position := await consumer.position(ours)) > offset:
                    yield Fetched(batches.get(ours, ()), offset := position)

    async def ends(self, partitions: Sequence[Partition]) -> dict[Partition, int]:
        return await _ends(self._asker, partitions)

    async def written_ends(self, partitions: Sequence[Partition]) -> dict[Partition, int]:
        return await _ends(self._hasty_asker, partitions)

    @asynccontextmanager
    async def read_feeds(
        self,
        topics: Mapping[str, tuple[str, int]],
        busy: asyncio.Lock,
        on_loss: Callable[[Loss], Awaitable[None]],
    ) -> AsyncIterator[FeedReader]:
        for topic, (topic_id, partitions) in topics.items():
            if self._feed_ids.get(topic, topic_id) != topic_id:
                self._made_again |= {Partition(topic, number) for number in range(partitions)}
            self._feed_ids[topic] = topic_id
        consumer = self._consumer(
            group_id=self._topics.intake_group,
            session_timeout_ms=round(self._config.kafka.session_timeout * 1000),
            heartbeat_interval_ms=round(heartbeat_seconds(self._config.kafka) * 1000),
            fetch_max_wait_ms=100,
        )
        reader = KafkaFeedReader(consumer, self._made_again, busy, on_loss)
        async with connected(consumer):
            consumer.subscribe(list(topics), listener=reader)
            yield reader

    async def positions(self, partitions: Sequence[Partition]) -> dict[Partition, Position]:
        with translated():
            # The consumer's own `committed` leaves out the metadata.
            coordinator = (await self._asker.get())._coordinator
            commits = await coordinator.fetch_committed_offsets(
                [TopicPartition(*each) for each in partitions]
            )
        return {partition: position_of(commits.get(partition)) for partition in partitions}

    async def survey(self) -> Survey:
        return await in_thread(self._survey)

    def _survey(self) -> Survey:
        try:
            if self._admin is None:
                self._admin = KafkaAdminClient(
                    **blocking_options(self._config.kafka), request_timeout_ms=ANSWER_MS
                )
            return take_survey(self._admin, self._config)
        except kafka.errors.KafkaError as error:
            if admin := self._admin:
                self._admin = None
                admin.close()
            raise Unavailable(str(error)) from None

    def group(self, on_request: Callable[[Record], None], sharing: Sharing | None = None) -> Membership:
        app, feed = App(self._config.kafka, client_id(self._config), on_request, sharing), ShardFeed(self)
        if sharing:
            app.consume_shards(feed.receive)
        return Membership(app, app.assigned, app.owns, feed.follow)

    async def close(self) -> None:
        clients = [self._asker, self._hasty_asker, *self._writers.values()]
        await asyncio.gather(*(client.close() for client in clients))


async def _ends(asker: Standing, partitions: Sequence[Partition]) -> dict[Partition, int]:
    with translated():
        ends = await (await asker.get()).end_offsets([TopicPartition(*each) for each in partitions])
    return {Partition(*each): end for each, end in ends.items()}
