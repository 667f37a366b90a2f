"""A table of cases, as events."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cache
from itertools import repeat
from typing import Any

from streamscan.base.errors import InputError, Refusal
from streamscan.base.geography.matching import loose
from streamscan.base.periods import Calendar
from streamscan.base.words import as_typed, spelling
from streamscan.cases.tallies import NO_STREAM
from streamscan.readers.files.casefile import ContentIds
from streamscan.readers.files.tables.breakdowns import names_a_release
from streamscan.readers.files.tables.columns import bare, candidates, columns_named
from streamscan.readers.files.tables.counts import Count, read_counts
from streamscan.readers.files.tables.diseases import note_diseases
from streamscan.readers.files.tables.moments import (
    columns_beside,
    date_order,
    days_spanned,
    moments,
    other_dates,
    refuse_overlaps,
    when_cells,
)
from streamscan.readers.files.tables.places import region_cells
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import some
from streamscan.readers.messages.addresses import ADDRESS_PARTS
from streamscan.readers.messages.dates import span_in_days
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.reading import Event
from streamscan.readers.messages.times import TimeReader
from streamscan.readers.messages.values import category, field_key, split_streams

_ESSENCE = {"cbiosenseid", "chiefcomplaintorig", "categoryflat"}
ROW_NUMBERS = {"", "obs", "index", "unnamed0", "row", "x"}
_ROLES = ("id", "facility", "stream", "deleted", "patient")
_FEWEST_CELLS = 8
_LIKE_A_COUNT = re.compile(
    r"case|count(?!y|ry|ie)|^num|^n[a-z]{0,4}$|total|value|visits|positive|confirmed|fall|anzahl|casos"
    r"|death|admissions|hospitali[sz]ations"
)


@dataclass(frozen=True)
class TableEvents:
    """The events of a table, column by column. Iterating gives each event after its row."""

    columns: dict[str, Sequence[Any]]
    has_own_ids: bool
    covariates: Sequence[str]
    region: int | None
    when: int | None
    ignored: Sequence[int]
    """These three are columns of the sheet."""
    spans: Sequence[int] = ()
    """See `days_spanned`."""
    instead: Mapping[int, Sequence[tuple[str, Count]]] = field(default_factory=dict)
    """The dates and counts that stand in the place of a row: increases for a running total, or else nothing."""

    def __iter__(self) -> Iterator[tuple[int, Event]]:
        rows = zip(*self.columns.values(), strict=True)
        for row, event in enumerate(map(dict, map(zip, repeat(list(self.columns)), rows))):
            if row not in self.instead:
                yield row, event
                continue
            for time, added in self.instead[row]:
                yield row, event | {"id": f"{event['id']}/{time}", "time": time, "count": added}


def table_events(
    sheet: Sheet, parser: Parser, times: TimeReader | None, ids: ContentIds | None
) -> TableEvents:
    """Without `times`, neither place nor time is read.

    Without `ids`, a row that has none gets its number, which is quicker and holds for this reading only.
    """
    covariates = [field_key(name) for name in parser.covariates]
    columns: dict[str, Sequence[Any]] = {}
    used: set[int | None] = set()
    essence = not _ESSENCE.isdisjoint(map(bare, sheet.header))
    region, when, spans, dating = None, None, list[int](), set[int]()
    if times:
        columns["region"], region, used = region_cells(sheet, parser.matcher, parser.placer)
        usual_order = "mdy" if essence or sheet.header_line is None else None
        when, spans = _read_times(sheet, columns, usual_order, parser.calendar)
        used |= {when, sheet.find("updated")}
        dating = columns_beside(sheet, when)
    if (count := sheet.find("count")) is not None:
        columns["count"] = read_counts(sheet, count)
    sheet.check_odd_rows()
    for role in (*_ROLES, "count"):
        column = sheet.find(role)
        used.add(column)
        if column is None and sheet.options.named(role):
            sheet.need(role)
        if column is not None and role != "count":
            columns[role] = sheet.words(column)
    if "stream" in columns:
        cells = columns.pop("stream")
        named = {
            cell: [s for s in split_streams(cell) if not (essence and s == "none")] for cell in set(cells)
        }
        usual = _usual_spellings(sheet, "stream", (name for cell in cells for name in named[cell]))
        named = {cell: [usual[name] for name in names] for cell, names in named.items()}
        columns["streams"] = [named[cell] for cell in cells]
    if "id" in columns:
        _check_ids(sheet, columns["id"])
        if times and sheet.options.daily_ids:
            columns["id"] = _with_their_days(columns["id"], columns["time"], times)
    others = sorted(
        (bare(name), i)
        for i, name in enumerate(sheet.header)
        if i not in used and bare(name) not in ROW_NUMBERS
    )
    in_ids = dict(columns)
    if parser.settings.hashes_addresses:
        address_columns = _read_addresses(sheet, columns, parser)
        if "address" in columns and not used.isdisjoint(address_columns):
            in_ids["address"] = _addresses_that_count(columns, parser)
        used |= address_columns
    if ids or "id" in columns or sheet.options.replace_counts:
        identity = _identities(sheet, in_ids, others, ids or ContentIds())
    else:
        identity = list(map(str, range(len(sheet.rows))))
    for name in dict.fromkeys([*covariates, *parser.rules.fields, *parser.reader.trait_fields]):
        column = sheet.need(name) if name in covariates else sheet.find(name)
        used.add(column)
        if column is not None and name not in columns:
            columns[name] = cells = sheet.words(column)
            if name in covariates:
                usual = _usual_spellings(sheet, name, cells)
                columns[name] = [usual[cell] for cell in cells]
                sheet.note_rows(
                    [row for row, cell in enumerate(cells) if not cell],
                    f"{name} is blank, so the case counts with no {name}",
                )
    note_diseases(sheet, used, has_ids="id" in columns)
    ignored = [
        i for i, name in enumerate(sheet.header) if i not in used | dating and bare(name) not in ROW_NUMBERS
    ]
    if count is None:
        _note_possible_counts(sheet, ignored, columns)
    return TableEvents(columns | {"id": identity}, "id" in columns, covariates, region, when, ignored, spans)


def _read_addresses(sheet: Sheet, columns: dict[str, Sequence[Any]], parser: Parser) -> set[int]:
    """They are hashed at once, so that no refused row holds one. Gives the columns that they came from."""
    found = {
        role: sheet.need(role) if sheet.options.named(role) else sheet.find(role) for role in ADDRESS_PARTS
    }
    parts = {role: sheet.words(column) for role, column in found.items() if column is not None}
    if "address" in parts:
        rows = list(zip(*parts.values(), strict=True))
        hashes = {row: parser.reader.address_hash(dict(zip(parts, row, strict=True))) for row in set(rows)}
        columns["address"] = [hashes[row] for row in rows]
    return {column for column in found.values() if column is not None}


def _addresses_that_count(columns: dict[str, Sequence[Any]], parser: Parser) -> list[str | None]:
    """For ids that leave the address out: the hash of each row that a rule for households may cover.

    Rows of two households could otherwise swap ids when a file comes again, and end with one address.
    """
    rules = [rule for rule in parser.settings.count_once if rule.per == "household"]
    by_rules = [rule.stream for rule in parser.rules.rules]

    @cache
    def may_be_covered(named: tuple[str, ...]) -> bool:
        return any(rule.covers(stream) for rule in rules for stream in (*(named or NO_STREAM), *by_rules))

    streams = columns.get("streams") or [()] * len(columns["address"])
    rows = zip(columns["address"], streams, strict=True)
    return [hashed if may_be_covered(tuple(named)) else None for hashed, named in rows]


def _note_possible_counts(sheet: Sheet, ignored: list[int], columns: dict[str, Sequence[Any]]) -> None:
    """A list of visits hardly has just one row for each place and period."""
    if sheet.options.cumulative:
        sheet.need("count")
    places, times = columns.get("region", ()), columns.get("time", ())
    is_a_grid = _FEWEST_CELLS <= len(places) == len(set(places)) * len(set(times))

    def looks_like_one(column: int) -> bool:
        cells = sheet.values(column)[:1000]
        is_number = any(cells) and all(re.fullmatch(r"[\d.,]{0,9}", cell) for cell in cells)
        return is_number and (is_a_grid or bool(_LIKE_A_COUNT.search(bare(sheet.header[column]))))

    if likely := [repr(sheet.header[column]) for column in ignored if looks_like_one(column)]:
        sheet.warn(f"each row counts as one case; if {some(likely, 4)} holds counts, say --column count=NAME")


def _usual_spellings(sheet: Sheet, field: str, names: Iterable[str]) -> dict[str, str]:
    """Categories that differ only in letter case or spacing are one, under its commonest spelling."""
    counts = Counter(names)
    commonest: dict[str, str] = {}
    for name in sorted(counts, key=lambda name: (counts[name], name)):
        commonest[spelling(name)] = name
    chosen = sheet.so_far.spellings
    usual = {name: chosen.setdefault((field, spelling(name)), commonest[spelling(name)]) for name in counts}
    if changed := [f"{name!r} as {usual[name]!r}" for name in usual if name != usual[name]]:
        sheet.note(f"read {some(changed, 4)}")
    return usual


def _read_times(
    sheet: Sheet, columns: dict[str, Sequence[Any]], usual_order: str | None, calendar: Calendar
) -> tuple[int, list[int]]:
    """Gives the column that says when, and its `days_spanned`."""
    when, cells = when_cells(sheet, calendar.unit)
    updated = sheet.find("updated")
    order = date_order(sheet, [when, updated, *other_dates(sheet, when)], usual_order)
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
    if cells and not any(cells):
        raise sheet.error(0, (sheet.odd or {}).get(0, f"{sheet.header[when]} is blank"))
    if "" in cells and not other_dates(sheet, when):
        _offer_another_date(sheet, when)
    refuse_overlaps(sheet, when, times)
    return when, days_spanned(sheet, when, cells)


def _offer_another_date(sheet: Sheet, when: int) -> None:
    plain = sheet.options.model_copy(update={"column": None})
    named = [name for name in sheet.options.named("date") if "," not in name]
    if "," not in sheet.header[when] and (
        absent := [name for name in named if not columns_named(sheet.header, name)]
    ):
        sheet.warn(f"there is no column {absent[0]!r} to stand in for a blank {sheet.header[when]!r}")
    if others := [
        i for role in ("date", "reported") for i in candidates(sheet.header, role, plain) if i != when
    ]:
        pair = as_typed(f"date={sheet.header[when]},{sheet.header[others[0]]}")
        sheet.note(f"{sheet.header[when]!r} has blanks; with --column {pair} the second stands in for those")


def _iso(found: list[date | datetime | None]) -> list[str | None]:
    texts = {moment: moment.isoformat() for moment in set(found) if moment}
    return [texts[moment] if moment else None for moment in found]


def _with_their_days(ids: Sequence[str], when: Sequence[str | None], times: TimeReader) -> list[str]:
    days = {}
    for time in set(when):
        with suppress(Refusal):
            days[time] = times.day(found[0]) if (found := times.read(time, "time")) else ""
    return [
        visit and f"{category(visit)}/{days.get(time, '')}" for visit, time in zip(ids, when, strict=True)
    ]


def _check_ids(sheet: Sheet, ids: Sequence[str]) -> None:
    """Rows with one id fold into one visit, so an id that is not a visit's would lose cases."""
    for row, visit in enumerate(ids):
        if "E+" in visit and visit[1:2] in ".,E" and visit[0].isdigit():
            cause = "the id was rounded by a spreadsheet and has lost digits; save the column as text"
            raise InputError(cause, sheet.path, sheet.lines[row])


