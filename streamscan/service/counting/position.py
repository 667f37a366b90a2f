"""Works out which cases a worker may have missed, when Kafka has deleted part of the case log."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import orjson

from streamscan.readers.messages.events import AHEAD

MARK_HEADER = "streamscan-case-log"


class CaseLogMark(NamedTuple):
    """How far a scan had read the case log. Its record carries this as a header, and outlives the cases."""

    log: str
    """The id of the topic."""
    offset: int
    newest: int | None
    """No case before `offset` has a later time."""
    offsets: tuple[int, ...] = ()
    """With several shards, one for each. `offset` is then the first."""

    def of(self, shard: int) -> CaseLogMark:
        offsets = self.offsets or (self.offset,)
        return CaseLogMark(self.log, offsets[shard] if shard < len(offsets) else 0, self.newest)

    def header(self) -> tuple[str, bytes]:
        fields = {name: value for name, value in self._asdict().items() if value != ()}
        return MARK_HEADER, orjson.dumps({"schema": 1, **fields})

    @classmethod
    def among(cls, headers: Iterable[tuple[str, bytes]]) -> CaseLogMark | None:
        try:
            fields = orjson.loads(dict(headers)[MARK_HEADER])
            newest, offsets = (
                fields["newest"] and int(fields["newest"]),
                tuple(map(int, fields.get("offsets", ()))),
            )
            return cls(str(fields["log"]), int(fields["offset"]), newest, offsets)
        except (LookupError, TypeError, ValueError):
            return None


@dataclass
class CaseLogPosition:
    """One worker's way through the case log."""

    log: str
    offset: int = 0
    newest: int | None = None
    lost_until: int | None = None
    """Cases up to this time may be missing."""
    gap: str | None = None
    """Names the latest loss, alike on all workers that share it."""
    ahead: list[CaseLogMark] = field(default_factory=list)
    """Marks at places that this worker has not reached yet."""

    def mark(self) -> CaseLogMark:
        return CaseLogMark(self.log, self.offset, self.newest)

    def advance(self, offset: int, newest: int | None) -> None:
        self.offset, self.newest = offset, _later(self.newest, newest)
        if self.ahead and self.ahead[0].offset <= offset:
            self.ahead = [mark for mark in self.ahead if mark.offset > offset]

    def note(self, mark: CaseLogMark) -> None:
        if mark.log != self.log:  # The topic was deleted and made again.
            self._lose(f"{self.log}:0", mark.newest)
        elif mark.offset > self.offset:
            self.ahead.append(mark)

    def skip_to(self, start: int, now: float) -> None:
        """The log now starts at `start`, past this worker's offset."""
        bounds = [mark.newest for mark in self.ahead if mark.offset >= start and mark.newest is not None]
        self._lose(f"{self.log}:{start}", min(bounds, default=int(now) + AHEAD))
        self.advance(start, None)

    def _lose(self, gap: str, until: int | None) -> None:
        if until is not None and (self.lost_until is None or until >= self.lost_until):
            self.gap, self.lost_until, self.newest = gap, until, _later(self.newest, until)

    def lacks(self, oldest_needed: float) -> bool:
        return self.lost_until is not None and self.lost_until >= oldest_needed


def _later(one: int | None, other: int | None) -> int | None:
    return max((time for time in (one, other) if time is not None), default=None)
