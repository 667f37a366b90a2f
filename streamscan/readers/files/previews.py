"""The messages or rows of a file with their free text, for trying out rules. No map is needed."""

from __future__ import annotations

from collections.abc import Iterator

from streamscan.readers.files.message_files import feed_for_file, feed_of, file_format, payloads
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.case_table import table_events
from streamscan.readers.files.tables.opening import read_sheet
from streamscan.readers.files.text import Source
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.reading import Miscount, Read, is_rider


def read_events(
    path: Source, data: bytes, parser: Parser, options: ReadOptions
) -> Iterator[tuple[int, Read]]:
    """Each with its line number."""
    form = file_format(data, path, options, parser.settings)
    if form not in ("json", "hl7", "fhir"):
        sheet = read_sheet(path, [("complaint", *parser.rules.fields)], options, [], data)
        events = table_events(sheet, parser, None, None)
        yield from ((sheet.lines[row], event) for row, event in events)
        return
    messages = list(payloads(form, data, path, options, []))
    feed = feed_of(form, messages[0][1] if messages else b"", path, options, parser.settings)
    for line, payload in messages:
        for event in _with_their_findings(parser.events(payload, feed_for_file(form, feed, options))):
            yield line, event


def _with_their_findings(events: list[Read]) -> list[Read]:
    """An Encounter is shown with the Conditions of its bundle."""
    messages: list[Read] = []
    for event in events:
        if not (isinstance(event, dict) and is_rider(event)):
            messages += [] if isinstance(event, Miscount) else [event]
        elif messages and isinstance(last := messages[-1], dict) and not event.get("deleted"):
            for name in ("diagnoses", "diagnosis_text"):
                last[name] = [*last.get(name, ()), *event.get(name, ())]
    return messages
