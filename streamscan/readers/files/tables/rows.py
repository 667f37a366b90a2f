"""The rows of a delimited file or of a workbook's sheet, as text, before anything is known of their meaning."""

from __future__ import annotations

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from typing import Any

from streamscan.base.errors import InputError
from streamscan.readers.files.text import LARGEST_FILE, Source, some

Row = tuple[int, list[str]]
"""A line number and the cells."""

_BLANKS = " \t\n\xa0\u3000\u200b\u202f"


def delimited(lines: Sequence[str], separator: str, path: Source, start: int = 0) -> Iterator[Row]:
    """The rows that are not empty, from line `start` (counted from 0) on."""
    wanted = lines[start:]
    if separator == " ":
        wanted = [line.replace("\t", " ").replace("\u3000", " ").strip() for line in wanted]
    text = "".join(wanted)
    has_marks = separator == " " or any(mark in text for mark in (*_BLANKS, '"') if mark != separator)
    if has_marks or max(map(len, wanted), default=0) > csv.field_size_limit():
        rows = _parsed(wanted, separator, path, start)
    else:
        rows = enumerate((line.split(separator) for line in wanted), start + 1)
    return (row for row in rows if any(row[1]))


def _parsed(lines: Sequence[str], separator: str, path: Source, start: int) -> Iterator[Row]:
    """With quotation marks heeded, and blanks around the cells removed."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            first, done = done, reader.line_num
            if done - first > 1 or (cells and cells[-1].endswith("\n")):
                # A stray quote would swallow the rows after it.
                list(csv.reader(lines[first:done], delimiter=separator, skipinitialspace=True, strict=True))
            yield start + first + 1, [cell.strip(_BLANKS) for cell in cells]
            first = done
    except csv.Error:
        line = start + (done if reader.line_num > done else first) + 1
        raise InputError("a quotation mark is not closed, or a cell is far too long", path, line) from None


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def sheets(data: bytes, path: Source, wanted: str | None) -> dict[str, list[Row]]:
    """The visible sheets of an .xlsx file, or the one asked for."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST_FILE:
                raise InputError(f"unpacks to more than the limit of {LARGEST_FILE:,} bytes", path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            chosen = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            if wanted is not None and len(book.worksheets) > 1:
                chosen = [sheet for sheet in book.worksheets if sheet.title.casefold() == wanted.casefold()]
                if not chosen:
                    raise InputError(f"has no sheet {wanted!r}; its sheets are {some(book.sheetnames)}", path)
            return {sheet.title: list(_sheet_rows(sheet)) for sheet in chosen}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"the workbook is damaged ({type(error).__name__})", path) from None


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_cell_text(value) for value in values]
        if any(cells):
            yield line, cells


class Number(str):
    """A cell that the workbook holds as a number, so its point is a decimal point."""

    __slots__ = ()


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime) and value.time() == time.min:
        value = value.date()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else Number(repr(value))
    return "" if value is None else str(value).strip(_BLANKS)
