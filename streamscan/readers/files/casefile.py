"""What a file of cases holds, whatever its format."""

from __future__ import annotations

import hashlib
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from streamscan.base.errors import Refusal
from streamscan.cases.case import Case
from streamscan.readers.files.census import Census
from streamscan.readers.files.lacking import Lacking
from streamscan.readers.messages.parser import Outcome, Parser
from streamscan.readers.messages.reading import Ignored
from streamscan.readers.messages.redaction import WITHHELD
from streamscan.readers.messages.settings import FeedSettings
from streamscan.readers.messages.writing import to_event

if TYPE_CHECKING:
    from streamscan.scan.baselines.denominators import Table


_MOST_CAUSES = 10_000


class FileSource(NamedTuple):
    """The file that is being read."""

    name: str
    is_one_of_several: bool
    lacking: Lacking


class FileMessage(NamedTuple):
    """A record for a feed's topic (that of events if `feed` is None), and the cases that it will give."""

    payload: bytes
    feed: FeedSettings | None
    cases: Sequence[Case]


@dataclass
class FilePart:
    """What some rows or messages have given."""

    cases: list[Case] = field(default_factory=list)
    """In the order of the file."""
    refused: list[tuple[int, Refusal]] = field(default_factory=list)
    """With their line numbers."""
    ignored: Counter[Ignored] = field(default_factory=Counter)
    """Messages that are not meant to count."""
    outgoing: list[Case | FileMessage] = field(default_factory=list, repr=False)

    def add(self, *cases: Case) -> None:
        """Cases that are sent as events."""
        self.cases += cases
        self.outgoing += cases

    def add_raw(
        self, line: int, payload: bytes, feed: FeedSettings | None, results: Sequence[Outcome]
    ) -> None:
        """A message that is sent as it is."""
        cases = [each for each in results if isinstance(each, Case)]
        self.cases += cases
        self.refused += [(line, each) for each in results if isinstance(each, Refusal)]
        self.ignored.update(each for each in results if isinstance(each, Ignored))
        self.outgoing.append(FileMessage(payload, feed, cases))


@dataclass(kw_only=True)
class CaseFile(FilePart):
    """The cases of a file, with what was refused and what the reader noted."""

    reads_in_parts: ClassVar[bool] = False

    parser: Parser
    notes: list[str] = field(default_factory=list)
    """What was matched or assumed. One that may make the result wrong starts with `WARNING`."""
    causes: Counter[str] = field(default_factory=Counter)
    """The refusals, by their detail."""
    count_columns: list[str] = field(default_factory=list)
    """Of each table. Empty where each row is one case."""
    ignored_columns: list[str] = field(default_factory=list)
    unread_streams: str | None = None
    """The warning, if events have their streams in a field that only tables are read from."""
    denominators: Table | None = None
    """The expected counts or populations of a FleXScan file."""
    replaces_as_of: int = 0
    """In milliseconds. A row that has no `updated` is sent with this, so that it outranks an earlier file's."""
    largest_record: float = math.inf
    """Of a message with more bytes, only the cases are sent, as events."""
    source: FileSource = field(default_factory=lambda: FileSource("", False, Lacking()))
    """That of the cases which are taken next."""

    def __post_init__(self) -> None:
        self.calendar = self.parser.calendar
        self.census = Census(self.calendar)

    @property
    def messages_read(self) -> int:
        """Those that gave a case."""
        return self.census.messages

    def take(self, found: FilePart, *, may_repeat: bool, is_table: bool) -> None:
        """`may_repeat` says whether its cases may share an id."""
        if self.source.is_one_of_several:
            found.refused = [
                (line, Refusal(each.reason, f"{each.detail} (in {self.source.name})"))
                for line, each in found.refused
            ]
        for _, refusal in found.refused:
            self.causes[refusal.detail if len(self.causes) < _MOST_CAUSES else "other causes"] += 1
        self.ignored += found.ignored
        self.census.add(found.cases, may_repeat=may_repeat or self.source.is_one_of_several)
        self.source.lacking.note(found.cases, self.parser)
        self._keep(found, is_table=is_table)

    def _keep(self, found: FilePart, *, is_table: bool) -> None:
        self.cases += found.cases
        self.refused += found.refused
        self.outgoing += found.outgoing

    def messages(self) -> Iterator[FileMessage]:
        """What to push so that a worker gets these cases, and these refusals as dead letters."""
        return self._messages_of(self)

    def _messages_of(self, found: FilePart) -> Iterator[FileMessage]:
        for each in found.outgoing:
            if isinstance(each, Case):
                yield FileMessage(self._event(each), None, [each])
                continue
            payload = self.parser.redacted(each.payload, each.feed)
            if payload is None and not each.cases:
                yield each._replace(payload=WITHHELD)
            elif payload is not None and len(payload) <= self.largest_record:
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
        self._runs: list[NDArray[np.uint64]] = []
        """The rows so far, as numbers in order. Each run is less than half as long as the one before it."""

    def next(self, content: bytes) -> str:
        """For one at a time. It does not know of those that went through `of`."""
        digest = hashlib.blake2b(content, digest_size=10).hexdigest()
        self._seen[digest] += 1
        return f"{digest}-{self._seen[digest]}"

    def of(self, contents: Sequence[bytes], versions: Sequence[str | None] = ()) -> list[str]:
        """Equal rows of different versions share their ids."""
        digests = [hashlib.blake2b(content, digest_size=10).hexdigest() for content in contents]
        named = [f"{digest}{version or ''}".encode() for digest, version in zip_longest(digests, versions)]
        keys = np.fromiter(map(xxh3_64_intdigest, named), np.uint64, len(named))
        order = np.argsort(keys, kind="stable")
        run, numbers = keys[order], np.empty(len(keys), np.int64)
        earlier = sum(each.searchsorted(run, "right") - each.searchsorted(run) for each in self._runs)
        numbers[order] = earlier + np.arange(len(run)) - run.searchsorted(run) + 1
        while self._runs and len(self._runs[-1]) <= 2 * len(run):
            run = np.concatenate([self._runs.pop(), run])
            run.sort()
        self._runs.append(run)
        return [f"{digest}-{number}" for digest, number in zip(digests, numbers.tolist(), strict=True)]

    @staticmethod
    def has_made(id: str) -> bool:
        return re.fullmatch(r"[0-9a-f]{20}-\d+", id) is not None
