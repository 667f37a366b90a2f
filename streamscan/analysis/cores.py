"""Spreads replays over the cores. Scans of small maps spend their time in Python, so threads would only take turns."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from streamscan.base.errors import InputError
from streamscan.engine.engine import Engine
from streamscan.engine.records.record import ScanRecord
from streamscan.engine.replay import Moment, reach
from streamscan.scan.threads import available_threads

Done = TypeVar("Done")

_ENDED = "a process of the replay was ended, perhaps for want of memory; try --threads 1"

_tasks: Sequence[Callable[[], Any]] = ()
"""Of a forked process, which inherits them and so needs nothing pickled."""


def processes_for(tasks: int, threads: int | None) -> int:
    """Only Linux can safely fork a process that has loaded these libraries."""
    return max(min(threads or available_threads(), tasks), 1) if sys.platform == "linux" else 1


def each_done(tasks: Sequence[Callable[[], Done]], processes: int) -> Iterator[Done]:
    """Their results, in order."""
    if processes == 1:
        yield from (task() for task in tasks)
        return
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _inherit, (tasks,))
    try:
        yield from pool.map(_do, range(len(tasks)))
    except BrokenExecutor:
        raise InputError(_ENDED) from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _inherit(tasks: Sequence[Callable[[], Any]]) -> None:
    global _tasks
    _tasks = tasks
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _end_with_the_parent()


def _end_with_the_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _do(number: int) -> Any:
    return _tasks[number]()


def played(
    engine: Engine, moments: Sequence[Moment], threads: int | None
) -> Generator[list[ScanRecord], None, None]:
    """The records of each moment. Like workers, the processes each scan some monitors, and all accept every record."""
    processes = processes_for(len(engine.monitors), threads)
    owners = {name: at % processes for at, name in enumerate(engine.monitors)}
    links: dict[int, Connection] = {}

    def help_as(number: int, link: Connection) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        _end_with_the_parent()
        for other in links.values():
            other.close()
        with suppress(EOFError, OSError):
            try:
                for moment in moments:
                    _play(
                        engine,
                        moment,
                        threads,
                        {name: None if at == number else link for name, at in owners.items()},
                        [link],
                    )
            except Exception as error:
                link.send(error)

    with ExitStack() as stack:
        for number in range(1, processes):
            links[number], theirs = multiprocessing.Pipe()
            helper = multiprocessing.get_context("fork").Process(
                target=help_as, args=(number, theirs), daemon=True
            )
            helper.start()
            theirs.close()
            stack.callback(helper.join)
            stack.callback(helper.kill)
            stack.enter_context(links[number])
        sources = {name: links.get(at) for name, at in owners.items()}
        try:
            for moment in moments:
                yield _play(engine, moment, threads, sources, list(links.values()))
        except (EOFError, ConnectionError):
            raise InputError(_ENDED) from None


def _play(
    engine: Engine,
    moment: Moment,
    threads: int | None,
    sources: dict[str, Connection | None],
    links: list[Connection],
) -> list[ScanRecord]:
    """A monitor without a source is ours to scan. Records are concluded in the monitors' order, as by one process."""
    ours = [name for name in reach(engine, moment) if sources[name] is None]
    results = {name: engine.prepare(name, moment.period, moment.provisional).run(threads) for name in ours}
    records = []
    for name, source in sources.items():
        if source is None:
            record = engine.commit(results[name], moment.now) if name in results else None
        elif isinstance(record := source.recv(), Exception):
            raise record
        elif record:
            engine.records.accept(record)
        for link in links:
            if link is not source:
                with suppress(BrokenPipeError):  # Its own turn will tell why.
                    link.send(record)
        records += [record] if record else []
    return records
