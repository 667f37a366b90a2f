"""Asks the brokers for a survey."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import kafka.errors
from kafka import KafkaAdminClient, TopicPartition
from kafka.admin import OffsetSpec

from streamscan.config import Config
from streamscan.service.log.kafka.admin import describe
from streamscan.service.log.records import Partition
from streamscan.service.log.survey import Position, Reach, Survey
from streamscan.service.log.topics import Topics, feeds

ANSWER_MS = 10_000
_METADATA = re.compile(r"taken=(\d+)( paused)?")


def metadata_of(position: Position) -> str:
    """The committed offset waits for dead letters. Intake goes on meanwhile, and says in the metadata how far."""
    return f"taken={position.taken}" + (" paused" if position.paused else "")


def position_of(commit: Any) -> Position:
    """From either library's `OffsetAndMetadata`, or from None."""
    if commit is None:
        return Position(0)
    if found := _METADATA.fullmatch(commit.metadata or ""):
        return Position(int(found[1]), paused=bool(found[2]))
    return Position(max(commit.offset, 0))


def _patiently(ask: Callable[[], Any]) -> Any:
    """A new cluster has no coordinator for a group until a moment after it is first asked for one."""
    deadline = time.monotonic() + ANSWER_MS / 1000
    while time.monotonic() < deadline:
        with suppress(
            kafka.errors.CoordinatorNotAvailableError,
            kafka.errors.CoordinatorLoadInProgressError,
            kafka.errors.NotCoordinatorError,
        ):
            return ask()
        time.sleep(0.2)
    return ask()


def take_survey(client: KafkaAdminClient, config: Config) -> Survey:
    topics = Topics(config.kafka.prefix, is_sharded=config.shards > 1)
    survey = Survey(describe(client, [*feeds(config), *topics.own]))
    partitions = [
        TopicPartition(topic, number)
        for topic in feeds(config)
        if not survey.obstacle(topic, ())
        for number in range(survey.topics[topic].partitions)
    ]

    def offsets(spec: OffsetSpec, isolation: str = "read_uncommitted") -> dict[TopicPartition, int]:
        found = client.list_partition_offsets(dict.fromkeys(partitions, spec), isolation)
        return {partition: answer.offset for partition, answer in found.items()}

    starts = offsets(OffsetSpec.EARLIEST)
    stable, ends = offsets(OffsetSpec.LATEST, "read_committed"), offsets(OffsetSpec.LATEST)
    commits = _patiently(lambda: client.list_group_offsets({topics.intake_group: partitions}))[
        topics.intake_group
    ]
    reach = {
        Partition(*each): Reach(starts[each], stable[each], ends[each], position_of(commits.get(each)))
        for each in partitions
    }
    members = _patiently(lambda: client.describe_groups([topics.scan_group]))[topics.scan_group]["members"]
    return Survey(survey.topics, reach, tuple(member["client_id"] for member in members))
