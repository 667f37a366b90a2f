"""From the parts of a table to its cases."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamscan.base.errors import Refusal
from streamscan.base.geography.matching import loose
from streamscan.base.models import json_to_keep
from streamscan.cases.case import Case
from streamscan.readers.files.casefile import CaseFile, ContentIds, FilePart
from streamscan.readers.files.tables.breakdowns import names_a_release
from streamscan.readers.files.tables.case_parts import Parts
from streamscan.readers.files.tables.case_table import ROW_NUMBERS, TableEvents, table_events
from streamscan.readers.files.tables.columns import bare
from streamscan.readers.files.tables.count_reading import CountReading, read_as_a_whole
from streamscan.readers.files.tables.count_table import CountPart, CountTable, Role
from streamscan.readers.files.tables.counts import Count
from streamscan.readers.files.tables.plain_counts import plain_cases
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import WARNING
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.settings import FeedSettings
from streamscan.readers.messages.times import TimeReader

_ROW_REFUSALS = ("unknown_region", "missing_region", "missing_time", "future_time")
"""Rows that are sound as rows. Any other fault, in many rows, means that the table needs mending."""


class _Part(NamedTuple):
    """Some rows, as text and as events."""

    sheet: Sheet
    events: TableEvents


def read_table(
    parts: Parts,
    parser: Parser,
    now: float,
    file: CaseFile,
    *,
    lasting_ids: bool,
    feed: FeedSettings | None = None,
) -> bool:
    """Adds its cases to the file. Returns whether its rows count otherwise than events would."""
    times = parser.times(feed)
    read = _read(parts(), parser, times, ContentIds() if lasting_ids else None)
    first, reading = next(read), None
    sheet, has_ids = first.sheet, first.events.has_own_ids
    if "count" in first.events.columns:
        whole = _read(_silenced(parts()), parser, times, None) if sheet.borrowed else [first]
        table = CountTable.of(_counts_of(part, parser) for part in whole)
        reading = read_as_a_whole(table, sheet, parser.reader.own_streams, has_ids=has_ids)
        del table
    may_repeat, start = has_ids or bool(sheet.options.replace_counts), 0
    if lasting_ids and not may_repeat:
        _warn_of_releases(sheet, first.events)
    for part in chain([first], read):
        if feed and feed.facility:
            named = part.events.columns.get("facility") or [""] * len(part.sheet.rows)
            part.events.columns["facility"] = [facility or feed.facility for facility in named]
        file.take(
            _cases_of(_settled(part, reading, start), parser, times, now),
            may_repeat=may_repeat,
            is_table=True,
        )
        start += len(part.sheet.rows) - part.sheet.borrowed
    count = sheet.find("count")
    file.count_columns.append("" if count is None else sheet.header[count])
    file.ignored_columns += [sheet.header[column] for column in first.events.ignored]
    return reading is not None and bool(reading.is_left_out.any() or reading.blank is not None)


def _warn_of_releases(sheet: Sheet, events: TableEvents) -> None:
    """A row's id is made from all its cells, so that of another release is another row."""
    if named := [sheet.header[column] for column in events.ignored if names_a_release(sheet.header[column])]:
        sheet.warn(
            f"{named[0]!r} seems to name a release, whose rows count beside those of releases in other files; "
            "if each file revises the last, say --replace-counts"
        )


def _read(
    sheets: Iterable[Sheet], parser: Parser, times: TimeReader, ids: ContentIds | None
) -> Iterator[_Part]:
    for sheet in sheets:
        sheet.odd = {}
        yield _Part(sheet, table_events(sheet, parser, times, ids))


def _silenced(sheets: Iterable[Sheet]) -> Iterator[Sheet]:
    notes: list[str] = []
    return (replace(sheet, notes=notes) for sheet in sheets)


def _counts_of(part: _Part, parser: Parser) -> CountPart:
    (sheet, events), own = part, slice(part.sheet.borrowed, None)
    regions = events.columns["region"][own]
    places = {cell: (cell and parser.matcher.match(cell)) or "" for cell in set(regions)}
    spelled = {cell: loose(cell) for cell in places}
    others: dict[tuple[int, str, Role], Sequence[str]] = {}
    roles: dict[int | None, Role] = {sheet.find(name): "series" for name in ("facility", *events.covariates)}
    roles |= {sheet.find("updated"): "updated", sheet.find("stream"): "stream", events.region: "region"}
    for column, name in enumerate(sheet.header):
        if (
            column not in (events.when, sheet.find("count"), sheet.find("id"))
            and bare(name) not in ROW_NUMBERS
        ):
            role = roles.get(column, "ignored" if column in events.ignored else "used")
            others[column, name, role] = sheet.values(column)[own]
    if events.region is not None:
        others[events.region, sheet.header[events.region], "region"] = list(map(spelled.__getitem__, regions))
    return CountPart(
        list(map(places.__getitem__, regions)),
        sheet.header[events.when or 0],
        [time or "" for time in events.columns["time"][own]],
        events.spans[own],
        events.columns["count"][own],
        sheet.lines[own],
        others,
    )


def _settled(part: _Part, reading: CountReading | None, start: int) -> _Part:
    """With what the whole table has shown of its rows, which begin with the row `start` of all."""
    sheet, events = part
    instead: dict[int, Sequence[tuple[str, Count]]] = dict.fromkeys(range(sheet.borrowed), ())
    if reading:
        own = range(start, start + len(sheet.rows) - sheet.borrowed)
        left_out = np.flatnonzero(reading.is_left_out[own.start : own.stop]) + sheet.borrowed
        instead |= dict.fromkeys(left_out.tolist(), ())
        if reading.blank is not None:
            events.columns["count"] = [
                reading.blank if each is None else each for each in events.columns["count"]
            ]
        if reading.increases:
            instead |= {row - start + sheet.borrowed: new for row, new in reading.increases.of(own).items()}
    return _Part(sheet, replace(events, instead=instead))


def _cases_of(part: _Part, parser: Parser, times: TimeReader, now: float) -> FilePart:
    (sheet, events), found = part, FilePart()
    odd = sheet.odd = sheet.odd or {}
    if not odd and not events.has_own_ids and (cases := plain_cases(events, parser, times, now)):
        found.add(*cases)
        return found
    for row, event in events:
        outcomes = parser.outcomes(event, "", now, times)
        if isinstance(first := outcomes[0], Case):
            found.add(first)
            if row in odd:
                place = f"{Path(sheet.path).name}, line {sheet.lines[row]}"
                sheet.notes.append(f"{WARNING}{place}: {odd[row]}; it was taken as not known")
            continue
        if isinstance(first, Refusal) and first.reason not in _ROW_REFUSALS:
            sheet.reject(row, first.detail)
        outcomes[0] = Refusal("malformed", odd[row]) if row in odd else first
        found.add_raw(sheet.lines[row], json_to_keep(event), None, outcomes)
    sheet.check_odd_rows()
    sheet.so_far.odd_rows += len(odd)
    return found
