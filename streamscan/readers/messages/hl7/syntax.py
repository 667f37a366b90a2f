"""The syntax of HL7 v2: framing, batches, character sets, separators and escapes."""

from __future__ import annotations

import codecs
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from streamscan.base.errors import Refusal
from streamscan.readers.messages.paths import Hl7Path, hl7_path

_START = re.compile(rb"(?:\xef\xbb\xbf)?[\s\x0b\x1c]*(?:MSH|FHS|BHS)[^\w\s]")
_MESSAGE = re.compile(rb"MSH(?:\|\^~\\&|(?<![^\r\n\x0b\x1c]MSH)[!-/:-@\[-`{-~]{4})")
_BATCH_MARK = re.compile(
    rb"(?<![^\r\n\x0b\x1c])(?:\xef\xbb\xbf)?(FHS|BHS|BTS|FTS)(?:[^\w\s] *(\d{0,9})|(?!\S))"
)
_BREAK = re.compile(r"(\r\n|\r|\n)")
_OF_ADT = (
    "MSH SFT UAC EVN PID PD1 ARV ROL PRT NK1 MRG PV1 PV2 DB1 OBX NTE AL1 IAM DG1 DRG PR1 GT1 IN1 IN2 IN3"
)
_SEGMENTS = frozenset(f"{_OF_ADT} ACC UB1 UB2 PDA ORC OBR FHS BHS BTS FTS".split())
_FREE_TEXT = {"OBX": 5, "PV2": 3, "DG1": 3, "NTE": 3}
"""The field into which a line break may be typed."""
_WITHDRAWN = (["D"], ["W"])
_NEVER = "\uffff"
"""Stands for a separator that a message does without."""
_ENVELOPE = re.compile(rb"(?:\xef\xbb\xbf|[\s\x0b\x1c\x00\x1a]|(?:FHS|BHS|BTS|FTS)[^\r\n]*+)*+")
_WIDE = {
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    b"M\0": "utf-16-le",
    b"\0M": "utf-16-be",
}
_UNKNOWN = "unknown"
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


def miscounts(payload: bytes, starts: Sequence[int]) -> Iterator[tuple[int, str]]:
    """Each batch that does not hold what its trailer promises, with its place. `starts` are those of the messages."""
    if b"BHS" not in payload and b"FHS" not in payload:
        return
    opened: int | None = None
    batches: int | None = None
    for mark in _BATCH_MARK.finditer(payload):
        name, promised, at = mark[1], mark[2], mark.start()
        if name == b"BTS" and opened is not None:
            if promised and int(promised) != (held := bisect_left(starts, at) - bisect_left(starts, opened)):
                yield at, f"a batch promises {int(promised):,} messages in BTS-1, and holds {held:,}"
        elif name == b"FTS" and promised and batches and int(promised) != batches:
            yield at, f"the file promises {int(promised):,} batches in FTS-1, and holds {batches:,}"
        if name == b"FHS":
            batches = 0
        elif name == b"BHS" and batches is not None:
            batches += 1
        opened = at if name in (b"FHS", b"BHS") else None
    if opened is not None and starts and starts[-1] > opened and b"BHS" in payload[opened : opened + 6]:
        yield len(payload), "the last batch has no trailer (BTS), and may have been cut short"


def narrowed(payload: bytes) -> bytes | None:
    """A UTF-16 payload as UTF-8, or None for any other."""
    wide = _WIDE.get(payload[:2])
    return payload.decode(wide, "replace").encode() if wide else None


