"""What a file of cases holds, whatever its format."""

from __future__ import annotations

import hashlib
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from streamscan.base.errors import Refusal
from streamscan.base.periods import Calendar
from streamscan.cases.case import Case
from streamscan.readers.messages.parser import Outcome
from streamscan.readers.messages.reading import Ignored
from streamscan.readers.messages.redaction import WITHHELD
from streamscan.readers.messages.settings import FeedSettings
from streamscan.readers.messages.writing import to_event

if TYPE_CHECKING:
    from streamscan.scan.baselines.denominators import Table


class FileMessage(NamedTuple):
    """A record for a feed's topic (that of events if `feed` is None), and the cases that it will give."""

    payload: bytes
    feed: FeedSettings | None
    cases: Sequence[Case]


@dataclass
class CaseFile:
    """The cases of a file, with what was refused and what the reader noted."""

    calendar: Calendar
    cases: list[Case] = field(default_factory=list)
    """In the order of the file."""
    refused: list[tuple[int, Refusal]] = field(default_factory=list)
    """With their line numbers."""
    ignored: Counter[str] = field(default_factory=Counter)
    """Messages that are not meant to count, by reason."""
    notes: list[str] = field(default_factory=list)
    """What was matched or assumed. One that may make the result wrong starts with `WARNING`."""
    unread_streams: str | None = None
    """The warning, if events have their streams in a field that only tables are read from."""
    denominators: Table | None = None
    """The expected counts or populations of a FleXScan file."""
    replaces_as_of: int = 0
    """In milliseconds. A row that has no `updated` is sent with this, so that it outranks an earlier file's."""
    redacted: Callable[[bytes, FeedSettings | None], bytes | None] = lambda payload, feed: payload
    """What may be sent of a message."""
    _outgoing: list[Case | FileMessage] = field(default_factory=list, repr=False)

    @property
    def messages_read(self) -> int:
        """Those that gave a case."""
        return sum(case.is_message for case in self.cases)

    def add(self, *cases: Case) -> None:
        """Cases that are sent as events."""
        self.cases += cases
        self._outgoing += cases

    def add_raw(
        self, line: int, payload: bytes, feed: FeedSettings | None, results: Sequence[Outcome]
    ) -> None:
        """A message that is sent as it is."""
        cases = [each for each in results if isinstance(each, Case)]
        self.cases += cases
        self.refused += [(line, each) for each in results if isinstance(each, Refusal)]
        self.ignored.update(each.reason for each in results if isinstance(each, Ignored))
        self._outgoing.append(FileMessage(payload, feed, cases))

    def messages(self, largest: float = math.inf) -> Iterator[FileMessage]:
        """What to push so that a worker gets these cases, and these refusals as dead letters.

        Of a message with more than `largest` bytes only the cases go, as events.
        """
        for each in self._outgoing:
            if isinstance(each, Case):
                yield FileMessage(self._event(each), None, [each])
                continue
            payload = self.redacted(each.payload, each.feed)
            if payload is None and not each.cases:
                yield each._replace(payload=WITHHELD)
            elif payload is not None and len(payload) <= largest:
                yield each._replace(payload=payload)
            else:
                yield from (FileMessage(to_event(case, self.calendar), None, [case]) for case in each.cases)

    def _event(self, case: Case) -> bytes:
        if self.replaces_as_of and not case.updated:
            case = case._replace(updated=self.replaces_as_of, count=1 if case.count is None else case.count)
        return to_event(case, self.calendar)


class ContentIds:
    """Ids for the rows of one file that have none: equal rows add up, and the file sent again does not."""

    def __init__(self) -> None:
        self._seen: Counter[str] = Counter()

    def next(self, content: bytes) -> str:
        digest = hashlib.blake2b(content, digest_size=10).hexdigest()
        self._seen[digest] += 1
        return f"{digest}-{self._seen[digest]}"

    @staticmethod
    def has_made(id: str) -> bool:
        return re.fullmatch(r"[0-9a-f]{20}-\d+", id) is not None
