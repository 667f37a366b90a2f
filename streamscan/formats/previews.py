"""The messages or rows of a file with their free text, for trying out rules. No map is needed."""

from __future__ import annotations

from collections.abc import Iterator

from streamscan.errors import Refusal
from streamscan.feeds.events import Event
from streamscan.feeds.parser import Parser
from streamscan.formats.case_table import table_events
from streamscan.formats.message_files import feed_for_file, feed_of, file_format, payloads
from streamscan.formats.options import ReadOptions
from streamscan.formats.table import read_sheet
from streamscan.formats.text import Source


def read_events(
    path: Source, data: bytes, parser: Parser, options: ReadOptions
) -> Iterator[tuple[int, Event | Refusal]]:
    """Each with its line number."""
    form = file_format(data, path, options, parser.settings)
    if form not in ("json", "hl7", "fhir"):
        sheet = read_sheet(path, [("complaint", *parser.rules.fields)], options, [], data)
        yield from zip(sheet.lines, table_events(sheet, None, parser), strict=True)
        return
    messages = list(payloads(form, data, path, options, []))
    feed = feed_of(form, messages[0][1] if messages else b"", path, options, parser.settings)
    for line, payload in messages:
        for event in parser.events(payload, feed_for_file(form, feed, options)):
            yield line, event
