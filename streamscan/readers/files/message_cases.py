"""From a file's messages to its cases, and to the records from which a worker gets the same."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeGuard

import orjson

from streamscan.base.models import json_to_keep
from streamscan.cases.case import Case
from streamscan.readers.files.casefile import CaseFile, ContentIds, FilePart
from streamscan.readers.files.lacking import unread_streams
from streamscan.readers.files.message_files import batch_miscounts, feed_for_file, feed_of, payloads
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.moments import date_order, moments
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import WARNING
from streamscan.readers.messages.events import COORDINATES
from streamscan.readers.messages.parser import Outcome
from streamscan.readers.messages.reading import OWN, Event, Own, Read
from streamscan.readers.messages.settings import FeedSettings
from streamscan.readers.messages.values import field_key, scalar

_OUTCOMES_AT_ONCE = 20_000
_LOOSE_DATE = re.compile(rb'"(?:time|date|updated)"\s*:\s*"\s*(\d\d?[-/.]\d\d?[-/.]\d{2,4})', re.IGNORECASE)


def read_messages(
    form: str, data: bytes, path: Path, now: float, options: ReadOptions, file: CaseFile
) -> Iterator[FilePart]:
    """A message goes as it is if a worker would read it alike. Else its cases go as events."""
    parser, found = file.parser, FilePart()
    messages = list(payloads(form, data, path, options, file.notes))
    feed = feed_of(form, messages[0][1] if messages else b"", path, options, parser.settings)
    if form == "json" and feed is None:
        options = _date_order(messages, path, options)
    reading = feed_for_file(form, feed, options)
    ids = ContentIds()
    for line, payload in messages:
        if len(found.outgoing) + len(found.refused) >= _OUTCOMES_AT_ONCE:
            yield found
            found = FilePart()
        events = parser.events(payload, reading)
        if not file.unread_streams and (warning := unread_streams(events, options)):
            file.unread_streams = warning
            file.notes.append(f"{WARNING}{path.name}: {warning}")
        given = _give_ids(events, ids, payload)
        if reading == feed and not given:
            found.add_raw(line, payload, feed, parser.cases(events, source="", now=now, feed=reading))
            continue
        written: list[Event] = []
        rest: list[Outcome] = []
        for place, event in enumerate(events):
            results = parser.cases([event], source="", now=now, feed=reading)
            if len(results) == 1 and isinstance(results[0], Case):
                found.add(results[0])
            elif _is_json_event(event):  # In the whole line, its neighbours would count again.
                if feed and not written:
                    written = parser.documents(payload, reading)
                document = written[place] if feed else event
                found.add_raw(line, _encoded(_alone(document, given.get(place), feed), feed), feed, results)
            else:
                rest += results
        if rest:
            found.add_raw(line, payload if form == "hl7" else _encoded(payload.decode(), feed), feed, rest)
    if form == "hl7":
        file.notes += [f"{WARNING}{path.name}: {detail}" for detail in batch_miscounts(data)]
    yield found


def _is_json_event(event: Read) -> TypeGuard[Event]:
    return isinstance(event, dict) and not isinstance(event.get(OWN), Own)


def _give_ids(events: Sequence[Read], ids: ContentIds, payload: bytes) -> dict[int, str]:
    """To those that have none. Returns them by the event's place."""
    given = {}
    for place, event in enumerate(events):
        if isinstance(event, dict) and scalar(event.get("id")) is None:
            filled = {key: value for key, value in event.items() if scalar(value) is not None}
            if scalar(event.get("region")) is None:  # No id may be made from an address.
                filled = {key: value for key, value in filled.items() if key not in COORDINATES}
            given[place] = ids.next(_canonical(filled) or payload)
            event["id"] = given[place]
    return given


def _canonical(event: Event) -> bytes | None:
    try:
        return json_to_keep(event, option=orjson.OPT_SORT_KEYS)
    except orjson.JSONEncodeError:  # Nested deeper than can be written, though not than can be read.
        return None


def _alone(document: Event, id: str | None, feed: FeedSettings | None) -> str:
    """A refused event, with the id that it was given where its feed looks for one, unless other fields lie there."""
    paths = {field_key(name): path for name, path in feed.fields.items()} if feed else {}
    key = paths.get("id", "id")  # A whole path may be a key.
    if id and not (document.get(key) and isinstance(document[key], dict | list)):
        document = document | {key: id}
    written = [document] if "resourceType" in document else document  # Outside a list it would be FHIR.
    try:
        return json.dumps(written, ensure_ascii=False, separators=(",", ":"))
    except RecursionError:
        return "null"


def _encoded(text: str, feed: FeedSettings | None) -> bytes:
    """JSON as its feed takes it, with escapes for what the encoding lacks."""
    if feed is None or feed.encoding is None:
        return text.encode()
    encoding = feed.encoding

    def spelled(found: re.Match[str]) -> str:
        if found[0].encode(encoding, "replace").decode(encoding) == found[0]:
            return found[0]
        is_malformed = found[0].startswith("\\")  # An escape after a stray backslash would mend it.
        return "\\?" if is_malformed else json.dumps(found[0])[1:-1]

    return re.sub(r"\\.|[^\0-\x7f]", spelled, text).encode(encoding, "replace")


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
