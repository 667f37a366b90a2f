"""What intake commits for a partition of a feed."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

_METADATA = re.compile(r"taken=(\d+)( paused)?")


class Position(NamedTuple):
    """The committed offset stays before a refused record until its dead letter is written, so that it is not lost.

    Intake goes on meanwhile, and says in the commit's metadata how far.
    """

    taken: int
    """The cases of all records before this offset are in the case log."""
    paused: bool = False
    """Intake has no room for more dead letters, so scans should not wait for this partition."""

    @property
    def metadata(self) -> str:
        return f"taken={self.taken}" + (" paused" if self.paused else "")

    @classmethod
    def of(cls, commit: Any) -> Position:
        """From either library's `OffsetAndMetadata`, or from None."""
        if commit is None:
            return cls(0)
        if found := _METADATA.fullmatch(commit.metadata or ""):
            return cls(int(found[1]), paused=bool(found[2]))
        return cls(max(commit.offset, 0))
