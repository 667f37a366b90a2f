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
from streamscan.readers.files.tables.columns import PLACED, candidates, dated_columns
from streamscan.readers.files.tables.moments import DATED
from streamscan.readers.files.tables.rows import Row, cell_text
from streamscan.readers.files.text import WARNING, Source, some
from streamscan.readers.messages.values import field_key

Table = list[list[Any]]
"""The header, and the rows."""

_DEEPEST = 6
_FIRST_LINES = 1000
_FEW_BRACKETS, _SHORTEST_ROW = 100_000, 6
_LINES = re.compile(r"\s*\{.*\}[^\S\n]*\n\s*\{")
_OF_AN_EVENT = {"region", "time"}
_HEADER_AND_ROWS = (("columns", "data"), ("headers", "rows"))
"""As pandas and DHIS2 call them."""


class EmptyTable(InputError):
    """The list that was asked for has no rows, and so no header."""


def looks_like_json(text: str) -> bool:
    return re.match(r'\s*(\{\s*["}]|\[\s*[{\[\]])', text) is not None


def json_rows(
    text: str, path: Source, options: ReadOptions, notes: list[str], *, of_cases: bool
) -> list[Row] | None:
    """The first is the header, and the others are numbered from 2. None if it holds no table."""
    table = _table_in(text, path, options, notes, of_cases=of_cases)
    return None if table is None else [(line, list(map(_text, row))) for line, row in enumerate(table, 1)]


def is_one_object(text: str) -> bool:
    """A table within one is no list of events."""
    return re.match(r"\s*\{", text) is not None and not _LINES.match(text)


def json_header(text: str, path: Source, options: ReadOptions, notes: list[str]) -> list[str]:
    """Of JSON Lines, only the first are looked at."""
    start = "\n".join(text.split("\n", _FIRST_LINES)[:_FIRST_LINES]) if _LINES.match(text) else text
    table = _table_in(start, path, options, notes, of_cases=True)
    return _header(table) if table else []


def _table_in(
    text: str, path: Source, options: ReadOptions, notes: list[str], *, of_cases: bool
) -> Table | None:
    """Beside the table there may be lists that describe it. Only a file of cases must have the --sheet."""
    document = _document(text)
    tables = dict(_tables_in(document, "", 0))
    filled = [key for key, table in tables.items() if table]
    if named := _named(list(tables), options.sheet):
        if not (filled := [key for key in named if tables[key]]):
            raise EmptyTable(f"its table {named[0]!r} is empty", path)
        tables = {key: tables[key] for key in named}
    elif not filled:
        return None
    elif _is_an_event(document, options):
        if counts := [key for key in filled if candidates(_header(tables[key]), "count", options)]:
            advice = f"if {counts[0]!r} holds its cases, say so with --sheet"
            notes.append(f"{WARNING}{Path(path).name}: it was read as one event; {advice}")
        return None

    fits = {key: _fit(_header(tables[key]), options, of_cases=of_cases) for key in filled}
    if options.sheet and of_cases and not named and filled != [""] and any(fits.values()):
        raise InputError(f"has no table {options.sheet!r}, only {some(map(repr, filled))}", path)
    best = [key for key, fit in fits.items() if fit == max(fits.values())]
    if len(best) > 1 and fits[best[0]]:
        raise InputError(f"holds several tables, {some(map(repr, best))}; choose one with --sheet NAME", path)
    chosen = max(best, key=lambda key: len(tables[key]))
    read = f"{Path(path).name}: its table {chosen!r} was read"
    rivals = [repr(key) for key, table in tables.items() if not table or len(table) > len(tables[chosen])]
    if of_cases and rivals:
        notes.append(f"{WARNING}{read}, but the cases could be in {some(rivals)}; settle it with --sheet")
    elif others := [repr(key) for key in filled if key != chosen]:
        notes.append(f"{read}, and not {some(others)}")
    return tables[chosen]


