"""Takes in the files that are dropped into a feed's folder."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Iterator
from pathlib import Path

from mode import Service

from streamscan.config import Site
from streamscan.errors import InputError
from streamscan.feeds.settings import FeedSettings
from streamscan.formats import CaseFile, read_cases
from streamscan.formats.text import WARNING
from streamscan.health.faults import Fault
from streamscan.listeners.desk import Desk
from streamscan.listeners.inbox import Arrival, Inbox
from streamscan.log.records import Outgoing
from streamscan.log.topics import MAX_RECORD_BYTES
from streamscan.waiting import in_thread

_RECORDS_AT_ONCE = 500

log = logging.getLogger(__name__)


class FolderListener(Service):
    """A file is read as `streamscan send` reads it, and is moved aside once all of it is durable.

    After a crash in between it is read again, which changes no count. For the same reason, several workers may
    watch one folder.
    """

    def __init__(self, feed: FeedSettings, folder: Path, desk: Desk, site: Site) -> None:
        super().__init__()
        self._feed, self._desk, self._site = feed, desk, site
        self._inbox = Inbox(folder, feed.settle)
        self._options = site.config.files.model_copy(update={"feed": feed.name})
        self._trouble: str | None = None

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
            if self._desk.is_open:
                trouble = await self._take_all()
                if trouble and trouble != self._trouble:
                    log.error("files wait in a folder", extra={"feed": self._feed.name, "error": trouble})
                self._trouble = trouble

    async def _take_all(self) -> str | None:
        """Returns what is in the way. One file's trouble holds up no other."""
        try:
            arrivals, trouble = await in_thread(self._inbox.arrivals), None
        except OSError as error:
            return f"it cannot be read ({error.strerror})"
        for arrival in arrivals:
            try:
                await self._take(arrival)
            except OSError as error:
                self._desk.count(self._feed, "folder", "retry")
                trouble = error.strerror or str(error) or "the log does not answer"
        return trouble

    async def _take(self, arrival: Arrival) -> None:
        try:
            file, records = await in_thread(lambda: self._read(arrival))
        except InputError as error:
            if arrival.is_given_up:  # Until then, the rest of it may come.
                await self._refuse(arrival, error)
            return
        for start in range(0, len(records), _RECORDS_AT_ONCE):
            await self._desk.store(records[start : start + _RECORDS_AT_ONCE])
        if target := await in_thread(lambda: self._inbox.move_aside(arrival)):
            self._desk.count(self._feed, "folder", "accepted")
            facts = {"feed": self._feed.name, "file": target, "messages": file.messages_read}
            warnings = [note.removeprefix(WARNING) for note in file.notes if note.startswith(WARNING)]
            level = logging.WARNING if warnings else logging.INFO
            log.log(
                level, "took in a file", extra=facts | {"refused": len(file.refused), "warnings": warnings}
            )

    def _read(self, arrival: Arrival) -> tuple[CaseFile, list[Outgoing]]:
        if arrival.version.size > (most := self._desk.limits.file_bytes):
            raise InputError(f"is larger than limits.file_bytes, {most:,}", arrival.path)
        parser = self._site.new_parser()  # The worker's own is in use on the event loop.
        try:
            file = read_cases(arrival.path, parser, now=time.time(), options=self._options)
        except (InputError, OSError):
            raise
        except Exception as error:  # One file must never stop the worker. The error's text could quote it.
            raise InputError(f"reading it failed with {type(error).__name__}", arrival.path) from None
        key, topics = self._feed.name.encode(), self._desk.topics
        messages = file.messages(MAX_RECORD_BYTES)
        return file, [Outgoing(topics.of_feed(message.feed), key, message.payload) for message in messages]

    async def _refuse(self, arrival: Arrival, error: InputError) -> None:
        """The cause may quote a cell, so it goes beside the file and nowhere else."""
        if target := await in_thread(lambda: self._inbox.move_aside(arrival, refusal=str(error))):
            name = self._feed.name
            self._desk.count(self._feed, "folder", "refused")
            text = f"the feed {name} could not read a file; it is in {target.parent}, with the reason"
            await self._desk.report("feed", name, text, "file")
