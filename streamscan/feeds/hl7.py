"""HL7 v2 ADT messages, to the fields of an event. Names and street addresses are never picked out."""

from __future__ import annotations

import re

from xxhash import xxh32_hexdigest

from streamscan.cases.case import UNDATED, Kind, Mark, Part
from streamscan.errors import Refusal
from streamscan.feeds.hl7_clinical import add_clinical_fields
from streamscan.feeds.hl7_syntax import Message, message_spans, miscounts, narrowed
from streamscan.feeds.paths import SINGLE_VALUED
from streamscan.feeds.reading import OWN, Event, Ignored, Miscount, Own, Read, Source
from streamscan.feeds.values import years_between

_MOVES = ("A02", "A09", "A10", "A12", "A15", "A16", "A21", "A22", "A25", "A26", "A32", "A33", "A52", "A53")
_UPDATES = ("A06", "A07", "A08", "A54", "A55", *_MOVES)
_RENUMBERINGS = ("A35", "A41", "A42", "A44", "A45", "A49", "A50")
_STAGE = {
    "A04": 0,
    "A01": 1,
    **dict.fromkeys((*_UPDATES, *_RENUMBERINGS), 2),
    "A03": 3,
    "A13": 4,
    "A11": 5,
    "A23": 5,
}
"""The events that tell of a visit. Of two messages with the same time, that of the later stage wins."""
_DELETED = {"A04": False, "A01": False, "A03": False, "A11": True, "A23": True}
"""A mere update does not bring back a visit that was cancelled."""
_PATIENT_MERGES = ("A18", "A30", "A34", "A36", "A39", "A40", "A47")
_LIKELIEST_HOME = {kind: rank for rank, kind in enumerate(("H", "HOME", "", "L", "P", "C", "M"))}
_NO_HOME = ("B", "O", "BA", "BDL", "BR", "F", "N", "WORK")
_STAMP = re.compile(
    r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)\.?(\d{1,9})?)?)?)?(?:([+-]\d\d):?(\d\d)|(Z))?"
)
_VISIT_TIME, _MESSAGE_TIME = "the visit's time (PV1-44)", "the message's time (MSH-7)"


def events(payload: bytes, source: Source) -> list[Read]:
    recoded = narrowed(payload)
    payload = recoded or payload
    found: list[Read] = []
    spans, largest = message_spans(payload), source.limits.message_bytes
    source.limits.check_batch(len(spans))
    for start, end in spans:
        try:
            if end - start > largest:
                raise Refusal(
                    "oversized", f"the message has {end - start:,} bytes, and the limit is {largest:,}"
                )
            message = Message(
                payload[start:end], source.feed.encoding if source.feed else None, recoded is not None
            )
            found += _read(message, source)
        except Refusal as refusal:
            found.append(Refusal(refusal.reason, refusal.detail))
    if spans[0][0]:
        found += [Miscount(detail) for _, detail in miscounts(payload, [start for start, _ in spans])]
    return found


def _read(message: Message, source: Source) -> list[Read]:
    first = message.first
    if not (kind := first("MSH", 9).upper()):
        raise Refusal("malformed", "MSH-9 does not give the message's type")
    if first("MSH", 11) in ("T", "D", "t", "d") and not source.takes_tests:
        return [Ignored("test_message")]
    trigger = (first("MSH", 9, 2) or first("EVN", 1) or kind[4:7]).upper()
    if kind[:3] == "ADT" and not trigger:
        raise Refusal("malformed", "neither MSH-9 nor EVN-1 gives the ADT message's event")
    if kind[:3] == "ADT" and trigger in _STAGE:
        return _visit(message, trigger, source)
    if kind[:3] == "ADT" and trigger in _PATIENT_MERGES and "patient" in source.wanted:
        return [_patient_merge(message, source)]
    return [Ignored("no_visit")]


def _fields(message: Message, source: Source) -> tuple[Event, dict[str, list[str]]]:
    first = message.first
    event: Event = {
        "id": first("PV1", 19),
        "facility": first("EVN", 7, 2) or first("EVN", 7),
        "time": first("PV1", 44),
        "updated": first("MSH", 7) or first("EVN", 2),
        "region": _home_zip(message),
        "patient": first("PID", 3),
        "patient_class": first("PV1", 2),
    }
    also = add_clinical_fields(event, message)
    if "sex" in source.wanted:
        event["sex"] = first("PID", 8)
    for name, path in source.fields.items():
        found = message.at(path)
        event[name] = next(iter(found), "") if name in SINGLE_VALUED else found
        also.pop(name, None)
    return event, also


def _sender(message: Message, source: Source) -> str:
    return "" if "facility" in source.fields else message.first("MSH", 4, 2) or message.first("MSH", 4)


