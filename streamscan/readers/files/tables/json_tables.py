"""Tables that come as JSON, as web services and data frames give them."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import orjson

from streamscan.base.errors import InputError
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.columns import candidates, dated_columns
from streamscan.readers.files.tables.moments import DATED
from streamscan.readers.files.tables.rows import Row, cell_text
from streamscan.readers.files.text import Source, some

Table = list[list[Any]]
"""The header, and the rows."""

_DEEPEST = 6
_FIRST_LINES = 1000
_LINES = re.compile(r"\s*\{.*\}\s*\n\s*\{")
_OF_AN_EVENT = {"region", "time"}
_HEADER_AND_ROWS = (("columns", "data"), ("headers", "rows"))
"""As pandas and DHIS2 call them."""


class EmptyTable(InputError):
    """The list that was asked for has no rows, and so no header."""


def looks_like_json(text: str) -> bool:
    return re.match(r'\s*(\{\s*["}]|\[\s*[{\[\]])', text) is not None


def json_rows(text: str, path: Source, options: ReadOptions, notes: list[str]) -> list[Row] | None:
    """The first is the header, and the others are numbered from 2. None if it holds no table."""
    table = _table_in(text, path, options, notes)
    return None if table is None else [(line, list(map(_text, row))) for line, row in enumerate(table, 1)]


def is_one_object(text: str) -> bool:
    """A table within one is no list of events."""
    return re.match(r"\s*\{", text) is not None and not _LINES.match(text)


def json_header(text: str, path: Source, options: ReadOptions) -> list[str]:
    """Of JSON Lines, only the first are looked at."""
    is_lines = _LINES.match(text) is not None
    table = _table_in(
        "\n".join(text.split("\n", _FIRST_LINES)[:_FIRST_LINES]) if is_lines else text, path, options, []
    )
    return list(map(_text, table[0])) if table else []


def _table_in(text: str, path: Source, options: ReadOptions, notes: list[str]) -> Table | None:
    """Beside the table there may be lists that describe it."""
    tables = dict(_tables_in(_document(text), "", 0, options))
    if options.sheet and tables.keys() - {""}:
        key = _named(list(tables), options.sheet, path)
        if not tables[key]:
            raise EmptyTable(f"its table {key!r} is empty", path)
        return tables[key]
    if not (
        fits := {key: _fit(list(map(_text, table[0])), options) for key, table in tables.items() if table}
    ):
        return None
    best = [key for key, fit in fits.items() if fit == max(fits.values())]
    if len(best) > 1 and fits[best[0]]:
        raise _several(best, path)
    key = max(best, key=lambda key: len(tables[key]))
    if others := [repr(other) for other in tables if other != key]:
        notes.append(f"{Path(path).name}: its table {key!r} was read, and not {some(others)}")
    return tables[key]


def _named(keys: list[str], sheet: str, path: Source) -> str:
    """By its whole path, or by one step of it."""
    named = [sheet] if sheet in keys else [key for key in keys if sheet in key.split(".")]
    if not named:
        raise InputError(f"has no table {sheet!r}, only {some(map(repr, keys))}", path)
    if len(named) > 1:
        raise _several(named, path)
    return named[0]


def _several(keys: list[str], path: Source) -> InputError:
    return InputError(f"holds several tables, {some(map(repr, keys))}; choose one with --sheet NAME", path)


def _fit(header: list[str], options: ReadOptions) -> int:
    """Any that is dated may hold the cases, since its regions may have a name that only the map knows."""
    if dated_columns(header) or any(candidates(header, role, options) for role in DATED):
        return 2
    return 1 if candidates(header, "region", options) else 0


def _document(text: str) -> Any:
    """Python writes NaN, and people leave a comma before a bracket."""
    with suppress(ValueError):
        return orjson.loads(text)
    with suppress(ValueError):
        return [orjson.loads(line) for line in text.split("\n") if line.strip()]
    with suppress(ValueError, RecursionError):
        return json.loads(re.sub(r",(?=\s*[\]}]\s*(?:[,\]}]|\Z))", "", text))
    return None


def _tables_in(value: Any, key: str, depth: int, options: ReadOptions) -> Iterator[tuple[str, Table]]:
    if value == []:
        yield key, []
    elif isinstance(value, list):
        if all(isinstance(each, dict) for each in value):
            yield key, _of_records(value)
        elif depth == 0 and all(isinstance(each, list) for each in value):
            yield key, value
    elif isinstance(value, dict) and value and (columns := _as_columns(value)):
        yield key, columns
    elif isinstance(value, dict) and depth < _DEEPEST and not _is_an_event(value, options):
        for header, rows in _HEADER_AND_ROWS:
            if isinstance(value.get(header), list) and isinstance(value.get(rows), list):
                names = [each.get("column") if isinstance(each, dict) else each for each in value[header]]
                yield key, [names, *(row for row in value[rows] if isinstance(row, list))]
                return
        for name, inner in value.items():
            yield from _tables_in(inner, f"{key}.{name}" if key else name, depth + 1, options)


def _is_an_event(value: dict[str, Any], options: ReadOptions) -> bool:
    """Its lists are no tables of cases, unless one is asked for."""
    if options.sheet and value.keys() & set(options.sheet.split(".")):
        return False
    return bool(value.keys() & _OF_AN_EVENT) or value.keys() >= {"id", "date"}


def _of_records(records: list[dict[str, Any]]) -> Table:
    """ArcGIS puts each within `attributes`."""
    if all(isinstance(record.get("attributes"), dict) for record in records):
        records = [record["attributes"] for record in records]
    names = list(dict.fromkeys(name for record in records for name in record))
    return [names, *([record.get(name) for name in names] for record in records)]


def _as_columns(value: dict[str, Any]) -> Table | None:
    """As pandas writes a frame unless it is told otherwise: each column holds its cells by their row's number."""
    first = next(iter(value.values()))
    is_so = isinstance(first, dict) and first and all(map(str.isdecimal, first))
    if not (is_so and all(isinstance(each, dict) and each.keys() == first.keys() for each in value.values())):
        return None
    return [list(value), *([column[row] for column in value.values()] for row in first)]


def _text(value: Any) -> str:
    """An object in a cell is none of ours, and may hold an address."""
    return "" if isinstance(value, dict) else cell_text(value)
