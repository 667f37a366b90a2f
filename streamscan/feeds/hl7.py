"""HL7 v2 ADT messages, to the fields of an event. Names and street addresses are never picked out."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from streamscan.errors import Refusal
from streamscan.feeds.hl7_syntax import Message, message_spans, narrowed
from streamscan.feeds.paths import SINGLE_VALUED
from streamscan.feeds.settings import Limits
from streamscan.feeds.times import TimeReader
from streamscan.feeds.values import years_between

_STAGE = {"A04": 0, "A01": 1, "A08": 2, "A03": 3}
"""The events that are read. Of two messages with the same time, that of the later stage wins."""
_COMPLAINT, _AGE = "8661-1", "21612-7"
_HOME = ("H", "", "L", "P", "C", "M")
_STAMP = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)?(\d\d)?(\.\d{1,9})?)?(?:([+-]\d\d):?(\d\d)|(Z))?")


def events(
    payload: bytes,
    times: TimeReader,
    fields: Mapping[str, str],
    wanted: Collection[str],
    encoding: str | None,
    limits: Limits,
) -> list[dict[str, Any] | Refusal]:
    """An event for each message. Of the fields that only rules and covariates use, it has those `wanted`."""
    recoded = narrowed(payload)
    payload = recoded or payload
    found: list[dict[str, Any] | Refusal] = []
    spans, largest = message_spans(payload), limits.message_bytes
    limits.check_batch(len(spans))
    for start, end in spans:
        try:
            if end - start > largest:
                raise Refusal(
                    "oversized", f"the message has {end - start:,} bytes, and the limit is {largest:,}"
                )
            message = Message(payload[start:end], encoding, recoded is not None)
            found.append(_event(message, times, fields, wanted))
        except Refusal as refusal:
            found.append(Refusal(refusal.reason, refusal.detail))
    return found


def _event(
    message: Message, times: TimeReader, fields: Mapping[str, str], wanted: Collection[str]
) -> dict[str, Any]:
    first = message.first
    trigger = (first("MSH", 9, 2) or first("EVN", 1)).upper()
    if first("MSH", 9).upper() != "ADT" or trigger not in _STAGE:
        raise Refusal("unsupported", "MSH-9 is none of ADT^A01, ADT^A03, ADT^A04 and ADT^A08")
    event: dict[str, Any] = {
        "id": first("PV1", 19) or first("PID", 18),
        "facility": first("EVN", 7, 2) or first("EVN", 7) or first("MSH", 4, 2) or first("MSH", 4),
        "time": first("PV1", 44),
        "updated": first("MSH", 7) or first("EVN", 2),
        "region": _home_zip(message),
        "partial": True,
    }
    for name in wanted:
        if name in _EXTRA:
            event[name] = _EXTRA[name](message)
    for name, path in fields.items():
        found = message.at(path)
        event[name] = next(iter(found), "") if name in SINGLE_VALUED else found
    if not event["time"] and trigger == "A04":  # A registration is itself the start of the visit.
        event["time"] = first("EVN", 2) or event["updated"]
    _identify(event, times, _STAGE[trigger])
    if "age" in wanted and not event["age"]:
        event["age"] = years_between(first("PID", 7), event["id"][-10:])
    return event


def _identify(event: dict[str, Any], times: TimeReader, stage: int) -> None:
    """Hospitals reuse visit numbers, so the day of the visit is part of its id."""
    if not event["id"]:
        raise Refusal("missing_id", "the message has no visit number in PV1-19 or account number in PID-18")
    event["time"] = _iso(event["time"], "the visit's time (PV1-44)", 0)
    event["updated"] = _iso(event["updated"], "the message's time (MSH-7)", stage)
    when = times.read(event["time"], "the visit's time (PV1-44)")
    if when is None:
        raise Refusal("missing_time", "the message has no time of the visit in PV1-44")
    event["id"] = f"{event['id']}/{times.day(when[0])}"


def _iso(stamp: str, field: str, milliseconds: int) -> str:
    """HL7's YYYYMMDD[HH[MM[SS[.S]]]][+ZZZZ] in ISO form. Other spellings are left for the time reader."""
    found = _STAMP.fullmatch(stamp)
    if not found:
        if stamp.isdigit():
            raise Refusal("malformed", f"{field} must give at least year, month and day")
        return stamp
    year, month, day, hour, minute, second, part, hours, minutes, utc = found.groups()
    if hour is None:
        return f"{year}-{month}-{day}"
    offset = f"{hours}:{minutes}" if hours else utc or ""
    return (
        f"{year}-{month}-{day}T{hour}:{minute or '00'}:{second or '00'}{part or f'.00{milliseconds}'}{offset}"
    )


def _home_zip(message: Message) -> str:
    codes: dict[str, str] = {}
    for address in message.every("PID", 11):
        if code := message.part(address, 5):
            codes.setdefault(message.part(address, 7).upper(), code)
    for kind in _HOME:
        if kind in codes:
            return codes[kind]
    return ""


def _complaint(message: Message) -> list[str]:
    texts: list[str] = []
    for obx in message.observations(_COMPLAINT):
        for repeat in message.repeats(obx, 5):
            coded = obx[2] in ("CWE", "CE", "CNE")
            texts += (
                coded and (message.wording(repeat, 9) or message.wording(repeat, 2, 5))
            ) or message.wording(repeat)
    return texts


def _stated_age(message: Message) -> str:
    for obx in message.observations(_AGE):
        if number := message.part(obx[5], 1) or message.part(obx[5], 2):
            unit = message.part(obx[6], 1) if len(obx) > 6 else ""
            return f"{number} {unit}".strip()
    return ""


def _reason(message: Message) -> list[str]:
    reasons = message.every("PV2", 3)
    return [text for each in reasons for text in message.wording(each, 2, 9) or message.wording(each, 1)]


def _diagnoses(message: Message) -> list[str]:
    """Each one's code and alternate code."""
    return [code for each in message.every("DG1", 3) for i in (1, 4) if (code := message.part(each, i))]


_EXTRA: dict[str, Callable[[Message], str | list[str]]] = {
    "patient": lambda message: message.first("PID", 3),
    "sex": lambda message: message.first("PID", 8),
    "patient_class": lambda message: message.first("PV1", 2),
    "age": _stated_age,
    "complaint": _complaint,
    "reason": _reason,
    "diagnoses": _diagnoses,
}
