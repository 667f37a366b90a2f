"""Reads plain JSON events a field at a time. Most feeds send nothing else, and it is twice as quick."""

from __future__ import annotations

from collections.abc import Callable, Sequence, Set
from itertools import compress, repeat
from types import NoneType
from typing import Any

import numpy as np
import orjson

from streamscan.cases.batch import Cases
from streamscan.readers.messages.events import AHEAD
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.reading import Event
from streamscan.readers.messages.settings import FeedSettings
from streamscan.readers.messages.times import TimeReader
from streamscan.readers.messages.values import MISSING

_REMEMBERED = 100_000
_SIMPLE: dict[str, tuple[type, str]] = {
    "facility": (str, "facility"),
    "streams": (list, "labels"),
    "count": (int, "count"),
    "deleted": (bool, "deleted"),
    "schema": (int, "marks"),
}
"""Keys that have few values: the usual type, and the one field of a case that the key can change."""


class _Meanings(dict[Any, Any]):
    """What the parser makes of each value of one key. It is asked once."""

    def __init__(self, ask: Callable[[Any], Any]) -> None:
        self._ask = ask

    def __missing__(self, value: Any) -> Any:
        if len(self) >= _REMEMBERED:
            self.clear()
        if type(value) is tuple and any(type(each) is not str for each in value):
            raise TypeError("only texts are remembered in a list")
        self[value] = self._ask(list(value) if type(value) is tuple else value)
        return self[value]


class PlainEvents:
    """Gives the cases that `Parser.parse` would. Whatever is unusual it leaves to that."""

    def __init__(self, parser: Parser) -> None:
        self._parser, self._limits = parser, parser.settings.limits
        self._meanings = {key: _Meanings(self._asking(key, field)) for key, (_, field) in _SIMPLE.items()}

    def _asking(self, key: str, field: str) -> Callable[[Any], Any]:
        parser = self._parser
        event = {"date": "1970-01-01", "region": parser.regions.ids[0]}
        return lambda value: getattr(
            parser.reader.case(event | {key: value}, "", 0, parser.times(None)), field
        )

    def read(
        self, payloads: Sequence[Any], source: Callable[[int], str], now: float, feed: FeedSettings | None
    ) -> tuple[Cases, list[bool]]:
        """The cases, and whether each payload gave one of them. `source` names an event that has no id."""
        try:
            if events := self._events(payloads, feed):
                return self._cases(events, source, now, self._parser.times(feed))
        except (TypeError, ValueError):  # A payload is no JSON, or a field has an unusual type or is refused.
            pass
        return Cases.of([]), [False] * len(payloads)

    def _events(self, payloads: Sequence[bytes], feed: FeedSettings | None) -> list[Event]:
        if feed and feed.format not in ("json", "any"):
            return []
        if feed and (feed.fields or feed.facility or feed.encoding or feed.daily_ids):
            return []
        if max(map(len, payloads), default=0) > self._limits.message_bytes:
            return []
        events = list(map(orjson.loads, payloads))
        return events if set(map(type, events)) == {dict} else []

    def _cases(
        self, events: list[Event], source: Callable[[int], str], now: float, times: TimeReader
    ) -> tuple[Cases, list[bool]]:
        cells = _cells(events, self._parser.reader.plain_keys)

        blank = [None] * len(events)
        columns: dict[str, list[Any]] = {"facility": [""] * len(events)}
        for key in cells.keys() & _SIMPLE.keys():
            columns[_SIMPLE[key][1]] = self._simple(key, cells[key])
        columns["id"] = self._ids(cells.get("id", blank), source)
        columns["region"] = list(map(self._parser.matcher.exact.get, cells.get("region", blank)))

        instants, columns["timed"] = times.read_all(cells.get("time") or cells.get("date", blank))
        updates = times.read_all(cells["updated"])[0] if "updated" in cells else np.zeros(len(events))
        is_plain = (instants <= now + AHEAD) & (updates <= now + AHEAD)  # NaN is neither.
        columns["time"] = np.floor(np.where(is_plain, instants, 0)).astype(np.int64).tolist()
        columns["updated"] = np.rint(np.where(is_plain, updates * 1000, 0)).astype(np.int64).tolist()

        for name in ("id", "region"):
            if not all(columns[name]):
                is_plain &= [bool(cell) for cell in columns[name]]
        if not is_plain.all():
            columns = {name: list(compress(column, is_plain)) for name, column in columns.items()}
        return Cases(columns), is_plain.tolist()

    def _simple(self, key: str, cells: Sequence[Any]) -> list[Any]:
        """Types matter, since 1 and true are one key to a dict."""
        usual, types = _SIMPLE[key][0], set(map(type, cells))
        if not types <= {usual, NoneType}:
            raise TypeError(key)
        if usual is list:
            has_blanks = NoneType in types
            cells = (
                [None if cell is None else tuple(cell) for cell in cells]
                if has_blanks
                else [*map(tuple, cells)]
            )
        return list(map(self._meanings[key].__getitem__, cells))

    def _ids(self, cells: Sequence[Any], source: Callable[[int], str]) -> list[str]:
        longest = self._limits.id_length
        if all(cells) and max(map(len, cells)) <= longest:
            ids = list(map(str.strip, cells))
            if MISSING.isdisjoint(ids):
                return ids
        return [source(i) if cell is None else _id(cell, longest) for i, cell in enumerate(cells)]


def _cells(events: list[Event], plain_keys: Set[str]) -> dict[str, Sequence[Any]]:
    """By key. An event that lacks one has None."""
    keys = set().union(*events)
    if not keys <= plain_keys:
        raise ValueError("rules or covariates need more of these events")
    return {key: list(map(dict.get, events, repeat(key))) for key in keys}


def _id(cell: Any, longest: int) -> str:
    """Empty for one that is left to the parser."""
    is_usual = type(cell) is str and len(cell) <= longest and cell.strip() not in MISSING
    return cell.strip() if is_usual else ""
