"""What only the visits can tell, asked of whichever workers hold them."""

from __future__ import annotations

import asyncio
import logging
import math
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from streamscan.base.models import Message
from streamscan.base.waiting import in_thread
from streamscan.cases.quality import Quality, combined
from streamscan.engine.alarms.messages import Alarm
from streamscan.oncall.health.feed_quality import largest
from streamscan.oncall.triage.summary import CaseSummary, first_usual, summarise
from streamscan.service.context import WorkerContext
from streamscan.service.counting.tail import Tail
from streamscan.service.log.interface import TooLarge
from streamscan.service.log.records import Outgoing, Partition, Record, header
from streamscan.service.log.topics import DRILL_HEADER
from streamscan.service.loop import Loop
from streamscan.service.shards.holder import ShardHolder
from streamscan.service.shards.replica import ShardedReplica

if TYPE_CHECKING:
    from streamscan.oncall.triage.briefing import Briefing

_QUESTION, _ANSWER = b"question", b"answer"
_PATIENCE_SECONDS = 10
"""A page then goes out without its briefing."""

log = logging.getLogger(__name__)


class ShardQuestion(Message):
    """Asks every shard for its summary of an alarm's visits."""

    id: str
    alarm: Alarm
    first: int
    """The first of the periods that show what is usual."""


class ShardAnswer(Message):
    """It holds counts, and nothing of a single visit."""

    id: str
    shard: int
    summary: CaseSummary


class Questions(Loop):
    """Asks and answers on a topic that is read from its end. That also carries the cases of drills to all workers."""

    def __init__(self, context: WorkerContext, replica: ShardedReplica, holder: ShardHolder) -> None:
        super().__init__("question", context.metrics)
        self._context, self._replica, self._holder = context, replica, holder
        self._topic, self._offset = context.topics.questions, 0
        self._asked: list[ShardQuestion] = []
        self._answers: dict[str, dict[int, CaseSummary]] = {}
        """To this worker's own questions, by shard."""
        self._unanswered_at = -math.inf
        """The pages that queue behind one that has waited in vain do not each wait again."""
        self._quality: tuple[object, list[Quality]] = None, []

    async def on_start(self) -> None:
        partition, connection = Partition(self._topic), self._context.connection
        self._offset = (await self.insist(lambda: connection.ends([partition])))[partition]
        tail = Tail(
            partition,
            connection.follow,
            self.metrics,
            lambda: self._offset,
            self._read,
            self._move,
            self._move,
        )
        await self.add_runtime_dependency(tail)
        await super().on_start()

    def _move(self, offset: int) -> None:
        self._offset = offset

    def _read(self, records: Sequence[Record]) -> None:
        for record in records:
            with suppress(ValueError):
                if drill := header(record, DRILL_HEADER):
                    self._replica.drills.read_cases(drill, record)
                elif record.key == _QUESTION:
                    self._asked.append(ShardQuestion.from_json(record.value or b""))
                elif (asked := (record.key or b"").removeprefix(_ANSWER).decode()) in self._answers:
                    answer = ShardAnswer.from_json(record.value or b"")
                    self._answers[asked][answer.shard] = answer.summary
        self._offset = records[-1].offset + 1
        self._replica.changes.announce()

    async def run(self) -> None:
        await self._replica.changes.until(lambda: self._asked)
        question, engine = self._asked.pop(0), self._replica.engine
        for held in [each for each in self._holder.held.values() if each.is_current]:
            try:
                work = partial(summarise, engine, held.shard.ledger, question.alarm, question.first)
                answer = ShardAnswer(
                    id=question.id, shard=held.number, summary=await self._replica.shards_lock.run(work)
                )
            except Exception:  # It may be of a monitor that this worker lacks.
                log.exception("could not describe an alarm's cases", extra={"id": question.alarm.id})
                continue
            with suppress(TooLarge):
                key = _ANSWER + question.id.encode()
                await self._context.publisher.publish(Outgoing(self._topic, key, answer.to_json(), 0))

    async def briefing(self, alarm: Alarm) -> Briefing | None:
        """None also if a shard does not answer: a part of the cases could mislead."""
        from streamscan.oncall.triage.briefing import briefing_from  # It loads SciPy.

        replica, shards = self._replica, self._replica.layout.shards
        gone = [each.head.held_from for each in replica.shared.published.values() if each.head.held_from]
        first = first_usual(replica.engine, alarm, max(gone, default=None))
        is_in_vain = self._context.clock.elapsed() < self._unanswered_at + _PATIENCE_SECONDS
        if first is None or is_in_vain or replica.engine.tallies.stuck_shards:
            return None
        question, answers = (
            ShardQuestion(id=uuid.uuid4().hex, alarm=alarm, first=first),
            dict[int, CaseSummary](),
        )
        self._answers[question.id] = answers
        try:
            with suppress(OSError):
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    await self._context.publisher.publish(
                        Outgoing(self._topic, _QUESTION, question.to_json(), 0)
                    )
                    await replica.changes.until(lambda: len(answers) == shards)
        finally:
            del self._answers[question.id]
        if len(answers) < shards:
            self._unanswered_at = self._context.clock.elapsed()
            log.warning("not all shards have described an alarm's cases", extra={"id": alarm.id})
            return None
        return await in_thread(
            lambda: briefing_from(replica.engine, alarm, CaseSummary.of_all(answers.values()))
        )

    async def quality(self, now: float | None) -> list[Quality]:
        """As the holders have last published it."""
        published = [feeds.quality for feeds in self._replica.shared.feeds.values()]
        if published != self._quality[0]:
            self._quality = published, largest(combined([each for own in published for each in own]))
        return self._quality[1]

    def last_heard(self) -> Mapping[str, int]:
        heard = (each for feeds in self._replica.shared.feeds.values() for each in feeds.last_heard.items())
        return dict(sorted(heard))
