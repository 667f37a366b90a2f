"""A worker as a process: its signals, its end, and its starting again."""

from __future__ import annotations

import asyncio
import gc
import logging
import os
import signal
import subprocess
import sys
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from streamscan.service.reloading import Reloader
    from streamscan.service.worker import Worker

_SHUTDOWN_SECONDS = 25

log = logging.getLogger(__name__)


def set_by(loop: asyncio.AbstractEventLoop, *names: str) -> asyncio.Event:
    """An event that those of these signals set that the system has. The loop need not run yet."""
    event = asyncio.Event()
    for name in names:
        if number := getattr(signal, name, None):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(event.set))
    return event


async def serve(worker: Worker, reloader: Reloader) -> None:
    """Runs it until it is told to stop. Raises whatever else ends it."""
    signalled = set_by(asyncio.get_running_loop(), "SIGTERM", "SIGINT", "SIGBREAK")
    worker.witnesses.append(reloader.faults)
    running = asyncio.create_task(_run(worker, reloader))
    ends = {asyncio.create_task(signalled.wait()), asyncio.create_task(worker.wait_until_stopped())}
    await asyncio.wait({running, *ends}, return_when=asyncio.FIRST_COMPLETED)
    failure = (running.exception() if running.done() else None) or worker.crash_reason

    running.cancel()
    _, stuck = await asyncio.wait([asyncio.create_task(worker.stop())], timeout=_SHUTDOWN_SECONDS)
    if failure:
        raise failure
    log.info("stopped", extra={"clean": not stuck})


async def _run(worker: Worker, reloader: Reloader) -> None:
    await worker.start()
    # A batch makes thousands of short-lived tuples. By default the collector would walk them many times.
    gc.freeze()
    gc.set_threshold(100_000)
    sys.setswitchinterval(0.001)  # A busy thread keeps the event loop waiting this long at each turn.
    await reloader.serve(worker.take_over)


def start_again(arguments: list[str]) -> NoReturn:
    """Windows cannot put one program in another's place, and a supervisor would take our end for the worker's."""
    if sys.platform == "win32":
        os._exit(subprocess.call([sys.executable, *arguments[1:]]))
    os.execv(sys.executable, arguments)
