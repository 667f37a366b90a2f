"""The syntax of HL7 v2: framing, batches, character sets, separators and escapes."""

from __future__ import annotations

import codecs
import re

from streamscan.errors import Refusal
from streamscan.feeds.paths import hl7_path

_START = re.compile(rb"(?:\xef\xbb\xbf)?[\s\x0b\x1c]*(?:MSH|FHS|BHS)[^\w\s]")
_MESSAGE = re.compile(rb"MSH(?:\|\^~\\&|(?<![^\r\n\x0b\x1c]MSH)[!-/:-@\[-`{-~]{5})")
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


def starts_like_hl7(payload: bytes) -> bool:
    return _START.match(payload) is not None


def message_spans(payload: bytes) -> list[tuple[int, int]]:
    """Where each message of a batch starts and ends. Text before the first, unless a header, is one too."""
    if payload.rfind(b"MSH") == 0:
        return [(0, len(payload))]
    starts = [found.start() for found in _MESSAGE.finditer(payload)]
    if not starts or not _ENVELOPE.fullmatch(payload, 0, starts[0]):
        starts.insert(0, 0)
    return list(zip(starts, [*starts[1:], len(payload)], strict=True))


def narrowed(payload: bytes) -> bytes | None:
    """A UTF-16 payload as UTF-8, or None for any other."""
    wide = _WIDE.get(payload[:2])
    return payload.decode(wide, "replace").encode() if wide else None


class Message:
    """One message, whose fields are numbered as in the standard."""

    def __init__(self, raw: bytes, encoding: str | None = None, recoded: bool = False) -> None:
        if not _MESSAGE.match(raw):
            raise Refusal("malformed", "an HL7 message must start with an MSH segment")
        text = self._decode(raw, encoding, recoded)
        self._field, self._component, self._repeat, self._escape, self._sub = marks = tuple(text[3:8])
        if len(set(marks)) < 5:
            raise Refusal("malformed", "MSH-1 and MSH-2 must give five different separators")
        segments: dict[str, list[list[str]]] = {}
        fields = [""]
        for line in text.replace("\n", "\r").split("\r"):
            found = line.strip().split(marks[0])
            if len(name := found[0]) == 3 and name.isupper() and len(found) > 1:
                fields = found
                if name in segments:
                    segments[name].append(fields)
                else:
                    segments[name] = [fields]
            elif fields[0] == "OBX" and len(fields) == 6:  # A line break typed into a complaint.
                fields[5:] = [f"{fields[5]}\n{name}", *found[1:]]
        segments["MSH"][0].insert(1, marks[0])
        self._segments = segments

    def _decode(self, raw: bytes, fallback: str | None, recoded: bool) -> str:
        header = raw.partition(b"\r")[0].partition(b"\n")[0].split(raw[3:4], 18)
        declared = _codec(header[17], raw[5:6]) if len(header) > 17 and header[17] and not recoded else None
        self._encoding = "utf-8" if recoded else declared or fallback or "utf-8"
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
        segments = self._segments.get(name)
        if segments and field < len(segments[0]):
            for repeat in segments[0][field].split(self._repeat):
                if repeat and (value := self.part(repeat, component)):
                    return value
        return ""

    def every(self, name: str, field: int) -> list[str]:
        """All the repeats of a field, in all the segments of a kind."""
        found: list[str] = []
        for segment in self._segments.get(name, ()):
            found += self.repeats(segment, field)
        return found

    def repeats(self, segment: list[str], field: int) -> list[str]:
        return segment[field].split(self._repeat) if field < len(segment) and segment[field] else []

    def part(self, repeat: str, component: int) -> str:
        parts = repeat.split(self._component, component)
        if component > len(parts):
            return ""
        raw = parts[component - 1]
        return raw if raw.isalnum() else self.text(raw.partition(self._sub)[0])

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


def _codec(field: bytes, repeat: bytes) -> str | None:
    """The last character set of MSH-18, as the first is often ASCII or left blank."""
    declared = field.strip(repeat + b" ").rpartition(repeat)[2].decode("latin-1").upper().strip()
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
