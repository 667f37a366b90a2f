"""The one reader of tables: finds the format, the separator, the header and the rows that hold data."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from streamscan.base.errors import InputError
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.binary import binary_rows, format_of
from streamscan.readers.files.tables.columns import candidates
from streamscan.readers.files.tables.json_tables import json_rows, looks_like_json
from streamscan.readers.files.tables.moments import DATED
from streamscan.readers.files.tables.rows import Row, delimited, is_workbook, sheets
from streamscan.readers.files.tables.table import Sheet, no_column
from streamscan.readers.files.tables.tidying import tidied
from streamscan.readers.files.text import Source, decode, lines_of, read_bytes, read_start, some

Needs = Sequence[Sequence[str]]
"""For each column that a table must have, the roles that would do."""

DATES_OF_CASES = (*DATED, "dates as columns")

_HEADER_WITHIN = 100


@dataclass(frozen=True)
class TableFile:
    """A table whose header has been found."""

    head: Sheet
    """It has no rows."""
    rows: Callable[[], Iterator[Row]]
    """Those below the header, anew each time."""
    is_quoted: bool = False

    def parts(self, rows_each: int | None) -> Iterator[Sheet]:
        """At least one. Without a size, just one."""
        return tidied(replace(self.head), self.rows(), rows_each, is_quoted=self.is_quoted)


def is_typed(data: bytes) -> bool:
    """Whether a file that begins so is a table, but no text."""
    return is_workbook(data) or format_of(data) is not None


def read_sheet(
    path: Source, needs: Needs, options: ReadOptions, notes: list[str], data: bytes | None = None
) -> Sheet:
    return next(
        open_table(path, needs, options, notes, read_bytes(path) if data is None else data).parts(None)
    )


def open_table(
    path: Source, needs: Needs, options: ReadOptions, notes: list[str], data: bytes | None
) -> TableFile:
    """Without `data` it must be delimited text, which is then read from the file a piece at a time."""

    def among(choices: dict[str, list[Row]], rows: Callable[[str], Iterator[Row]]) -> TableFile:
        name, (line, header) = _best_header(choices, needs, options, path, only_one=True)
        head = Sheet(path, header, [], [], options, notes, "", line)
        return TableFile(head, lambda: (row for row in rows(name) if row[0] > line))

    if data is None:
        start, _ = read_start(path)
        first_lines = decode(start, path, options.encoding, []).split("\n")
        return _open_text(
            path, needs, options, notes, first_lines, partial(lines_of, path, options.encoding, notes)
        )
    if is_workbook(data):
        book = sheets(data, path, options.sheet)
        return among(book, lambda name: iter(book[name]))
    if kind := format_of(data):
        read = partial(binary_rows, kind, data, path, options.encoding)
        return among({"": list(islice(read(), 1))}, lambda _: read())
    text = decode(data, path, options.encoding, notes)
    of_cases = DATES_OF_CASES in needs
    if looks_like_json(text) and (records := json_rows(text, path, options, notes, of_cases=of_cases)):
        return among({"": records[:1]}, lambda _: iter(records))
    lines = text.split("\n")
    return _open_text(path, needs, options, notes, lines, lambda: lines)


def _open_text(
    path: Source,
    needs: Needs,
    options: ReadOptions,
    notes: list[str],
    first_lines: list[str],
    lines: Callable[[], list[str] | Iterator[str]],
) -> TableFile:
    declared = re.fullmatch(r'"?sep=(.)"?', first_lines[0].strip(" "), re.IGNORECASE)
    separators = options.separator or (declared[1] if declared else ",;\t| ")
    starts = {separator: _first_rows(first_lines, separator, path) for separator in separators}
    separator, (line, header) = _best_header(starts, needs, options, path, only_one=False)
    head = Sheet(path, header, [], [], options, notes, separator, line)
    return TableFile(
        head, lambda: delimited(lines(), separator, path, line), first_lines[line - 1].startswith('"')
    )


def _first_rows(lines: list[str], separator: str, path: Source) -> list[Row]:
    """Each line by itself, as a title may hold a stray quote."""
    rows: list[Row] = []
    for number, line in enumerate(lines[:_HEADER_WITHIN], 1):
        try:
            rows += [(number, cells) for _, cells in delimited([line], separator, path)]
        except InputError:
            continue
    return rows


def _best_header(
    choices: dict[str, list[Row]], needs: Needs, options: ReadOptions, path: Source, *, only_one: bool
) -> tuple[str, Row]:
    """The separator or sheet, and its row, that names every column needed."""
    complete: dict[str, Row] = {}
    nearest: tuple[int, int, Row, str] | None = None
    for choice, rows in choices.items():
        rows = rows[:_HEADER_WITHIN]
        for i, (line, cells) in enumerate(rows):
            lacking = [roles[0] for roles in needs if not any(candidates(cells, r, options) for r in roles)]
            if not lacking and _heads(cells, rows[i + 1 : i + 2], options, needs):
                complete[choice] = line, cells
                break
            width = len(cells) if i == 0 and choice != " " else 0
            is_data = any(len(above) >= len(cells) for _, above in rows[:i]) and re.search(
                r"\d", "".join(cells)
            )
            if lacking and not is_data and (nearest is None or (len(lacking), -width) < nearest[:2]):
                nearest = len(lacking), -width, (line, cells), lacking[0]
        if complete and not only_one:
            break
    if len(complete) > 1:
        raise InputError(f"the sheets {some(map(repr, complete))} all fit; pick one with --sheet", path)
    if complete:
        return next(iter(complete.items()))
    if nearest is None:
        raise InputError("is empty", path)
    raise no_column(nearest[3], nearest[2][1], path, nearest[2][0])


def _heads(cells: list[str], following: list[Row], options: ReadOptions, needs: Needs) -> bool:
    """Not if the next row is a header too, as under the title "Cases by zip, date, count"."""
    return not any(
        row != cells and all(any(candidates(row, role, options) for role in roles) for roles in needs)
        for _, row in following
    )
