"""Takes back the half row at the end of an upload that broke off."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from xxhash import xxh3_128_digest

from streamscan.cases.case import Case
from streamscan.formats.casefile import CaseFile, ContentIds

_REMEMBERED = 100


class Fragment(NamedTuple):
    """A file that ended in the middle of a line, and its last case."""

    size: int
    digest: bytes
    last: Case

    def is_completed_by(self, content: bytes) -> bool:
        return len(content) > self.size and xxh3_128_digest(content[: self.size]) == self.digest


class Fragments:
    """A row without an id is known by its content, so half of it is another case than the whole.

    A row with an id of its own is never taken back: half of an id may be that of another visit.
    """

    def __init__(self) -> None:
        self._kept: deque[Fragment] = deque(maxlen=_REMEMBERED)

    def note(self, content: bytes, file: CaseFile) -> None:
        if file.cases and ContentIds.has_made(file.cases[-1].id):
            fragment = Fragment(len(content), xxh3_128_digest(content), file.cases[-1])
            if fragment not in self._kept:  # A file is read again and again while the log is down.
                self._kept.append(fragment)

    def half_rows(self, content: bytes, file: CaseFile) -> list[Case]:
        """The cases that this file, by going on where an earlier one ended, shows to have been none."""
        last_cases = [each.last for each in self._kept if each.is_completed_by(content)]
        ids = {case.id for case in file.cases} if last_cases else set()
        return [case for case in last_cases if case.id not in ids]
