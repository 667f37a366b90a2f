"""The rows of SaTScan's data files: separated by blanks, or as its import wizard maps them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from streamscan.base.errors import InputError
from streamscan.readers.files.satscan.dates import UNSPECIFIED
from streamscan.readers.files.satscan.parameters import Parameters
from streamscan.readers.files.tables.rows import Row, delimited
from streamscan.readers.files.text import Source, read_text


@dataclass(frozen=True)
class DataFile:
    """A file's rows, with their cells in SaTScan's order."""

    path: Path
    rows: list[Row]
    is_mapped: bool

    def error(self, line: int, cause: str) -> InputError:
        return InputError(cause, self.path, line)

    def number(self, line: int, text: str, what: str, least: float = 0) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not least <= value < 1e15:
            limit = ", and not negative" if least == 0 else ""
            raise self.error(line, f"the {what} {text[:40]!r} must be a number{limit}")
        return value

    def check_width(self, line: int, cells: list[str], names: list[str]) -> None:
        if len(cells) != len(names):
            raise self.error(line, f"has {len(cells)} values, not {len(names)}: {', '.join(names)}")


def split_rows(lines: list[str], path: Source, separator: str = " ") -> Iterator[Row]:
    """As SaTScan reads them: a run of separators is one."""
    return ((line, [cell for cell in cells if cell]) for line, cells in delimited(lines, separator, path))


def data_file(parameters: Parameters, name: str) -> DataFile:
    path = parameters.file(name)
    is_mapped = bool(parameters.text(f"{name}-SourceType"))
    if is_mapped:
        parameters.choice(f"{name}-SourceType", 0, {0: True}, "only 0, a text file")
    lines = read_text(path, notes=parameters.notes).splitlines()
    if not is_mapped:
        return DataFile(path, list(split_rows(lines, path)), is_mapped)

    separator = parameters.text(f"{name}-SourceDelimiter").strip('"') or " "
    if len(separator) > 1:
        raise parameters.error(f"{name}-SourceDelimiter", "must be one character")
    if parameters.text(f"{name}-SourceGrouper") not in ("", '"'):
        raise parameters.error(f"{name}-SourceGrouper", 'streamscan takes only "')
    rows = list(delimited(lines, separator, path, parameters.whole(f"{name}-SourceSkip", 0)))
    if parameters.is_on(f"{name}-SourceFirstRowHeader"):
        rows = rows[1:]
    if fields := parameters.text(f"{name}-SourceFieldMap").replace(",", " ").split():
        rows = [(line, _mapped(parameters, name, fields, line, cells)) for line, cells in rows]
    return DataFile(path, rows, is_mapped)


def _mapped(parameters: Parameters, name: str, fields: list[str], line: int, cells: list[str]) -> list[str]:
    mapped = []
    for field in fields:
        if field == "oneCount":
            mapped.append("1")
        elif field == "unspecifiedPopDate":
            mapped.append(UNSPECIFIED)
        elif field.isdecimal() and 1 <= int(field) <= len(cells):
            mapped.append(cells[int(field) - 1])
        else:
            cause = (
                f"line {line} has no column {field}"
                if field.isdecimal()
                else f"streamscan lacks {field[:40]}"
            )
            raise parameters.error(f"{name}-SourceFieldMap", cause)
    return mapped
