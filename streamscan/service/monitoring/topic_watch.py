"""Notices when a topic is not the one that it was."""

from __future__ import annotations

import asyncio

from streamscan.service.context import Duty, WorkerContext
from streamscan.service.journal import TOPIC_IDS, TopicIds
from streamscan.service.log.interface import StartAgain
from streamscan.service.log.topics import feeds


class TopicWatch(Duty):
    """Has the worker start again when what it holds no longer fits. The leader also reports what was lost.

    A running worker makes no topic again, but for the scans, without which nothing would end an open alarm, and the
    tallies, which follow from the cases.
    """

    def __init__(self, context: WorkerContext) -> None:
        super().__init__("keep", context)
        self._followed: dict[str, str] = {}

    async def on_start(self) -> None:
        """After the first survey."""
        topics, found = self.topics, self.context.log_watch.latest.topics
        followed = (
            topics.cases,
            topics.scans,
            topics.progress,
            topics.alarms,
            topics.notices,
            topics.scan_requests,
            *((topics.tallies, topics.questions) if topics.is_sharded else ()),
        )
        self._followed = {name: found[name].id for name in followed if name in found}
        await super().on_start()

    async def run(self) -> None:
        await asyncio.sleep(0.5)
        log_watch = self.context.log_watch
        ids = {name: topic.id for name, topic in log_watch.latest.topics.items()}
        if replaced := [name for name, was in self._followed.items() if ids.get(name, was) != was]:
            raise StartAgain(f"the topic {replaced[0]} was deleted and made again")
        for name in self._followed.keys() & {self.topics.scans, self.topics.tallies} - ids.keys():
            if log_watch.is_out_of_reach(name):
                raise StartAgain(f"the topic {name} is gone")
        replica, noted = self.replica, self.replica.journal.layout
        if noted and noted.log == replica.layout.log and noted != replica.layout:
            raise StartAgain("the case log is being divided anew")
        if replica.has_clock_expired(replica.engine.ledger, self.clock.now()):
            raise StartAgain("the clock was far ahead, and visits that are needed now have expired")
        if self.leads():
            await self._report_replaced(ids)

    async def _report_replaced(self, ids: dict[str, str]) -> None:
        journal = self.replica.journal
        known = journal.topic_ids.ids
        if known | ids == known:
            return
        for name in (name for name in ids if known.get(name, ids[name]) != ids[name]):
            if name in feeds(self.config):
                lost = "what had not been taken in is lost; have it sent again"
                await self.context.notes.report(
                    "feed", name, f"the topic {name} was deleted and made again: {lost}"
                )
            elif name not in (self.topics.tallies, self.topics.questions):  # They hold nothing of their own.
                await self.context.notes.report("log", name, f"the topic {name} was deleted and made again")
        note = TopicIds(ids=known | ids)
        await self.context.notes.write(TOPIC_IDS, note.to_json())
        await self.replica.changes.until(lambda: journal.topic_ids == note, timeout=60)
