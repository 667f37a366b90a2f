"""The log that holds all state: topics on Kafka for many workers, or in one SQLite file for one."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from streamscan.base.waiting import REAL_TIME, Clock

if TYPE_CHECKING:
    from streamscan.config import Config
    from streamscan.service.log.interface import Client, Connection


def connect(config: Config) -> AbstractContextManager[Client]:
    """For a command. What it has sent is flushed at the end, and failures come out as `InputError`."""
    if config.log:
        from streamscan.service.log.embedded.client import open_file

        return open_file(config, config.log)
    from streamscan.service.log.kafka.client import open_cluster

    return open_cluster(config)


def connection(config: Config, clock: Clock = REAL_TIME) -> Connection:
    """For a worker."""
    if config.log:
        from streamscan.service.log.embedded.connection import EmbeddedConnection

        return EmbeddedConnection(config, config.log, clock)
    from streamscan.service.log.kafka.connection import KafkaConnection

    return KafkaConnection(config)
