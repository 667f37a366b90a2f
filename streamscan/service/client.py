"""Blocking access to the topics, for the commands beside the worker."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError

from streamscan.config.kafka import KafkaSettings
from streamscan.errors import InputError
from streamscan.service.access import blocking_options, sign_in
from streamscan.service.topics import Topics

_STALL_SECONDS = 120


class Client:
    """Reads and writes the topics of one prefix."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.settings, self.topics = settings, Topics(settings.prefix)
        self._options = blocking_options(settings) | {
            "allow_auto_create_topics": False,
            "reconnect_backoff_max_ms": 1000,
        }
        self._producer: KafkaProducer | None = None
        self._failure: BaseException | None = None

    def send(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None = None,
        partition: int | None = None,
        headers: Sequence[tuple[str, bytes]] = (),
    ) -> None:
        """The record is safe only after `flush`."""
        if self._producer is None:
            self._producer = KafkaProducer(
                **self._options, batch_size=131_072, linger_ms=20, max_request_size=64 << 20
            )
        receipt = self._producer.send(topic, value, key, list(headers), partition)
        receipt.add_errback(self._failed)

    def _failed(self, error: BaseException) -> None:
        self._failure = self._failure or error

    def flush(self) -> None:
        if self._producer is not None:
            self._producer.flush()
        if self._failure:
            raise InputError(
                f"Kafka did not take every record ({self._failure}). It is safe to send them again"
            )

    def close(self) -> None:
        if self._producer is not None:
            self._producer.close(timeout=1)

    @contextmanager
    def reader(self, *topics: str, wait: bool = False) -> Iterator[Any]:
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

    def read(self, topic: str, follow: bool = False) -> Iterator[Any]:
        """The records that a topic holds now, each partition in order. With `follow`, later ones too."""
        with self.reader(topic, wait=follow) as consumer:
            ends = consumer.end_offsets(list(consumer.assignment()))
            heard = time.monotonic()
            while follow or any(consumer.position(partition) < end for partition, end in ends.items()):
                for partition, records in consumer.poll(timeout_ms=200).items():
                    yield from (record for record in records if follow or record.offset < ends[partition])
                    heard = time.monotonic()
                if not follow and time.monotonic() - heard > _STALL_SECONDS:
                    raise InputError(f"Kafka stopped answering before the end of {topic}")


@contextmanager
def connect(settings: KafkaSettings) -> Iterator[Client]:
    """Kafka's errors come out as `InputError`, which the command line prints without a traceback."""
    asyncio.run(sign_in(settings))
    try:
        with closing(Client(settings)) as client:
            yield client
            client.flush()
    except KafkaError as error:
        raise InputError(f"Kafka at {settings.bootstrap} failed: {error}") from None
