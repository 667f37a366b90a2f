"""HL7 v2 ADT messages, to the fields of an event. Names are never picked out, and a street only to be hashed."""

from __future__ import annotations

import re
from functools import lru_cache

from xxhash import xxh32_hexdigest

from streamscan.base.errors import Refusal
from streamscan.cases.case import UNDATED, Kind, Mark, Part
from streamscan.readers.messages.hl7.clinical import add_clinical_fields
from streamscan.readers.messages.hl7.syntax import Hl7Message, message_spans, miscounts, narrowed
from streamscan.readers.messages.paths import SINGLE_VALUED
from streamscan.readers.messages.reading import OWN, Event, Ignored, Miscount, Own, Read, Source
from streamscan.readers.messages.times import TimeReader
from streamscan.readers.messages.values import years_between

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
_HEADER = (("MSH", 9, 1), ("MSH", 9, 2), ("MSH", 11, 1))
_BODY = (("PV1", 19, 1), ("EVN", 7, 2), ("PV1", 44, 1), ("MSH", 7, 1), ("PID", 3, 1), ("PV1", 2, 1))
_OTHER_IDS = (("PID", 18, 1), ("MSH", 4, 2))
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
            message = Hl7Message(
                payload[start:end], source.feed.encoding if source.feed else None, recoded is not None
            )
            found += _read(message, source)
        except Refusal as refusal:
            found.append(Refusal(refusal.reason, refusal.detail))
    if spans[0][0]:
        found += [Miscount(detail) for _, detail in miscounts(payload, [start for start, _ in spans])]
    return found


def _read(message: Hl7Message, source: Source) -> list[Read]:
    kind, trigger, mode = map(str.upper, message.firsts(_HEADER))
    if not kind:
        raise Refusal("malformed", "MSH-9 does not give the message's type")
    if mode in ("T", "D") and not source.takes_tests:
        return [Ignored("test_message")]
    trigger = trigger or message.first("EVN", 1).upper() or kind[4:7]
    if kind[:3] == "ADT" and not trigger:
        raise Refusal("malformed", "neither MSH-9 nor EVN-1 gives the ADT message's event")
    if kind[:3] == "ADT" and trigger in _STAGE:
        return _visit(message, trigger, source)
    if kind[:3] == "ADT" and trigger in _PATIENT_MERGES and "patient" in source.wanted:
        return [_patient_merge(message, trigger, source)]
    return [_of_no_visit(kind[:3], trigger)]


def _of_no_visit(kind: str, trigger: str) -> Ignored:
    codes = [code for code in (kind, trigger) if re.fullmatch("[A-Z][A-Z0-9]{2}", code)]
    return Ignored("no_visit", f"HL7 {'^'.join(codes)}".strip())


def _fields(message: Hl7Message, source: Source) -> tuple[Event, dict[str, list[str]]]:
    number, facility, time, sent, patient, patient_class = message.firsts(_BODY)
    event: Event = {
        "id": number,
        "facility": facility or message.first("EVN", 7),
        "time": time,
        "updated": sent or message.first("EVN", 2),
        "region": _home_zip(message),
        "patient": patient,
        "patient_class": patient_class,
    }
    also = add_clinical_fields(event, message)
    if "sex" in source.wanted:
        event["sex"] = message.first("PID", 8)
    if "address" in source.wanted:
        event["address"] = home_street(message)
    for name, path in source.fields.items():
        found = message.at(path)
        event[name] = next(iter(found), "") if name in SINGLE_VALUED else found
        also.pop(name, None)
    return event, also


def _account_and_sender(message: Hl7Message, source: Source) -> tuple[str, str]:
    """Neither stands in for a field that the feed has its own path for."""
    account, sender = message.firsts(_OTHER_IDS)
    sender = sender or message.first("MSH", 4)
    return "" if "id" in source.fields else account, "" if "facility" in source.fields else sender


