"""Reads the configuration again when asked, and has the worker take over what it can."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator

from streamscan.base.errors import InputError
from streamscan.base.waiting import in_thread
from streamscan.config import Config, open_site
from streamscan.config.changes import differences, files_read_once, taken_over
from streamscan.oncall.health.faults import Fault

log = logging.getLogger(__name__)


class Reloader:
    """`load` blocks. What is wrong with the file, or still waits for a restart, stays a fault."""

    def __init__(self, running: Config, load: Callable[[], Config], asked: asyncio.Event) -> None:
        self._running, self._load, self._asked = running, load, asked
        self._files = files_read_once(running)
        self._trouble: str | None = None

    def faults(self) -> Iterator[Fault]:
        if self._trouble:
            yield Fault("worker", "configuration", "open", self._trouble)

    async def serve(self, take_over: Callable[[Config], Awaitable[None]]) -> None:
        """If `take_over` raises `InputError`, it must have changed nothing."""
        while True:
            await self._asked.wait()
            self._asked.clear()
            try:
                config, left = await in_thread(self._read)
                await take_over(config)
            except InputError as error:
                self._trouble = (
                    "the changed configuration was refused, and the old one runs on: the logs say why"
                )
                log.error("refused the changed configuration", extra={"error": str(error)})
                continue
            changed, self._running = list(differences(self._running, config)), config
            self._trouble = f"changes wait for a restart: {', '.join(left)}" if left else None
            facts = {"changed": changed, "needs_restart": left}
            log.log(logging.WARNING if left else logging.INFO, "read the configuration again", extra=facts)

    def _read(self) -> tuple[Config, list[str]]:
        """What to run with, and the keys that it lacks. A file with which no worker could start is refused whole."""
        try:
            wanted = self._load()
            wanted.check_shards()
            open_site(wanted, notes=[]).engine()
        except InputError:
            raise
        except Exception as error:  # No file may stop a running worker.
            raise InputError(f"reading it failed with {type(error).__name__}") from None
        config, files = taken_over(self._running, wanted), files_read_once(wanted)
        rewritten = [key for key, digest in self._files.items() if files.get(key) != digest]
        return config, list(dict.fromkeys([*differences(config, wanted), *rewritten]))
