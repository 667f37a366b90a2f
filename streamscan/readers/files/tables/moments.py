"""A column of dates, whose order of day and month is found from the table as a whole."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import partial
from itertools import islice, pairwise, repeat

from streamscan.base.periods import PeriodUnit
from streamscan.readers.files.tables.columns import bare, candidates, columns_named
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.tables.weeks import is_bare_week, parse_week, spelled_out, week_dates
from streamscan.readers.messages.dates import AmbiguousDate, numeric_parts, parse_moment, span_in_days
from streamscan.readers.messages.times import EARLIEST_YEAR

DATED = ("date", "time", "period")
"""The roles that can say when, the best first."""

_CLOCK = re.compile(r"\d{1,2}:\d\d.*|\d{1,2} ?[ap]\.?m\.?", re.IGNORECASE)
_SIX_DIGITS = re.compile(r"((?:19|20)\d\d)(\d\d)(?:\.0)?")
_LOOKED_AT = 100
_LONGEST_MONTH = len("septiembre 2026")
_FLAG = "settle it with --date-order dmy, mdy or ymd"


def date_order(sheet: Sheet, columns: Sequence[int | None], usual: str | None = None) -> str | None:
    """The order that the dates themselves show, if they do."""
    if sheet.options.date_order:
        return sheet.options.date_order
    shown: dict[str, tuple[int, str]] = {}
    short: list[tuple[int, str]] = []
    for column in columns:
        cells = [] if column is None else _starts(sheet.values(column))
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


def _first(sheet: Sheet, role: str) -> int | None:
    role = "year" if role == "week_year" and sheet.options.named("year") else role
    return next(iter(candidates(sheet.header, role, sheet.options)), None)


def _when_column(sheet: Sheet) -> int:
    """A week's own date beats that of its end, and a month beats a week that has no year."""
    column, week, month = sheet.need(*DATED), _first(sheet, "week"), _first(sheet, "month")
    if week is None or column not in (week, _first(sheet, "week_end")):
        return column
    cells = [cell for cell in dict.fromkeys(sheet.values(week)) if cell]
    are_bare = _mostly([is_bare_week(cell) for cell in cells])
    if not (are_bare or _mostly([parse_week(cell) for cell in cells])):
        return week if cells else column
    lacks_year = column == week and are_bare and _first(sheet, "week_year") is None
    return month if lacks_year and month is not None else column


def when_cells(sheet: Sheet, unit: PeriodUnit | None = None) -> tuple[int, list[str]]:
    """The column that says when, and its cells, completed by a time of day or a year from other columns."""
    column, first = _when_column(sheet), partial(_first, sheet)
    cells = _or_else(sheet, column)
    if (starts := _starts(cells)) is not cells:
        return column, starts
    if column == first("week_end"):
        return column, _week_starts(sheet, column, cells)
    if column == first("week") or (
        column not in (first("month"), first("year")) and _are_weeks(sheet, column, cells, unit)
    ):
        return column, week_dates(sheet, column, cells, first("week_year"))
    if bare(sheet.header[column]) == "day" and first("month") is None and (week := first("week")) is not None:
        return column, _days_of_weeks(sheet, week, cells)
    months = {cell: f"{found[1]}-{found[2]}" for cell in set(cells) if (found := _SIX_DIGITS.fullmatch(cell))}
    if months and _mostly([cell in months for cell in cells]):
        return column, [months.get(cell, cell) for cell in cells]
    parts = [first("year"), first("month"), *[column] * (bare(sheet.header[column]) == "day")]
    if (
        column == parts[-1]
        and None not in parts
        and _mostly([len(cell) <= 2 or cell.isalpha() for cell in cells])
    ):
        rows = zip(*(sheet.values(part) for part in parts if part is not None), strict=True)
        return column, ["-".join(row) if all(row) else "" for row in rows]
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


def other_dates(sheet: Sheet, column: int) -> list[int]:
    """The further columns that the user has named for the date, in their order."""
    named = [found[0] for name in sheet.options.named("date") if (found := columns_named(sheet.header, name))]
    return [other for other in named if other != column]


def columns_beside(sheet: Sheet, column: int) -> set[int]:
    """Those that may have a part in saying when."""
    roles = ("time", "week", "month", "year", "week_year")
    found = {at for role in roles if (at := _first(sheet, role)) is not None}
    return found.union(other_dates(sheet, column))


def _or_else(sheet: Sheet, column: int) -> list[str]:
    cells = sheet.values(column)
    for other in other_dates(sheet, column):
        given = sheet.values(other)
        filled = [row for row, cell in enumerate(cells) if not cell and given[row]]
        sheet.note_rows(filled, f"{sheet.header[other]!r} stood in for a blank {sheet.header[column]!r}")
        cells = [cell or instead for cell, instead in zip(cells, given, strict=True)]
    return cells


def _starts(cells: list[str]) -> list[str]:
    """The same list, unless its cells spell their periods out."""
    if not any(map(spelled_out, islice(filter(None, dict.fromkeys(cells)), _LOOKED_AT))):
        return cells
    starts = {cell: found[0] for cell in set(cells) if (found := spelled_out(cell))}
    return list(map(starts.get, cells, cells))