def _visit(message: Hl7Message, trigger: str, source: Source) -> list[Read]:
    event, also = _fields(message, source)
    marks = _marks(trigger, message)
    account, sender = _account_and_sender(message, source)
    if not event["facility"]:
        event["facility"], marks = sender, marks | Mark.NO_FACILITY
    if trigger in _DELETED:
        event["deleted"] = _DELETED[trigger]
    if not event["time"] and trigger in ("A04", "A01"):  # These are themselves the start of a visit.
        event["time"] = message.first("EVN", 2) or event["updated"]
    day, time_marks = _read_times(event, _STAGE[trigger], source)
    if not event["age"]:
        event["age"] = years_between(message.first("PID", 7), day)

    number = event["id"]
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
        return [_of_no_visit("ADT", trigger)]
    refusal = Refusal("missing_id", "the message has no visit number in PV1-19 or account number in PID-18")
    if not moment:
        return [refusal]
    # It cannot make a visit, but it can add to this patient's visit of the same minute.
    return [
        refusal,
        event | {"id": f"{UNDATED}/{day}", OWN: Own(part, marks | Mark.UNDATED | Mark.RIDER, also)},
    ]


def _marks(trigger: str, message: Hl7Message) -> int:
    if trigger not in ("A04", "A11"):
        return Mark.DISCHARGED if trigger == "A03" else 0
    is_inpatient = message.first("PV1", 2).upper().startswith("I")
    if trigger == "A11":
        return Mark.ADMISSION if is_inpatient else 0
    return Mark.REGISTERED if is_inpatient else Mark.REGISTERED | Mark.OUTPATIENT


def _patient_merge(message: Hl7Message, trigger: str, source: Source) -> Read:
    event, _ = _fields(message, source)
    if not (event["patient"] and (prior := message.first("MRG", 1))):
        return _of_no_visit("ADT", trigger)
    return {
        "id": UNDATED,
        "facility": event["facility"] or _account_and_sender(message, source)[1],
        "updated": _iso(event["updated"], _MESSAGE_TIME, 0)[0],
        "patient": event["patient"],
        "prior_patient": prior,
        OWN: Own(Part(Kind.MERGE), Mark.UNDATED),
    }


def _read_times(event: Event, stage: int, source: Source) -> tuple[str, int]:
    """Puts them in ISO form. Gives the day of the visit, or else of the message, and what the time lacks."""
    times = source.times
    event["updated"], offset = _iso(event["updated"], _MESSAGE_TIME, stage)
    event["time"], day, marks, lacks_offset = _visit_time(event["time"], times)
    if offset and lacks_offset and _is_default_zone(offset, event["updated"], source):
        event["time"], day, marks, _ = _visit_time(event["time"] + offset, times)
    if marks & Mark.UNDATED:
        sent = times.read(event["updated"], _MESSAGE_TIME)
        day = times.day(sent[0] if sent else 0)
    return day, marks


@lru_cache(maxsize=20_000)
def _visit_time(stamp: str, times: TimeReader) -> tuple[str, str, int, bool]:
    """In ISO form; its day; what it lacks; and whether it could take an offset. A visit's messages repeat it."""
    text, offset = _iso(stamp, _VISIT_TIME, 0)
    if (when := times.read(text, _VISIT_TIME)) is None:
        return "", "", Mark.UNDATED, False
    return (
        text,
        times.day(when[0]),
        0 if when[1] else Mark.DATE_ONLY,
        text != stamp and when[1] and not offset,
    )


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


def _home_zip(message: Hl7Message) -> str:
    addresses = message.every("PID", 11)
    if len(addresses) == 1:
        return message.part(addresses[0], 5)
    return message.part(_likeliest_home(message, addresses), 5)


def home_street(message: Hl7Message) -> list[str]:
    """Of the address that gives the region, unless that is no home."""
    address = _likeliest_home(message, message.every("PID", 11))
    if message.part(address, 7).upper() in _NO_HOME or not (street := message.part(address, 1)):
        return []
    return [street, message.part(address, 2)]


def _likeliest_home(message: Hl7Message, addresses: list[str]) -> str:
    def unlikeliness(address: str) -> tuple[bool, int]:
        kind = message.part(address, 7).upper()
        return not message.part(address, 5), _LIKELIEST_HOME.get(kind, 99 if kind in _NO_HOME else 50)

    return min(addresses, key=unlikeliness, default="")
