"""Cases from a file of any format, a folder of such files, or a pattern of file names."""

from __future__ import annotations

import glob
import re
from collections.abc import Sequence
from pathlib import Path

import orjson

from streamscan.base.errors import InputError, Refusal
from streamscan.base.models import json_to_keep
from streamscan.cases.case import STREAMS, Case
from streamscan.readers.files.casefile import CaseFile, ContentIds
from streamscan.readers.files.denominators import denominators
from streamscan.readers.files.lacking import lacking_for_rules, unread_streams
from streamscan.readers.files.message_files import (
    batch_miscounts,
    feed_for_file,
    feed_of,
    file_format,
    named_feed,
    payloads,
)
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.satscan import sheets
from streamscan.readers.files.tables.case_table import case_sheet, table_events
from streamscan.readers.files.tables.diseases import MOST_STREAMS
from streamscan.readers.files.tables.moments import date_order, moments
from streamscan.readers.files.tables.plain_counts import plain_cases
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import WARNING, InMemory, Source, read_bytes
from streamscan.readers.messages.events import COORDINATES
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.settings import FeedSettings
from streamscan.readers.messages.values import scalar

_LOOSE_DATE = re.compile(rb'"(?:time|date|updated)"\s*:\s*"\s*(\d\d?[-/.]\d\d?[-/.]\d{2,4})', re.IGNORECASE)
_ROW_REFUSALS = ("unknown_region", "missing_region", "missing_time", "future_time")
"""Rows that are sound as rows. Any other fault, in many rows, means that the table needs mending."""


def read_cases(
    path: Source, parser: Parser, *, now: float, options: ReadOptions | None = None, lasting_ids: bool = True
) -> CaseFile:
    """Raises InputError for a file that cannot be read. A row or message that cannot count is in `refused`.

    Without `lasting_ids`, the cases must not be sent, or meet those of another reading.
    """
    options = options or ReadOptions()
    found = CaseFile(
        parser.calendar,
        replaces_as_of=round(now * 1000) if options.replace_counts else 0,
        redacted=parser.redacted,
    )
    paths = files_at(path)
    lasting_ids |= len(paths) > 1
    by_source: dict[str, list[Case]] = {}
    for each in paths:
        data = read_bytes(each)
        if len(data) < 100 and not data.strip():
            if len(paths) == 1:
                raise InputError("is empty", each)
            found.notes.append(f"{Path(each).name}: is empty")
            continue
        earlier, first_case = len(found.refused), len(found.cases)
        form = file_format(data, each, options, parser.settings)
        if form == "table":
            feed = named_feed(options, parser.settings) if options.feed else None
            sheet = case_sheet(each, data, parser, _for_tables_of(feed, options), found.notes)
            _read_table(sheet, parser, now, found, lasting_ids, feed)
        elif form in ("cas", "satscan", "flexscan"):
            sheet = sheets.case_sheet(each, parser.covariates, options, found.notes, data)
            _read_table(sheet, parser, now, found, lasting_ids)
            if "expected" in sheet.header:
                found.denominators = denominators(
                    sheet, "expected", parser.matcher, parser.regions, parser.calendar, ()
                )
        else:
            _read_messages(form, data, Path(each), parser, now, options, found)
        # FHIR's Patients may be in another file than their Encounters.
        by_source.setdefault(Path(path if form == "fhir" else each).name, []).extend(found.cases[first_case:])
        if len(paths) > 1:
            found.refused[earlier:] = [
                (line, Refusal(refusal.reason, f"{refusal.detail} (in {Path(each).name})"))
                for line, refusal in found.refused[earlier:]
            ]
    found.notes += [f"{Path(path).name}: {note}" for note in parser.notes()]
    for name, cases in by_source.items():
        found.notes += [f"{WARNING}{name}: {note}" for note in lacking_for_rules(cases, parser)]
    found.notes = list(dict.fromkeys(found.notes))
    _check_span(found.cases, parser, path)
    _check_streams(found.cases, path)
    return found


def files_at(path: Source) -> Sequence[Source]:
    if isinstance(path, InMemory):
        return [path]
    path = Path(path)
    if path.is_dir():
        found = [each for each in path.iterdir() if not each.name.startswith((".", "~$"))]
    elif not path.exists() and any(mark in str(path) for mark in "*?["):
        found = [Path(name) for name in glob.glob(str(path))]
    else:
        return [path]
    if not (found := sorted(each for each in found if each.is_file())):
        raise InputError("holds no files" if path.is_dir() else "matches no files", path)
    return found


def _for_tables_of(feed: FeedSettings | None, options: ReadOptions) -> ReadOptions:
    own = feed.model_dump(include={"date_order", "encoding"}, exclude_none=True) if feed else {}
    return options.model_copy(update=own)


