"""Keeps one checkpoint up with what it caches. Whatever goes wrong with the file, the worker goes on."""

from __future__ import annotations

import asyncio
import logging
import sqlite3
import threading
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from streamscan.base.waiting import in_thread
from streamscan.service.counting.checkpoint import Checkpoint
from streamscan.service.counting.fingerprint import from_stored
from streamscan.service.log.interface import Follow
from streamscan.service.log.records import Partition
from streamscan.service.memory import give_back
from streamscan.service.monitoring.metrics import Metrics

Snapshot = Callable[[], tuple[dict[str, Any], dict[str, bytes]]]
"""Gives a summary and the blobs that have changed, in any thread."""

_MUCH_BYTES = 32 << 20

log = logging.getLogger(__name__)


def _save(checkpoint: Checkpoint, snapshot: Snapshot) -> int:
    """Gives the bytes that were copied for it."""
    summary, blobs = snapshot()
    checkpoint.save(summary, blobs)
    return sum(map(len, blobs.values()))


class Saver:
    """`progress` tells how far the cached state has come, with an offset of the case log first."""

    def __init__(
        self,
        folder: Path,
        name: str,
        metrics: Metrics,
        lock: asyncio.Lock,
        progress: Callable[[], tuple[int, ...]],
        snapshot: Callable[[], Snapshot],
    ) -> None:
        self._folder, self._name, self._metrics = folder, name, metrics
        self._lock, self._progress, self._snapshot = lock, progress, snapshot
        self.is_settled = False
        """Whether it is decided that the state goes on from the file. Until then nothing is written."""
        self._checkpoint: Checkpoint | None = None
        self._summary: dict[str, Any] = {}
        self._in_use = threading.Lock()
        self._saved: tuple[int, ...] | None = None
        self._saving: asyncio.Task[None] | None = None

    async def open(self) -> Mapping[str, Any]:
        """Gives the file's summary, which is empty if there is nothing to restore."""
        await in_thread(lambda: self._using(self._open))
        return self._summary

    def _open(self) -> None:
        try:
            self._checkpoint = Checkpoint(self._folder, self._name)
        except OSError as error:
            return self._failed("cannot use state_dir; every start will read the whole case log", error)
        self._summary = self._checkpoint.summary() or {}

    async def verify(self, key: str, partition: Partition, end: int, follow: Follow) -> None:
        """Discards the file if the log refutes the fingerprint that its summary has under this key."""
        fingerprint = from_stored(self._summary.get(key))
        if fingerprint and await fingerprint.is_refuted(partition, end, follow):
            self.discard("it was made from another log, or from a copy of this one")

    def restore(self, take_up: Callable[[dict[str, Any], Iterable[tuple[str, bytes]]], None]) -> None:
        """Discards the file if `take_up` raises. It blocks."""
        checkpoint, summary, self._summary = self._checkpoint, self._summary, {}
        if checkpoint and summary:
            self._using(lambda: take_up(summary, checkpoint.blobs()))

    def _using(self, work: Callable[[], None]) -> None:
        with self._in_use:
            try:
                work()
            except Exception as error:  # Damage can surface as any error.
                self.discard(str(error))

    def discard(self, reason: str) -> None:
        facts = {"reason": reason, "checkpoint": self._name}
        log.warning("discarded the checkpoint; rebuilding from the log", extra=facts)
        self._summary = {}
        self._delete()

    def _delete(self) -> None:
        try:
            if self._checkpoint:
                self._checkpoint.discard()
        except OSError as error:
            self._checkpoint = None
            self._failed("cannot delete the checkpoint; going on without one", error)

    async def save(self) -> None:
        """Writes never overlap, and one that has begun is finished even if the caller is cancelled."""
        await self._finish()
        self._saving = asyncio.create_task(self._write())
        await asyncio.shield(self._saving)

    async def _finish(self) -> None:
        while self._saving and not self._saving.done():
            await asyncio.shield(self._saving)

    async def _write(self) -> None:
        async with self._lock:
            checkpoint, progress = self._checkpoint, self._progress()
            if checkpoint is None or not self.is_settled or progress == self._saved:
                return
            snapshot = self._snapshot()
        try:
            if await in_thread(lambda: _save(checkpoint, snapshot)) > _MUCH_BYTES:
                del snapshot
                await in_thread(give_back)
        except (sqlite3.Error, OSError) as error:
            self._failed("cannot write the checkpoint; scans go on", error)
        else:
            self._saved = progress
            log.debug("wrote the checkpoint", extra={"offset": progress[0], "checkpoint": self._name})

    def _failed(self, message: str, error: Exception) -> None:
        self._metrics.checkpoint_failures.inc()
        log.error(message, extra={"error": str(error), "state_dir": self._folder})

    async def close(self, *, keep: bool = True) -> None:
        await self._finish()
        if self.is_settled and not keep:
            self._delete()
        if self._checkpoint and not self._in_use.locked():
            self._checkpoint.close()
        self.is_settled = False
