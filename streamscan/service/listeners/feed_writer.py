"""Takes what a listener has received into the log, and says what to answer."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from prometheus_client import Counter, Gauge

from streamscan.base.errors import Refusal
from streamscan.base.waiting import Clock
from streamscan.cases.case import STREAMS, Case
from streamscan.config import Site
from streamscan.oncall.health.faults import Part
from streamscan.readers.files.lacking import unread_streams
from streamscan.readers.messages.reading import Ignored
from streamscan.readers.messages.redaction import WITHHELD
from streamscan.readers.messages.settings import FeedSettings
from streamscan.service.intake.handover import Handover
from streamscan.service.log.interface import Unavailable
from streamscan.service.log.records import Outgoing
from streamscan.service.log.topics import MAX_RECORD_BYTES, SOURCE_HEADER, Topics

Publish = Callable[..., Awaitable[int]]
Report = Callable[[Part, str, str, str], Awaitable[None]]
"""Has every worker show a fault: its part, name, text and key."""
Way = Literal["mllp", "http", "folder"]
Outcome = Literal["accepted", "refused", "retry", "denied"]

RETRY = "the message cannot be stored at the moment; send it again"
_PATIENCE_SECONDS = 10
_MESSAGES_A_TURN = 100
_LARGE_BYTES = 16_384
_REPORT_AGAIN_SECONDS = 3600
_REST = 2
"""After a large delivery, as a multiple of the time that it took. Intake needs as long again for it."""

ADVICE = {
    "malformed": "the message cannot be read in this feed's format, or a field has the wrong form",
    "oversized": "the message, or a field of it, is larger than this feed takes",
    "unsupported": "this kind of message, schema or character set is not supported",
    "missing_id": "the message does not identify the visit",
    "missing_time": "the message has no time or date of the visit",
    "future_time": "a time in the message is more than a day ahead",
    "ancient_time": "a time in the message is too long ago",
    "missing_region": "the message names no region",
    "unknown_region": "the region is not on the map",
    "too_many_values": "there are too many different facilities, streams or categories",
    "internal_error": "the receiver could not process the message",
}
"""What a sender is told for each reason. A refusal's own detail may quote the message, so it stays with us."""


class Meters(NamedTuple):
    """The listeners' metrics."""

    deliveries: Counter
    """By feed, way and outcome."""
    connections: Gauge
    """By feed."""


@dataclass
class Receipt:
    """What became of the messages of one delivery."""

    accepted: int = 0
    refused: list[tuple[int, str]] = field(default_factory=list)
    """The place of each, from 1, and the reason."""
    warning: str | None = None
    payloads: list[bytes] = field(default_factory=list, repr=False)
    """As they are stored."""


class FeedWriter:
    """A message is stored even if it is refused: intake makes its dead letter.

    It stays as it came, except that a rule for households replaces its addresses. What is stored is parsed here
    only so that the sender can be told.
    """

    def __init__(self, site: Site, publish: Publish, report: Report, meters: Meters, clock: Clock) -> None:
        self.report, self.clock = report, clock
        self.handover, self._publish, self.meters = Handover(site.parser), publish, meters
        self.topics, self.limits = Topics(site.config.kafka.prefix), site.config.limits
        self.largest = min(self.limits.batch_bytes, MAX_RECORD_BYTES)
        """Bytes in one delivery."""
        self.is_open = False
        self._large = asyncio.Lock()
        self._file_options = site.config.files
        self._next_report: dict[str, float] = {}

    async def take(
        self, feed: FeedSettings, payloads: Sequence[bytes], sender: str, source: str | None = None
    ) -> Receipt:
        """Returns once they are durable. After an `OSError` the sender must send them again.

        `source` names the delivery, so that events without an id count once if it comes twice.
        """
        topic, key = self.topics.of_feed(feed), sender.encode()  # One key keeps a sender's order.
        receipt = await self._judge_in_turn(feed, payloads)
        records = [
            Outgoing(topic, key, payload, None, [(SOURCE_HEADER, f"{source}#{i}".encode())] if source else ())
            for i, payload in enumerate(receipt.payloads)
        ]
        await self.store(records)
        if receipt.warning:
            await self.report_unread_streams(feed, receipt.warning)
        return receipt

    async def report_unread_streams(self, feed: FeedSettings, warning: str) -> None:
        if (now := self.clock.now()) >= self._next_report.get(feed.name, now):
            self._next_report[feed.name] = now + _REPORT_AGAIN_SECONDS
            await self.report("feed", feed.name, f"in the feed {feed.name}, {warning}", "streams")

    async def store(self, records: Sequence[Outgoing]) -> None:
        if not self.is_open:
            raise Unavailable("the worker is starting or stopping")
        async with asyncio.timeout(_PATIENCE_SECONDS):
            await self._publish(*records)

    async def _judge_in_turn(self, feed: FeedSettings, payloads: Sequence[bytes]) -> Receipt:
        """Parsing keeps the event loop to itself. So large deliveries queue, and leave it most of the time."""
        if sum(map(len, payloads)) < _LARGE_BYTES:
            return await self._judge(feed, payloads)
        async with self._large:
            began = time.monotonic()
            receipt = await self._judge(feed, payloads)
            await asyncio.sleep(_REST * (time.monotonic() - began))
            return receipt

    async def _judge(self, feed: FeedSettings, payloads: Sequence[bytes]) -> Receipt:
        receipt, now = Receipt(), self.clock.now()
        for number, received in enumerate(payloads, 1):
            payload = self._to_store(received, feed)
            receipt.payloads.append(payload)
            outcomes = self.handover.parse_ahead(payload, now=now, feed=feed)
            if (
                not receipt.warning
                and self._file_options.named("stream")
                and any(map(_names_no_stream, outcomes))
            ):
                receipt.warning = unread_streams(
                    self.handover.parser.events(payload, feed), self._file_options
                )
            for outcome in outcomes:
                if isinstance(outcome, Refusal):
                    receipt.refused.append((receipt.accepted + len(receipt.refused) + 1, outcome.reason))
                elif isinstance(outcome, Ignored) or (isinstance(outcome, Case) and outcome.is_message):
                    receipt.accepted += 1
            if number % _MESSAGES_A_TURN == 0:
                await asyncio.sleep(0)
        return receipt

    def fits_one_record(self, feed: FeedSettings, payload: bytes) -> bool:
        """Also once hashes have taken the place of its addresses."""
        largest = self.limits.message_bytes
        return len(payload) <= largest and len(self.handover.parser.redacted(payload, feed) or b"") <= largest

    def _to_store(self, payload: bytes, feed: FeedSettings) -> bytes:
        """Hashes may make it too large for the log, which would have its sender try for ever."""
        redacted = self.handover.parser.redacted(payload, feed)
        return WITHHELD if redacted is None or len(redacted) > MAX_RECORD_BYTES else redacted

    def count(self, feed: FeedSettings, way: Way, outcome: Outcome, amount: int = 1) -> None:
        self.meters.deliveries.labels(feed.name, way, outcome).inc(amount)


def _names_no_stream(outcome: object) -> bool:
    """HL7 and FHIR, whose cases are parts of visits, never name one."""
    return isinstance(outcome, Case) and outcome.part is None and STREAMS not in (outcome.labels or {})
