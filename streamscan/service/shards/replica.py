"""What one worker knows where the visits are shared out: the scan records, and the sum of the shards' tallies."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from streamscan.base.models import stable_id
from streamscan.base.waiting import Clock, WorkLock
from streamscan.cases.case import FACILITY, STREAMS
from streamscan.engine.engine import Engine
from streamscan.oncall.visit_source import VisitSource
from streamscan.service.counting.position import CaseLogMark, CaseLogPosition
from streamscan.service.counting.replica import Replica
from streamscan.service.counting.saver import Snapshot
from streamscan.service.counting.shard import Shard
from streamscan.service.log.records import Record
from streamscan.service.shards.layout import ShardLayout
from streamscan.service.shards.shared_tallies import SharedTallies

_MOST_MARKS = 2000


class ShardedReplica(Replica):
    """The engine's own ledger stays empty."""

    holders: VisitSource
    """The worker sets it before anything is asked."""

    def __init__(
        self, new_engine: Callable[[], Engine], layout: ShardLayout, scan_log: str, clock: Clock
    ) -> None:
        self._marks: dict[tuple[str, int], CaseLogMark] = {}
        """Of the scans, the last for each day of cases. They tell a new holder what a shortened log has lost."""
        super().__init__(new_engine, layout, scan_log, clock)
        self.shards_lock = WorkLock()
        """Guards the shards that this worker holds. `ledger_lock` guards only the sum, so no scan waits for them."""
        self.shards_behind: Collection[int] = ()
        """Those whose tallies have lacked some cases for a second or more."""

    def _take_up(self, state: tuple[Engine, Shard]) -> None:
        super()._take_up(state)
        engine, layout, lookback = self.engine, self.layout, self.engine.retention.lookback_seconds()
        method = stable_id(layout.log, layout.generation, layout.shards, engine.counting_method, lookback)
        self.shared = SharedTallies(engine.ledger.tallies, method, layout.shards)
        engine.counted = self.shared

    def read_tallies(self, records: Sequence[Record]) -> None:
        self.shared.read(records)
        self.changes.announce()

    @property
    def visits(self) -> VisitSource:
        return self.holders

    @property
    def position(self) -> CaseLogPosition:
        """Of all shards together, but for its offset."""
        heads = [each.head for each in self.shared.published.values()]
        losses = [(head.lost_until, head.gap) for head in heads if head.lost_until is not None]
        lost_until, gap = max(losses, default=(None, None))
        times = [self.layout.newest, *(head.newest for head in self.shared.last_heads.values())]
        newest = max((time for time in times if time is not None), default=None)
        return CaseLogPosition(self.layout.log, 0, newest, lost_until, gap)

    @property
    def unheld(self) -> int:
        return sum(each.head.unheld for each in self.shared.published.values())

    @property
    def streams_with_cases(self) -> list[str]:
        """By whatever rules."""
        return sorted({name for head in self.shared.last_heads.values() for name in head.streams})

    def known_values(self, field: str) -> Collection[object]:
        """As far as the tallies show them."""
        tallies = self.shared.tallies
        if field == STREAMS:
            return {(name,) for name in tallies.named_streams}
        return set(tallies.facilities) if field == FACILITY else ()

    def mark(self) -> CaseLogMark:
        summed, shards = self.shared.summed, range(self.layout.shards)
        offsets = tuple(summed[shard].head.offset if shard in summed else 0 for shard in shards)
        times = [each.head.newest for each in summed.values() if each.head.newest is not None]
        return CaseLogMark(self.layout.log, offsets[0], max(times, default=None), offsets)

    def _note(self, mark: CaseLogMark) -> None:
        self._marks[mark.log, (mark.newest or 0) // 86_400] = mark
        if len(self._marks) > _MOST_MARKS:
            del self._marks[next(iter(self._marks))]

    def marks_of(self, shard: int) -> list[CaseLogMark]:
        return sorted((mark.of(shard) for mark in self._marks.values()), key=lambda mark: mark.offset)

    def snapshot(self) -> Snapshot:
        of_replica, marks = super().snapshot(), list(map(list, self._marks.values()))

        def with_marks() -> tuple[dict[str, Any], dict[str, bytes]]:
            summary, blobs = of_replica()
            return summary | {"marks": marks}, blobs

        return with_marks

    def restore(self, summary: Mapping[str, Any], blobs: Iterable[tuple[str, bytes]]) -> None:
        if "marks" not in summary:
            raise ValueError("it is from before the case log had shards")
        super().restore(summary, blobs)
        for log, offset, newest, offsets in summary["marks"]:
            self._note(CaseLogMark(log, offset, newest, tuple(offsets)))
