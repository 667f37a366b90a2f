"""The rows of a delimited file or of a workbook's sheet, as text, before anything is known of their meaning."""

from __future__ import annotations

import csv
import io
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time
from decimal import Decimal
from itertools import islice
from typing import Any, Self

from streamscan.base.errors import InputError
from streamscan.readers.files.text import LARGEST_FILE, Source, some

Row = tuple[int, list[str]]
"""A line number and the cells."""

_BLANKS = " \t\n\xa0\u3000\u200b\u202f"


def delimited(
    lines: list[str] | Iterator[str], separator: str, path: Source, start: int = 0
) -> Iterator[Row]:
    """The rows that are not empty, from line `start` (counted from 0) on."""
    wanted: Iterator[str] = islice(lines, start, None)
    if separator == " ":
        wanted = (line.replace("\t", " ").replace("\u3000", " ").strip() for line in wanted)
    if isinstance(lines, list) and _are_plain(lines[start:], separator):
        rows: Iterator[Row] = enumerate((line.split(separator) for line in wanted), start + 1)
    else:
        rows = _parsed(wanted, separator, path, start)
    return (row for row in rows if any(row[1]))


def _are_plain(lines: list[str], separator: str) -> bool:
    text = "".join(lines)
    has_marks = separator == " " or any(mark in text for mark in (*_BLANKS, '"') if mark != separator)
    return not has_marks and max(map(len, lines), default=0) <= csv.field_size_limit()


def _parsed(lines: Iterator[str], separator: str, path: Source, start: int) -> Iterator[Row]:
    """With quotation marks heeded, and blanks around the cells removed."""
    of_the_row: list[str] = []

    def watched() -> Iterator[str]:
        for line in lines:
            of_the_row.append(line)
            yield line + "\n"

    number = start + 1
    try:
        for cells in csv.reader(watched(), delimiter=separator, skipinitialspace=True):
            if len(of_the_row) > 1 or (cells and cells[-1].endswith("\n")):
                # A stray quote would swallow the rows after it.
                list(csv.reader(of_the_row, delimiter=separator, skipinitialspace=True, strict=True))
            yield number, [cell.strip(_BLANKS) for cell in cells]
            number += len(of_the_row)
            of_the_row.clear()
    except csv.Error:
        raise InputError("a quotation mark is not closed, or a cell is far too long", path, number) from None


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
        cells = [cell_text(value) for value in values]
        if any(cells):
            yield line, cells


class Number(str):
    """A cell that the workbook holds as a number, so its point is a decimal point."""

    __slots__ = ()


class Labelled(str):
    """The label of a coded value, as Stata and SPSS keep them."""

    __slots__ = ("code",)
    code: str

    def __new__(cls, label: str, code: str) -> Self:
        cell = super().__new__(cls, label)
        cell.code = code
        return cell


def cell_text(value: Any) -> str:
    if isinstance(value, str):
        return value if type(value) is Labelled else unicodedata.normalize("NFC", value.strip(_BLANKS))
    if value is None or value != value:
        return ""
    if isinstance(value, datetime) and value.time() == time.min and value.tzinfo is None:
        value = value.date()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float | Decimal):
        return str(int(value)) if float(value).is_integer() else Number(value)
    if isinstance(value, list):
        return ";".join(map(cell_text, value))
    return cell_text(value.decode(errors="replace")) if isinstance(value, bytes) else str(value)
