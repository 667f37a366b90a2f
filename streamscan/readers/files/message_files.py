"""Files of messages, cut into the payloads that a feed would push."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import islice

from streamscan.base.errors import InputError
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.opening import is_typed
from streamscan.readers.files.text import Source, decode, some, suffix, wide_encoding
from streamscan.readers.messages.events import COMMON_FIELDS
from streamscan.readers.messages.hl7.syntax import message_spans, miscounts, starts_like_hl7
from streamscan.readers.messages.parser import detect_format
from streamscan.readers.messages.settings import FeedSettings, IntakeSettings

Payloads = Iterator[tuple[int, bytes]]
"""Each with its line number."""

_SHORTEST_MESSAGE, _MOST_SCRAPS = 20, 10_000
_BETWEEN = re.compile(r"[\s,\x1e]*")


def file_format(data: bytes, path: Source, options: ReadOptions, settings: IntakeSettings) -> str:
    """A feed's format is that of its messages. Its folder may hold tables too."""
    if options.format or not options.feed:
        return options.format or _detected_format(data, path)
    feed, detected = named_feed(options, settings), _detected_format(data, path)
    is_table = detected in ("table", "cas") and feed.folder is not None
    return detected if is_table or feed.format == "any" else feed.format


def _detected_format(data: bytes, path: Source) -> str:
    if suffix(path) == ".cas":
        return "cas"
    if is_typed(data):
        return "table"
    start = data[:65536].decode(wide_encoding(data) or "utf-8", "ignore").lstrip("\ufeff")
    if starts_like_hl7(start.encode()) or suffix(path) == ".hl7":
        return "hl7"
    if re.match(r"[\s\x1e]*(\{|\[\s*[{\[\]])", start) or suffix(path) in (".json", ".jsonl", ".ndjson"):
        return detect_format(start.encode())
    return "table"


def named_feed(options: ReadOptions, settings: IntakeSettings) -> FeedSettings:
    for feed in settings.feed:
        if feed.name == options.feed:
            return feed
    known = some(feed.name for feed in settings.feed) or "none"
    raise InputError(f"--feed {options.feed!r} is not a feed of the configuration, which has: {known}")


def feed_of(
    form: str, first: bytes, path: Source, options: ReadOptions, settings: IntakeSettings
) -> FeedSettings | None:
    """The feed asked for, or the only one of this format. A JSON feed must map keys that the file has."""
    if options.feed:
        return named_feed(options, settings)
    fitting = [
        feed for feed in settings.feed if feed.format == form and (form != "json" or _maps(feed, first))
    ]
    if len(fitting) > 1:
        raise InputError(
            f"fits the feeds {some(feed.name for feed in fitting)}; pick one with --feed (for `check`, --feed-name)",
            path,
        )
    return fitting[0] if fitting else None


def _maps(feed: FeedSettings, payload: bytes) -> bool:
    keys = {path.split(".")[0] for path in feed.fields.values()} - COMMON_FIELDS
    return any(re.search(rb'"%s[^"]*"\s*:' % re.escape(key.encode()), payload) for key in keys)


def feed_for_file(form: str, feed: FeedSettings | None, options: ReadOptions) -> FeedSettings | None:
    """The feed's settings, overridden by what the options say of this file."""
    changes: dict[str, object] = {"date_order": options.date_order} if options.date_order else {}
    if options.test_messages and form != "json":
        changes["test_messages"] = True
    if options.daily_ids and form == "json":
        changes["daily_ids"] = True
    if form == "hl7" and options.encoding:
        changes["encoding"] = options.encoding
    elif form != "hl7" and feed is not None and feed.encoding not in (None, "utf-8"):
        changes["encoding"] = None  # The file's text has been decoded already.
    if not changes:
        return feed
    feed = feed or FeedSettings.model_validate({"name": "file", "topic": "file", "format": form})
    return feed.model_copy(update=changes)


def payloads(form: str, data: bytes, path: Source, options: ReadOptions, notes: list[str]) -> Payloads:
    """A file of scraps is refused as a whole, since each would become a dead letter of hundreds of bytes."""
    found = (
        _hl7_messages(data)
        if form == "hl7"
        else _json_documents(decode(data, path, options.encoding, notes), path)
    )
    scraps = 0
    for line, payload in found:
        if len(payload) < _SHORTEST_MESSAGE:
            scraps += 1
        if scraps > _MOST_SCRAPS:
            cause = f"over {_MOST_SCRAPS:,} of its parts are too short to be messages, so none of it was read"
            raise InputError(f"{cause}; remove those parts", path, line)
        yield line, payload


def batch_miscounts(data: bytes) -> list[str]:
    data = _narrow(data)
    return [detail for _, detail in miscounts(data, [start for start, _ in message_spans(data)])]


def _narrow(data: bytes) -> bytes:
    wide = wide_encoding(data)
    return data.decode(wide, "replace").encode() if wide else data


def _hl7_messages(data: bytes) -> Payloads:
    """Each message stays in its own character set."""
    wide, data = wide_encoding(data), _narrow(data)
    if not data.strip():
        return
    line, counted_to = 1, 0
    for start, end in message_spans(data):
        passed = data[counted_to:start]
        line += passed.count(b"\n") + passed.count(b"\r") - passed.count(b"\r\n")
        counted_to = start
        message = data[start:end]
        yield line, message.decode().encode("utf-16") if wide else message


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r"(?m)^.*", text))


def _json_documents(text: str, path: Source) -> Payloads:
    """JSON Lines, an array, or documents spread over several lines."""
    filled = [line.strip(" \t\x1e,") for line in islice(_lines(text), 1000) if line.strip()]
    whole = sum(line.startswith("{") and line.endswith("}") for line in filled)
    if not text.lstrip().startswith("[") and whole * 2 >= len(filled) and filled[:1] != ["{"]:
        for number, line in enumerate(_lines(text), 1):
            if line.strip():
                yield number, line.strip(" \t\x1e,").encode()
        return
    position = counted_to = len(text) - len(text.lstrip())
    number = text.count("\n", 0, position) + 1
    end = len(text.rstrip())
    if text.startswith("[", position):
        if text[end - 1] != "]":
            raise InputError(
                "the JSON array is not closed; was the file cut short?", path, text.count("\n") + 1
            )
        position, end = position + 1, end - 1
    decoder = json.JSONDecoder()
    while (position := _BETWEEN.match(text, position).end()) < end:  # type: ignore[union-attr]
        number += text.count("\n", counted_to, position)
        counted_to = position
        try:
            _, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise InputError(
                f"not JSON: {error.msg.lower()} at column {error.colno}", path, error.lineno
            ) from None
        except (RecursionError, ValueError):
            raise InputError(
                "the JSON is nested too deeply or holds an enormous number", path, number
            ) from None
        yield number, text[counted_to:position].encode()