def _identities(
    sheet: Sheet, columns: dict[str, Sequence[Any]], others: list[tuple[str, int]], ids: ContentIds
) -> list[str]:
    """Each row's own id, or one from its content that depends on neither the map nor the file's spelling."""
    own = columns.get("id") or [""] * len(sheet.rows)
    if all(own):
        return [category(visit) for visit in own]
    parts = []
    may_change = {"count", "updated"} if sheet.options.replace_counts else set()
    for name in sorted(set(columns) - {"id", "patient", *may_change}):
        cells = [tuple(sorted(cell)) for cell in columns[name]] if name == "streams" else columns[name]
        spelled = {cell: f"{name}={loose(str(cell))}\n" for cell in set(cells)}
        spelled |= dict.fromkeys(("", None, (), 1), "")
        parts.append([spelled[cell] for cell in cells])
    for name, column in others:
        if not (sheet.options.replace_counts and names_a_release(sheet.header[column])):
            parts.append([f"{name}={category(cell)}\n" if cell else "" for cell in sheet.values(column)])
    contents = ["".join(row).encode() for row in zip(*parts, strict=True)] if parts else [b""] * len(own)
    versions = (columns.get("updated") if sheet.options.replace_counts else None) or [""] * len(own)
    unnamed = [row for row in range(sheet.borrowed, len(own)) if not own[row]]
    made = dict(
        zip(
            unnamed,
            ids.of([contents[row] for row in unnamed], [versions[row] for row in unnamed]),
            strict=True,
        )
    )
    return [made.get(row) or category(visit) for row, visit in enumerate(own)]
