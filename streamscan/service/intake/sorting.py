"""Sorts a batch of the feeds' records into records of the case log and dead letters. It does no I/O."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from operator import attrgetter, not_

from streamscan.base.errors import Refusal
from streamscan.cases.batch import Cases
from streamscan.cases.case import Case, Mark
from streamscan.readers.messages.parser import Outcome
from streamscan.readers.messages.plain_events import PlainEvents
from streamscan.readers.messages.reading import Ignored, Miscount
from streamscan.readers.messages.settings import FeedSettings
from streamscan.service.drill.outbreak import cases_in
from streamscan.service.intake import caselog
from streamscan.service.intake.dead_letters import source_of
from streamscan.service.intake.handover import Handover
from streamscan.service.intake.value_limit import ValueLimit
from streamscan.service.log.records import Record, header
from streamscan.service.log.topics import DRILL_HEADER
from streamscan.service.shards.layout import ShardLayout

Parsed = list[Outcome]
"""Of one record."""
_HEADERS, _VALUE = attrgetter("headers"), attrgetter("value")


@dataclass
class Sorted:
    """What a batch has given."""

    received: Counter[str] = field(default_factory=Counter)
    """Messages, by topic."""
    cases: Cases = field(default_factory=lambda: Cases.of([]))
    packed: list[tuple[int, bytes]] = field(default_factory=list)
    """The records for the case log, each after its shard."""
    refused: list[tuple[Record, list[Refusal]]] = field(default_factory=list)
    ignored: Counter[tuple[str, Ignored]] = field(default_factory=Counter)
    """Messages, by their topic and what they were."""
    miscounts: list[tuple[Record, str]] = field(default_factory=list)
    drills: list[tuple[Record, bytes]] = field(default_factory=list)
    """Each marked record, and what the case log gets for it."""


class Batch:
    """Gathers records, a few at a time, so that its caller can let other tasks run."""

    def __init__(
        self,
        handover: Handover,
        plain: PlainEvents,
        feeds: Mapping[str, FeedSettings | None],
        value_limit: ValueLimit,
        now: float,
        editions: Mapping[str, int],
        layout: ShardLayout,
    ) -> None:
        self._handover, self._plain, self._feeds, self._value_limit, self._now = (
            handover,
            plain,
            feeds,
            value_limit,
            now,
        )
        self._editions, self._layout = editions, layout
        self._timezone = handover.parser.calendar.timezone
        self._records: list[Record] = []
        self._parsed: list[Parsed] = []
        self._plain_records: list[Record] = []
        self._plain_cases: list[Cases] = []
        self._sorted = Sorted()

    def add_plain(self, topic: str, records: Sequence[Record]) -> list[Record]:
        """Takes the drills and the plain events, which is quick. Returns the rest, for `add`."""
        if any(map(_HEADERS, records)):
            records = self._without_drills(records)
        payloads = list(map(_VALUE, records))
        cases, is_plain = self._plain.read(
            payloads, lambda i: source_of(records[i]), self._now, self._feeds[topic]
        )
        self._sorted.received[topic] += len(cases)
        self._plain_cases.append(cases)
        if len(cases) == len(records):
            self._plain_records += records
            return []
        self._plain_records += compress(records, is_plain)
        return list(compress(records, map(not_, is_plain)))

    def _without_drills(self, records: Sequence[Record]) -> list[Record]:
        others = []
        for record in records:
            if record.headers and header(record, DRILL_HEADER):
                self._sorted.drills.append((record, caselog.pack_drill(cases_in(record.value, self._now))))
            else:
                others.append(record)
        return others

    def add(self, topic: str, records: Sequence[Record]) -> None:
        parse, feed, now = self._handover.parse, self._feeds[topic], self._now
        parsed = [parse(record.value, source=source_of(record), now=now, feed=feed) for record in records]
        if self._editions:
            mark = partial(self._handover.parser.rules.in_edition, editions=self._editions)
            parsed = [
                [mark(each) if type(each) is Case else each for each in outcomes] for outcomes in parsed
            ]
        self._sorted.received[topic] += sum(map(len, parsed))
        self._records += records
        self._parsed += parsed

    def finish(self) -> Sorted:
        self._value_limit.catch_up()
        cases = Cases.joined([*self._plain_cases, self._cases()])
        if packed := self._admit(cases):
            self._sorted.packed = packed
        elif cases:
            self._records += self._plain_records
            self._parsed += [[case] for run in self._plain_cases for case in run]
            self._parsed = [[self._checked(message) for message in messages] for messages in self._parsed]
            cases = self._cases()
            self._sorted.packed = self._pack(cases)
        self._sorted.cases = cases
        has_riders = any(marks & Mark.RIDER for marks in set(cases.columns["marks"]))
        if len(cases) < self._sorted.received.total() or has_riders:
            for record, outcomes in zip(self._records, self._parsed, strict=True):
                self._sort_the_rest(record, outcomes)
        return self._sorted

    def _sort_the_rest(self, record: Record, outcomes: Parsed) -> None:
        done = self._sorted
        if refusals := [each for each in outcomes if isinstance(each, Refusal)]:
            done.refused.append((record, refusals))
        for each in outcomes:
            if isinstance(each, Ignored):
                done.ignored[record.topic, each] += 1
            elif isinstance(each, Miscount):
                done.miscounts.append((record, each.detail))
            if isinstance(each, Miscount) or (isinstance(each, Case) and not each.is_message):
                done.received[record.topic] -= 1

    def _cases(self) -> Cases:
        return Cases.of([each for messages in self._parsed for each in messages if type(each) is Case])

    def _pack(self, cases: Cases) -> list[tuple[int, bytes]]:
        shares = self._layout.split(cases).items()
        return [
            (shard, value) for shard, own in shares for value in caselog.pack(own, self._timezone, self._now)
        ]

    def _admit(self, cases: Cases) -> list[tuple[int, bytes]] | None:
        """Their records, unless one of them must be refused."""
        try:
            packed = self._pack(cases)
        except TypeError:
            return None
        return None if self._value_limit.admit(cases) else packed

    def _checked(self, message: Outcome) -> Outcome:
        if not isinstance(message, Case):
            return message
        try:
            next(caselog.pack([message]))
        except TypeError:
            return Refusal(
                "malformed", "a field holds text that is not Unicode, or a number that is too large"
            )
        return self._value_limit.admit([message]) or message
