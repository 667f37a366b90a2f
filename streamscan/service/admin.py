"""Creates the topics that are missing, and judges the ones that exist."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource

from streamscan.errors import InputError
from streamscan.service.access import blocking_options
from streamscan.service.topics import MAX_RECORD_BYTES, Topics

if TYPE_CHECKING:
    from streamscan.config import Config
    from streamscan.feeds.settings import FeedSettings

DAY = 86_400
_SPARE_DAYS = 30
"""How long the workers may be down before the case log loses what the missed periods need."""
_LARGEST_SCAN_RECORD = 16 << 20

log = logging.getLogger(__name__)


class Layout(NamedTuple):
    """How a topic is created."""

    partitions: int
    days: float | None
    """None: compacted, and so kept for ever."""


class Existing(NamedTuple):
    """What the broker says of a topic."""

    id: str
    """Differs for a topic that was deleted and made again."""
    partitions: int


def feeds(config: Config) -> dict[str, FeedSettings | None]:
    """Each feed topic with its settings. The default topic has none, and takes any format."""
    return {Topics(config.kafka.prefix).events: None, **{feed.topic: feed for feed in config.feed}}


def layouts(config: Config, lookback_seconds: float) -> dict[str, Layout]:
    kafka, topics = config.kafka, Topics(config.kafka.prefix)
    keep = kafka.retention
    needed = math.ceil(lookback_seconds / DAY)
    if keep.cases is not None and keep.cases < needed:
        raise InputError(f"kafka.retention.cases is {keep.cases:g} days, but a monitor looks back {needed}")
    own = {
        topics.cases: Layout(1, keep.cases or needed + _SPARE_DAYS),
        topics.dead_letters: Layout(1, keep.dead_letters),
        topics.scan_requests: Layout(kafka.partitions, 1),
        topics.scans: Layout(1, None),
        topics.alarms: Layout(1, keep.alarms),
        topics.notices: Layout(1, keep.alarms),
        topics.progress: Layout(1, None),
    }
    if taken := own.keys() & feeds(config).keys():
        raise InputError(f"{min(taken)} is one of the worker's own topics, and cannot be a feed's")
    return dict.fromkeys(feeds(config), Layout(kafka.partitions, keep.events)) | own


class Admin:
    """Holds the topics against what one configuration needs of them."""

    def __init__(self, client: KafkaAdminClient, config: Config, lookback_seconds: float) -> None:
        self._client, self._settings, self._lookback = client, config.kafka, lookback_seconds
        self._topics = Topics(config.kafka.prefix)
        self.layouts = layouts(config, lookback_seconds)

    def existing(self) -> dict[str, Existing]:
        names = self.layouts.keys() & set(self._client.list_topics())
        return {
            topic["name"]: Existing(str(topic.get("topic_id")), len(topic["partitions"]))
            for topic in (self._client.describe_topics(list(names)) if names else [])
            if topic["partitions"]
        }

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
                "configs": _topic_configs(layout),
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
                "(mend the [kafka] settings, or have an administrator create it)"
            )
        if not rehearse:
            self._client.wait_for_topics(list(missing), timeout_ms=60_000)
        return list(missing)

    def _configs(self) -> dict[str, dict[str, str]]:
        keys = ["cleanup.policy", "retention.ms", "retention.bytes", "max.message.bytes"]
        resources = [ConfigResource("TOPIC", name, keys) for name in self.existing()]
        found = self._client.describe_configs(resources, config_filter="all")["topic"] if resources else {}
        return {name: {key: told[key]["value"] for key in told} for name, told in found.items() if told}

    def keep_cases_long_enough(self) -> None:
        """Lengthen the case log's retention when a monitor looks further back. It is never shortened."""
        name = self._topics.cases
        wanted = _topic_configs(self.layouts[name])["retention.ms"]
        if 0 <= int(self._configs().get(name, {}).get("retention.ms", -1)) < self._lookback * 1000:
            answer = self._client.alter_configs([ConfigResource("TOPIC", name, {"retention.ms": wanted})])
            if answer["topic"][name] == "OK":
                log.info("lengthened the case log's retention", extra={"days": self.layouts[name].days})

    def risks(self) -> Iterator[str]:
        """Settings of existing topics that will lose data or stall intake, and how to mend them."""
        for name, told in self._configs().items():
            deletes = "delete" in told["cleanup.policy"]
            kept = int(told["retention.ms"]) if deletes else -1
            capped = deletes and int(told["retention.bytes"]) >= 0
            if self.layouts[name].days is None and (kept >= 0 or capped):
                yield f"{name} must be kept for ever: set its cleanup.policy to compact"
            if self.layouts[name].days is not None and "compact" in told["cleanup.policy"]:
                yield f"{name} must not be compacted: set its cleanup.policy to delete"
            if name == self._topics.cases and (0 <= kept < self._lookback * 1000 or capped):
                yield (
                    f"{name} may be deleted while a monitor still looks back on it: set its retention.ms to "
                    f"{_topic_configs(self.layouts[name])['retention.ms']} and its retention.bytes to -1"
                )
            if int(told["max.message.bytes"]) < MAX_RECORD_BYTES * 1.1:
                yield f"{name} refuses large records: set its max.message.bytes to 1048588 or more"


def _topic_configs(layout: Layout) -> dict[str, str]:
    if layout.days is None:
        return {"cleanup.policy": "compact", "max.message.bytes": str(_LARGEST_SCAN_RECORD)}
    return {"cleanup.policy": "delete", "retention.ms": str(round(layout.days * DAY * 1000))}


@contextmanager
def administer(config: Config, lookback_seconds: float) -> Iterator[Admin]:
    with KafkaAdminClient(**blocking_options(config.kafka)) as client:
        yield Admin(client, config, lookback_seconds)
