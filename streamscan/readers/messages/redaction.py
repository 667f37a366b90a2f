"""Rewrites a record with hashes in place of its street addresses. It gives the same cases as before."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import orjson

from streamscan.base.errors import Refusal
from streamscan.base.models import json_to_keep
from streamscan.readers.messages.addresses import ADDRESS_FIELDS, may_hold_an_address
from streamscan.readers.messages.events import tidy_keys
from streamscan.readers.messages.fhir.resources import street_lines
from streamscan.readers.messages.hl7.adt import home_street
from streamscan.readers.messages.hl7.syntax import Hl7Message, message_spans, narrowed
from streamscan.readers.messages.paths import follow, hl7_path
from streamscan.readers.messages.reading import Source
from streamscan.readers.messages.values import field_key

Hasher = Callable[[Mapping[str, Any]], str | None]
Slot = tuple[Any, Any]
"""An object or a list, and a key of it."""
SlotId = tuple[int, Any]
"""A slot by the `id` of its holder, for a set."""

WITHHELD = b"withheld, since it cannot be read and may hold an address"
"""Stands in for a record whose addresses cannot be replaced. Intake refuses it."""

_HL7_ADDRESSES = ("PID-11", "NK1-4", "NK1-32", "GT1-5", "IN1-19")
"""The patient's, and those of the next of kin, the guarantor and the insured, who often share it."""
_HL7_STREETS = [f"{field}.{component}" for field in _HL7_ADDRESSES for component in (1, 2)]
_UNREADABLE_HL7 = b"MSH|^~\\&|withheld\r"
_NOT_THE_STREET = frozenset(
    {"use", "type", "period", "city", "district", "state", "country", "postalcode", "postal_code", "zip"}
)
"""What stays of an object that holds an address."""


def redacted_hl7(payload: bytes, source: Source, hasher: Hasher) -> bytes:
    """A message that cannot be read gives way to one that is refused too."""
    recoded = narrowed(payload)
    payload = recoded or payload
    spans, own = message_spans(payload), _own_paths(source)
    needed = {hl7_path(path) for name, path in source.fields.items() if not _is_a_part(name)}
    places = [place for place in map(hl7_path, (*_HL7_STREETS, *own.values())) if place not in needed]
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
    takes_only_events = source.feed is not None and source.feed.format == "json"
    for item in document if type(document) is list else [document]:
        if type(item) is dict and (takes_only_events or "resourceType" not in item):
            _redact_event(item, source, hasher)
        else:
            _redact_fhir(item, source, hasher)
    if encoding := source.feed and source.feed.encoding:  # It may lack characters that came as escapes.
        return json.dumps(document, separators=(",", ":")).encode(encoding)
    return json_to_keep(document)


def _redact_event(event: dict[str, Any], source: Source, hasher: Hasher) -> None:
    """Every part of the address becomes the hash of the whole, so any of them gives it again."""
    own = _own_paths(source)
    hashed = hasher(tidy_keys(event) | {name: follow(event, path) for name, path in own.items()})
    needed = _other_slots(event, source)
    needed |= {
        (id(event), name) for name in event if field_key(name) in source.wanted and not _is_a_part(name)
    }
    slots = [slot for path in own.values() for slot in _slots(event, path)]
    slots += [(item, name) for item in _objects(event) for name in item if may_hold_an_address(name)]
    for slot in slots:
        _overwrite(slot, hashed or "", needed)


def _redact_fhir(document: Any, source: Source, hasher: Hasher) -> None:
    """Each address gets its own hash. A narrative repeats the address, and is dropped."""
    own = _own_paths(source)
    needed: set[SlotId] = set()
    writes: list[tuple[Slot, str | None]] = []
    for item in _objects(document):
        if "resourceType" in item and type(item.get("text")) is dict:
            del item["text"]
        root = {str(item.get("resourceType")): item}
        mapped = {name: found for name, path in own.items() if (found := follow(root, path))}
        for name in filter(may_hold_an_address, item):
            addresses = item[name]
            slots: list[Slot] = [(item, name)]
            if type(addresses) is list:
                slots = [(addresses, i) for i in range(len(addresses))]
            for holder, key in slots:
                lines = street_lines(holder[key]) if type(holder[key]) is dict else holder[key]
                writes.append(((holder, key), hasher({"address": lines} | mapped)))
        writes += [(slot, hasher(mapped)) for name in mapped for slot in _slots(root, own[name])]
        needed |= _other_slots(root, source)
    for slot, hashed in writes:
        _overwrite(slot, hashed or "", needed)


def _is_a_part(name: str) -> bool:
    return field_key(name) in ADDRESS_FIELDS


def _own_paths(source: Source) -> dict[str, str]:
    return {name: path for name, path in source.fields.items() if _is_a_part(name)}


def _other_slots(root: Any, source: Source) -> set[SlotId]:
    """Where the feed finds its other fields, such as the region in `address.area`."""
    paths = [path for name, path in source.fields.items() if not _is_a_part(name)]
    return {(id(holder), key) for path in paths for holder, key in _slots(root, path)}


def _objects(value: Any) -> Iterator[dict[str, Any]]:
    if type(value) is dict:
        yield value
    if type(value) in (dict, list):
        for inner in value.values() if type(value) is dict else value:
            yield from _objects(inner)


def _slots(value: Any, path: str) -> Iterator[Slot]:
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


def _overwrite(slot: Slot, text: str, needed: set[SlotId]) -> None:
    """All that lies in the slot, however deep, except what is needed or is known not to be the street."""
    holder, key = slot
    if (id(holder), key) in needed:
        return
    value = holder[key]
    if type(value) is dict:
        for name in value:
            if field_key(name) not in _NOT_THE_STREET:
                _overwrite((value, name), text, needed)
    elif type(value) is list:
        for i in range(len(value)):
            _overwrite((value, i), text, needed)
    elif value is not None:
        holder[key] = text
