"""Tables with a column for each date, or for each region, as tables with a row for each count."""

from __future__ import annotations

from streamscan.base.errors import InputError
from streamscan.base.geography.matching import RegionMatcher
from streamscan.readers.files.tables.columns import as_date, bare, candidates, dated_columns
from streamscan.readers.files.tables.counts import NOT_KNOWN
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import some


def from_dates_as_columns(sheet: Sheet) -> Sheet:
    dated = dated_columns(sheet.header)
    sheet.note(
        f"its columns from {sheet.header[dated[0]]!r} to {sheet.header[dated[-1]]!r} were read as dates"
    )
    return _melted(sheet, {i: as_date(sheet.header[i]) or "" for i in dated}, "date")


def from_regions_as_columns(sheet: Sheet, matcher: RegionMatcher) -> Sheet | None:
    """None unless most of its columns are regions of the map."""
    found = {i: name for i, name in enumerate(sheet.header) if matcher.is_id(name) or matcher.is_name(name)}
    if 2 * len(found) < len(sheet.header) - 1 or not found:
        return None
    dated = {i for role in ("date", "time", "period") for i in candidates(sheet.header, role, sheet.options)}
    others = [repr(name) for i, name in enumerate(sheet.header) if i not in found and i not in dated and name]
    sheet.note("its columns were read as regions" + (f", but for {some(others)}" if others else ""))
    return _melted(sheet, found, "region")


def _each_once(sheet: Sheet, melting: dict[int, str]) -> dict[int, str]:
    first: dict[str, int] = {}
    for column, name in melting.items():
        if first.setdefault(name, column) == column:
            continue
        if sheet.cells(column) != sheet.cells(first[name]):
            cause = f"two columns are called {name!r}, and their counts differ; delete one"
            raise InputError(cause, sheet.path, sheet.header_line)
        sheet.note(f"the column {name!r} comes twice, and was counted once")
    return {column: name for name, column in first.items()}


def _melted(sheet: Sheet, melting: dict[int, str], role: str) -> Sheet:
    """An empty cell was not reported. A row's total and its id say nothing of one cell."""
    of_rows = [i for each in ("count", "id") for i in candidates(sheet.header, each, sheet.options)]
    kept = [
        i
        for i, name in enumerate(sheet.header)
        if i not in melting and i not in of_rows and bare(name) != role
    ]
    melting, rows, lines = _each_once(sheet, melting), [], []
    for row, line in zip(sheet.rows, sheet.lines, strict=True):
        shared = [row[i] for i in kept]
        rows += [[*shared, name, row[i] or NOT_KNOWN] for i, name in melting.items()]
        lines += [line] * len(melting)
    return sheet.with_rows([*(sheet.header[i] for i in kept), role, "count"], rows, lines)
