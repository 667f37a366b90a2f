"""Writes the logs from a thread, so that a reader who has stopped reading holds up nothing else."""

from __future__ import annotations

import logging
import os
import threading
from collections import deque
from contextlib import suppress

_STDERR = 2
_MOST_BYTES = 4 << 20
_FLUSH_SECONDS = 2


class QueuedHandler(logging.Handler):
    """While too much waits, new lines are dropped. A later line says how many."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: deque[bytes] = deque()
        self._bytes = self._dropped = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._write_all, name="streamscan-logs", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            line = self._line(record)
        except Exception:
            return self.handleError(record)
        with self._changed:
            if self._bytes < _MOST_BYTES:
                self._queue(line)
            else:
                self._dropped += 1

    def flush(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._lines, _FLUSH_SECONDS)

    def _line(self, record: logging.LogRecord) -> bytes:
        return f"{self.format(record)}\n".encode(errors="replace")

    def _queue(self, line: bytes) -> None:
        self._lines.append(line)
        self._bytes += len(line)
        self._changed.notify_all()

    def _write_all(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._lines)
                line = self._lines[0]
            with suppress(OSError):  # A full disk must not stop the scans.
                while line:
                    line = line[os.write(_STDERR, line) :]
            with self._changed:
                self._bytes -= len(self._lines.popleft())
                self._note_dropped()
                self._changed.notify_all()

    def _note_dropped(self) -> None:
        if self._dropped and self._bytes < _MOST_BYTES / 2:
            text = f"dropped {self._dropped:,} lines, since standard error was not being read"
            self._queue(self._line(logging.LogRecord(__name__, logging.WARNING, "", 0, text, None, None)))
            self._dropped = 0
