"""The Faust app: its consumer group spreads the monitors and the shards over the workers, and names the leader."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, cast

import faust
import faust.auth
from faust.assignor import PartitionAssignor
from faust.tables import TableManager
from faust.types import TP
from mode import Seconds

from streamscan.config.kafka import KafkaSettings
from streamscan.service.log.interface import Sharing
from streamscan.service.log.kafka.access import security
from streamscan.service.log.kafka.dealing import ShardAssignor
from streamscan.service.log.records import Record
from streamscan.service.log.topics import Topics

log = logging.getLogger(__name__)


class _NoTables(TableManager):
    """Faust's own begins by waiting a second for tables to be declared."""

    async def sleep(self, n: Seconds) -> None:
        await super().sleep(0)


class App(faust.App):
    """Commits no offset, as requests are repeated until met. docs/architecture.md says why it has no table."""

    def __init__(
        self,
        settings: KafkaSettings,
        client_id: str,
        on_request: Callable[[Record], None],
        sharing: Sharing | None = None,
    ) -> None:
        topics = Topics(settings.prefix)
        super().__init__(
            topics.scan_group,
            broker=[f"kafka://{broker}" for broker in settings.brokers],
            broker_client_id=client_id,
            broker_session_timeout=settings.session_timeout,
            broker_heartbeat_interval=heartbeat_seconds(settings),
            broker_rebalance_timeout=max(30, settings.session_timeout),
            broker_request_timeout=max(30, settings.session_timeout) + 10,
            consumer_auto_offset_reset="latest",
            stream_recovery_delay=0,
            stream_wait_empty=False,
            table_standby_replicas=1 if sharing else 0,  # With none, Faust takes the round-robin assignor.
            PartitionAssignor=ShardAssignor if sharing else PartitionAssignor,
            TableManager=_NoTables,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
            **_credentials(settings),
        )
        self._topics = topics
        self._partitions: set[int] = set()
        self._shards: set[int] = set()
        if sharing:
            cast(ShardAssignor, self.assignor).set_up(topics, sharing)
        self.on_partitions_assigned.connect(self._assigned, weak=False)
        requests = self.topic(topics.scan_requests, acks=False, key_serializer="raw", value_serializer="raw")

        @self.agent(requests, name="scan-requests")
        async def scan_requests(stream: Any) -> None:
            async for event in stream.events():
                on_request(event.message)

    def consume_shards(self, receive: Callable[[Record], None]) -> None:
        cases = self.topic(self._topics.cases, acks=False, key_serializer="raw", value_serializer="raw")

        @self.agent(cases, name="shards")
        async def shards(stream: Any) -> None:
            async for event in stream.events():
                each = event.message
                stamp = round(each.timestamp * 1000)
                receive(
                    Record(
                        each.topic,
                        each.partition,
                        each.offset,
                        stamp,
                        each.key,
                        each.value,
                        each.headers or (),
                    )
                )

    def _create_directories(self) -> None:
        """There is nothing to store, and the file system may be read-only."""

    async def _assigned(self, _app: Any, /, *arguments: Any, **_: Any) -> None:
        assigned: set[TP] = arguments[0]
        self._partitions = {each.partition for each in assigned if each.topic == self._topics.scan_requests}
        self._shards = {each.partition for each in assigned if each.topic == self._topics.cases}
        facts = {
            "partitions": sorted(self._partitions),
            "shards": sorted(self._shards),
            "leader": self.is_leader(),
        }
        log.info("joined the workers", extra=facts)

    def owns(self, shard: int) -> bool:
        return shard in self._shards

    def assigned(self, partition: int) -> bool:
        """Whether this worker has the monitors of a partition of the scan requests."""
        return partition in self._partitions

    def is_leader(self) -> bool:
        """The owner of partition 0 leads, which saves Faust's topic for the purpose."""
        return self.assigned(0)


def heartbeat_seconds(settings: KafkaSettings) -> float:
    """A member learns of a rebalance from its heartbeat, so this is also how long a takeover waits."""
    return min(1.0, settings.session_timeout / 6)


def _credentials(settings: KafkaSettings) -> dict[str, Any]:
    options = security(settings)
    if not settings.sasl:
        return {"ssl_context": options["ssl_context"]}
    credentials: faust.auth.Credentials
    if options["sasl_mechanism"] == "OAUTHBEARER":
        credentials = faust.auth.OAuthCredentials(
            oauth_cb=options["sasl_oauth_token_provider"], ssl_context=options["ssl_context"]
        )
    elif options["sasl_mechanism"] == "GSSAPI":
        credentials = faust.auth.GSSAPICredentials(
            kerberos_service_name=options["sasl_kerberos_service_name"], ssl_context=options["ssl_context"]
        )
    else:
        credentials = faust.auth.SASLCredentials(
            username=settings.username,
            password=options["sasl_plain_password"],
            ssl_context=options["ssl_context"],
            mechanism=settings.sasl,
        )
    return {"broker_credentials": credentials}
