"""A watched folder: which of its files are finished, and where they go afterwards. It blocks."""

from __future__ import annotations

import codecs
import itertools
import os
import shutil
import stat
import time
from collections.abc import Sequence
from contextlib import suppress
from heapq import heappop, heappush
from pathlib import Path
from time import monotonic
from typing import Literal, NamedTuple

from streamscan.readers.files.tables.binary import format_of

_UPLOADING = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", ".writing")
_WATCHED_SECONDS = 86_400
"""After a file was moved aside."""
_LONGEST_PAUSE = 300
_CUT_SHORT = 6
"""A file that looks unfinished waits this many times as long."""
_ENDINGS = ("\n", "\r", "}", "]", "\x1c", "\x1a", "\0")
_UTF_16 = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class Version(NamedTuple):
    """Differs once a file has been written to or replaced."""

    inode: int
    size: int
    modified: int


class Arrival(NamedTuple):
    """A file that has stopped changing."""

    path: Path
    version: Version
    ends_well: bool
    is_given_up: bool
    """It has stayed so long that its sender will hardly add more."""


class _Moved(NamedTuple):
    """A file that was moved aside, and may yet grow."""

    next_look: float
    path: Path
    version: Version
    at: float


def version_of(path: Path) -> Version | None:
    """None for anything but a plain file. A link could lead to any file on the machine."""
    with suppress(FileNotFoundError, NotADirectoryError):
        if stat.S_ISREG((found := path.lstat()).st_mode):
            return Version(found.st_ino, found.st_size, found.st_mtime_ns)
    return None


class Inbox:
    """Nothing says when an upload has ended, so a file must stay as it is for a while.

    An upload that had only stalled goes on in the file that was moved aside. That file then comes back.
    """

    def __init__(self, folder: Path, settle: float) -> None:
        self.folder, self._settle = folder, settle
        self._seen: dict[Path, tuple[Version, float]] = {}
        self._moved: list[_Moved] = []
        """A heap."""

    def arrivals(self) -> list[Arrival]:
        """The oldest first."""
        self._fetch_back()
        now, seen = monotonic(), {}
        for path in self.folder.iterdir():
            is_hidden = path.name.startswith((".", "~$")) or path.name.lower().endswith(_UPLOADING)
            if not is_hidden and (version := version_of(path)):
                before, since = self._seen.get(path, (None, now))
                seen[path] = version, since if version == before else now
        self._seen = seen
        settled = [
            Arrival(
                path,
                version,
                _ends_well(path),
                is_given_up=now - since >= _CUT_SHORT * self._settle,
            )
            for path, (version, since) in seen.items()
            if now - since >= self._settle
        ]
        finished = [each for each in settled if each.is_given_up or each.ends_well]
        return sorted(finished, key=lambda each: (each.version.modified, each.path))

    def move_aside(
        self, arrival: Arrival, where: Literal["done", "refused"], remarks: Sequence[str]
    ) -> Path | None:
        """None if it has changed since it arrived, or another worker has moved it.

        Remarks may quote its cells, so they go into a file beside it, and nowhere else.
        """
        if version_of(arrival.path) != arrival.version:
            return None
        day = self.folder / where / _day_of(time.time())
        day.mkdir(parents=True, exist_ok=True)
        target = _free_name(day / arrival.path.name)
        try:
            arrival.path.rename(target)
        except FileNotFoundError:
            return None
        heappush(self._moved, _Moved(monotonic(), target, arrival.version, monotonic()))
        if remarks:
            _free_name(day / f"{target.name[:200]}.why.txt").write_text(
                "\n".join([*remarks, ""]), "utf-8", errors="replace"
            )
        return target

    def _fetch_back(self) -> None:
        """The longer a file has lain still, the less often it is looked at."""
        now = monotonic()
        while self._moved and self._moved[0].next_look < now:
            moved = self._moved[0]
            current, age = version_of(moved.path), now - moved.at
            if current and current != moved.version:
                moved.path.rename(_free_name(self.folder / moved.path.name))
            heappop(self._moved)
            if current == moved.version and age < _WATCHED_SECONDS:
                heappush(self._moved, moved._replace(next_look=now + min(age / 4, _LONGEST_PAUSE)))

    def delete_done_before(self, instant: float) -> None:
        """Whole days. What was refused stays, since nothing else holds its cases."""
        for day in self.folder.glob("done/[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"):
            if day.name < _day_of(instant) and not day.is_symlink():
                with suppress(FileNotFoundError):  # Another worker may be at it.
                    shutil.rmtree(day)


def _day_of(instant: float) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(instant))


def _ends_well(path: Path) -> bool:
    """As a whole line or document does. A workbook ends in a zero."""
    with suppress(OSError), path.open("rb") as content:
        if format_of(start := content.read(100)):  # It cannot be read at all unless it is whole.
            return True
        wide = _UTF_16.get(start[:2])
        content.seek(-2 if wide else -1, os.SEEK_END)
        last = content.read()
        return last.decode(wide or "ascii", "replace") in _ENDINGS
    return False


def _free_name(path: Path) -> Path:
    others = (path.with_stem(f"{path.stem[:200]}-{number}") for number in itertools.count(2))
    return next(each for each in itertools.chain([path], others) if not os.path.lexists(each))
