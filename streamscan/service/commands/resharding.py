"""Divides the case log anew, within its own topic: copies go after the old records, which are then deleted."""

from __future__ import annotations

import heapq
import time
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, takewhile
from typing import NamedTuple

from streamscan.base.errors import InputError
from streamscan.base.waiting import REAL_TIME
from streamscan.cases.case import Mark
from streamscan.config import Site
from streamscan.service.commands.lookup import layout_of
from streamscan.service.counting.position import CaseLogMark, CaseLogPosition
from streamscan.service.intake import caselog
from streamscan.service.journal import SHARDS
from streamscan.service.log.kafka.admin import Admin
from streamscan.service.log.kafka.client import KafkaClient
from streamscan.service.log.records import Record
from streamscan.service.shards.layout import ShardLayout
from streamscan.service.shards.replica import ShardedReplica

_FLUSH_RECORDS = 200
_DAY_MILLISECONDS = 86_400_000
_MOST_MARKS = 200


class _Copied(NamedTuple):
    """Where each partition should now end, how many messages it got, and a mark after each day."""

    ends: list[int]
    messages: Counter[int]
    marks: list[CaseLogMark]


def _thinned(marks: list[CaseLogMark]) -> tuple[CaseLogMark, ...]:
    """They must fit in one record. The last is kept."""
    return tuple(reversed(marks[:: -(len(marks) // _MOST_MARKS + 1)]))


class Resharding:
    """The scan records stay as they are, so nothing pages again.

    Until its last note is written, workers refuse to start and the old records stand. To run it again copies those
    and any copies, which changes no count.
    """

    def __init__(self, site: Site, client: KafkaClient, admin: Admin) -> None:
        self._site, self._client, self._admin, self._topic = site, client, admin, client.topics.cases
        if self._topic not in client.existing():
            raise InputError(
                f"there is no topic {self._topic}: check kafka.prefix. A new log needs no resharding"
            )
        self.old = layout_of(client, site.config)
        self.new = ShardLayout.wanted(site.config, self.old.log)

    @property
    def is_needed(self) -> bool:
        return self.old.is_half_divided or not self.old.routes_as(self.new)

    def run(self) -> list[int]:
        """Gives the messages of each shard."""
        if workers := len(self._client.survey().workers):
            raise InputError(f"stop all workers first: Kafka still counts {workers} in their group")
        carried = self._what_is_known()
        self._admin.widen(self._topic, self.new.shards)
        self._note(self.old.model_copy(update={"is_half_divided": True}))
        starts = self._admin.ends(self._topic)
        copied = self._copy(starts)
        if self._admin.ends(self._topic) != copied.ends:
            raise InputError(
                "something else has written to the case log: stop all workers, and run this again"
            )
        known = {"newest": carried.newest, "lost_until": carried.lost_until, "gap": carried.gap}
        places = {"starts": tuple(starts), "marks": _thinned(copied.marks)}
        self._note(self.new.model_copy(update=known | places | {"generation": self.old.generation + 1}))
        self._admin.delete_before(self._topic, starts)
        self._admin.delete_topic(self._client.topics.tallies)
        return [copied.messages[shard] for shard in range(self.new.shards)]

    def _what_is_known(self) -> CaseLogPosition:
        """Of the log's newest case, and of what retention has deleted. Raises if a monitor still needs some of that."""
        client, old = self._client, self.old
        replica = ShardedReplica(self._site.engine, old, client.existing()[client.topics.scans].id, REAL_TIME)
        for topic, read in (
            (client.topics.progress, replica.read_progress),
            (client.topics.scans, replica.read_scans),
        ):
            if records := list(client.read(topic)):
                read(records)
        position, firsts = old.start(0), self._admin.starts(self._topic)
        for shard in range(old.shards):
            position.offset, position.ahead = old.start(shard).offset, old.start(shard).ahead
            for mark in replica.marks_of(shard):
                position.note(mark)
                position.advance(position.offset, mark.newest)
            if firsts[shard] > position.offset:
                position.skip_to(firsts[shard], time.time())
        if (
            position.lacks(replica.oldest_needed(time.time()))
            and position.gap != replica.journal.accepted_loss
        ):
            raise InputError(
                "Kafka has deleted cases that a monitor still looks back on, and only the workers' checkpoints may "
                "hold them: wait until they are out of the look-back"
            )
        first = next(
            filter(None, (caselog.unpack(record.value) for record in client.read(self._topic, partition=0))),
            None,
        )
        if first and first[0].marks & Mark.LEGACY and self.new.shards > 1:
            raise InputError(
                "the case log still holds cases of release 0.1.0: wait until Kafka has deleted them"
            )
        return position

    def _note(self, layout: ShardLayout) -> None:
        self._client.send(self._client.topics.progress, layout.to_json(), SHARDS, 0)
        self._client.flush()

    def _copy(self, ends: list[int]) -> _Copied:
        """In the order of their times, which they keep: those tell when a visit may go, and Kafka when a record may."""
        copied = _Copied(list(ends), Counter(), [])
        sources = [self._records(shard, ends[shard]) for shard in range(self.old.shards)]
        records, newest = heapq.merge(*sources, key=lambda record: record.timestamp), 0
        for _, of_a_day in groupby(records, key=lambda record: record.timestamp // _DAY_MILLISECONDS):
            for number, record in enumerate(of_a_day):
                newest = max(newest, self._copy_record(record, copied))
                if number % _FLUSH_RECORDS == 0:
                    self._client.flush()
            copied.marks.append(CaseLogMark(self.old.log, copied.ends[0], newest, tuple(copied.ends)))
        self._client.flush()
        return copied

    def _copy_record(self, record: Record, copied: _Copied) -> int:
        """Gives the time of its newest case, or 0."""
        calendar = self._site.config.calendar
        cases, received = caselog.unpack_with_time(record.value, calendar) or (None, None)
        if not cases:
            return 0
        for shard, own in self.new.split(cases).items():
            copied.messages[shard] += len(own)
            for value in caselog.pack(own, calendar.timezone, received):
                self._client.send(self._topic, value, record.key, shard, timestamp=record.timestamp)
                copied.ends[shard] += 1
        times = zip(cases.columns["time"], cases.columns["marks"], strict=True)
        return max((int(time) for time, marks in times if not marks & Mark.UNDATED), default=0)

    def _records(self, shard: int, end: int) -> Iterator[Record]:
        records = takewhile(
            lambda record: record.offset < end, self._client.read(self._topic, partition=shard)
        )
        start = self.old.start(shard).offset
        return (record for record in records if record.offset >= start)
