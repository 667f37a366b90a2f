"""A column of numbers, whose decimal mark is found from the column as a whole."""

from __future__ import annotations

import math
import re
import unicodedata
from typing import Literal

from streamscan.readers.files.tables.rows import Number
from streamscan.readers.files.tables.table import Sheet

Kind = Literal["whole", "real", "degrees"]
"""What a column usually holds: counts or people, any number, or degrees, which have no thousands."""

_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}})(?:[{mark}]\d*)?(?:e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_OTHER = {".": ",", ",": "."}
_FRACTION = re.compile(r"-?\d+([.,])(?:\d\d?|\d{4,})")
_COMPASS = re.compile(r"([nsew])?\s*([\d.,]+)\s*°?\s*(?:([\d.,]+)'\s*(?:([\d.,]+)(?:\"|'')?)?)?\s*([nsew])?")


def numbers(sheet: Sheet, column: int, kind: Kind, cells: list[str] | None = None) -> list[float | None]:
    """None for a blank, and for a cell that the sheet has rejected. `cells` stand in for the column's."""
    cells = sheet.values(column) if cells is None else cells
    if all(cell.isascii() and cell.isdigit() and len(cell) < 19 for cell in set(cells)):
        return list(map(float, cells))
    spellings = {
        cell: _plain(cell, kind) for cell in dict.fromkeys(cells) if cell and type(cell) is not Number
    }
    mark = _decimal_mark(sheet, column, cells, spellings, kind)
    values = {cell: _value(text, mark) for cell, text in spellings.items()}
    found: list[float | None] = []
    for row, cell in enumerate(cells):
        value = float(cell) if type(cell) is Number else values.get(cell)
        if cell and (value is None or not math.isfinite(value)):
            other = _value(spellings.get(cell, ""), _OTHER[mark]) is not None and value is None
            hint = f" if the decimal mark is {mark!r}; --decimal sets it" if other else ""
            shown = f" {cell[:40]!r}" * (
                kind != "degrees" or sheet.odd is None
            )  # A case's place is not repeated.
            sheet.reject(row, f"{sheet.header[column]}{shown} is not a number{hint}")
            value = None
        found.append(value)
    return found


def _plain(cell: str, kind: Kind) -> str:
    text = unicodedata.normalize("NFKC", cell).lower()
    text = text.replace("\u2212", "-").replace("\u2013", "-").replace("\u2019", "'").replace("\u2032", "'")
    if kind == "degrees" and len(text) < 64 and (found := _COMPASS.fullmatch(text.lstrip("-"))):
        before, degrees, minutes, seconds, after = found.groups()
        sign = "-" if text[0] == "-" or (before or after) in ("s", "w") else ""
        if minutes is None:
            return sign + degrees
        parts = [_value(part.replace(",", "."), ".") for part in (degrees, minutes, seconds or "0")]
        if None not in parts:
            return sign + repr(sum((part or 0) / 60**i for i, part in enumerate(parts)))
    return text


def _value(text: str, mark: str) -> float | None:
    if len(text) > 64 or not _SPELLINGS[mark].fullmatch(text):
        return None
    try:
        return float(re.sub(f"[{_OTHER[mark]} ']", "", text).replace(",", "."))
    except ValueError:
        return None


def _decimal_mark(sheet: Sheet, column: int, cells: list[str], spellings: dict[str, str], kind: Kind) -> str:
    if sheet.options.decimal:
        return "." if sheet.options.decimal == "point" else ","
    doubtful = None
    for cell, text in spellings.items():
        if found := _EITHER.fullmatch(text):
            if kind == "degrees":
                return found[1]
            doubtful = doubtful or (cell, found[1])
        elif ("." in text or "," in text) and len(
            fits := [m for m in ".," if _value(text, m) is not None]
        ) == 1:
            return fits[0]
    if doubtful is None:
        return "."
    cell, seen = doubtful
    elsewhere = {m[1] for row in sheet.rows[:200] for each in row if (m := _FRACTION.fullmatch(each))}
    if len(elsewhere) == 1 and sheet.separator:
        return elsewhere.pop()
    usual = "," if sheet.separator == ";" else "."
    if (seen != usual) if kind == "whole" else (seen == usual):
        return usual
    raise sheet.error(
        cells.index(cell),
        f"in {sheet.header[column]} {cell!r}, the {seen!r} could mark thousands or decimals; "
        "settle it with --decimal point or --decimal comma",
    )


def amounts(sheet: Sheet, column: int, kind: Kind) -> list[float | None]:
    """Numbers that cannot be negative."""
    found = numbers(sheet, column, kind)
    for row, value in enumerate(found):
        if value is not None and value < 0:
            raise sheet.error(row, f"{sheet.header[column]} {sheet.rows[row][column]!r} is negative")
    return found
