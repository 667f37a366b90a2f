"""All that the services and commands ask of a log. tests/service/log/test_contract.py holds both logs to it."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, AbstractContextManager
from typing import TYPE_CHECKING, NamedTuple, Protocol

from streamscan.service.log.records import Fetched, Headers, Outgoing, Partition, Record
from streamscan.service.log.survey import Existing, Position, Survey
from streamscan.service.log.topics import Topics

if TYPE_CHECKING:
    from mode import Service


class Unavailable(OSError):
    """The log cannot do it now, and may later. Like any `OSError` from a log, it is worth another try."""


class TooLarge(Unavailable):
    """A topic does not take a record of this size."""


class StartAgain(Exception):
    """What this worker holds no longer fits the topics. A new process will rebuild it from them."""


class Loss(NamedTuple):
    """Records of a feed that were deleted before they were taken in."""

    partition: Partition
    records: int
    was_read_before: bool


class FeedReader(Protocol):
    """Reads this worker's share of the feeds, from where the last commit left each partition."""

    async def fetch(self) -> Mapping[Partition, Sequence[Record]]:
        """The next records, or none after a quarter of a second."""

    async def commit(self, unfinished: Mapping[Partition, int], *, pause: bool) -> None:
        """All that was fetched is taken in. But the next reader starts at the offsets of `unfinished`.

        With `pause`, this one leaves those partitions alone until a commit without it.
        """


Follow = Callable[[Partition, int], AsyncGenerator[Fetched, None]]
"""As `Connection.follow`."""


class Sharing(NamedTuple):
    """What a worker brings to a group that also deals out the shards of the case log."""

    shards: int
    claims: Callable[[], Sequence[int]]
    """The shards that it could take up soonest, the best first. It is called in another thread."""


class Membership(NamedTuple):
    """A place among the workers, to whom the partitions of the scan requests and any shards are dealt out."""

    service: Service
    """Starting it joins them, and stopping it leaves."""
    assigned: Callable[[int], bool]
    """Whether this worker has a partition. The one that has partition 0 leads."""
    owns: Callable[[int], bool]
    """Whether it has a shard."""
    follow: Follow
    """For a shard."""


class Connection(Protocol):
    """A worker's way to the log."""

    name: str
    """What a sentence calls the log."""

    async def prepare(self, lookback_seconds: float) -> dict[str, Existing]:
        """Creates the topics that are missing, and gives all. Raises `InputError` if waiting would not help."""

    async def append(self, records: Sequence[Outgoing]) -> int:
        """Records of one topic, in order. Returns the last one's offset once all are durable.

        After an error, any of them may or may not have been written.
        """

    def follow(self, partition: Partition, offset: int) -> AsyncGenerator[Fetched, None]:
        """From an offset on, without end. Raises `StartAgain` if the partition does not reach so far."""

    async def ends(self, partitions: Sequence[Partition]) -> dict[Partition, int]:
        """The offset after the last record that can be read."""

    async def written_ends(self, partitions: Sequence[Partition]) -> dict[Partition, int]:
        """Also counts the records that cannot be read yet, since a transaction before them is still open."""

    def read_feeds(
        self,
        topics: Mapping[str, tuple[str, int]],
        busy: asyncio.Lock,
        on_loss: Callable[[Loss], Awaitable[None]],
    ) -> AbstractAsyncContextManager[FeedReader]:
        """Each topic comes with its id and number of partitions. None moves to another worker during `busy`."""

    async def positions(self, partitions: Sequence[Partition]) -> dict[Partition, Position]:
        """As last committed, by any worker."""

    async def survey(self) -> Survey: ...

    def group(self, on_request: Callable[[Record], None], sharing: Sharing | None = None) -> Membership:
        """Once it has started, `on_request` gets the new scan requests of this worker's partitions."""

    async def close(self) -> None: ...


Poll = Callable[[float], Sequence[Record]]
"""Gives the next records, or none after so many seconds."""


class Client(Protocol):
    """A command's way to the log. It blocks."""

    topics: Topics

    def existing(self) -> dict[str, Existing]:
        """Those of the configuration's topics that exist."""

    def create_missing(self, lookback_seconds: float) -> None: ...

    def survey(self) -> Survey: ...

    def send(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None = None,
        partition: int | None = None,
        headers: Headers = (),
        timestamp: int | None = None,
    ) -> None:
        """The record is safe only after `flush`."""

    def flush(self) -> None: ...

    def read(self, topic: str, follow: bool = False) -> Iterator[Record]:
        """The records that a topic holds now, each partition in order. With `follow`, later ones too."""

    def watch(self, topics: Collection[str], *, from_start: bool) -> AbstractContextManager[Poll]:
        """Reads several topics at once: all that they hold, or only what comes from now on."""
