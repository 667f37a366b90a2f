"""Takes back the half row at the end of an upload that broke off."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from xxhash import xxh3_128_digest

from streamscan.cases.case import Case
from streamscan.readers.files.casefile import CaseFile, ContentIds

_REMEMBERED = 100


class Fragment(NamedTuple):
    """A file that ended in the middle of a line, and its last case."""

    size: int
    digest: bytes
    last: Case

    def is_completed_by(self, content: bytes) -> bool:
        return len(content) > self.size and xxh3_128_digest(content[: self.size]) == self.digest


class Fragments:
    """A visit is known by its facility and its id, or else by its row's content. Half a row may so be another visit."""

    def __init__(self) -> None:
        self._kept: deque[Fragment] = deque(maxlen=_REMEMBERED)
        self._withdrawn: deque[tuple[str, str]] = deque(maxlen=_REMEMBERED)

    @property
    def ids(self) -> set[str]:
        """Those of a file's cases that `corrections` reads."""
        return {*(each.last.id for each in self._kept), *(id for _, id in self._withdrawn)}

    def note(self, content: bytes, file: CaseFile) -> None:
        if file.cases:
            fragment = Fragment(len(content), xxh3_128_digest(content), file.cases[-1])
            if fragment not in self._kept:  # A file is read again and again while the log is down.
                self._kept.append(fragment)

    def corrections(self, content: bytes, file: CaseFile, now: float) -> list[Case]:
        """Withdraws each half row that this file completes, and restores each of its rows that read like one."""
        last_cases = [each.last for each in self._kept if each.is_completed_by(content)]
        halves = [case for case in last_cases if _was_half(case, file.cases)]
        self._withdrawn += [_visit(case) for case in halves if _visit(case) not in self._withdrawn]
        withdrawn = set(self._withdrawn)
        mistaken = [case for case in file.cases if _visit(case) in withdrawn and not case.deleted]
        return [
            *(case._replace(deleted=True) for case in halves),
            *(case._replace(deleted=False, updated=round(now * 1000)) for case in mistaken),
        ]


def _visit(case: Case) -> tuple[str, str]:
    return case.facility, case.id


def _was_half(last: Case, whole: list[Case]) -> bool:
    """Not if it has an id of its own that the whole file lacks: half of an id may be that of another visit."""
    facilities = {case.facility for case in whole if case.id == last.id}
    return last.facility not in facilities and bool(facilities or ContentIds.has_made(last.id))
