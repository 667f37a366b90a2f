"""Refused records: what the dead-letter topic holds, and which letters still stand."""

from __future__ import annotations

import base64
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import orjson

from streamscan.base.errors import Refusal
from streamscan.base.models import json_to_keep
from streamscan.service.log.interface import Client
from streamscan.service.log.records import Record
from streamscan.service.log.topics import MAX_RECORD_BYTES, SOURCE_HEADER

SETTLES_HEADER = "streamscan-resubmitted"
"""On a letter with no value: the offset of the letter with the same key that has been resubmitted."""

_EXCERPT_BYTES = 4096


def source_of(record: Record) -> str:
    """Names a record of a feed topic. The timestamp tells it from one of a topic that was made again."""
    for name, value in record.headers:
        if name == SOURCE_HEADER and value:
            return str(value[:400].decode(errors="replace"))
    return f"{record.topic}:{record.partition}:{record.offset}:{record.timestamp}"


def write_letter(record: Record, payload: bytes | None, refusals: Sequence[Refusal], now: float) -> bytes:
    """One letter for a record, however many of its messages were refused. `payload` is what it may keep."""
    letter = {
        "schema": 1,
        "reason": refusals[0].reason,
        "detail": _writable(refusals[0].detail),
        "reasons": dict(Counter(refusal.reason for refusal in refusals)),
        "details": {refusal.reason: _writable(refusal.detail) for refusal in reversed(refusals)},
        "topic": record.topic,
        "partition": record.partition,
        "offset": record.offset,
        "source": source_of(record),
        "refused_at": datetime.fromtimestamp(now, UTC).isoformat(timespec="seconds"),
    }
    if payload is None:
        return json_to_keep(letter | {"payload": "", "truncated": True})
    whole = json_to_keep(letter | _carry(payload))
    if len(whole) <= MAX_RECORD_BYTES:
        return whole
    return json_to_keep(letter | _carry(payload[:_EXCERPT_BYTES]) | {"truncated": True})


def _writable(text: str) -> str:
    """JSON cannot hold half of a surrogate pair."""
    return text.encode(errors="replace").decode()


def _carry(payload: bytes) -> dict[str, str]:
    try:
        return {"payload": payload.decode()}
    except UnicodeError:
        return {"payload_base64": base64.b64encode(payload).decode()}


@dataclass(frozen=True)
class Letter:
    """One refused record, as read back."""

    fields: dict[str, Any]
    partition: int
    offset: int
    """In the dead-letter topic."""

    @property
    def payload(self) -> bytes | None:
        """None if the letter had no room for all of it, or could not keep it free of addresses."""
        if self.fields.get("truncated"):
            return None
        if "payload" in self.fields:
            return str(self.fields["payload"]).encode()
        return base64.b64decode(self.fields["payload_base64"])


def standing(records: Iterable[Record]) -> list[Letter]:
    """The newest letter of each refused record, unless it has been resubmitted."""
    letters: dict[bytes | None, Letter] = {}
    for record in records:
        if settled := dict(record.headers).get(SETTLES_HEADER):
            if record.key in letters and letters[record.key].offset <= int(settled):
                del letters[record.key]
        elif record.value:
            letters[record.key] = Letter(orjson.loads(record.value), record.partition, record.offset)
    return list(letters.values())


def resubmit(client: Client, letters: Sequence[Letter]) -> int:
    """Send whole records back to their feeds, then settle their letters. Returns how many could be sent."""
    whole = [letter for letter in letters if letter.payload is not None]
    for letter in whole:
        source = letter.fields["source"].encode()
        client.send(letter.fields["topic"], letter.payload, headers=[(SOURCE_HEADER, source)])
    client.flush()
    for letter in whole:
        key, settles = letter.fields["source"].encode(), (SETTLES_HEADER, str(letter.offset).encode())
        client.send(client.topics.dead_letters, None, key, letter.partition, [settles])
    client.flush()
    return len(whole)
