"""What the log says of its topics, of intake's progress and of the workers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from streamscan.service.log.records import Partition


class Existing(NamedTuple):
    """A topic that exists."""

    id: str
    """Differs for a topic that was deleted and made again."""
    partitions: int = 1
    replicas: int = 1
    leaderless: bool = False
    allowed: frozenset[str] = frozenset()
    """What its ACLs let this user do. Empty if the log does not say."""

    def denies(self, operation: str) -> bool:
        return "DESCRIBE" in self.allowed and operation not in self.allowed


class Position(NamedTuple):
    """How far intake has come in a partition of a feed."""

    taken: int
    """The cases of all records before this offset are in the case log."""
    paused: bool = False
    """Intake has no room for more dead letters, so scans should not wait for this partition."""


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
    reach: dict[Partition, Reach] = field(default_factory=dict)
    workers: tuple[str, ...] = ()
    """Their client ids."""
    unwritable: str | None = None
    """Why no topic takes a record, if the log knows that."""

    def obstacle(self, topic: str, operations: Iterable[str]) -> str | None:
        """Why a topic cannot be used in these ways, to follow its name."""
        if (found := self.topics.get(topic)) is None:
            return "does not exist, or this user may not see it"
        if denied := [each.lower() for each in operations if found.denies(each)]:
            return f"has no ACL that lets this user {' and '.join(denied)} it"
        return "has a partition without a leader" if found.leaderless else None
