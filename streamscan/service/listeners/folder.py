"""Takes in the files that are dropped into a feed's folder."""

from __future__ import annotations

import asyncio
import gzip
import logging
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from mode import Service

from streamscan.base.errors import InputError
from streamscan.base.waiting import in_thread
from streamscan.config import Site
from streamscan.oncall.health.faults import Fault
from streamscan.readers.files import CaseFile, FileMessage, read_cases
from streamscan.readers.files.packed import PackedFile
from streamscan.readers.files.text import WARNING
from streamscan.readers.messages.settings import FeedSettings
from streamscan.readers.messages.writing import to_event
from streamscan.service.listeners.feed_writer import FeedWriter
from streamscan.service.listeners.fragments import Fragments
from streamscan.service.listeners.inbox import Arrival, Inbox, Version
from streamscan.service.log.records import Outgoing
from streamscan.service.log.topics import MAX_RECORD_BYTES

_RECORDS_AT_ONCE = 500
_REFUSALS_LISTED = 100
_EMPTY_SECONDS = 3600
_WORKBOOK_BLOAT = 5
_NO_LINE_BREAK = (
    "the last line has no line break, and was read as it is: check that the upload did not break off"
)

log = logging.getLogger(__name__)


class _Stored(NamedTuple):
    """What there is to say of a file whose records are all durable."""

    changed_at: int | None
    """Tells of a rewriting that kept its size and time of modification, except on Windows."""
    remarks: list[str]
    messages: int
    refused: int
    is_useless: bool
    unread_streams: str | None


