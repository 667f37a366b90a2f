"""A column of dates, whose order of day and month is found from the table as a whole."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date, datetime

from streamscan.feeds.dates import AmbiguousDate, numeric_parts, parse_moment
from streamscan.feeds.times import EARLIEST_YEAR
from streamscan.formats.columns import bare
from streamscan.formats.table import Sheet

DATED = ("date", "time", "period")
"""The roles that can say when, the best first."""

_CLOCK = re.compile(r"\d{1,2}:\d\d.*|\d{1,2} ?[ap]\.?m\.?", re.IGNORECASE)
_FLAG = "settle it with --date-order dmy, mdy or ymd"


def date_order(sheet: Sheet, columns: Sequence[int | None], usual: str | None = None) -> str | None:
    """The order that the dates themselves show, if they do."""
    if sheet.options.date_order:
        return sheet.options.date_order
    shown: dict[str, tuple[int, str]] = {}
    short: list[tuple[int, str]] = []
    for column in columns:
        cells = [] if column is None else sheet.values(column)
        for cell in dict.fromkeys(cells):
            if parts := numeric_parts(cell):
                first, second, last, _ = parts
                if len(last) == 2:
                    short.append((first, last))
                order = "ymd" if first > 31 else "dmy" if first > 12 else "mdy" if second > 12 else None
                if order and order not in shown and second <= 31 and min(first, second) <= 12:
                    shown[order] = cells.index(cell), cell
    if "dmy" in shown and "mdy" in shown:
        (_, one), (row, other) = sorted((shown["dmy"], shown["mdy"]))
        raise sheet.error(row, f"{other!r} and {one!r} put day and month in different orders")
    if "ymd" in shown and short:
        return "ymd"
    if "dmy" in shown and short and len({first for first, _ in short}) <= len({last for _, last in short}):
        row, cell = shown["dmy"]
        if max(int(last) for _, last in short) <= 31:
            raise sheet.error(row, f"{cell!r} could start with the day or with the year; {_FLAG}")
    return "dmy" if "dmy" in shown else "mdy" if "mdy" in shown else usual


def when_cells(sheet: Sheet) -> tuple[int, list[str]]:
    """The column that says when, and its cells, completed by a time of day or a year from other columns."""
    column = sheet.need(*DATED)
    cells = sheet.values(column)
    names = {bare(name): i for i, name in enumerate(sheet.header)}
    if bare(sheet.header[column]) in ("day", "month") and "year" in names and all(len(c) <= 2 for c in cells):
        parts = [sheet.values(names[name]) for name in ("year", "month", "day") if name in names]
        return column, ["-".join(row) for row in zip(*parts, strict=True)]
    clock = sheet.find("time")
    if clock is None or clock == column:
        return column, cells
    joined = []
    for day, time in zip(cells, sheet.values(clock), strict=True):
        if _CLOCK.fullmatch(time):
            joined.append(day if ":" in day else f"{day} {time}")
        else:
            joined.append(time if not day or (":" in time and len(time) > 10) else day)
    return column, joined


def moments(sheet: Sheet, column: int, cells: list[str], order: str | None) -> list[date | datetime | None]:
    """None for a blank."""
    known: dict[str, date | datetime | None] = {"": None}
    for row, cell in enumerate(cells):
        if cell in known:
            continue
        named = f"{sheet.header[column]} {cell[:40]!r}"
        try:
            known[cell] = moment = parse_moment(re.sub(r"^(\d{4}|\d{8})\.0$", r"\1", cell), order)
        except AmbiguousDate:
            raise sheet.error(row, f"{named} could be day first or month first; {_FLAG}") from None
        except ValueError:
            how = f" in the order {order}" if order and numeric_parts(cell) else " such as 2020-06-17"
            if re.fullmatch(r"\d{5}", cell):
                how += "; if it counts days, as SAS and R do, save the column with a date format"
            raise sheet.error(row, f"{named} is not a date{how}") from None
        if moment.year < EARLIEST_YEAR:
            raise sheet.error(row, f"{named} is before {EARLIEST_YEAR}")
    return [known[cell] for cell in cells]
