"""SaTScan's and FleXScan's files: blank-separated, without a header. Each becomes a table with one.

Here no parameter file says what they hold, so comments, headers and other separators are allowed for.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from streamscan.base.errors import InputError
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.satscan.data_files import split_rows
from streamscan.readers.files.satscan.dates import UNSPECIFIED
from streamscan.readers.files.tables.columns import candidates
from streamscan.readers.files.tables.rows import Row
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import WARNING, Source, decode, read_bytes, some
from streamscan.readers.messages.dates import full_year

UNDATED = "2000-01-01"
"""The day given to the cases of a purely spatial file."""


def read_rows(path: Source, options: ReadOptions, notes: list[str], data: bytes | None = None) -> list[Row]:
    lines = decode(read_bytes(path) if data is None else data, path, options.encoding, notes).split("\n")
    sample = [line for line in lines[:200] if line.strip() and not line.startswith("#")]
    separator = options.separator or next(
        (mark for mark in ";," if sample and all(mark in line.split()[0] for line in sample[-5:])), " "
    )
    every = list(split_rows(lines, path, separator))
    rows = [(line, cells) for line, cells in every if not cells[0].startswith("#")]
    if like_data := [line for line, cells in every if cells[0].startswith("#") and _is_like_data(cells)]:
        notes.append(
            f"{WARNING}{Path(path).name}: a line that begins with # is a comment, and was left out: "
            f"line {some(map(str, like_data))}. If # begins an id, give the data as a table with a header"
        )
    if not rows:
        raise InputError("is empty", path)
    return rows


def _is_like_data(cells: list[str]) -> bool:
    return len(cells) > 1 and cells[0] != "#" and re.match(r"-?\d", cells[1]) is not None


def as_sheet(
    path: Source, rows: list[Row], header: Sequence[str], options: ReadOptions, notes: list[str]
) -> Sheet:
    """Columns past those named are covariates that the analysis does not use."""
    if (
        len(rows) > 1
        and not any(re.search(r"\d", cell) for cell in rows[0][1][1:])
        and _is_header(rows[0][1])
    ):
        rows = rows[1:]
    width = max(len(header), len(rows[0][1]))
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(f"has {len(cells)} values, not {width}: {', '.join(header)}", path, line)
    names = [*header, *(f"covariate {i + 1}" for i in range(len(header), width))]
    lines, cells_by_row = zip(*rows, strict=True)
    plain = options.model_copy(update={"column": None})
    return Sheet(path, names, list(cells_by_row), list(lines), plain, notes, " ")


def _is_header(cells: list[str]) -> bool:
    return any(candidates(cells[:1], role, ReadOptions()) for role in ("region", "id", "name"))


def _with_full_years(sheet: Sheet, column: int) -> Sheet:
    for row in sheet.rows:
        if found := re.fullmatch(r"(\d{1,2}/)?(\d\d)", row[column]):
            row[column] = f"{found[1] or ''}{full_year(found[2])}"
    return sheet


def population_sheet(
    path: Source, covariates: Sequence[str], options: ReadOptions, notes: list[str]
) -> Sheet:
    header = ["region", "date", "population", *covariates]
    sheet = as_sheet(path, read_rows(path, options, notes), header, options, notes)
    if all(row[1].lower() == UNSPECIFIED for row in sheet.rows):
        for row in sheet.rows:
            row[1] = UNDATED[:4]
    return _with_full_years(sheet, 1)


def case_sheet(
    path: Source, covariates: Sequence[str], options: ReadOptions, notes: list[str], data: bytes | None = None
) -> Sheet:
    """FleXScan's file has an `expected` column, which may as well hold populations."""
    rows = read_rows(path, options, notes, data)
    flexscan = options.format == "flexscan" or (options.format != "satscan" and _is_flexscan(rows, path))
    if not flexscan and len(rows[0][1]) > 2:
        header = ["region", "count", "date", *covariates]
        return _with_full_years(as_sheet(path, rows, header, options, notes), 2)
    sheet = as_sheet(path, rows, ["region", "count", "expected"][: 3 if flexscan else 2], options, notes)
    sheet.header.append("date")
    for row in sheet.rows:
        row.append(UNDATED)
    sheet.note(f"has no dates, so its cases are put on {UNDATED}")
    return sheet


def _is_flexscan(rows: list[Row], path: Source) -> bool:
    thirds = [cells[2] for _, cells in rows if len(cells) == 3 and re.fullmatch(r"[\d.,eE+]+", cells[2])]
    if len(thirds) < max(len(rows) - 1, 1) or len({cells[0] for _, cells in rows}) < len(rows):
        return False
    if all(re.fullmatch(r"(19|20)\d\d([01]\d[0-3]\d)?|\d+\.\d+\.\d+", third) for third in thirds):
        return False
    if all(re.fullmatch(r"\d\d", third) for third in thirds):
        cause = (
            "the third value could be a year or a denominator; settle it with --format satscan or flexscan"
        )
        raise InputError(cause, path, rows[0][0])
    return True
