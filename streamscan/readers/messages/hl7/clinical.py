"""Where HL7 senders put complaints, triage notes, diagnoses and ages."""

from __future__ import annotations

from streamscan.readers.messages.codes import COMPLAINT, OTHER_COMPLAINTS, TRIAGE_NOTE, is_standard
from streamscan.readers.messages.hl7.syntax import Hl7Message
from streamscan.readers.messages.reading import EMPTIED, Event

_AGES = ("21612-7", "30525-0")
_OBSERVED = frozenset({COMPLAINT, *OTHER_COMPLAINTS, TRIAGE_NOTE, *_AGES})
_CODED = ("CWE", "CE", "CNE")


def add_clinical_fields(event: Event, message: Hl7Message) -> dict[str, list[str]]:
    """Returns `Own.also`."""
    event |= {"complaint": [], "reason": [], "triage_note": [], "age": ""}
    texts: list[str] = []
    codes: list[str] = []
    for code, obx in message.observations(_OBSERVED):
        if code in _AGES:
            event["age"] = event["age"] or _age(message, obx)
            continue
        field = "complaint" if code == COMPLAINT else "triage_note" if code == TRIAGE_NOTE else None
        for repeat in message.repeats(obx, 5):
            said = message.wording(repeat)
            if obx[2] in _CODED:
                typed, displayed = message.wording(repeat, 9), message.wording(repeat, 2, 5)
                said = typed or displayed or said
                texts += displayed if typed else []
                codes += _codes(message, repeat)
            (event[field] if field else texts).extend(said)
    for repeat in message.every("PV2", 3):
        event["reason"] += message.wording(repeat, 2, 9) or message.wording(repeat, 1)
        codes += _codes(message, repeat)
    _add_diagnoses(event, message)
    return {"complaint": texts, "diagnoses": codes} if texts or codes else {}


def _age(message: Hl7Message, obx: list[str]) -> str:
    number = obx[5] if obx[5].isdigit() else message.part(obx[5], 1) or message.part(obx[5], 2)
    unit = message.part(obx[6], 1) if len(obx) > 6 else ""
    return number and f"{number} {unit}".strip()


def _codes(message: Hl7Message, repeat: str, method: str = "") -> list[str]:
    """Of a coded element: its code and its alternate code."""
    code, _, system, alternate, _, alternate_system = message.parts(repeat, 6)
    pairs = (code, system or method), (alternate, alternate_system)
    return [code for code, system in pairs if code and is_standard(code, system)]


def _add_diagnoses(event: Event, message: Hl7Message) -> None:
    """A diagnosis's text is searched only if it has no code: "influenza vaccine declined" has one."""
    codes: list[str] = []
    texts: list[str] = []
    for dg1 in message.segments("DG1"):
        method = message.text(dg1[2]) if len(dg1) > 2 else ""
        repeats = message.repeats(dg1, 3)
        own = [code for repeat in repeats for code in _codes(message, repeat, method)]
        codes += own
        if not own:
            for repeat in repeats:
                texts += message.wording(repeat, 2, 5, 9) or message.wording(repeat, 1)
            texts += [text for repeat in message.repeats(dg1, 4) for text in message.wording(repeat)]
    if codes:
        event["diagnoses"] = codes
    if codes or texts:
        event["diagnosis_text"] = texts or EMPTIED
