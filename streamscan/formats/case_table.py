"""A table of cases, as events."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from typing import Any

from streamscan.cases.periods import Calendar
from streamscan.errors import InputError
from streamscan.feeds.dates import span_in_days
from streamscan.feeds.parser import Parser
from streamscan.feeds.reading import Event
from streamscan.feeds.values import category, field_key, spelling, split_streams
from streamscan.formats.casefile import ContentIds
from streamscan.formats.columns import bare
from streamscan.formats.moments import DATED, date_order, moments, when_cells
from streamscan.formats.numbers import amounts
from streamscan.formats.table import Sheet
from streamscan.formats.text import some
from streamscan.geography.matching import loose

NEEDS = (("region",), DATED)

_ESSENCE = {"cbiosenseid", "chiefcomplaintorig", "categoryflat"}
_ROW_NUMBERS = {"", "obs", "index", "unnamed0", "row", "x"}
_ROLES = ("id", "facility", "stream", "deleted", "patient")


def table_events(sheet: Sheet, region: int | None, parser: Parser) -> Iterator[Event]:
    """An event for each row. Without the column of the `region`, neither place nor time is read."""
    covariates = [field_key(name) for name in parser.covariates]
    columns: dict[str, Sequence[Any]] = {}
    used: set[int | None] = {region}
    essence = not _ESSENCE.isdisjoint(map(bare, sheet.header))
    if region is not None:
        columns["region"] = sheet.texts(region)
        used |= _read_times(
            sheet, columns, "mdy" if essence or sheet.header_line is None else None, parser.calendar
        )
    if (count := sheet.find("count")) is not None:
        columns["count"] = _counts(sheet, count)
    for role in (*_ROLES, "count"):
        column = sheet.find(role)
        used.add(column)
        if column is None and sheet.options.named(role):
            sheet.need(role)
        if column is not None and role != "count":
            columns[role] = sheet.values(column)
    if "stream" in columns:
        cells = columns.pop("stream")
        named = {
            cell: [s for s in split_streams(cell) if not (essence and s == "none")] for cell in set(cells)
        }
        usual = _usual_spellings(sheet, (name for cell in cells for name in named[cell]))
        named = {cell: [usual[name] for name in names] for cell, names in named.items()}
        columns["streams"] = [named[cell] for cell in cells]
    if "id" in columns:
        _check_ids(sheet, columns)
    others = sorted(
        (bare(name), i)
        for i, name in enumerate(sheet.header)
        if i not in used and bare(name) not in _ROW_NUMBERS
    )
    identity = _identities(sheet, columns, others)
    for name in dict.fromkeys([*covariates, *parser.rules.fields]):
        column = sheet.need(name) if name in covariates else sheet.find(name)
        used.add(column)
        if column is not None and name not in columns:
            columns[name] = cells = sheet.values(column)
            if name in covariates:
                usual = _usual_spellings(sheet, cells)
                columns[name] = [usual[cell] for cell in cells]
    ignored = [repr(sheet.header[i]) for _, i in others if i not in used]
    if count is None and ignored and "id" not in columns:
        sheet.note(
            f"each row counts as one case; if {some(ignored, 4)} holds counts, say --column count=NAME"
        )
    columns["id"] = identity
    for row in zip(*columns.values(), strict=True):
        yield dict(zip(columns, row, strict=True))


def _usual_spellings(sheet: Sheet, names: Iterable[str]) -> dict[str, str]:
    """Categories that differ only in letter case or spacing are one, under its commonest spelling."""
    counts = Counter(names)
    commonest: dict[str, str] = {}
    for name in sorted(counts, key=lambda name: (counts[name], name)):
        commonest[spelling(name)] = name
    usual = {name: commonest[spelling(name)] for name in counts}
    if changed := [f"{name!r} as {usual[name]!r}" for name in usual if name != usual[name]]:
        sheet.note(f"read {some(changed, 4)}")
    return usual


def _read_times(
    sheet: Sheet, columns: dict[str, Sequence[Any]], usual_order: str | None, calendar: Calendar
) -> set[int | None]:
    when, cells = when_cells(sheet)
    updated = sheet.find("updated")
    order = date_order(sheet, [when, updated], usual_order)
    if "" in cells:
        raise sheet.error(cells.index(""), f"{sheet.header[when]} is blank")
    if rough := next((cell for cell in dict.fromkeys(cells) if span_in_days(cell) > calendar.days), None):
        sheet.note(f"dates such as {rough!r} span more than a period, and were put on their first day")
    columns["time"] = times = _iso(moments(sheet, when, cells, order))
    if times and all(str(time).endswith("T00:00:00+00:00") for time in times):
        local = calendar.local(datetime.fromisoformat(str(times[0])).timestamp())
        if local.hour >= 12:
            sheet.note(
                f"all times are midnight UTC, the day before in {calendar.timezone}; for days, give dates"
            )
    if updated is not None:
        columns["updated"] = _iso(moments(sheet, updated, sheet.values(updated), order))
    return {when, updated}


def _iso(found: list[date | datetime | None]) -> list[str | None]:
    texts = {moment: moment.isoformat() for moment in set(found) if moment}
    return [texts[moment] if moment else None for moment in found]


def _counts(sheet: Sheet, column: int) -> list[int | str | None]:
    """A blank is None, and "NA" stands for any way of saying that the count is not known."""
    counts = amounts(sheet, column, "whole")
    for row, count in enumerate(counts):
        if count is not None and not count.is_integer():
            raise sheet.error(
                row, f"{sheet.header[column]} {sheet.rows[row][column]!r} is not a whole number"
            )
    blanks = ["NA" if text else None for text in sheet.texts(column)]
    cells = [blank if n is None else int(min(n, 2**62)) for n, blank in zip(counts, blanks, strict=True)]
    for meaning, cell in (("a blank count stands for one case", None), ("the count is missing", "NA")):
        if lines := [str(line) for line, each in zip(sheet.lines, cells, strict=True) if each == cell]:
            sheet.note(f"{meaning}, on line {some(lines)}")
    return cells


def _check_ids(sheet: Sheet, columns: dict[str, Sequence[Any]]) -> None:
    """Rows with one id fold into one visit, so an id that is not a visit's would lose cases."""
    ids = columns["id"]
    visits = [pair for pair in zip(ids, columns.get("facility", ids), strict=True) if pair[0]]
    if (distinct := len(set(visits))) < len(visits) and "updated" not in columns:
        sheet.note(f"rows with the same id count as one visit, which leaves {distinct:,} of {len(visits):,}")
    for row, visit in enumerate(ids):
        if "E+" in visit and visit[1:2] in ".,E" and visit[0].isdigit():
            cause = "the id was rounded by a spreadsheet and has lost digits; save the column as text"
            raise InputError(cause, sheet.path, sheet.lines[row])


def _identities(sheet: Sheet, columns: dict[str, Sequence[Any]], others: list[tuple[str, int]]) -> list[str]:
    """Each row's own id, or one from its content that depends on neither the map nor the file's spelling."""
    own = columns.get("id") or [""] * len(sheet.rows)
    if all(own):
        return [category(visit) for visit in own]
    parts = []
    for name in sorted(set(columns) - {"id", "patient"}):
        cells = [tuple(sorted(cell)) for cell in columns[name]] if name == "streams" else columns[name]
        spelled = {cell: f"{name}={loose(str(cell))}\n" for cell in set(cells)}
        spelled |= dict.fromkeys(("", None, (), 1), "")
        parts.append([spelled[cell] for cell in cells])
    for name, column in others:
        parts.append([f"{name}={category(cell)}\n" if cell else "" for cell in sheet.values(column)])
    ids = ContentIds()
    return [
        category(visit) or ids.next("".join(row).encode()) for visit, *row in zip(own, *parts, strict=True)
    ]
