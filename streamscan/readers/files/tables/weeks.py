"""Weeks that a table gives by their number, or by their first and last days."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta

from streamscan.readers.files.tables.columns import bare
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.messages.dates import parse_moment

_WORD = r"(?:kw|cw|ew|wk|w|s|se|week|woche|semaine|semana)\.? ?"
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_SPELLINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}(?:[-/._, ]*{_WORD}|[-/_, ] ?|\.(?=\d\d))(?P<week>\d\d?)",
        rf"{_YEAR}(?P<week>\d\d)(?:\.0)?",
        rf"(?:{_WORD})?(?P<week>\d\d?)\.?(?: ?kw)?[-/., ]+{_YEAR}",
        rf"(?:{_WORD})?(?P<week>\d\d?)(?:\.0?)?(?: ?kw)?(?P<year>)",
    )
]
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DHIS2_WEEK = re.compile(rf"{_YEAR}(?P<day>{'|'.join(_WEEKDAYS)})W(?P<week>\d\d?)", re.IGNORECASE)
_DAY = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){1,2}|\d\d? \w{3,9} \d{4}|\w{3,9} \d\d?, \d{4}"
_INTERVAL = re.compile(
    rf"(?:(?:[a-z]+ )?{_WORD}\d\d?:? )?\(?(?P<first>{_DAY}) ?(?:/|--?|\u2013|to|bis|au) ?(?P<last>{_DAY})\)?",
    re.IGNORECASE,
)
_MMWR_NAMES = re.compile(r"mmwr|epi|cdc")
_ISO_NAMES = re.compile(r"iso|kw|woche")
_SAYS_ISO = re.compile(r"kw|\d-?w\d", re.IGNORECASE)

Week = tuple[int, int]
"""The year, and the week's number in it."""


def parse_week(cell: str, year: str = "") -> Week | None:
    found = next(filter(None, (spelling.fullmatch(cell) for spelling in _SPELLINGS)), None)
    own_year = (found and found["year"]) or year.removesuffix(".0")
    if found is None or not re.fullmatch(_YEAR, own_year):
        return None
    return int(own_year), int(found["week"])


def is_bare_week(cell: str) -> bool:
    return _SPELLINGS[-1].fullmatch(cell) is not None


def first_day(week: Week, numbering: str) -> date | None:
    """Week 1 is the first with four days in its year. ISO's begin on Monday, and MMWR's on Sunday.

    DHIS2 numbers weeks by their first day, such as "wed".
    """
    begins = _WEEKDAYS.index({"iso": "mon", "mmwr": "sun"}.get(numbering, numbering))

    def first_of(year: int) -> date:
        fourth = date(year, 1, 4)
        return fourth - timedelta((fourth.weekday() - begins) % 7)

    day = first_of(week[0]) + timedelta(weeks=week[1] - 1)
    return day if first_of(week[0]) <= day < first_of(week[0] + 1) else None


def spelled_out(cell: str) -> tuple[str, int] | None:
    """The first day and the length of a period that says both: an interval, or a week as DHIS2 writes it."""
    if found := _DHIS2_WEEK.fullmatch(cell):
        day = first_day((int(found["year"]), int(found["week"])), found["day"].lower())
        return (str(day), 7) if day else None
    if not (found := _INTERVAL.fullmatch(cell)):
        return None
    lengths = []
    for order in ("mdy", "dmy"):
        with suppress(ValueError):
            first, last = (parse_moment(found[end], order) for end in ("first", "last"))
            lengths.append(last.toordinal() - first.toordinal() + 1)
    length = min((each for each in lengths if each > 0), default=0)
    return (found["first"], length) if length else None


def numbering_of(sheet: Sheet, names: str, cells: Sequence[str], weeks: Sequence[Week]) -> str:
    """From the option, the columns' `names`, the spelling, or a week 53 that only one of the two has."""
    if sheet.options.weeks:
        return sheet.options.weeks
    fitting = [
        each for each in ("iso", "mmwr") if all(first_day(week, each) for week in weeks if week[1] == 53)
    ]
    if _MMWR_NAMES.search(bare(names)):
        numbering = "mmwr"
    elif _ISO_NAMES.search(bare(names)) or any(map(_SAYS_ISO.search, cells[:100])):
        return "iso"
    else:
        numbering = fitting[0] if fitting else "iso"
    how = (
        "MMWR weeks, from Sunday; --weeks iso"
        if numbering == "mmwr"
        else "ISO weeks, from Monday; --weeks mmwr"
    )
    sheet.note(f"the weeks were read as {how} reads them the other way")
    return numbering


def week_dates(sheet: Sheet, column: int, cells: list[str], year: int | None) -> list[str]:
    """Each week as the date of its first day. A cell that is no week stays as it is."""
    years = [""] * len(cells) if year is None else sheet.values(year)
    weeks = {pair: parse_week(*pair) for pair in set(zip(cells, years, strict=True))}
    if not (found := [week for week in weeks.values() if week]):
        if year is None and cells and all(is_bare_week(cell) for cell in cells if cell):
            raise sheet.error(
                0, f"{sheet.header[column]} {cells[0]!r} has no year; name its column with --column year=NAME"
            )
        return cells
    names = sheet.header[column] + ("" if year is None else sheet.header[year])
    numbering = numbering_of(sheet, names, cells, found)
    days = {pair: week and first_day(week, numbering) for pair, week in weeks.items()}
    for row, pair in enumerate(zip(cells, years, strict=True)):
        if (week := weeks[pair]) and not days[pair]:
            sheet.reject(
                row,
                f"{week[0]} has no {numbering.upper()} week {week[1]}; --weeks says how they are numbered",
            )
    return [str(days[pair] or ("" if weeks[pair] else pair[0])) for pair in zip(cells, years, strict=True)]