def days_spanned(sheet: Sheet, column: int, cells: list[str]) -> list[int]:
    """Of `when_cells`: how long a time each names at least, or 0 for a day or less."""
    written = sheet.values(column)
    if _starts(written) is written:
        spans = {
            cell: span_in_days(cell) for cell in set(cells) if len(cell) <= _LONGEST_MONTH and ":" not in cell
        }
        return list(map(spans.get, cells, repeat(0))) if any(spans.values()) else [0] * len(cells)
    lengths = {
        cell: found[1] if (found := spelled_out(cell)) else span_in_days(cell) for cell in set(written)
    }
    spans = {cell: _span_of(days) for cell, days in lengths.items()}
    return list(map(spans.__getitem__, written))


def refuse_overlaps(sheet: Sheet, column: int, starts: Sequence[str | None]) -> None:
    """Such as rolling weeks, whose cases would count several times. One interval may end on the day the next begins."""
    written = sheet.values(column)
    if _starts(written) is written:
        return
    intervals = sorted(
        (_span_of(found[1]), date.fromisoformat(start[:10]), found[1], cell)
        for cell, start in set(zip(written, starts, strict=True))
        if start and (found := spelled_out(cell))
    )
    for (span, first, days, cell), (its_span, its_first, its_days, other) in pairwise(intervals):
        if (
            span == its_span
            and (its_first - first).days < days - 1
            and (first, days) != (its_first, its_days)
        ):
            cause = f"the periods {cell!r} and {other!r} overlap, so cases would count twice; choose rows with --where"
            raise sheet.error(written.index(other), cause)


def _span_of(days: int) -> int:
    return next((span for span in (365, 28, 7) if days >= span), 0)


def _days_of_weeks(sheet: Sheet, week: int, cells: list[str]) -> list[str]:
    """Where `day` counts from 1 within a week, as in pandas' `isocalendar`."""
    if not all(re.fullmatch("[1-7]?", cell) for cell in set(cells)):
        return cells
    starts = moments(
        sheet, week, week_dates(sheet, week, sheet.values(week), _first(sheet, "week_year")), None
    )
    return [
        f"{start + timedelta(int(cell) - 1):%Y-%m-%d}" if start and cell else ""
        for start, cell in zip(starts, cells, strict=True)
    ]


def _mostly(verdicts: Sequence[object]) -> bool:
    return 2 * sum(map(bool, verdicts)) > len(verdicts)


def _are_weeks(sheet: Sheet, column: int, cells: list[str], unit: PeriodUnit | None) -> bool:
    """In a column whose name does not say. 2021-05 is a month unless others cannot be, and 202105 could be either."""
    distinct = [cell for cell in dict.fromkeys(cells) if cell]
    weeks = [parse_week(cell) for cell in distinct]
    if not _mostly(weeks):
        return False
    numbers = [week for week in weeks if week]
    if sum(number > 12 for _, number in numbers) > 1 or _mostly(
        [re.search("[a-zA-Z]", cell) for cell in distinct]
    ):
        return True
    if not _SIX_DIGITS.fullmatch(distinct[0]):
        return False
    if unit in ("week", "month") or len({year for year, _ in numbers}) > 1:
        return unit == "week" and len({year for year, _ in numbers}) == 1
    name = sheet.header[column]
    raise sheet.error(
        0,
        f"{name} {distinct[0]!r} could be a week or a month; settle it with --period week or --period month",
    )


def _week_starts(sheet: Sheet, column: int, cells: list[str]) -> list[str]:
    sheet.note(f"{sheet.header[column]!r} was read as the last day of each week")
    ends = moments(sheet, column, cells, date_order(sheet, [column]))
    return [f"{end - timedelta(6):%Y-%m-%d}" if end else "" for end in ends]


def moments(sheet: Sheet, column: int, cells: list[str], order: str | None) -> list[date | datetime | None]:
    """None for a blank, and for a cell that the sheet has rejected."""
    known = {cell: _moment(cell, order, sheet.header[column]) for cell in dict.fromkeys(cells) if cell}
    faults = {cell: fault for cell, fault in known.items() if isinstance(fault, ValueError)}
    for row, cell in enumerate(cells if faults else ()):
        if isinstance(faults.get(cell), AmbiguousDate):
            raise sheet.error(row, str(faults[cell]))
        if cell in faults:
            sheet.reject(row, str(faults[cell]))
    sound = {cell: moment for cell, moment in known.items() if not isinstance(moment, ValueError)}
    return list(map(sound.get, cells))


def _moment(cell: str, order: str | None, name: str) -> date | datetime | ValueError:
    named = f"{name} {cell[:40]!r}"
    try:
        moment = parse_moment(re.sub(r"^(\d{4}|\d{8})\.0$", r"\1", cell), order)
    except AmbiguousDate:
        return AmbiguousDate(f"{named} could be day first or month first; {_FLAG}")
    except ValueError:
        how = f" in the order {order}" if order and numeric_parts(cell) else " such as 2020-06-17"
        if re.fullmatch(r"\d{5}", cell):
            how += "; if it counts days, as SAS and R do, save the column with a date format"
        return ValueError(f"{named} is not a date{how}")
    return ValueError(f"{named} is before {EARLIEST_YEAR}") if moment.year < EARLIEST_YEAR else moment
