"""Tables that come as JSON, as web services and data frames give them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import orjson

from streamscan.readers.files.tables.rows import Row, cell_text

_DEEPEST = 2
_FIRST_LINES = 1000
_OF_AN_EVENT = {"region", "time"}
_HEADER_AND_ROWS = (("columns", "data"), ("headers", "rows"))
"""As pandas and DHIS2 call them."""


def looks_like_json(text: str) -> bool:
    return re.match(r'\s*(\{\s*["}]|\[\s*[{\[\]])', text) is not None


def json_rows(text: str) -> list[Row] | None:
    """The first is the header, and the others are numbered from 2. None if it holds no table."""
    table = _table_in(text)
    return None if table is None else [(line, list(map(_text, row))) for line, row in enumerate(table, 1)]


def json_header(text: str) -> list[str]:
    """Of JSON Lines, only the first are looked at."""
    is_lines = re.match(r"\s*\{.*\}\s*\n\s*\{", text) is not None
    table = _table_in("\n".join(text.split("\n", _FIRST_LINES)[:_FIRST_LINES]) if is_lines else text)
    return list(map(_text, table[0])) if table else []


def _table_in(text: str) -> list[list[Any]] | None:
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError:
        try:
            document = [orjson.loads(line) for line in text.split("\n") if line.strip()]
        except orjson.JSONDecodeError:
            return None
    return max(_tables_in(document, 0), key=len, default=None)


def _tables_in(value: Any, depth: int) -> Iterator[list[list[Any]]]:
    if isinstance(value, list) and value:
        if all(isinstance(each, dict) for each in value):
            names = list(dict.fromkeys(name for record in value for name in record))
            yield [names, *([record.get(name) for name in names] for record in value)]
        elif depth == 0 and all(isinstance(each, list) for each in value):
            yield value
    elif isinstance(value, dict) and depth < _DEEPEST and not value.keys() & _OF_AN_EVENT:
        for header, rows in _HEADER_AND_ROWS:
            if isinstance(value.get(header), list) and isinstance(value.get(rows), list):
                names = [each.get("column") if isinstance(each, dict) else each for each in value[header]]
                yield [names, *(row for row in value[rows] if isinstance(row, list))]
                return
        for inner in value.values():
            yield from _tables_in(inner, depth + 1)


def _text(value: Any) -> str:
    """An object in a cell is none of ours, and may hold an address."""
    return "" if isinstance(value, dict) else cell_text(value)