def _read_table(
    sheet: Sheet,
    parser: Parser,
    now: float,
    found: CaseFile,
    lasting_ids: bool,
    feed: FeedSettings | None = None,
) -> None:
    times = parser.times(feed)
    odd = sheet.odd = {}
    events = table_events(sheet, parser, lasting_ids=lasting_ids)
    if feed and feed.facility:
        named = events.columns.get("facility") or [""] * len(sheet.rows)
        events.columns["facility"] = [facility or feed.facility for facility in named]
    if not odd and sheet.find("id") is None and (cases := plain_cases(events, parser, times, now)):
        return found.add(*cases)
    for row, event in events:
        outcomes = parser.outcomes(event, "", now, times)
        if isinstance(first := outcomes[0], Case):
            found.add(first)
            if row in odd:
                place = f"{Path(sheet.path).name}, line {sheet.lines[row]}"
                found.notes.append(f"{WARNING}{place}: {odd[row]}; it was taken as not known")
            continue
        if isinstance(first, Refusal) and first.reason not in _ROW_REFUSALS:
            sheet.reject(row, first.detail)
        outcomes[0] = Refusal("malformed", odd[row]) if row in odd else first
        found.add_raw(sheet.lines[row], json_to_keep(event), None, outcomes)
    sheet.check_odd_rows()


def _read_messages(
    form: str, data: bytes, path: Path, parser: Parser, now: float, options: ReadOptions, found: CaseFile
) -> None:
    messages = list(payloads(form, data, path, options, found.notes))
    feed = feed_of(form, messages[0][1] if messages else b"", path, options, parser.settings)
    if form == "json" and feed is None:
        options = _date_order(messages, path, options)
    reading = feed_for_file(form, feed, options)
    ids = ContentIds()
    for line, payload in messages:
        events = parser.events(payload, reading)
        if not found.unread_streams and (warning := unread_streams(events, options)):
            found.unread_streams = warning
            found.notes.append(f"{WARNING}{path.name}: {warning}")
        unnamed = [each for each in events if isinstance(each, dict) and scalar(each.get("id")) is None]
        for event in unnamed:
            filled = {key: value for key, value in event.items() if scalar(value) is not None}
            if scalar(event.get("region")) is None:  # No id may be made from an address.
                filled = {key: value for key, value in filled.items() if key not in COORDINATES}
            event["id"] = ids.next(_canonical(filled) or payload)
        if reading == feed and not unnamed:
            found.add_raw(line, payload, feed, parser.cases(events, source="", now=now, feed=reading))
            continue
        for each in events:
            results = parser.cases([each], source="", now=now, feed=reading)
            if len(results) == 1 and isinstance(results[0], Case):
                found.add(results[0])
            elif feed is None and form == "json" and isinstance(each, dict):
                found.add_raw(line, _canonical(each) or payload, None, results)
            elif results:
                found.add_raw(line, payload, feed, results)
    if form == "hl7":
        found.notes += [f"{WARNING}{path.name}: {detail}" for detail in batch_miscounts(data)]


def _canonical(event: dict[str, object]) -> bytes | None:
    try:
        return json_to_keep(event, option=orjson.OPT_SORT_KEYS)
    except orjson.JSONEncodeError:  # Nested deeper than can be written, though not than can be read.
        return None


def _check_span(cases: list[Case], parser: Parser, path: Source) -> None:
    if not (times := [case.time for case in cases if case.is_dated]):
        return
    calendar, limit = parser.calendar, parser.settings.limits.periods
    first, last = calendar.period_at(min(times)), calendar.period_at(max(times))
    if last - first >= limit:
        span = f"from {calendar.label(first)} to {calendar.label(last)}"
        raise InputError(
            f"its dates run {span}, more than the limit of {limit:,} periods; is one mistyped?", path
        )


def _check_streams(cases: list[Case], path: Source) -> None:
    streams = {name for case in cases if case.labels for name in case.labels.get(STREAMS, ())}
    if len(streams) > MOST_STREAMS:
        raise InputError(f"names more than {MOST_STREAMS:,} streams; does their column hold free text?", path)


def _date_order(messages: list[tuple[int, bytes]], path: Path, options: ReadOptions) -> ReadOptions:
    """The lines of a file of events settle each other's order of day and month, as the rows of a table do."""
    dated = [(line, text.decode()) for line, payload in messages for text in _LOOSE_DATE.findall(payload)]
    if not dated:
        return options
    sheet = Sheet(path, ["date"], [[text] for _, text in dated], [line for line, _ in dated], options, [])
    order = date_order(sheet, [0])
    if order is None:
        moments(sheet, 0, sheet.cells(0), None)
    return options.model_copy(update={"date_order": order})