class Hl7Message:
    """One message, whose fields are numbered as in the standard."""

    def __init__(self, raw: bytes, encoding: str | None = None, recoded: bool = False) -> None:
        if not _MESSAGE.match(raw):
            raise Refusal("malformed", "an HL7 message must start with an MSH segment")
        text = self._decode(raw, encoding, recoded)
        self._field = field = text[3]
        self._component, self._repeat, self._escape, self._sub = _separators(text[4:14].partition(field)[0])
        self._lines = text.rstrip().split("\r")
        segments = _by_name(self._lines, field)
        if "\n" in text or not segments.keys() <= _SEGMENTS:
            self._lines = _lines(text, field)
            segments = _by_name(self._lines, field)
        segments["MSH"][0].insert(1, field)
        self._segments = segments

    def _decode(self, raw: bytes, fallback: str | None, recoded: bool) -> str:
        header = raw.partition(b"\r")[0].partition(b"\n")[0].split(raw[3:4], 18)
        declared = _codec(header[17], raw[5:6]) if len(header) > 17 and not recoded else None
        if declared == _UNKNOWN:
            if not raw.isascii() or b"\x1b" in raw:  # Otherwise it makes no difference.
                raise Refusal("unsupported", "MSH-18 names a character set that is not known")
            declared = None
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
        return self.firsts(((name, field, component),))[0]

    def firsts(self, places: Iterable[tuple[str, int, int]]) -> list[str]:
        """As `first`, for several at once. This is the hot loop, with short ways for what needs no unescaping."""
        segments, separator, repeat, found = self._segments, self._component, self._repeat, []
        for name, field, component in places:
            fields = segments[name][0] if name in segments else ()
            raw = fields[field] if field < len(fields) else ""
            parts = raw.split(separator, component)
            value = parts[component - 1] if len(parts) >= component else ""
            if repeat in raw:
                value = next(filter(None, (self.part(each, component) for each in raw.split(repeat))), "")
            elif value and not value.isalnum():
                value = self.text(value.partition(self._sub)[0])
            found.append(value)
        return found

    def every(self, name: str, field: int) -> list[str]:
        """All the repeats of a field, in all the segments of a kind."""
        found: list[str] = []
        for segment in self._segments.get(name, ()):
            if field < len(segment) and segment[field]:
                found += segment[field].split(self._repeat)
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
        if not components and self._component not in repeat:
            return [text] if (text := self.text(repeat)) else []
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

    def parts(self, repeat: str, count: int) -> list[str]:
        """The first so many components."""
        found = [
            raw if raw.isalnum() else raw and self.text(raw) for raw in repeat.split(self._component, count)
        ]
        return found[:count] + [""] * (count - len(found))

    def observations(self, codes: frozenset[str]) -> list[tuple[str, list[str]]]:
        """The OBX segments that have one of these codes, also as their alternate, and are not withdrawn."""
        found = []
        for obx in self._segments.get("OBX", ()):
            if (
                len(obx) > 5
                and (code := _code_among(obx[3], self._component, codes))
                and obx[11:12] not in _WITHDRAWN
            ):
                found.append((code, obx))
        return found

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

    def overwritten(self, places: Sequence[Hl7Path], text: str) -> bytes:
        """The message with this text in place of every value at these places."""
        segments = [line.split(self._field) for line in self._lines]
        for segment in segments[1:]:
            for name, code, field, component in places:
                if segment[0] != name or field >= len(segment):
                    continue
                if code is None or (len(segment) > 3 and self.part(segment[3], 1) == code):
                    repeats = [repeat.split(self._component) for repeat in self.repeats(segment, field)]
                    for parts in repeats:
                        if component <= len(parts) and parts[component - 1]:
                            parts[component - 1] = text
                    segment[field] = self._repeat.join(map(self._component.join, repeats))
        return "".join(f"{self._field.join(segment)}\r" for segment in segments).encode(
            self._encoding, "replace"
        )


@lru_cache(maxsize=256)
def _separators(declared: str) -> tuple[str, str, str, str]:
    """Of components, repeats, escapes and subcomponents. Senders drop or double the backslash."""
    marks = "".join(dict.fromkeys(mark for mark in declared if not mark.isalnum()))[:4]
    if len(marks) < 2:
        raise Refusal("malformed", "MSH-2 must give the separators of components and of repeats")
    if marks[2:] == "&":
        marks = marks[:2] + _NEVER + "&"
    component, repeat, escape, sub = list(marks.ljust(4, _NEVER))
    return component, repeat, escape, sub


@lru_cache(maxsize=4096)
def _code_among(coded: str, separator: str, codes: frozenset[str]) -> str | None:
    return next((code for code in map(str.strip, coded.split(separator)[0:4:3]) if code in codes), None)


def _by_name(lines: list[str], field: str) -> dict[str, list[list[str]]]:
    segments: dict[str, list[list[str]]] = {}
    for line in lines:
        fields = line.split(field)
        if fields[0] in segments:
            segments[fields[0]].append(fields)
        else:
            segments[fields[0]] = [fields]
    return segments


def _lines(text: str, field: str) -> list[str]:
    """The segments. A line break that was typed into a field ends none."""
    first, *rest = _BREAK.split(text)
    segments, fields = [[first.strip()]], 0
    for ending, line in zip(rest[::2], map(str.strip, rest[1::2]), strict=True):
        name, has_fields, _ = line.partition(field)
        # A segment of the sender's own begins with Z, and "SOB" does not.
        may_be_text = fields == _FREE_TEXT.get(segments[-1][0][:3]) and not name.startswith("Z")
        looks_new = len(name) == 3 and name.isupper() and ending == rest[0] and not may_be_text
        if has_fields and (name in _SEGMENTS or looks_new):
            segments.append([line])
            fields = line.count(field)
        elif line:
            segments[-1].append(line)
            fields += line.count(field)
    return ["\n".join(lines) for lines in segments]


@lru_cache(maxsize=256)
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
        return _UNKNOWN
    return name
