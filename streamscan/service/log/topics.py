"""The names of the topics and consumer groups under one prefix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamscan.config import Config
    from streamscan.readers.messages.settings import FeedSettings

MAX_RECORD_BYTES = 900_000
"""What we put in one record at most, where we can choose. Brokers take 1 MiB by default."""

DRILL_HEADER = "streamscan-drill"
"""On each record of a drill: its id."""
SOURCE_HEADER = "streamscan-source"
"""On a record of a feed that may come more than once: a name for it, which identifies events that have no id."""
SCAN_LOG_HEADER = "streamscan-scan-log"
"""On an alarm: the id of the scans topic that it came from."""


@dataclass(frozen=True)
class Topics:
    """Order matters in `scans`, `progress` and `tallies`, which use only partition 0, and in each shard of `cases`."""

    prefix: str
    is_sharded: bool = False

    @property
    def events(self) -> str:
        return f"{self.prefix}.events"

    def of_feed(self, feed: FeedSettings | None) -> str:
        """A feed that listens need not name its topic."""
        return self.events if feed is None else feed.topic or f"{self.prefix}.feed.{feed.name}"

    @property
    def cases(self) -> str:
        return f"{self.prefix}.cases"

    @property
    def dead_letters(self) -> str:
        return f"{self.prefix}.dead-letters"

    @property
    def scan_requests(self) -> str:
        return f"{self.prefix}.scan-requests"

    @property
    def scans(self) -> str:
        return f"{self.prefix}.scans"

    @property
    def alarms(self) -> str:
        return f"{self.prefix}.alarms"

    @property
    def notices(self) -> str:
        return f"{self.prefix}.notices"

    @property
    def progress(self) -> str:
        return f"{self.prefix}.progress"

    @property
    def tallies(self) -> str:
        return f"{self.prefix}.tallies"

    @property
    def questions(self) -> str:
        return f"{self.prefix}.questions"

    @property
    def own(self) -> dict[str, tuple[str, ...]]:
        """All but the feeds, each with what a worker does to it."""
        both = ("READ", "WRITE")
        return {
            self.cases: both,
            self.dead_letters: ("WRITE",),
            self.scan_requests: both,
            self.scans: both,
            self.alarms: both,
            self.notices: both,
            self.progress: both,
            **({self.tallies: both, self.questions: both} if self.is_sharded else {}),
        }

    @property
    def intake_group(self) -> str:
        return f"{self.prefix}.intake"

    @property
    def scan_group(self) -> str:
        return f"{self.prefix}.workers"


def feeds(config: Config) -> dict[str, FeedSettings | None]:
    """Each feed topic with its settings. The default topic has none, and takes any format."""
    topics = Topics(config.kafka.prefix)
    return {topics.events: None, **{topics.of_feed(feed): feed for feed in config.feed}}