def _visit(message: Message, trigger: str, source: Source) -> list[Read]:
    event, also = _fields(message, source)
    marks = _marks(trigger, message.first("PV1", 2).upper()[:1] == "I")
    sender = _sender(message, source)
    if not event["facility"]:
        event["facility"], marks = sender, marks | Mark.NO_FACILITY
    if trigger in _DELETED:
        event["deleted"] = _DELETED[trigger]
    if not event["time"] and trigger in ("A04", "A01"):  # These are themselves the start of a visit.
        event["time"] = message.first("EVN", 2) or event["updated"]
    day, time_marks = _read_times(event, _STAGE[trigger], source)
    if not event["age"]:
        event["age"] = years_between(message.first("PID", 7), day)

    number, account = event["id"], "" if "id" in source.fields else message.first("PID", 18)
    prior = message.first("MRG", 5) or message.first("MRG", 3) if message.segments("MRG") else ""
    check = xxh32_hexdigest(event["patient"].encode())[:3] if event["patient"] else ""
    moment = f"{check}@{event['time'][:16]}" if check and not time_marks else ""
    part = Part(Kind.ADT, number, account, prior, moment, sender, check)
    if number or account:
        # Hospitals reuse visit numbers, so the day is part of the id.
        event["id"] = f"{UNDATED if time_marks & Mark.UNDATED else ''}{number or account}/{day}"
        event[OWN] = Own(part, marks | time_marks, also)
        return [event]

    if trigger in _RENUMBERINGS:
        return [Ignored("no_visit")]
    refusal = Refusal("missing_id", "the message has no visit number in PV1-19 or account number in PID-18")
    if not moment:
        return [refusal]
    # It cannot make a visit, but it can add to this patient's visit of the same minute.
    return [
        refusal,
        event | {"id": f"{UNDATED}/{day}", OWN: Own(part, marks | Mark.UNDATED | Mark.RIDER, also)},
    ]


def _marks(trigger: str, is_inpatient: bool) -> int:
    if trigger == "A04":
        return Mark.REGISTERED if is_inpatient else Mark.REGISTERED | Mark.OUTPATIENT
    if trigger == "A11" and is_inpatient:
        return Mark.ADMISSION
    return Mark.DISCHARGED if trigger == "A03" else 0


def _patient_merge(message: Message, source: Source) -> Read:
    event, _ = _fields(message, source)
    if not (event["patient"] and (prior := message.first("MRG", 1))):
        return Ignored("no_visit")
    return {
        "id": UNDATED,
        "facility": event["facility"] or _sender(message, source),
        "updated": _iso(event["updated"], _MESSAGE_TIME, 0)[0],
        "patient": event["patient"],
        "prior_patient": prior,
        OWN: Own(Part(Kind.MERGE), Mark.UNDATED),
    }


def _read_times(event: Event, stage: int, source: Source) -> tuple[str, int]:
    """Puts them in ISO form. Gives the day of the visit, or else of the message, and what the time lacks."""
    times = source.times
    event["updated"], offset = _iso(event["updated"], _MESSAGE_TIME, stage)
    event["time"], own_offset = _iso(event["time"], _VISIT_TIME, 0)
    if (
        offset
        and not own_offset
        and event["time"][10:11] == "T"
        and _is_default_zone(offset, event["updated"], source)
    ):
        event["time"] += offset
    if (when := times.read(event["time"], _VISIT_TIME)) is not None:
        return times.day(when[0]), 0 if when[1] else Mark.DATE_ONLY
    sent = times.read(event["updated"], _MESSAGE_TIME)
    return times.day(sent[0] if sent else 0), Mark.UNDATED


def _is_default_zone(offset: str, sent: str, source: Source) -> bool:
    """MSH-7's offset holds for the whole message. Where it is just local time's, that also knows of summer time."""
    if offset == "-00:00" or (
        source.feed and source.feed.timezone
    ):  # The first says that the zone is not known.
        return False
    return source.times.read(sent, _MESSAGE_TIME) != source.times.read(
        sent.removesuffix(offset), _MESSAGE_TIME
    )


def _iso(stamp: str, field: str, milliseconds: int) -> tuple[str, str]:
    """HL7's YYYYMMDD[HH[MM[SS[.S]]]][+ZZZZ] in ISO form, and its offset. Other spellings are left as they are."""
    found = _STAMP.fullmatch(stamp)
    if not found:
        if stamp.isdigit():
            raise Refusal(
                "malformed", f"{field} must be year, month and day, and then two digits for each unit"
            )
        return stamp, ""
    year, month, day, hour, minute, second, part, hours, minutes, utc = found.groups()
    if hour is None:
        return f"{year}-{month}-{day}", ""
    offset = f"{hours}:{minutes}" if hours else utc or ""
    fraction = part if part and int(part) else f"00{milliseconds}"
    return f"{year}-{month}-{day}T{hour}:{minute or '00'}:{second or '00'}.{fraction}{offset}", offset


def _home_zip(message: Message) -> str:
    addresses = message.every("PID", 11)
    if len(addresses) == 1:
        return message.part(addresses[0], 5)

    def unlikeliness(address: str) -> int:
        kind = message.part(address, 7).upper()
        return _LIKELIEST_HOME.get(kind, 99 if kind in _NO_HOME else 50)

    codes = (message.part(address, 5) for address in sorted(addresses, key=unlikeliness))
    return next(filter(None, codes), "")
