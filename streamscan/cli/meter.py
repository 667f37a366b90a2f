"""Shows on standard error how far a command is, while it prints its results as they come."""

from __future__ import annotations

import os
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from streamscan.cli.output import console, note

LINE_EVERY = 30
"""Seconds."""


class Meter:
    """A bar on a terminal, and elsewhere a line now and then."""

    def __init__(self, description: str, steps: int, clock: Callable[[], float] = time.monotonic) -> None:
        from rich.progress import Progress

        terminal = console(stderr=True)
        self._has_bar = terminal.is_interactive and not _is_piped()
        self._bar = Progress(console=terminal, transient=True, redirect_stdout=False)
        self._task = self._bar.add_task(description, total=steps)
        self._description, self._steps, self._done = description, steps, 0
        self._clock, self._last_line = clock, clock()

    def __enter__(self) -> Self:
        if self._has_bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._has_bar:
            self._bar.stop()

    def advance(self, reached: str) -> None:
        self._done += 1
        if self._has_bar:
            self._bar.advance(self._task)
        elif self._clock() - self._last_line >= LINE_EVERY:
            self._last_line = self._clock()
            note(f"{self._description}: {100 * self._done // self._steps}%, at {reached}")

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """For printing to the terminal that has the bar."""
        self.__exit__()
        yield
        self.__enter__()


def _is_piped() -> bool:
    """The next program of a pipe may write to the terminal at any time, and so into a bar."""
    try:
        return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    except OSError:
        return False
