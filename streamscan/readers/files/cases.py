"""Cases from a file of any format, a folder of such files, or a pattern of file names."""

from __future__ import annotations

import glob
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from streamscan.base.errors import InputError
from streamscan.readers.files.casefile import CaseFile, FileSource
from streamscan.readers.files.denominators import denominators
from streamscan.readers.files.lacking import Lacking
from streamscan.readers.files.message_cases import read_messages
from streamscan.readers.files.message_files import (
    file_format,
    named_feed,
)
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.satscan import sheets
from streamscan.readers.files.tables.case_parts import case_parts
from streamscan.readers.files.tables.choosing import RowChoice
from streamscan.readers.files.tables.columns import PLACED, candidates
from streamscan.readers.files.tables.diseases import MOST_STREAMS
from streamscan.readers.files.tables.json_tables import (
    EmptyTable,
    is_one_object,
    json_header,
    looks_like_json,
)
from streamscan.readers.files.tables.moments import DATED
from streamscan.readers.files.tables.opening import is_typed
from streamscan.readers.files.tables.repeats import UnclearRepeats
from streamscan.readers.files.tables.table_cases import read_table
from streamscan.readers.files.text import (
    WARNING,
    InMemory,
    Source,
    decode,
    read_bytes,
    read_start,
    rereadable,
)
from streamscan.readers.messages.events import COORDINATES
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.settings import FeedSettings
from streamscan.readers.messages.values import field_key


def read_cases(
    path: Source,
    parser: Parser,
    *,
    now: float,
    options: ReadOptions | None = None,
    lasting_ids: bool = True,
    into: CaseFile | None = None,
) -> CaseFile:
    """Raises InputError for a file that cannot be read. A row or message that cannot count is in `refused`.

    Without `lasting_ids`, the cases must not be sent, or meet those of another reading.
    """
    options, file, paths = options or ReadOptions(), into or CaseFile(parser=parser), files_at(path)
    file.replaces_as_of = round(now * 1000) if options.replace_counts else 0
    lacking: dict[str, Lacking] = defaultdict(Lacking)
    for each in map(rereadable, paths):
        start, is_large = read_start(each) if file.reads_in_parts else (read_bytes(each), False)
        if len(start) < 100 and not start.strip() and not is_large:
            if len(paths) == 1:
                raise InputError("is empty", each)
            file.notes.append(f"{Path(each).name}: is empty")
            continue
        form = file_format(start, each, options, parser.settings)
        is_streamed = (
            is_large
            and form == "table"
            and not (
                is_typed(start) or looks_like_json(start[:1000].decode(errors="ignore").lstrip("\ufeff"))
            )
        )
        data = None if is_streamed else read_bytes(each) if is_large else start
        # FHIR's Patients may be in another file than their Encounters.
        file.source = FileSource(
            Path(each).name, len(paths) > 1, lacking[Path(path if form == "fhir" else each).name]
        )
        try:
            _read_one(form, each, data, now, options, file, lasting_ids or len(paths) > 1)
        except EmptyTable as empty:
            file.notes.append(f"{Path(each).name}: {empty.cause}")
    file.notes += [f"{Path(path).name}: {note}" for note in parser.notes()]
    file.notes += [
        f"{WARNING}{name}: {note}" for name, own in lacking.items() for note in own.warnings(parser)
    ]
    file.notes = list(dict.fromkeys(file.notes))
    _check_span(file, path)
    if len(file.census.streams) > MOST_STREAMS:
        raise InputError(f"names more than {MOST_STREAMS:,} streams; does their column hold free text?", path)
    return file


def _read_one(
    form: str,
    path: Source,
    data: bytes | None,
    now: float,
    options: ReadOptions,
    file: CaseFile,
    lasting_ids: bool,
) -> None:
    parser = file.parser
    feed = named_feed(options, parser.settings) if options.feed else None

    def as_a_table(into: CaseFile) -> bool:
        own = _for_tables_of(feed, options)
        parts = case_parts(path, data, parser, own, into.notes, in_parts=into.reads_in_parts)
        return read_table(parts, parser, now, into, lasting_ids=lasting_ids, feed=feed)

    if (
        data is None
        or form == "table"
        or (form == "json" and _is_table(path, data, options, file, as_a_table))
    ):
        as_a_table(file)
    elif form in ("cas", "satscan", "flexscan"):
        sheet = sheets.case_sheet(path, parser.covariates, options, file.notes, data)
        read_table(lambda: iter([RowChoice(options).of(sheet)]), parser, now, file, lasting_ids=lasting_ids)
        if "expected" in sheet.header:
            file.denominators = denominators(
                sheet, "expected", parser.matcher, parser.regions, parser.calendar, ()
            )
    else:
        if options.where:
            file.notes.append(
                f"{WARNING}{Path(path).name}: --where is for tables, so all its messages were read"
            )
        for part in read_messages(form, data, Path(path), now, options, file):
            file.take(part, may_repeat=True, is_table=False)


def _is_table(
    path: Source, data: bytes, options: ReadOptions, file: CaseFile, as_a_table: Callable[[CaseFile], bool]
) -> bool:
    """Of JSON. Records that are sound as events stay so, and keep their ids, unless that would add up too much."""
    parser, notes = file.parser, file.notes
    if options.format or any(feed.fields and feed.format == "json" for feed in parser.settings.feed):
        return False
    text = decode(data, path, options.encoding, [])
    if not (names := json_header(text, path, options, notes)):
        return False
    keys = set(map(field_key, names))
    read = {role: candidates(names, role, options)[:1] for role in (*PLACED, *DATED, "count")}
    if not any(read[role] for role in DATED):
        return not keys & {*DATED, "deleted"} and bool(read["region"] or options.column)
    if is_one_object(text) and any(read[role] for role in PLACED):
        return True
    is_other = {role: bool(found) and field_key(names[found[0]]) != role for role, found in read.items()}
    lacks_own_names = not keys & {"date", "time"} or (is_other["region"] and not keys & COORDINATES)
    if lacks_own_names or is_other["count"] or (is_other["date"] and options.named("date")) or options.where:
        return True
    if "count" not in keys or "id" in keys:
        return False
    try:
        return as_a_table(CaseFile(parser=parser))
    except UnclearRepeats as doubt:
        if "time" not in keys:
            raise
        notes.append(f"{WARNING}{Path(path).name}: each event was counted, although {doubt.cause}")
        return False
    except InputError:
        return False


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
    own = (
        feed.model_dump(include={"date_order", "encoding", "daily_ids"}, exclude_defaults=True)
        if feed
        else {}
    )
    return options.model_copy(update=own)


def _check_span(file: CaseFile, path: Source) -> None:
    if not (days := file.census.days):
        return
    calendar, limit = file.calendar, file.parser.settings.limits.periods
    first, last = (calendar.period_at(calendar.start_of_day(day)) for day in (min(days), max(days)))
    if last - first >= limit:
        span = f"from {calendar.label(first)} to {calendar.label(last)}"
        raise InputError(
            f"its dates run {span}, more than the limit of {limit:,} periods; is one mistyped?", path
        )
