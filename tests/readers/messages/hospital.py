"""Simulated visits, and what hospitals with bad habits would send of them."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta

from tests.readers.messages import senders
from tests.readers.messages.intake import ZIPS
from tests.readers.messages.senders import (
    adt,
    bundle,
    condition,
    deletion,
    encounter,
    patient,
    reference,
    zip_code,
)

ILLNESSES = {
    "respiratory": ("wheezing", "J20.9"),
    "gastrointestinal": ("vomiting", "A08.4"),
    None: ("cut", "S61"),
}
SERVER_OF = {
    "east": "https://a.example.org/r4",
    "west": "https://a.example.org/r4",
    "lone": "https://b.example.org/r4",
}


@dataclass
class Visit:
    serial: int
    facility: str
    number: int
    """Unique within its facility, but for one that comes round again weeks later."""
    time: datetime
    zip: str
    stream: str | None
    is_cancelled: bool

    def after(self, hours):
        return self.time + timedelta(hours=hours)


def simulate(rng, count):
    visits, numbers = [], Counter()
    for serial in range(count):
        facility, is_later = rng.choice(list(SERVER_OF)), serial >= count // 2
        numbers[facility, is_later] += 1
        time = senders.at(rng.randrange(72 * 60) / 60, days=-21 * (not is_later))
        stream, is_cancelled = rng.choice(list(ILLNESSES)), rng.random() < 0.1
        visits.append(
            Visit(serial, facility, numbers[facility, is_later], time, rng.choice(ZIPS), stream, is_cancelled)
        )
    return visits


def truth(visits, stream):
    counted = (each for each in visits if not each.is_cancelled and stream in (None, each.stream))
    return dict(Counter((each.time.date().isoformat(), each.zip) for each in counted))


def as_hl7(visit, rng):
    def sometimes(value, chance=0.7):
        return value if rng.random() < chance else ""

    complaint, code = ILLNESSES[visit.stream]
    is_told_at_first = rng.random() < 0.5
    now = {
        "number": f"N{visit.number}",
        "account": f"A{visit.serial}",
        "patient": f"MR{visit.serial}",
        "facility": visit.facility,
        "sender": SERVER_OF[visit.facility][8],
        "time": visit.time,
        "address": zip_code(visit.zip, rng.choice(["H", "HOME", "", "M"])),
    }

    def sloppy():
        lacking = rng.choice(["number", "account", "facility", "time", "address", "nothing"])
        return now | {lacking: ""}

    wrong = rng.choice(
        [{}, {"address": ""}, *({"address": zip_code(each)} for each in ("99999", "73301", ZIPS[0]))]
    )
    first = now | {rng.choice(["number", "account", "facility", "nothing"]): ""} | wrong
    yield adt("A04", visit.after(0.1), **first, complaint=complaint if is_told_at_first else "unwell")
    yield adt("A08", visit.after(0.5), **now)
    yield adt("A08", visit.after(1), **sloppy(), complaint=sometimes("observation"))
    yield adt("A31", visit.after(1), **now)
    yield adt("A04", visit.after(1), **now | {"number": f"T{visit.serial}"}, mode="T")
    if visit.is_cancelled:
        yield adt("A11", visit.after(2), **sloppy())
        return
    if rng.random() < 0.2:
        yield adt("A40", visit.after(2), f"MRG|{now['patient']}", **now | {"patient": f"X{visit.serial}"})
        now["patient"] = f"X{visit.serial}"
    if rng.random() < 0.4:
        hours = rng.uniform(3, 40)
        now |= {"time": visit.after(hours), "kind": "I"}
        yield adt(rng.choice(["A01", "A06"]), visit.after(hours), **now)
        yield adt("A02", visit.after(hours + 1), **sloppy())
    last = now | {rng.choice(["account", "facility", "time"]): ""}
    yield adt("A03", visit.after(44), *([] if is_told_at_first else [f"DG1|1||{code}^^I10"]), **last)
    if rng.random() < 0.1:
        yield adt("A13", visit.after(45), **last)


def as_fhir(visit, rng, own_id):
    """`own_id` is unique within the visit's server alone."""

    def sent(hours, *resources):
        return bundle(*resources, sent=visit.after(hours), server=SERVER_OF[visit.facility])

    complaint, code = ILLNESSES[visit.stream]
    is_told_at_first = rng.random() < 0.5
    identifier = {"identifier": [{"system": "urn:mrn", "value": own_id}]}
    now = {
        "start": visit.time,
        "subject": reference(rng.choice([f"Patient/{own_id}", f"Patient?identifier=urn:mrn|{own_id}"])),
        "serviceProvider": reference(f"Organization/{visit.facility}"),
    }
    first = encounter(own_id, complaint if is_told_at_first else "unwell", **now)
    person = patient(own_id, rng.choice([visit.zip, "99999", "73301", ZIPS[0]]), **identifier)
    yield from [sent(0.1, first, person)] if rng.random() < 0.5 else [sent(0.1, first), sent(0.1, person)]
    yield sent(0.5, patient(own_id, visit.zip, **identifier))
    yield sent(1, encounter(own_id, "observation", **now | {rng.choice(["serviceProvider", "start"]): None}))
    mistake = {"id": f"{own_id}-mistake", "of": f"Encounter/{own_id}"}
    yield sent(1, condition("J11.1", **mistake))
    yield sent(
        2,
        rng.choice(
            [condition("J11.1", status="refuted", **mistake), deletion(f"Condition/{own_id}-mistake")]
        ),
    )
    if visit.is_cancelled:
        yield sent(
            3, rng.choice([deletion(f"Encounter/{own_id}"), encounter(own_id, status="cancelled", **now)])
        )
        return
    diagnosed = own_id
    if rng.random() < 0.4:
        hours = rng.uniform(3, 40)
        now |= {"start": visit.after(hours), "class": {"code": "IMP"}}
        if rng.random() < 0.5:
            diagnosed, now["partOf"] = f"{own_id}-ward", reference(f"Encounter/{own_id}")
        yield sent(hours, encounter(diagnosed, **now))
    if not is_told_at_first:
        yield sent(44, condition(code, own_id, f"Encounter/{diagnosed}"))
