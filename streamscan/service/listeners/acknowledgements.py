"""HL7's acknowledgement of a message (version 2.5.1, section 2.9.2). It repeats nothing but the header."""

from __future__ import annotations

import re
import time
from random import getrandbits

from streamscan.readers.messages.hl7.syntax import narrowed
from streamscan.service.listeners.feed_writer import ADVICE

_HEADER = re.compile(rb"(?<![^\r\n\x0b\xbf\s])MSH([^\w\s])([^\r\n]{0,2000})")
_USUAL_SEPARATORS = b"^~\\&"
_LONGEST_FIELD = 250
_CONDITIONS = {
    "malformed": (102, "Data type error"),
    "unsupported": (200, "Unsupported message type"),
    "missing_id": (101, "Required field missing"),
    "missing_time": (101, "Required field missing"),
    "missing_region": (101, "Required field missing"),
    "future_time": (102, "Data type error"),
    "ancient_time": (102, "Data type error"),
    "unknown_region": (103, "Table value not found"),
}
"""From HL7's table 0357."""
_OTHER_CONDITION = (207, "Application internal error")


def accepted(message: bytes) -> bytes:
    return _Reply(message).saying(b"AA")


def refused(message: bytes, reason: str) -> bytes:
    """`AE`: the fault lies in the message, and to send it again as it is will not help."""
    condition = _CONDITIONS.get(reason, _OTHER_CONDITION)
    return _Reply(message).saying(b"AE", f"{reason}: {ADVICE[reason]}", condition)


class _Reply:
    """In the separators of the message, whose fields it can then repeat as they are."""

    def __init__(self, message: bytes) -> None:
        found = _HEADER.search(narrowed(message[:8192]) or message[:8192])
        self._separator = found[1] if found else b"|"
        self._fields = found[2].split(self._separator) if found else []
        self._marks = self._field(2) or _USUAL_SEPARATORS

    def _field(self, number: int) -> bytes:
        return self._fields[number - 2][:_LONGEST_FIELD] if number - 2 < len(self._fields) else b""

    def saying(self, code: bytes, text: str = "", condition: tuple[int, str] = _OTHER_CONDITION) -> bytes:
        field, component = self._field, self._marks[:1]
        trigger = b"".join(field(9).split(component)[1:2])
        sender, receiver = [field(5) or b"streamscan", field(6)], [field(3), field(4)]
        sent, control_id = time.strftime("%Y%m%d%H%M%S+0000", time.gmtime()), f"{getrandbits(80):020x}"
        kind = component.join([b"ACK", trigger, b"ACK"])
        header = [b"MSH", self._marks, *sender, *receiver, sent.encode(), b"", kind, control_id.encode()]
        segments = [[*header, field(11) or b"P", field(12) or b"2.5.1"], [b"MSA", code, field(10)]]
        if text:
            words = text.encode().translate(None, self._separator + self._marks)
            coded = component.join([b"%d" % condition[0], condition[1].encode(), b"HL70357"])
            segments[-1].append(words[:80])  # Versions before 2.5 look for it here.
            segments.append([b"ERR", b"", b"", coded, b"E", b"", b"", b"", words])
        return b"".join(self._separator.join(segment) + b"\r" for segment in segments)