class FolderListener(Service):
    """A file is read as `streamscan send` reads it, and is moved aside once all of it is durable.

    After a crash in between it is read again, which changes no count. For the same reason, several workers may
    watch one folder.
    """

    def __init__(self, feed: FeedSettings, folder: Path, feed_writer: FeedWriter, site: Site) -> None:
        super().__init__()
        self._feed, self._feed_writer, self._site = feed, feed_writer, site
        self._inbox = Inbox(folder, feed.settle)
        self._options = site.config.files.model_copy(update={"feed": feed.name})
        self._trouble: str | None = None
        self._fragments = Fragments()
        self._unreadable: set[tuple[Path, Version]] = set()
        self._stored: dict[tuple[Path, Version], _Stored] = {}
        """Until they can be moved. Windows moves no file that its sender still has open."""

    async def on_start(self) -> None:
        try:
            self._inbox.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = f"cannot create the folder of feed {self._feed.name}: {error.strerror}"
            raise InputError(cause, self._inbox.folder) from None
        log.info("watching a folder", extra={"feed": self._feed.name, "folder": self._inbox.folder})

    def faults(self) -> Iterator[Fault]:
        if self._trouble:
            name = self._feed.name
            yield Fault("feed", name, "open", f"files wait in the folder of the feed {name}: {self._trouble}")

    @Service.task
    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(min(self._feed.settle / 2, 1))
            if self._feed_writer.is_open:
                trouble = await self._take_all()
                if trouble and trouble != self._trouble:
                    log.error("files wait in a folder", extra={"feed": self._feed.name, "error": trouble})
                self._trouble = trouble

    @Service.task
    async def _empty_done(self) -> None:
        while keep := self._feed.keep_done:
            try:
                await in_thread(partial(self._inbox.delete_done_before, time.time() - keep))
            except OSError as error:
                text = f"old files of the feed {self._feed.name} cannot be deleted ({error.strerror})"
                await self._feed_writer.report("feed", self._feed.name, text, "done")
            await asyncio.sleep(_EMPTY_SECONDS)

    async def _take_all(self) -> str | None:
        """Returns what is in the way. One file's trouble holds up no other."""
        try:
            arrivals, trouble = await in_thread(self._inbox.arrivals), None
        except OSError as error:
            return f"it cannot be read ({error.strerror})"
        present = {(arrival.path, arrival.version) for arrival in arrivals}
        self._unreadable &= present
        self._stored = {key: stored for key, stored in self._stored.items() if key in present}
        for arrival in arrivals:
            try:
                await self._take(arrival)
            except OSError as error:
                self._feed_writer.count(self._feed, "folder", "retry")
                trouble = error.strerror or str(error) or "the log does not answer"
        return trouble

    async def _take(self, arrival: Arrival) -> None:
        key = arrival.path, arrival.version
        if key in self._unreadable and not arrival.is_given_up:
            return
        changed_at = await in_thread(lambda: _changed_at(arrival.path))
        if (stored := self._stored.get(key)) and stored.changed_at == changed_at:
            return await self._finish(arrival, stored)
        try:
            file, records = await in_thread(lambda: self._read(arrival))
        except InputError as error:
            self._unreadable.add(key)
            if arrival.is_given_up:  # Until then, the rest of it may come.
                await self._refuse(arrival, error)
            return
        while some := await in_thread(lambda: list(islice(records, _RECORDS_AT_ONCE))):
            await self._feed_writer.store(some)
        self._stored[key] = await in_thread(lambda: _summed_up(arrival, file, changed_at))
        await self._finish(arrival, self._stored[key])

    async def _finish(self, arrival: Arrival, stored: _Stored) -> None:
        if (
            target := await in_thread(lambda: self._inbox.move_aside(arrival, "done", stored.remarks))
        ) is None:
            return
        del self._stored[arrival.path, arrival.version]
        name = self._feed.name
        self._feed_writer.count(self._feed, "folder", "refused" if stored.is_useless else "accepted")
        facts = {"feed": name, "file": target, "messages": stored.messages, "refused": stored.refused}
        log.log(logging.WARNING if stored.remarks else logging.INFO, "took in a file", extra=facts)
        if stored.unread_streams:
            await self._feed_writer.report_unread_streams(self._feed, stored.unread_streams)
        if stored.is_useless:
            text = f"most rows of a file of the feed {name} were refused; it is in {target.parent}, with the reasons"
            await self._feed_writer.report("feed", name, text, "rows")

    def _read(self, arrival: Arrival) -> tuple[CaseFile, Iterator[Outgoing]]:
        parser = self._site.new_parser()  # The worker's own is in use on the event loop.
        try:
            if _is_larger(arrival.path, most := self._feed_writer.limits.file_bytes):
                raise InputError(f"is larger than limits.file_bytes, {most:,}, once unpacked", arrival.path)
            # A broker's refusal of one large record would keep the whole file waiting.
            file = PackedFile(parser=parser, watched_ids=self._fragments.ids, largest_record=MAX_RECORD_BYTES)
            read_cases(
                arrival.path, parser, now=self._feed_writer.clock.now(), options=self._options, into=file
            )
        except (InputError, OSError):
            raise
        except Exception as error:  # One file must never stop the worker. The error's text could quote it.
            raise InputError(f"reading it failed with {type(error).__name__}", arrival.path) from None
        messages = chain(file.messages(), self._corrections(arrival, file))
        key, topics = self._feed.name.encode(), self._feed_writer.topics
        return file, (Outgoing(topics.of_feed(message.feed), key, message.payload) for message in messages)

    def _corrections(self, arrival: Arrival, file: CaseFile) -> list[FileMessage]:
        content = arrival.path.read_bytes()[: arrival.version.size]
        corrections = self._fragments.corrections(content, file, self._feed_writer.clock.now())
        if not arrival.ends_well:
            self._fragments.note(content, file)
        return [FileMessage(to_event(case, file.calendar), None, [case]) for case in corrections]

    async def _refuse(self, arrival: Arrival, error: InputError) -> None:
        remarks = [str(error)]
        if "--" in error.cause:
            remarks.append(
                "Where this names a flag, set the key of that name under [files] in the configuration."
            )
        if target := await in_thread(lambda: self._inbox.move_aside(arrival, "refused", remarks)):
            name = self._feed.name
            self._feed_writer.count(self._feed, "folder", "refused")
            text = f"the feed {name} could not read a file; it is in {target.parent}, with the reason"
            await self._feed_writer.report("feed", name, text, "file")


def _changed_at(path: Path) -> int | None:
    """None if another worker has moved it."""
    with suppress(FileNotFoundError):
        return path.stat().st_ctime_ns
    return None


def _summed_up(arrival: Arrival, file: CaseFile, changed_at: int | None) -> _Stored:
    remarks = [note.removeprefix(WARNING) for note in file.notes if note.startswith(WARNING)]
    if not file.census.has_parts and (moved := file.census.folded().moved):
        remarks.append(
            f"{moved:,} rows have the id of a row of another date: if ids start again, set daily_ids"
        )
    if not arrival.ends_well:
        remarks.append(_NO_LINE_BREAK)
    remarks += [f"line {line}: {refusal}" for line, refusal in file.refused[:_REFUSALS_LISTED]]
    refused = file.causes.total()
    is_useless = refused > file.messages_read + file.ignored.total()
    return _Stored(changed_at, remarks, file.messages_read, refused, is_useless, file.unread_streams)


def _is_larger(path: Path, most: int) -> bool:
    """Once unpacked. A workbook spells a table out at greater length. Damage is left for the reader to name."""
    if path.stat().st_size > most:
        return True
    with suppress(gzip.BadGzipFile, EOFError, zlib.error), gzip.open(path) as packed:
        return len(packed.read(most + 1)) > most
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        allowance = _WORKBOOK_BLOAT if "xl/workbook.xml" in archive.namelist() else 1
        return sum(member.file_size for member in archive.infolist()) > allowance * most
    return False
