"""Copies an embedded log to Kafka, so that workers there go on where the one worker stopped."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator

from streamscan.base.errors import InputError
from streamscan.base.models import json_to_keep
from streamscan.config import Config
from streamscan.service import journal
from streamscan.service.counting.position import MARK_HEADER, CaseLogMark
from streamscan.service.delivery.notifier import Bookmark, partition_name
from streamscan.service.intake.dead_letters import source_of, standing
from streamscan.service.log.embedded.store import Store
from streamscan.service.log.interface import Client
from streamscan.service.log.records import Record
from streamscan.service.log.topics import SCAN_LOG_HEADER, SOURCE_HEADER, Topics

_AFRESH = "choose a new kafka.prefix, or delete the topics of this one"


class Move:
    """Records point to others by topic id and offset. Both are new on Kafka, so each such pointer is rewritten."""

    def __init__(self, config: Config, source: Store, target: Client) -> None:
        self._source, self._target = source, target
        self._old, self._new, self._stored = Topics(source.prefix), target.topics, source.topics()
        self._feeds = {self._old.of_feed(feed): self._new.of_feed(feed) for feed in (None, *config.feed)}
        self._names = dict(zip(self._old.own, self._new.own, strict=True)) | self._feeds
        self._copied: dict[str, list[int]] = defaultdict(list)
        """The old offsets in each topic. A record's place in the list is its new offset."""

    def run(self, lookback_seconds: float) -> dict[str, int]:
        """Returns the number of records that each topic got."""
        old = self._old
        self._check_source()
        self._target.create_missing(lookback_seconds)
        self._existing = self._target.existing()
        self._check_target()
        self._copy(old.cases, self._records(old.cases))
        self._copy(old.scans, map(self._scan, self._records(old.scans)))
        self._copy(old.alarms, map(self._alarm, self._records(old.alarms)))
        self._copy(old.notices, self._records(old.notices))
        self._check_offsets()
        self._copy(old.progress, filter(None, map(self._note, self._records(old.progress))))
        self._copy(old.dead_letters, self._letters())
        for feed in self._feeds.keys() & self._stored.keys():
            self._copy(feed, map(_named, self._records(feed, self._stored[feed].committed)))
        return {self._names[name]: len(offsets) for name, offsets in self._copied.items() if offsets}

    def _check_source(self) -> None:
        if not self._stored:
            raise InputError("holds no topics yet", self._source.path)
        for name, topic in self._stored.items():
            if name not in self._names and max(topic.start, topic.committed) < topic.end:
                raise InputError(f"{name} holds messages that were never taken in: put its [[feed]] back")

    def _check_target(self) -> None:
        for name in self._new.own:
            if next(self._target.read(name), None) is not None:
                raise InputError(f"the topic {name} holds records already: {_AFRESH}")

    def _check_offsets(self) -> None:
        for name, offsets in self._copied.items():
            end = max((record.offset + 1 for record in self._target.read(self._names[name])), default=None)
            if end not in (None, len(offsets)):
                raise InputError(f"the topic {self._names[name]} was used before, or is in use: {_AFRESH}")

    def _records(self, topic: str, offset: int = 0) -> Iterator[Record]:
        while stretch := self._source.read(topic, offset):
            yield from stretch.records
            offset = stretch.end

    def _copy(self, topic: str, records: Iterable[Record]) -> None:
        """With their timestamps, so that retention goes on as it was."""
        for each in records:
            self._target.send(self._names[topic], each.value, each.key, 0, each.headers, each.timestamp)
            self._copied[topic].append(each.offset)
        self._target.flush()

    # Pointers

    def _id(self, topic: str) -> str:
        return self._existing[self._names[topic]].id

    def _offset(self, topic: str, offset: int) -> int:
        return bisect_left(self._copied[topic], offset)

    def _scan(self, record: Record) -> Record:
        """A mark before the cases that have expired keeps the old id, which tells a worker what is missing."""
        if (mark := CaseLogMark.among(record.headers)) is None:
            return record
        cases = self._old.cases
        is_expired = 0 < mark.offset <= self._stored[cases].start
        moved = CaseLogMark(
            mark.log if is_expired else self._id(cases), self._offset(cases, mark.offset), mark.newest
        )
        return _with_header(record, MARK_HEADER, moved.header()[1])

    def _alarm(self, record: Record) -> Record:
        if SCAN_LOG_HEADER not in dict(record.headers):
            return record
        return _with_header(record, SCAN_LOG_HEADER, self._id(self._old.scans).encode())

    def _note(self, record: Record) -> Record | None:
        """None for a note that a worker writes anew, or that only deletes another."""
        key, value, scans = record.key or b"", record.value or b"", self._old.scans
        if key in (journal.TOPIC_IDS, journal.PARTS_FROM, journal.DRILL_ORDER) or not value:
            return None
        if key == journal.PUBLISHED:
            offset = self._offset(scans, journal.PublishedUpTo.from_json(value).offset)
            value = journal.PublishedUpTo(log=self._id(scans), offset=offset).to_json()
        elif key.startswith(journal.BOOKMARK):
            value = self._bookmark(Bookmark.from_json(value)).to_json()
        return record._replace(value=value)

    def _bookmark(self, bookmark: Bookmark) -> Bookmark:
        offsets = {}
        for topic in (self._old.alarms, self._old.notices):
            offset = bookmark.offsets.get(partition_name(topic, self._stored[topic].id, 0), 0)
            offsets[partition_name(self._names[topic], self._id(topic), 0)] = self._offset(topic, offset)
        account = bookmark.account.model_copy(update={"scan_log": self._id(self._old.scans)})
        return bookmark.model_copy(update={"offsets": offsets, "account": account})

    def _letters(self) -> Iterator[Record]:
        letters = {letter.offset: letter for letter in standing(self._records(self._old.dead_letters))}
        for record in self._records(self._old.dead_letters):
            if letter := letters.get(record.offset):
                feed = self._feeds.get(letter.fields["topic"], letter.fields["topic"])
                yield record._replace(value=json_to_keep(letter.fields | {"topic": feed}))


def _named(record: Record) -> Record:
    """A message that was half taken in must not count again under a new offset."""
    return _with_header(record, SOURCE_HEADER, source_of(record).encode())


def _with_header(record: Record, name: str, value: bytes) -> Record:
    return record._replace(headers=list((dict(record.headers) | {name: value}).items()))
