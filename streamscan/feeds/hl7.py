"""HL7 v2 ADT messages, to the fields of an event.

Segments are split only as far as a wanted field needs, so names and street addresses are never picked out.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Mapping
from typing import Any

from streamscan.errors import Refusal
from streamscan.feeds.paths import hl7_path
from streamscan.feeds.times import TimeReader
from streamscan.feeds.values import years_between

_START = re.compile(rb"(?:\xef\xbb\xbf)?[\s\x0b\x1c]*(?:MSH|FHS|BHS)[^\w\s]")
_MESSAGE = re.compile(rb"MSH(?:\|\^~\\&|(?<![^\r\n\x0b\x1c]MSH)[!-/:-@\[-`{-~]{5})")
_SEGMENT_END = re.compile(r"[\r\n\x0b\x1c]+")
_ENVELOPE = re.compile(rb"(?:\xef\xbb\xbf|[\s\x0b\x1c\x00\x1a]|(?:FHS|BHS|BTS|FTS)[^\r\n]*+)*+")
_WIDE = {
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    b"M\0": "utf-16-le",
    b"\0M": "utf-16-be",
}
_CHARACTER_SETS = {
    "UNICODE UTF-8": "utf-8",
    "UNICODE": "utf-8",
    "UNICODE UTF-16": "utf-8",  # A payload that really is UTF-16 has been recoded by then.
    "ISO IR14": "shift_jis",
    "ISO IR87": "iso2022_jp",
    "ISO IR159": "iso2022_jp_2",
    "GB 18030-2000": "gb18030",
    "KS X 1001": "euc_kr",
    "BIG-5": "big5",
}
_STAGE = {"A04": 0, "A01": 1, "A08": 2, "A03": 3}
"""The events that are read. Of two messages with the same time, that of the later stage wins."""
_COMPLAINT, _AGE = "8661-1", "21612-7"
_HOME = ("H", "", "L", "P", "C", "M")


def starts_like_hl7(payload: bytes) -> bool:
    return _START.match(payload) is not None


def message_spans(payload: bytes) -> list[tuple[int, int]]:
    """Where each message of a batch starts and ends. Text before the first, unless a header, is one too."""
    starts = [found.start() for found in _MESSAGE.finditer(payload)]
    if not starts or not _ENVELOPE.fullmatch(payload, 0, starts[0]):
        starts.insert(0, 0)
    return list(zip(starts, [*starts[1:], len(payload)], strict=True))


def narrowed(payload: bytes) -> bytes | None:
    """A UTF-16 payload as UTF-8, or None for any other."""
    wide = _WIDE.get(payload[:2])
    return payload.decode(wide, "replace").encode() if wide else None


def events(
    payload: bytes, times: TimeReader, fields: Mapping[str, str], encoding: str | None, largest: int
) -> list[dict[str, Any] | Refusal]:
    recoded = narrowed(payload)
    payload = recoded or payload
    found: list[dict[str, Any] | Refusal] = []
    for start, end in message_spans(payload):
        try:
            if end - start > largest:
                raise Refusal(
                    "oversized", f"the message has {end - start:,} bytes, and the limit is {largest:,}"
                )
            found.append(_event(Message(payload[start:end], encoding, recoded is not None), times, fields))
        except Refusal as refusal:
            found.append(Refusal(refusal.reason, refusal.detail))
    return found


class Message:
    """One message, whose fields are numbered as in the standard."""

    def __init__(self, raw: bytes, encoding: str | None = None, recoded: bool = False) -> None:
        if not _MESSAGE.match(raw):
            raise Refusal("malformed", "an HL7 message must start with an MSH segment")
        text = self._decode(raw, encoding, recoded)
        self._field, self._component, self._repeat, self._escape, self._sub = marks = tuple(text[3:8])
        if len(set(marks)) < 5:
            raise Refusal("malformed", "MSH-1 and MSH-2 must give five different separators")
        self._segments: dict[str, list[list[str]]] = {}
        fields: list[str] = []
        for line in _SEGMENT_END.split(text):
            line = line.lstrip()
            if line[3:4] == self._field:
                fields = line.split(self._field)
                self._segments.setdefault(line[:3], []).append(fields)
            elif fields and fields[0] == "OBX" and len(fields) == 6:  # A line break typed into a complaint.
                rest = line.split(self._field)
                fields[5:] = [f"{fields[5]}\n{rest[0]}", *rest[1:]]
        self._segments["MSH"][0].insert(1, self._field)

    def _decode(self, raw: bytes, fallback: str | None, recoded: bool) -> str:
        header = raw[:2000].splitlines()[0].split(raw[3:4], 18)
        names = header[17].decode("latin-1").upper().split(chr(raw[5])) if len(header) > 17 else []
        declared = next((name.strip() for name in reversed(names) if name.strip()), "")
        self._encoding = "utf-8" if recoded else _codec(declared) or fallback or "utf-8"
        try:
            text = raw.decode(self._encoding)
        except UnicodeError:
            if self._encoding == "utf-8":  # Senders that declare nothing, or the wrong thing, run Windows.
                self._encoding = "cp1252"
            text = raw.decode(self._encoding, "replace")
        if text[:8] != raw[:8].decode("latin-1"):
            raise Refusal("malformed", "the message is not in the character set of MSH-18 or of its feed")
        return text

    def segments(self, name: str) -> list[list[str]]:
        return self._segments.get(name, [])

    def first(self, name: str, field: int, component: int = 1) -> str:
        """A component of the first repeat that has it, in the first segment of a kind."""
        for segment in self.segments(name):
            for repeat in self.repeats(segment, field):
                if value := self.part(repeat, component):
                    return value
            break
        return ""

    def repeats(self, segment: list[str], field: int) -> list[str]:
        return segment[field].split(self._repeat) if field < len(segment) and segment[field] else []

    def part(self, repeat: str, component: int) -> str:
        parts = repeat.split(self._component, component)
        return self.text(parts[component - 1].partition(self._sub)[0]) if component <= len(parts) else ""

    def wording(self, repeat: str, *components: int) -> list[str]:
        """Free text from these components, or from all. Senders often leave & and ^ in it unescaped."""
        parts = repeat.split(self._component)
        wanted = [parts[i - 1] for i in components if i <= len(parts)] if components else parts
        return [text for part in wanted if (text := self.text(part))]

    def text(self, raw: str) -> str:
        if self._escape in raw:
            mark = re.escape(self._escape)
            sequence = rf"{mark}([FSTREHN]|[XCMZ][0-9A-Fa-f]{{2,200}}|\.[a-z]{{2}} ?[+-]?\d{{0,3}}){mark}"
            raw = re.sub(sequence, self._unescaped, raw)
        raw = raw.strip()
        return "" if raw == '""' else raw

    def _unescaped(self, found: re.Match[str]) -> str:
        code = found[1]
        if code[0] == "X" and len(code) % 2:
            return bytes.fromhex(code[1:]).decode(self._encoding, "replace")
        marks = {"F": self._field, "S": self._component, "T": self._sub, "R": self._repeat, "E": self._escape}
        return "\n" if code[0] == "." else marks.get(code, "")

    def observations(self, code: str) -> list[list[str]]:
        return [
            obx
            for obx in self.segments("OBX")
            if len(obx) > 5 and obx[3].startswith(code) and self.part(obx[3], 1) == code
        ]

    def at(self, path: str) -> list[str]:
        """Every value at a path such as PID-11.9 or OBX[8661-1]-5."""
        name, code, field, component = hl7_path(path)
        return [
            value
            for segment in self.segments(name)
            if code is None or (len(segment) > 3 and self.part(segment[3], 1) == code)
            for repeat in self.repeats(segment, field)
            if (value := self.part(repeat, component))
        ]


def _codec(declared: str) -> str | None:
    if declared in ("", "ASCII", "ISO IR6"):
        return None
    name = _CHARACTER_SETS.get(declared) or declared.replace("8859/", "iso8859-")
    try:
        name = codecs.lookup(name).name
    except (LookupError, ValueError):
        name = ""
    if not name.startswith(("utf-8", "iso", "cp", "gb", "euc", "big5", "shift", "koi", "mac", "ascii")):
        raise Refusal("unsupported", "MSH-18 names a character set that is not known")
    return name


def _event(message: Message, times: TimeReader, fields: Mapping[str, str]) -> dict[str, Any]:
    trigger = (message.first("MSH", 9, 2) or message.first("EVN", 1)).upper()
    if message.first("MSH", 9).upper() != "ADT" or trigger not in _STAGE:
        raise Refusal("unsupported", "MSH-9 is none of ADT^A01, ADT^A03, ADT^A04 and ADT^A08")
    first = message.first
    event: dict[str, Any] = {
        "id": first("PV1", 19) or first("PID", 18),
        "facility": first("EVN", 7, 2) or first("EVN", 7) or first("MSH", 4, 2) or first("MSH", 4),
        "time": first("PV1", 44),
        "updated": first("MSH", 7) or first("EVN", 2),
        "region": _home_zip(message),
        "partial": True,
        "patient": first("PID", 3),
        "sex": first("PID", 8),
        "patient_class": first("PV1", 2),
        "complaint": _complaint(message),
        "reason": [
            text
            for pv2 in message.segments("PV2")
            for repeat in message.repeats(pv2, 3)
            for text in message.wording(repeat, 2, 9) or message.wording(repeat, 1)
        ],
        "diagnoses": [
            code
            for dg1 in message.segments("DG1")
            for repeat in message.repeats(dg1, 3)
            for code in (message.part(repeat, 1), message.part(repeat, 4))
            if code
        ],
        "age": _stated_age(message),
    }
    for name, path in fields.items():
        found = message.at(path)
        event[name] = found if name not in _SINGLE else found[0] if found else ""
    if not event["time"] and trigger == "A04":  # A registration is itself the start of the visit.
        event["time"] = first("EVN", 2) or event["updated"]
    _identify(event, times, _STAGE[trigger])
    if not event["age"] and (born := first("PID", 7)):
        event["age"] = years_between(born, event["id"][-10:])
    return event


_SINGLE = frozenset({"id", "facility", "time", "updated", "region", "patient"})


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


_STAMP = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)?(\d\d)?(\.\d{1,9})?)?(?:([+-]\d\d):?(\d\d)|(Z))?")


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
    addresses = [repeat for pid in message.segments("PID")[:1] for repeat in message.repeats(pid, 11)]
    codes = {
        message.part(address, 7).upper(): code
        for address in reversed(addresses)
        if (code := message.part(address, 5))
    }
    return next((codes[kind] for kind in _HOME if kind in codes), "")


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
