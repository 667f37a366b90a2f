"""Rewrites a record with hashes in place of its street addresses. It gives the same cases as before."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import orjson

from streamscan.base.errors import Refusal
from streamscan.readers.messages.addresses import ADDRESS_FIELDS
from streamscan.readers.messages.fhir.resources import street_lines
from streamscan.readers.messages.hl7.adt import home_street
from streamscan.readers.messages.hl7.syntax import Hl7Message, message_spans, narrowed
from streamscan.readers.messages.paths import follow, hl7_path
from streamscan.readers.messages.reading import Source
from streamscan.readers.messages.values import field_key

Hasher = Callable[[Mapping[str, Any]], str | None]

_HL7_ADDRESSES = ("PID-11", "NK1-4", "NK1-32", "GT1-5", "IN1-19")
"""The patient's, and those of the next of kin, the guarantor and the insured, who often share it."""
_HL7_STREETS = [f"{field}.{component}" for field in _HL7_ADDRESSES for component in (1, 2)]
_UNREADABLE_HL7 = b"MSH|^~\\&|withheld\r"
_FHIR_LINES = ("line", "text")


def redacted_hl7(payload: bytes, source: Source, hasher: Hasher) -> bytes:
    """A message that cannot be read gives way to one that is refused too."""
    recoded = narrowed(payload)
    payload = recoded or payload
    spans, own = message_spans(payload), _own_paths(source)
    places = [hl7_path(path) for path in (*_HL7_STREETS, *own.values())]
    encoding = source.feed.encoding if source.feed else None
    pieces = [payload[: spans[0][0]]]
    for start, end in spans:
        try:
            message = Hl7Message(payload[start:end], encoding, recoded=recoded is not None)
        except Refusal:
            pieces.append(_UNREADABLE_HL7)
            continue
        fields = {"address": home_street(message)} | {name: message.at(path) for name, path in own.items()}
        pieces.append(message.overwritten(places, hasher(fields) or ""))
    whole = b"".join(pieces)
    return whole.decode().encode("utf-16") if recoded else whole


def redacted_json(document: Any, source: Source, hasher: Hasher) -> bytes:
    """Of events or of FHIR. It changes the document."""
    orjson.dumps(document)  # What is not too deep for this is not too deep to walk.
    own, writes = _own_paths(source), []
    for item in _objects(document):
        kind = item.get("resourceType")
        fields = {field_key(name): value for name, value in item.items()}
        root = {kind: item} if type(kind) is str else item
        mapped = {name: found for name, path in own.items() if (found := follow(root, path))}
        slots = [(item, name) for name in item if field_key(name) in ADDRESS_FIELDS]
        slots += [slot for name in mapped for slot in _slots(root, own[name])]
        if slots:
            writes.append((slots, hasher(fields | mapped)))
        writes += _fhir_writes(item, hasher)
    # The outer object has all of an address whose parts lie at several depths, so it writes last.
    for slots, hashed in reversed(writes):
        for holder, key in slots:
            holder[key] = _overwritten(holder[key], hashed or "")
    return orjson.dumps(document)


def _own_paths(source: Source) -> dict[str, str]:
    return {name: path for name, path in source.fields.items() if name in ADDRESS_FIELDS}


def _fhir_writes(item: dict[str, Any], hasher: Hasher) -> Iterator[tuple[list[tuple[Any, Any]], str | None]]:
    """A narrative and the extensions of a line repeat the address."""
    if "resourceType" in item and type(item.get("text")) is dict:
        del item["text"]
    for name in (name for name in item if field_key(name) in ADDRESS_FIELDS):
        for address in item[name] if type(item[name]) is list else [item[name]]:
            if type(address) is dict:
                address.pop("_line", None)
                slots = [(address, key) for key in _FHIR_LINES if key in address]
                yield slots, hasher({"address": street_lines(address)})


def _objects(value: Any) -> Iterator[dict[str, Any]]:
    if type(value) is dict:
        yield value
    if type(value) in (dict, list):
        for inner in value.values() if type(value) is dict else value:
            yield from _objects(inner)


def _slots(value: Any, path: str) -> Iterator[tuple[Any, Any]]:
    """The holders and keys of what `follow` finds, in any letter case."""
    step, _, rest = path.partition(".")
    if type(value) is dict:
        if path in value:
            yield value, path
        keys: list[Any] = [key for key in value if field_key(key) == field_key(step)]
    elif type(value) is list and step.isdecimal():
        keys = [int(step)] if int(step) < len(value) else []
    else:
        keys = []
        for item in value if type(value) is list else ():
            yield from _slots(item, path)
    for key in keys:
        yield from _slots(value[key], rest) if rest else [(value, key)]


def _overwritten(value: Any, text: str) -> Any:
    """An object may hold the region too, so only its street is replaced."""
    if type(value) is list:
        return [_overwritten(item, text) for item in value]
    return value if value is None or type(value) is dict else text
