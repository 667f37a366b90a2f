"""What the broker says of the topics, of intake's progress and of the other workers, asked every two seconds."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import kafka.errors
from kafka import KafkaAdminClient, TopicPartition
from kafka.admin import OffsetSpec

from streamscan.config import Config
from streamscan.service.access import blocking_options
from streamscan.service.admin import Existing, describe, feeds
from streamscan.service.commits import Position
from streamscan.service.loop import Loop, in_thread
from streamscan.service.metrics import Metrics
from streamscan.service.peers import Peers
from streamscan.service.topics import Topics

_EVERY_SECONDS = 2
_ANSWER_MS = 10_000


@dataclass(frozen=True)
class Reach:
    """How far one partition of a feed reaches, and how far intake has come in it."""

    start: int
    stable: int
    """What follows waits behind a transaction that is still open."""
    end: int
    position: Position

    @property
    def lag(self) -> int:
        return max(0, self.end - max(self.start, self.position.taken))


@dataclass(frozen=True)
class Survey:
    """One round of answers."""

    topics: dict[str, Existing] = field(default_factory=dict)
    reach: dict[TopicPartition, Reach] = field(default_factory=dict)
    workers: tuple[str, ...] = ()
    """Their client ids."""

    def obstacle(self, topic: str, operations: Iterable[str]) -> str | None:
        """Why a topic cannot be used in these ways, to follow its name."""
        if (found := self.topics.get(topic)) is None:
            return "does not exist, or this user may not see it"
        if denied := [each.lower() for each in operations if found.denies(each)]:
            return f"has no ACL that lets this user {' and '.join(denied)} it"
        return "has a partition without a leader" if found.leaderless else None


def _patiently(ask: Callable[[], Any]) -> Any:
    """A new cluster has no coordinator for a group until a moment after it is first asked for one."""
    deadline = time.monotonic() + _ANSWER_MS / 1000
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
    topics = Topics(config.kafka.prefix)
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
        each: Reach(starts[each], stable[each], ends[each], Position.of(commits.get(each)))
        for each in partitions
    }
    members = _patiently(lambda: client.describe_groups([topics.scan_group]))[topics.scan_group]["members"]
    return Survey(survey.topics, reach, tuple(member["client_id"] for member in members))


class Surveyor(Loop):
    """Keeps the latest survey, and knows for how long each feed has been out of reach."""

    def __init__(self, config: Config, metrics: Metrics) -> None:
        super().__init__("lag", metrics)
        self._config, self._feeds = config, list(feeds(config))
        self._client: KafkaAdminClient | None = None
        self.latest = Survey()
        self.answered = time.monotonic()
        self._obstructed_since: dict[str, float] = {}

    async def on_start(self) -> None:
        await self.insist(self._ask)
        await super().on_start()

    async def run(self) -> None:
        await asyncio.sleep(_EVERY_SECONDS)
        await self._ask()

    async def _ask(self) -> None:
        try:
            self.latest = await in_thread(self._take)
        except BaseException:
            self._obstructed_since = {}
            raise
        self.answered = time.monotonic()
        names = [*self._feeds, *Topics(self._config.kafka.prefix).own]
        self._obstructed_since = {
            name: self._obstructed_since.get(name, self.answered)
            for name in names
            if self.latest.obstacle(name, ["READ"] if name in self._feeds else ())
        }

    def _take(self) -> Survey:
        try:
            if self._client is None:
                self._client = KafkaAdminClient(
                    **blocking_options(self._config.kafka), request_timeout_ms=_ANSWER_MS
                )
            return take_survey(self._client, self._config)
        except kafka.errors.KafkaError as error:
            if client := self._client:
                self._client = None
                client.close()
            raise ConnectionError(str(error)) from None

    @property
    def peers(self) -> Peers:
        return Peers(self._config, self.latest.workers)

    def is_out_of_reach(self, topic: str) -> bool:
        """For longer than it takes brokers to choose a new leader."""
        since = self._obstructed_since.get(topic, self.answered)
        return self.answered - since > 2 * self._config.kafka.session_timeout

    def feeds_to_read(self) -> dict[str, tuple[str, int]]:
        """Each with its id and the number of its partitions."""
        found = {name: self.latest.topics[name] for name in self._feeds if name in self.latest.topics}
        return {
            name: (topic.id, topic.partitions) for name, topic in found.items() if not topic.denies("READ")
        }

    def feeds_to_wait_for(self) -> Collection[str]:
        return [name for name in self._feeds if not self.is_out_of_reach(name)]