def _header(table: Table) -> list[str]:
    return list(map(_text, table[0]))


def _named(keys: list[str], sheet: str | None) -> list[str]:
    """By its whole path, or by one step of it."""
    return [key for key in keys if key == sheet] or [key for key in keys if sheet in key.split(".")]


def _is_an_event(document: Any, options: ReadOptions) -> bool:
    """Its lists are no tables of cases."""
    if not isinstance(document, dict):
        return False
    fields = [name for name, value in document.items() if not isinstance(value, list | dict)]
    has_both = all(any(candidates(fields, role, options) for role in roles) for roles in (DATED, PLACED))
    return has_both or not _OF_AN_EVENT.isdisjoint(map(field_key, fields))


def _fit(header: list[str], options: ReadOptions, *, of_cases: bool) -> int:
    """Any that is dated may hold the cases, since its regions may have a name that only the map knows."""
    if of_cases and (dated_columns(header) or any(candidates(header, role, options) for role in DATED)):
        return 2
    return 1 if any(candidates(header, role, options) for role in PLACED) else 0


def _document(text: str) -> Any:
    """Python writes NaN, and people leave a comma before a bracket."""
    if text.count("{") + text.count("[") > _FEW_BRACKETS + len(text) / _SHORTEST_ROW:
        return None  # Scraps, which would take 50 times their size in memory.
    with suppress(ValueError):
        return orjson.loads(text)
    with suppress(ValueError):
        return [orjson.loads(line) for line in text.split("\n") if line.strip()]
    with suppress(ValueError, RecursionError):
        return json.loads(re.sub(r",(?=\s*[\]}]\s*(?:[,\]}]|\Z))", "", text))
    return None


def _tables_in(value: Any, key: str, depth: int) -> Iterator[tuple[str, Table]]:
    if isinstance(value, list):
        rows = [each for each in value if each not in (None, [])]
        if all(isinstance(each, dict) for each in rows):
            yield key, _of_records(rows) if rows else []
        elif all(isinstance(each, list) for each in rows) and (
            depth == 0 or set(map(type, rows[0])) == {str}
        ):
            yield key, rows
    elif isinstance(value, dict) and value and (columns := _as_columns(value)):
        yield key, columns
    elif isinstance(value, dict) and depth < _DEEPEST:
        for header, cells in _HEADER_AND_ROWS:
            if isinstance(value.get(header), list) and isinstance(value.get(cells), list):
                names = [each.get("column") if isinstance(each, dict) else each for each in value[header]]
                yield key, [names, *(row for row in value[cells] if isinstance(row, list))]
                return
        for name, inner in value.items():
            yield from _tables_in(inner, f"{key}.{name}" if key else name, depth + 1)


def _of_records(records: list[dict[str, Any]]) -> Table:
    """ArcGIS puts each within `attributes`."""
    if all(isinstance(record.get("attributes"), dict) for record in records):
        records = [record["attributes"] for record in records]
    names = list(dict.fromkeys(name for record in records for name in record))
    return [names, *([record.get(name) for name in names] for record in records)]


def _as_columns(value: dict[str, Any]) -> Table | None:
    """As pandas writes a frame unless it is told otherwise: each column holds its cells by their row's number.

    R and others write each column as a list.
    """
    first = next(iter(value.values()))
    if (
        len(value) > 1
        and first
        and all(_is_a_column(each) and len(each) == len(first) for each in value.values())
    ):
        return [list(value), *map(list, zip(*value.values(), strict=True))]
    is_so = isinstance(first, dict) and first and all(map(str.isdecimal, first))
    if not (is_so and all(isinstance(each, dict) and each.keys() == first.keys() for each in value.values())):
        return None
    return [list(value), *([column[row] for column in value.values()] for row in first)]


def _is_a_column(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(cell, list | dict) for cell in value)


def _text(value: Any) -> str:
    """An object in a cell is none of ours, and may hold an address."""
    return "" if isinstance(value, dict) else cell_text(value)
