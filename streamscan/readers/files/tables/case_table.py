"""A table of cases, as events."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache
from itertools import repeat
from typing import Any

from streamscan.base.errors import InputError
from streamscan.base.geography.matching import loose
from streamscan.base.periods import Calendar
from streamscan.base.words import spelling
from streamscan.cases.tallies import NO_STREAM
from streamscan.readers.files.casefile import ContentIds
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.columns import bare, candidates, dated_columns
from streamscan.readers.files.tables.counts import Count, read_counts
from streamscan.readers.files.tables.diseases import note_diseases
from streamscan.readers.files.tables.moments import DATED, date_order, moments, when_cells
from streamscan.readers.files.tables.places import region_cells
from streamscan.readers.files.tables.table import Sheet, read_sheet
from streamscan.readers.files.tables.totals import Totals
from streamscan.readers.files.tables.wide import from_dates_as_columns, from_regions_as_columns
from streamscan.readers.files.text import WARNING, Source, some
from streamscan.readers.messages.addresses import ADDRESS_PARTS
from streamscan.readers.messages.dates import span_in_days
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.reading import Event
from streamscan.readers.messages.values import category, field_key, split_streams

NEEDS = (("region", "latitude", "y"), (*DATED, "dates as columns"))

_ESSENCE = {"cbiosenseid", "chiefcomplaintorig", "categoryflat"}
_ROW_NUMBERS = {"", "obs", "index", "unnamed0", "row", "x"}
_ROLES = ("id", "facility", "stream", "deleted", "patient")
_LIKE_A_COUNT = re.compile(
    r"case|count(?!y|ry|ie)|^num|^n[a-z]{0,4}$|total|value|visits|positive|confirmed|fall|anzahl|casos"
)


def case_sheet(path: Source, data: bytes, parser: Parser, options: ReadOptions, notes: list[str]) -> Sheet:
    """With a row for each case or count, whatever its shape."""
    try:
        sheet = read_sheet(path, NEEDS[1:] if parser.regions.catch_all else NEEDS, options, notes, data)
    except InputError:
        if (other := _in_another_shape(path, data, parser, options, notes)) is None:
            raise
        sheet = other
    has_no_counts = len(dated_columns(sheet.header)) > 2 and not candidates(sheet.header, "count", options)
    if has_no_counts or sheet.find(*DATED) is None:
        sheet = from_dates_as_columns(sheet)
    return sheet


def _in_another_shape(
    path: Source, data: bytes, parser: Parser, options: ReadOptions, notes: list[str]
) -> Sheet | None:
    """Its regions are in a column that is named as on the map, or are its columns."""
    if parser.regions.id_name and not options.named("region"):
        named = options.model_copy(
            update={"column": (*(options.column or ()), f"region={parser.regions.id_name}")}
        )
        with suppress(InputError):
            return read_sheet(path, NEEDS, named, notes, data)
    with suppress(InputError):
        return from_regions_as_columns(read_sheet(path, [DATED], options, notes, data), parser.matcher)
    return None


@dataclass(frozen=True)
class TableEvents:
    """The events of a table, column by column. Iterating gives each event after its row."""

    columns: dict[str, Sequence[Any]]
    increases: dict[int, list[tuple[str, Count]]]
    """For a row of running totals, the dates and counts that stand in its place."""

    def __iter__(self) -> Iterator[tuple[int, Event]]:
        rows = zip(*self.columns.values(), strict=True)
        for row, event in enumerate(map(dict, map(zip, repeat(list(self.columns)), rows))):
            if row not in self.increases:
                yield row, event
                continue
            for time, added in self.increases[row]:
                yield row, event | {"id": f"{event['id']}/{time}", "time": time, "count": added}


def table_events(
    sheet: Sheet, parser: Parser, *, is_preview: bool = False, lasting_ids: bool = True
) -> TableEvents:
    """A preview reads neither place nor time.

    Without `lasting_ids`, a row that has no id gets its number, which is quicker and holds for this reading only.
    """
    covariates = [field_key(name) for name in parser.covariates]
    columns: dict[str, Sequence[Any]] = {}
    used: set[int | None] = set()
    essence = not _ESSENCE.isdisjoint(map(bare, sheet.header))
    if not is_preview:
        columns["region"], placing = region_cells(sheet, parser.matcher, parser.placer)
        usual_order = "mdy" if essence or sheet.header_line is None else None
        used |= placing | _read_times(sheet, columns, usual_order, parser.calendar)
    if (count := sheet.find("count")) is not None:
        columns["count"] = read_counts(sheet, count)
    sheet.check_odd_rows()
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
    in_ids = dict(columns)
    if parser.settings.hashes_addresses:
        address_columns = _read_addresses(sheet, columns, parser)
        if "address" in columns and not used.isdisjoint(address_columns):
            in_ids["address"] = _addresses_that_count(columns, parser)
        used |= address_columns
    if lasting_ids or "id" in columns:
        identity = _identities(sheet, in_ids, others)
    else:
        identity = list(map(str, range(len(sheet.rows))))
    for name in dict.fromkeys([*covariates, *parser.rules.fields, *parser.reader.trait_fields]):
        column = sheet.need(name) if name in covariates else sheet.find(name)
        used.add(column)
        if column is not None and name not in columns:
            columns[name] = cells = sheet.values(column)
            if name in covariates:
                usual = _usual_spellings(sheet, cells)
                columns[name] = [usual[cell] for cell in cells]
                sheet.note_rows(
                    [row for row, cell in enumerate(cells) if not cell],
                    f"{name} is blank, so the case counts with no {name}",
                )
    note_diseases(sheet, used, has_ids="id" in columns)
    increases = {}
    if count is None:
        _note_possible_counts(sheet, [i for _, i in others if i not in used], has_ids="id" in columns)
    elif not is_preview:
        totals = Totals(sheet, columns["count"], _series(columns, covariates, parser), columns["time"])
        increases = _increases(sheet, count, totals)
    return TableEvents(columns | {"id": identity}, increases)


def _read_addresses(sheet: Sheet, columns: dict[str, Sequence[Any]], parser: Parser) -> set[int]:
    """They are hashed at once, so that no refused row holds one. Gives the columns that they came from."""
    found = {
        role: sheet.need(role) if sheet.options.named(role) else sheet.find(role) for role in ADDRESS_PARTS
    }
    parts = {role: sheet.values(column) for role, column in found.items() if column is not None}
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


def _series(columns: dict[str, Sequence[Any]], covariates: list[str], parser: Parser) -> list[Hashable]:
    """None for a row that is not on the map."""
    places = {cell: loose(cell) for cell in set(columns["region"]) if cell and parser.matcher.match(cell)}
    keys = [[places.get(cell) for cell in columns["region"]]]
    keys += [list(columns[name]) for name in ("facility", *covariates) if name in columns]
    if "streams" in columns:
        keys.append([";".join(names) for names in columns["streams"]])
    if len(keys) == 1:
        return list(keys[0])
    return [None if key[0] is None else key for key in zip(*keys, strict=True)]


def _increases(sheet: Sheet, column: int, totals: Totals) -> dict[int, list[tuple[str, Count]]]:
    """Empty unless the counts are running totals."""
    said = sheet.options.cumulative
    if said or (said is None and column in candidates(sheet.header, "running_total", sheet.options)):
        sheet.note(
            f"{sheet.header[column]!r} was read as running totals, so its first date only gives where they start"
        )
        return totals.new_cases()
    if said is None and totals.never_fall():
        sheet.warn("the counts never fall, and look like running totals; if they are, say --cumulative")
    return {}


def _note_possible_counts(sheet: Sheet, ignored: list[int], *, has_ids: bool) -> None:
    if sheet.options.cumulative:
        sheet.need("count")

    def looks_like_one(column: int) -> bool:
        is_number = all(re.fullmatch(r"[\d.,]{0,9}", cell) for cell in sheet.values(column)[:1000])
        return is_number and bool(_LIKE_A_COUNT.search(bare(sheet.header[column])))

    likely = [column for column in ignored if looks_like_one(column)]
    if named := [repr(sheet.header[column]) for column in likely or ([] if has_ids else ignored)]:
        text = f"each row counts as one case; if {some(named, 4)} holds counts, say --column count=NAME"
        sheet.note(text, WARNING if likely else "")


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
    when, cells = when_cells(sheet, calendar.unit)
    updated = sheet.find("updated")
    order = date_order(sheet, [when, updated], usual_order)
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
    return {when, updated}


def _iso(found: list[date | datetime | None]) -> list[str | None]:
    texts = {moment: moment.isoformat() for moment in set(found) if moment}
    return [texts[moment] if moment else None for moment in found]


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
    may_change = {"count", "updated"} if sheet.options.replace_counts else set()
    for name in sorted(set(columns) - {"id", "patient", *may_change}):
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
