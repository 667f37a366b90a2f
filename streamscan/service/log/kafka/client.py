"""Blocking access to the topics, for the commands beside the worker."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from itertools import chain
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError, MessageSizeTooLargeError, TopicAuthorizationFailedError

from streamscan.base.errors import InputError
from streamscan.config import Config
from streamscan.service.log.interface import Poll
from streamscan.service.log.kafka.access import blocking_options, sign_in
from streamscan.service.log.kafka.admin import administer, describe
from streamscan.service.log.kafka.surveying import take_survey
from streamscan.service.log.records import Headers, Record
from streamscan.service.log.survey import Existing, Survey
from streamscan.service.log.topics import Topics, feeds

_STALL_SECONDS = 120


class KafkaClient:
    """Reads and writes the topics of one prefix."""

    def __init__(self, config: Config) -> None:
        self._config, self.topics = config, Topics(config.kafka.prefix)
        self._options = blocking_options(config.kafka) | {
            "allow_auto_create_topics": False,
            "reconnect_backoff_max_ms": 1000,
        }
        self._producer: KafkaProducer | None = None
        self._failure: BaseException | None = None

    def existing(self) -> dict[str, Existing]:
        with KafkaAdminClient(**blocking_options(self._config.kafka)) as admin:
            return describe(
                admin, [*feeds(self._config), *replace(self.topics, is_sharded=self._config.shards > 1).own]
            )

    def create_missing(self, lookback_seconds: float) -> None:
        with administer(self._config, lookback_seconds) as admin:
            admin.create_missing()

    def survey(self) -> Survey:
        with KafkaAdminClient(**blocking_options(self._config.kafka)) as admin:
            return take_survey(admin, self._config)

    def send(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None = None,
        partition: int | None = None,
        headers: Headers = (),
        timestamp: int | None = None,
    ) -> None:
        if self._producer is None:
            self._producer = KafkaProducer(
                **self._options, batch_size=131_072, linger_ms=20, max_request_size=64 << 20
            )
        receipt = self._producer.send(topic, value, key, list(headers), partition, timestamp)
        receipt.add_errback(self._failed)

    def _failed(self, error: BaseException) -> None:
        self._failure = self._failure or error

    def flush(self) -> None:
        if self._producer is not None:
            self._producer.flush()
        if isinstance(self._failure, MessageSizeTooLargeError):
            raise InputError(
                "a message is larger than Kafka takes: split it, or raise max.message.bytes of the feed's topic. "
                "It is safe to send the others again"
            )
        if self._failure:
            raise InputError(
                f"Kafka did not take every record ({self._failure}). It is safe to send them again"
            )

    def close(self) -> None:
        if self._producer is not None:
            self._producer.close(timeout=1)

    @contextmanager
    def _reader(self, *topics: str, wait: bool = False) -> Iterator[Any]:
        """A consumer at the start of these topics, in no group. `wait` waits for a topic that is missing."""
        options = {
            "enable_auto_commit": False,
            "auto_offset_reset": "earliest",
            "isolation_level": "read_committed",
            "fetch_max_wait_ms": 100,
        }
        with closing(KafkaConsumer(**self._options, **options)) as consumer:
            while missing := set(topics) - consumer.topics():
                if not wait:
                    raise InputError(
                        f"there is no topic {min(missing)}: check kafka.prefix, or start `streamscan run` first"
                    )
                time.sleep(1)
            consumer.assign(
                [TopicPartition(name, n) for name in topics for n in consumer.partitions_for_topic(name)]
            )
            yield consumer

    @contextmanager
    def watch(self, topics: Collection[str], *, from_start: bool) -> Iterator[Poll]:
        def poll(seconds: float) -> list[Record]:
            with suppress(TopicAuthorizationFailedError):  # Whoever waits for a record will say so.
                return list(chain.from_iterable(consumer.poll(timeout_ms=seconds * 1000).values()))
            return []

        with self._reader(*topics) as consumer:
            if not from_start:
                for partition, end in consumer.end_offsets(list(consumer.assignment())).items():
                    consumer.seek(partition, end)
            yield poll

    def read(self, topic: str, follow: bool = False, partition: int | None = None) -> Iterator[Record]:
        with self._reader(topic, wait=follow) as consumer:
            if partition is not None:
                consumer.assign([TopicPartition(topic, partition)])
            ends = consumer.end_offsets(list(consumer.assignment()))
            heard = time.monotonic()
            while follow or any(consumer.position(each) < end for each, end in ends.items()):
                for each, records in consumer.poll(timeout_ms=200).items():
                    yield from (record for record in records if follow or record.offset < ends[each])
                    heard = time.monotonic()
                if not follow and time.monotonic() - heard > _STALL_SECONDS:
                    raise InputError(f"Kafka stopped answering before the end of {topic}")


@contextmanager
def open_cluster(config: Config) -> Iterator[KafkaClient]:
    """Kafka's errors come out as `InputError`, which the command line prints without a traceback."""
    asyncio.run(sign_in(config.kafka))
    try:
        with closing(KafkaClient(config)) as client:
            yield client
            client.flush()
    except KafkaError as error:
        raise InputError(f"Kafka at {config.kafka.bootstrap} failed: {error}") from None
