"""Structured logs: one JSON object a line, on standard error."""

from __future__ import annotations

import json
import logging
from datetime import UTC, datetime

from streamscan.service.monitoring.stderr import QueuedHandler

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "data"}


class JsonFormatter(logging.Formatter):
    """Writes a record's `extra` fields beside its message. Line breaks and control codes are escaped."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        line |= {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info and record.exc_info[0]:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class _Noise(logging.Filter):
    """Lets a library say the same thing once in ten seconds. A broker that is down is retried far oftener."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.funcName == "_log_mundane":
            return False  # "Starting..." and the like, which Faust's services log under our names.
        if record.name.startswith("streamscan"):
            return True
        place = record.pathname, record.lineno
        if record.created - self._last.get(place, 0) < 10 and not record.exc_info:
            return False
        self._last[place] = record.created
        return True


def log_as_json(level: str = "info") -> None:
    """`level` is ours. Libraries stay at warnings, since below that they print passwords and messages."""
    handler = QueuedHandler()
    handler.setFormatter(JsonFormatter())
    handler.addFilter(_Noise())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("streamscan").setLevel(level.upper())
    logging.getLogger("kafka").setLevel(logging.ERROR)
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # They would be printed, and that may block.
