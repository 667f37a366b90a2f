"""The progress topic: the workers' notes to each other. Of those with one key, Kafka keeps the last."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from typing import Any

from streamscan.base.models import Message
from streamscan.engine.coverage.in_force import InForce
from streamscan.oncall.health.faults import Mishap
from streamscan.oncall.verdicts import Review, Verdict, Verdicts
from streamscan.service.drill.messages import DrillOutcome, Order
from streamscan.service.drill.progress import Drills
from streamscan.service.shards.layout import ShardLayout

PUBLISHED = b"published"
ACCEPTED_LOSS = b"accepted-loss"
IN_FORCE = b"in-force"
PARTS_FROM = b"parts-from"
SHARDS = b"shards"
TOPIC_IDS = b"topic-ids"
DRILL_ORDER = b"drill/order"
DRILL_OUTCOME = b"drill/outcome"
RECEIPT = b"drill/receipt/"
BOOKMARK = b"notify/"
"""These two are followed by a receiver's name."""
_MISHAP = b"mishap/"
_VERDICT = b"verdict/"
_REVIEW = b"review/"

log = logging.getLogger(__name__)


class PublishedUpTo(Message):
    """The offset of a scans topic up to which alarms have gone out."""

    log: str
    offset: int


class PartsFrom(Message):
    """The offset of a case log before which only release 0.1.0 has written."""

    log: str
    offset: int


class AcceptedLoss(Message):
    """The loss of history that an operator has accepted."""

    gap: str


class TopicIds(Message):
    """The id that each topic had when it was last seen. One that is made again has another."""

    ids: dict[str, str] = {}


def mishap_key(*parts: str) -> bytes:
    return _MISHAP + "/".join(parts).encode()


def verdict_key(verdict: Verdict | Review) -> bytes:
    if isinstance(verdict, Review):
        return _REVIEW + verdict.outbreak_id.encode()
    return _VERDICT + f"{verdict.outbreak_id}/{verdict.id}".encode()


def layout_in(records: Iterable[Any], case_log: str) -> ShardLayout | None:
    """The last that these records of the progress topic give this case log."""
    layouts = [ShardLayout.from_json(each.value) for each in records if each.key == SHARDS and each.value]
    return next((layout for layout in reversed(layouts) if layout.log == case_log), None)


class Journal:
    """What the notes say, but for the receivers' bookmarks, which the notifier reads."""

    def __init__(self, scan_log: str, drills: Drills) -> None:
        self._scan_log, self._drills = scan_log, drills
        self.published = 0
        self.accepted_loss: str | None = None
        self.in_force = InForce()
        self.parts_from: PartsFrom | None = None
        self.layout: ShardLayout | None = None
        self.topic_ids = TopicIds()
        self.mishaps: dict[bytes, Mishap] = {}
        self.last_drill: DrillOutcome | None = None
        self.verdicts = Verdicts()

    def read(self, record: Any) -> None:
        try:
            if record.key and record.value:
                self._read(record.key, record.value)
            elif record.key and record.key.startswith(_VERDICT):
                self.verdicts.forget(record.key.decode().split("/")[1])
            elif record.key and record.key.startswith(_REVIEW):
                self.verdicts.reviews.pop(record.key.removeprefix(_REVIEW).decode(), None)
        except ValueError:
            log.error("skipped a foreign record", extra={"topic": record.topic, "offset": record.offset})

    def _read(self, key: bytes, value: bytes) -> None:
        if key == PUBLISHED:
            if (note := PublishedUpTo.from_json(value)).log == self._scan_log:
                self.published = max(self.published, note.offset)
        elif key == ACCEPTED_LOSS:
            self.accepted_loss = AcceptedLoss.from_json(value).gap
        elif key == IN_FORCE:
            self.in_force = InForce.from_json(value)
        elif key == PARTS_FROM:
            self.parts_from = self.parts_from or PartsFrom.from_json(value)
        elif key == SHARDS:
            self.layout = ShardLayout.from_json(value)
        elif key == TOPIC_IDS:
            self.topic_ids = TopicIds.from_json(value)
        elif key == DRILL_ORDER:
            self._drills.announce(Order.from_json(value))
        elif key == DRILL_OUTCOME:
            self.last_drill = DrillOutcome.from_json(value)
        elif key.startswith(_VERDICT):
            self.verdicts.add(Verdict.from_json(value))
        elif key.startswith(_REVIEW):
            self.verdicts.add(Review.from_json(value))
        elif key.startswith(_MISHAP):
            self.mishaps[key] = Mishap.from_json(value)

    def mishaps_under(self, key: str) -> list[Mishap]:
        return [
            each for whole, each in self.mishaps.items() if whole == mishap_key(each.part, each.name, key)
        ]

    def published_up_to(self, offset: int) -> bytes:
        return PublishedUpTo(log=self._scan_log, offset=offset).to_json()
