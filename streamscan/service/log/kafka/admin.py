"""Creates the topics that are missing, and judges the ones that exist."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import ConfigResource, OffsetSpec

from streamscan.base.errors import InputError
from streamscan.base.words import places
from streamscan.service.log.kafka.access import blocking_options
from streamscan.service.log.kafka.topic_config import TopicConfig
from streamscan.service.log.layouts import DAY, Layout, layouts
from streamscan.service.log.survey import Existing
from streamscan.service.log.topics import MAX_RECORD_BYTES, Topics

if TYPE_CHECKING:
    from streamscan.config import Config

_SMALL_SEGMENT_BYTES = 50 << 20
_SHORT_FEED_DAYS = 3
"""A feed must keep its records over a long weekend on which the workers are down."""

log = logging.getLogger(__name__)


def describe(client: KafkaAdminClient, names: Iterable[str]) -> dict[str, Existing]:
    """Those of these topics that exist."""
    return {
        topic["name"]: Existing(
            id=str(topic.get("topic_id")),
            partitions=len(partitions),
            replicas=min(len(each["replica_nodes"]) for each in partitions),
            leaderless=any(each["leader_id"] < 0 for each in partitions),
            allowed=frozenset(topic.get("authorized_operations") or ()),
        )
        for topic in client.describe_topics(list(names))
        if (partitions := topic["partitions"])
    }


class Admin:
    """Holds the topics against what one configuration needs of them."""

    def __init__(self, client: KafkaAdminClient, config: Config, lookback_seconds: float) -> None:
        self._client, self._settings, self._lookback = client, config.kafka, lookback_seconds
        cases = describe(client, [Topics(config.kafka.prefix).cases]).values() if config.shards > 1 else ()
        is_sharded = config.shards > 1 and all(each.partitions > 1 for each in cases)
        self._topics = Topics(config.kafka.prefix, is_sharded)
        self.layouts = layouts(config, lookback_seconds, is_sharded=is_sharded)

    def existing(self) -> dict[str, Existing]:
        return describe(self._client, self.layouts)

    def create_missing(self, rehearse: bool = False) -> list[str]:
        """The topics that were missing. With `rehearse`, Kafka only says whether it would create them."""
        existing = self.existing()
        missing = {name: layout for name, layout in self.layouts.items() if name not in existing}
        if not missing:
            return []
        request = {
            name: {
                "num_partitions": layout.partitions,
                "replication_factor": self._settings.replication or -1,
                "configs": self._wanted(layout),
            }
            for name, layout in missing.items()
        }
        for topic in self._client.create_topics(request, validate_only=rehearse, raise_errors=False)[
            "topics"
        ]:
            error = errors.for_code(topic["error_code"])
            if error in (errors.NoError, errors.TopicAlreadyExistsError):
                continue
            if error.retriable:
                raise error(topic["error_message"])
            raise InputError(
                f"Kafka will not create the topic {topic['name']}: {topic['error_message'] or error.__name__} "
                "(mend kafka.replication, kafka.max_record_bytes, kafka.segment_hours or the ACLs, or have an "
                "administrator create it)"
            )
        if not rehearse:
            self._client.wait_for_topics(list(missing), timeout_ms=60_000)
        return list(missing)

    def _wanted(self, layout: Layout) -> dict[str, str]:
        wanted = {"cleanup.policy": "compact"}
        if layout.days is not None:
            wanted = {"cleanup.policy": "delete", "retention.ms": str(round(layout.days * DAY * 1000))}
        if layout.large_records:
            wanted["max.message.bytes"] = str(self._settings.max_record_bytes)
        if layout.identifies_patients:  # Kafka deletes whole segments, and by default fills one for a week.
            wanted["segment.ms"] = str(round(self._settings.segment_hours * 3_600_000))
        if (
            layout.is_rewritten_often
        ):  # Kafka compacts only full segments, and a new worker reads all that is left.
            wanted["segment.bytes"] = str(max(_SMALL_SEGMENT_BYTES, 2 * self._settings.max_record_bytes))
        return wanted

    def starts(self, topic: str) -> list[int]:
        return self._offsets(topic, OffsetSpec.EARLIEST)

    def ends(self, topic: str) -> list[int]:
        return self._offsets(topic, OffsetSpec.LATEST)

    def _offsets(self, topic: str, spec: OffsetSpec) -> list[int]:
        partitions = [
            TopicPartition(topic, n) for n in range(describe(self._client, [topic])[topic].partitions)
        ]
        found = self._client.list_partition_offsets(dict.fromkeys(partitions, spec))
        return [found[each].offset for each in partitions]

    def widen(self, topic: str, partitions: int) -> None:
        """To at least so many. Returns once they can be written to."""

        def has_them() -> bool:
            found = describe(self._client, [topic])[topic]
            return found.partitions >= partitions and not found.leaderless

        if describe(self._client, [topic])[topic].partitions < partitions:
            self._client.create_partitions({topic: partitions})
        deadline = time.monotonic() + 60
        while not has_them() and time.monotonic() < deadline:
            time.sleep(0.2)

    def delete_before(self, topic: str, offsets: Sequence[int]) -> None:
        """One for each partition. If that is denied, the records stay until retention takes them."""
        try:
            self._client.delete_records({TopicPartition(topic, n): at for n, at in enumerate(offsets)})
        except errors.KafkaError as error:
            log.warning(f"could not delete the old records of {topic}: {error}")

    def delete_topic(self, topic: str) -> None:
        self._client.delete_topics([topic], raise_errors=False)

    def _configs(self) -> dict[str, TopicConfig]:
        """Of the topics that exist, where this user may see it."""
        visible = [name for name, topic in self.existing().items() if not topic.denies("DESCRIBE_CONFIGS")]
        resources = [ConfigResource("TOPIC", name) for name in visible]
        found = self._client.describe_configs(resources, config_filter="all")["topic"] if resources else {}
        return {name: TopicConfig(told) for name, told in found.items() if told}

    def mend_topics(self) -> None:
        """Lengthens the case log's retention for a monitor that looks further back. Where nobody has chosen them,
        it sets the record size and the age of segments as for a new topic."""
        for name, told in self._configs().items():
            wanted, keys = self._wanted(self.layouts[name]), []
            if name == self._topics.cases and 0 <= told.number("retention.ms") < self._lookback * 1000:
                keys.append("retention.ms")
            if told.is_default("segment.ms") and told.number("segment.ms") > int(
                wanted.get("segment.ms", 1 << 62)
            ):
                keys.append("segment.ms")
            size = "max.message.bytes"
            if told.is_default(size) and told.number(size) < int(wanted.get(size, 0)):
                keys.append(size)
            for key in keys:
                self._alter(name, key, wanted[key])

    def _alter(self, name: str, key: str, value: str) -> None:
        answer = self._client.alter_configs([ConfigResource("TOPIC", name, {key: value})])["topic"][name]
        facts = {"topic": name, "setting": key, "value": value}
        if answer == "OK":
            log.info("changed a topic's setting", extra=facts)
        else:
            log.warning("could not change a topic's setting", extra=facts | {"error": answer})

    def risks(self) -> Iterator[str]:
        """Settings of existing topics that will lose data or stall intake, and how to mend them."""
        needs = dict.fromkeys(self.layouts, ("READ",)) | self._topics.own
        for name, topic in self.existing().items():
            if denied := [each.capitalize() for each in needs[name] if topic.denies(each)]:
                yield f"{name} is closed to this user: add an ACL that allows {' and '.join(denied)}"
        for name, told in self._configs().items():
            layout = self.layouts[name]
            if layout.days is None and (told.days_kept < math.inf or told.is_capped):
                yield f"{name} must be kept for ever: set its cleanup.policy to compact"
            if layout.days is not None and told.is_compacted:
                yield f"{name} must not be compacted: set its cleanup.policy to delete"
            if name == self._topics.cases and (told.days_kept * DAY < self._lookback or told.is_capped):
                yield (
                    f"{name} may be deleted while a monitor still looks back on it: set its retention.ms to "
                    f"{self._wanted(layout)['retention.ms']} and its retention.bytes to -1"
                )
            if 0 <= told.number("max.message.bytes") < MAX_RECORD_BYTES * 1.1:
                yield f"{name} refuses large records: set its max.message.bytes to 1048588 or more"

    def weaknesses(self) -> Iterator[str]:
        """Settings that lose data only when something else fails too, or that keep it too long."""
        existing, configs = self.existing(), self._configs()
        lasting = [
            name for name in self.layouts if name not in (self._topics.scan_requests, self._topics.questions)
        ]
        replicas = {
            name: existing[name].replicas if name in existing else self._new_replicas() for name in lasting
        }
        if alone := [name for name in lasting if replicas[name] == 1]:
            yield (
                f"replication 1: one failed disk would lose {_listed(alone)}. Use three brokers, and "
                "kafka.replication = 3"
            )
        told = {name: configs[name] for name in lasting if name in configs}
        if thin := [
            name
            for name in told
            if existing[name].replicas > 2 and told[name].number("min.insync.replicas") == 1
        ]:
            yield f"a write to {_listed(thin)} may be acknowledged by one broker: set min.insync.replicas to 2"
        if unclean := [name for name in told if told[name].elects_unclean_leaders]:
            yield (
                f"unclean leader elections can drop acknowledged records of {_listed(unclean)}: set "
                "unclean.leader.election.enable to false"
            )
        for name in self.layouts.keys() - self._topics.own.keys():
            days = told[name].days_kept if name in told else self._settings.retention.events
            if days < _SHORT_FEED_DAYS or (name in told and told[name].is_capped):
                yield (
                    f"the feed {name} has a short retention, and would lose cases while the workers are down: keep "
                    f"it for {_SHORT_FEED_DAYS} days or more, with retention.bytes at -1"
                )
        patients = [name for name in told if self.layouts[name].identifies_patients]
        if slow := [name for name in patients if told[name].number("segment.ms") > DAY * 1000]:
            yield f"patient data in {_listed(slow)} outlives its retention: set segment.ms to 43200000"

    def _new_replicas(self) -> int | None:
        """None where the brokers' default decides."""
        only_one_broker = len(self._client.describe_cluster()["brokers"]) == 1
        return self._settings.replication or (1 if only_one_broker else None)


def _listed(topics: list[str]) -> str:
    return places(topics, noun="topics")


@contextmanager
def administer(config: Config, lookback_seconds: float) -> Iterator[Admin]:
    with KafkaAdminClient(**blocking_options(config.kafka)) as client:
        yield Admin(client, config, lookback_seconds)
