"""FHIR R4 and R5 resources, to the fields of events.

An Encounter is a visit. Its Patient and its Conditions are events of their own, since they may come and change apart
from it. Those that come in its bundle ride along with it, and are not counted as messages.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from streamscan.base.errors import Refusal
from streamscan.cases.case import UNDATED, Kind, Mark, Part
from streamscan.readers.messages.codes import COMPLAINT, OTHER_COMPLAINTS, TRIAGE_NOTE, is_standard
from streamscan.readers.messages.fhir.bundle import (
    Bundle,
    Entry,
    Resource,
    every,
    key_of_reference,
    local,
    objects,
    text,
    texts,
)
from streamscan.readers.messages.paths import SINGLE_VALUED
from streamscan.readers.messages.reading import EMPTIED, OWN, Event, Ignored, Own, Read, Source
from streamscan.readers.messages.values import years_between

_WITHDRAWN = ("cancelled", "entered-in-error", "refuted")
_SEX = {"male": "M", "female": "F", "other": "O", "unknown": "U"}
_CLASS = {"EMER": "E", "IMP": "I", "ACUTE": "I", "NONAC": "I", "AMB": "O"}
"""As HL7 v2 writes them, so that one rule serves both kinds of feed."""
_OBSERVED = {**dict.fromkeys((COMPLAINT, *OTHER_COMPLAINTS), "complaint"), TRIAGE_NOTE: "triage_note"}
_KINDS = {"Encounter": Kind.ENCOUNTER, "Condition": Kind.FINDING, "Observation": Kind.FINDING}
_FINDINGS = (
    "diagnosis.condition",
    "reasonReference",
    "diagnosis.condition.reference",
    "reason.value.reference",
)
"""Where an Encounter points to them: in R4, and in R5."""
_IDENTIFIERS = 8
"""Of a Patient that comes apart, by which a later reference may find it."""
_BIRTH = re.compile(r"(\d{4})(?:-(\d\d))?")


def events(document: Any, source: Source) -> list[Read]:
    if not isinstance(document, dict) or not isinstance(document.get("resourceType"), str):
        raise Refusal("unsupported", "a FHIR message must be a resource, such as a Bundle or an Encounter")
    bundle = Bundle(document)
    found = _Reader(bundle, source).read()
    if bundle.has_bare_encounter or (not found and _is_empty_notification(bundle)):
        detail = "the notification does not hold its Encounter; have the subscription send the full resource"
        found.append(Refusal("unsupported", detail))
    return found or [Ignored("no_visit", _first_kind(bundle))]


def _is_empty_notification(bundle: Bundle) -> bool:
    """R4 writes a subscription's status as Parameters. A heartbeat tells of no event."""
    if len(bundle.entries) != 1 or bundle.deletions:
        return False
    status = bundle.entries[0].resource
    return "event-notification" in (*texts(status, "type"), *texts(status, "parameter.valueCode"))


def _first_kind(bundle: Bundle) -> str:
    kind = bundle.entries[0].kind if bundle.entries else "Bundle"
    return f"FHIR {kind}" if re.fullmatch("[A-Z][A-Za-z]{,40}", kind) else "FHIR"


class _Reader:
    """Reads one bundle."""

    def __init__(self, bundle: Bundle, source: Source) -> None:
        self._bundle, self._source = bundle, source
        self._feed = source.feed.name if source.feed else ""
        self._ridden: set[Entry | None] = set()

    def read(self) -> list[Read]:
        bundle = self._bundle
        encounters = [entry for entry in bundle.entries if entry.kind == "Encounter"]
        self._source.limits.check_batch(len(encounters) + len(bundle.deletions))
        found = [each for entry in encounters for each in self._guarded(self._encounter, entry)]
        found += [each for entry in bundle.deletions for each in self._guarded(self._deletion, entry)]
        for entry in bundle.entries:
            if entry not in self._ridden and entry.kind in ("Patient", "Condition", "Observation"):
                found += self._guarded(partial(self._apart, marks=Mark.RIDER if encounters else 0), entry)
        return found

    def _guarded(self, read: Callable[[Entry], Iterator[Read]], entry: Entry) -> list[Read]:
        try:
            if "HTEST" in texts(entry.resource, "meta.security.code") and not self._source.takes_tests:
                return [Ignored("test_message")]
            return list(read(entry))
        except Refusal as refusal:
            return [Refusal(refusal.reason, refusal.detail)]

    def _part(
        self, kind: int, entry: Entry, name: str = "", alias: str = "", target: str = "", subject: str = ""
    ) -> Part:
        return Part(kind, name, alias, target, subject, entry.server, self._feed)

    # Encounters

    def _encounter(self, entry: Entry) -> Iterator[Read]:
        encounter, references = entry.resource, partial(self._bundle.references, entry)
        if text(encounter, "status") == "planned":
            yield Ignored("no_visit", "planned Encounter")
            return
        subject, patient = next(references("subject", "Patient"), ("", None))
        is_patient_new = patient is not None and not patient.is_contained and patient not in self._ridden
        self._ridden.add(patient)
        findings = [
            *(found for path in _FINDINGS for found in references(path, "Condition")),
            *((each.key, each) for each in self._bundle.about(entry)),
        ]
        event, also = self._encounter_fields(entry, patient, [each for _, each in findings if each])
        if not event["id"]:
            raise Refusal("missing_id", "the Encounter has neither an id nor an identifier")
        name, alias = entry.name, next(iter(entry.aliases), "")
        if "id" in self._source.fields:
            name, alias = f"Encounter#{event['id']}", entry.key
        marks = Mark.ADMISSION if _patient_class(encounter) == "I" else 0
        if when := self._source.times.read(event["time"], "Encounter.period.start"):
            born = text(patient and patient.resource, "birthDate")
            event.setdefault("age", years_between(born, self._source.times.day(when[0])))
        else:
            event["id"], marks = f"{UNDATED}{event['id']}", marks | Mark.UNDATED
        parent, _ = next(references("partOf", "Encounter"), ("", None))
        if patient and patient.aliases and not (entry.server or patient.is_contained):
            subject = patient.aliases[0]  # With no server, its id may hold only within this bundle.
        subject = self._source.disguise(subject)
        part = self._part(Kind.ENCOUNTER, entry, name=name, alias=alias, target=parent, subject=subject)
        yield event | {OWN: Own(part, marks | _facility_mark(event["facility"]), also)}

        if patient and is_patient_new:
            yield from self._patient(patient, event["facility"], Mark.RIDER, identifiers=1)
        for key, finding in dict.fromkeys(findings):
            if finding is None:
                pointer = self._part(Kind.FINDING, entry, name=self._source.disguise(key), target=entry.key)
                yield _undated({"facility": event["facility"]}, pointer, Mark.RIDER)
            elif not finding.is_contained:
                self._ridden.add(finding)
                if finding.kind == "Condition":
                    yield from self._finding(finding, entry.key, event["facility"], Mark.RIDER)

    def _encounter_fields(
        self, entry: Entry, patient: Entry | None, findings: list[Entry]
    ) -> tuple[Event, dict[str, list[str]]]:
        encounter, person = entry.resource, patient.resource if patient else {}
        status = text(encounter, "status")
        reasons = objects(encounter, "reasonCode") + objects(encounter, "reason.value.concept")
        coded = reasons + objects(encounter, "diagnosis.condition.concept")
        event: Event = _patient_fields(person, self._source) | {
            "id": text(encounter, "id", "identifier.value") or entry.url.removeprefix("urn:uuid:"),
            "facility": self._facility(entry),
            "time": text(encounter, "period.start", "actualPeriod.start"),
            "updated": _version(entry),
            "deleted": status in _WITHDRAWN if status else None,
            "patient": text(person, "identifier.value", "id") or local(text(encounter, "subject.reference")),
            "patient_class": _patient_class(encounter),
            "complaint": [
                said for each in reasons for said in texts(each, "text") or texts(each, "coding.display")
            ],
            "diagnoses": [code for each in coded for code in _codes(each)],
        }
        also = {
            "complaint": [
                said for each in reasons if text(each, "text") for said in texts(each, "coding.display")
            ]
        }
        for finding in (each for each in findings if each.is_contained or each.kind == "Observation"):
            is_withdrawn = _is_withdrawn(finding.resource)
            for name, values in _finding_fields(finding.resource).items():
                event[name] = [*event.get(name, ()), *(() if is_withdrawn else values)] or EMPTIED
        for name, path in self._source.fields.items():
            event[name] = _mapped(name, {"Encounter": encounter, "Patient": person}, path)
            also.pop(name, None)
        return event, also

    def _facility(self, entry: Entry) -> str:
        """The reference comes first: it is the same whether or not a bundle includes the Organization."""
        reference = text(entry.resource, "serviceProvider.reference")
        if reference and not reference.startswith(("urn:", "#")):
            return local(reference).removeprefix("Organization/")
        _, provider = next(self._bundle.references(entry, "serviceProvider", "Organization"), ("", None))
        return text(provider and provider.resource, "identifier.value", "name") or text(
            entry.resource, "serviceProvider.identifier.value", "serviceProvider.display"
        )

    # The other resources

    def _apart(self, entry: Entry, marks: int) -> Iterator[Read]:
        if entry.kind == "Patient":
            return self._patient(entry, "", marks, _IDENTIFIERS)
        encounter, _ = next(self._bundle.references(entry, "encounter", "Encounter"), ("", None))
        return self._finding(entry, encounter, "", marks)

    def _patient(self, entry: Entry, facility: str, marks: int, identifiers: int) -> Iterator[Read]:
        event = _patient_fields(entry.resource, self._source) | {
            "facility": facility,
            "updated": _version(entry),
        }
        if born := _BIRTH.match(text(entry.resource, "birthDate")):
            event["age"] = f"born {born[1]}-{born[2] or '07'}"
        for name, path in self._source.fields.items():
            event[name] = _mapped(name, {"Patient": entry.resource}, path)
        # Each day's version is a part of its own, so that a visit keeps the address that it had.
        event["id"] = entry.written[:10]
        disguise = self._source.disguise
        if not entry.key:
            return
        for alias in entry.aliases[:identifiers] or [""]:
            yield _undated(
                event,
                self._part(Kind.PATIENT, entry, name=disguise(entry.name), alias=disguise(alias)),
                marks,
            )
            marks |= Mark.RIDER

    def _finding(self, entry: Entry, encounter: str, facility: str, marks: int) -> Iterator[Read]:
        fields = {
            name: values
            for name, values in _finding_fields(entry.resource).items()
            if name not in self._source.fields
        }
        is_withdrawn = _is_withdrawn(entry.resource)
        if not (fields or (is_withdrawn and entry.kind == "Condition")) or not (entry.key or encounter):
            return
        name = self._source.disguise(entry.key or f"{encounter} {fields}")
        event = fields | {"facility": facility, "updated": _version(entry), "deleted": is_withdrawn}
        yield _undated(event, self._part(Kind.FINDING, entry, name=name, target=encounter), marks)

    def _deletion(self, entry: Entry) -> Iterator[Read]:
        key = key_of_reference("", entry.url)
        if kind := _KINDS.get(re.split(r"[/?]", key)[0]):
            key = self._source.disguise(key) if kind == Kind.FINDING else key
            names = {"alias" if "?" in key else "name": key}
            event = {"id": re.split(r"[/|]", key)[-1], "updated": entry.written, "deleted": True}
            yield _undated(event, self._part(kind, entry, **names), 0 if entry.written else Mark.REMOVED)


def _undated(event: Event, part: Part, marks: int) -> Event:
    marks |= Mark.UNDATED | _facility_mark(event.get("facility"))
    return event | {"id": f"{UNDATED}{event.get('id') or ''}", OWN: Own(part, marks)}


def _patient_class(encounter: Resource) -> str:
    """R5 allows several classes."""
    codes = texts(encounter, "class.code") or texts(encounter, "class.coding.code")
    return next((_CLASS[code] for code in codes if code in _CLASS), codes[0] if codes else "")


def _facility_mark(facility: object) -> int:
    return 0 if facility else Mark.NO_FACILITY


def _version(entry: Entry) -> str:
    """With no time, the versions' numbers still put them in order."""
    number = text(entry.resource, "meta.versionId")
    if entry.written or not (number.isascii() and number.isdigit() and len(number) <= 7):
        return entry.written
    return (datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=int(number))).isoformat()


def _mapped(name: str, resources: dict[str, Resource], path: str) -> Any:
    found = every(resources, path)
    return next(iter(found), "") if name in SINGLE_VALUED else found


def _patient_fields(patient: Resource, source: Source) -> Event:
    current = [
        address
        for address in objects(patient, "address")
        if address.get("use") not in ("old", "work", "billing")
    ]
    home = min(current, key=_unlikeliness, default={})
    fields: Event = {"region": text(home, "postalCode"), "sex": _SEX.get(text(patient, "gender"), "")}
    if "address" in source.wanted:
        fields["address"] = street_lines(home)
    return fields


def _unlikeliness(address: Resource) -> tuple[bool, ...]:
    return not text(address, "postalCode"), bool(text(address, "period.end")), address.get("use") != "home"


def street_lines(address: Resource) -> list[str]:
    return texts(address, "line") or texts(address, "text")


def _codes(concept: Resource) -> list[str]:
    codings = ((text(each, "code"), text(each, "system")) for each in objects(concept, "coding"))
    return [code for code, system in codings if is_standard(code, system)]


def _finding_fields(resource: Resource) -> Event:
    """A diagnosis's text is searched only if it has no code."""
    if resource.get("resourceType") == "Condition":
        codes = [code for concept in objects(resource, "code") for code in _codes(concept)]
        said = [] if codes else texts(resource, "code.text") + texts(resource, "code.coding.display")
        return {"diagnoses": codes or EMPTIED, "diagnosis_text": said or EMPTIED} if codes or said else {}
    field = next((_OBSERVED[code] for code in texts(resource, "code.coding.code") if code in _OBSERVED), None)
    value = text(resource, "valueString", "valueCodeableConcept.text", "valueCodeableConcept.coding.display")
    return {field: [value]} if field and value else {}


def _is_withdrawn(resource: Resource) -> bool:
    statuses = (*texts(resource, "status"), *texts(resource, "verificationStatus.coding.code"))
    return any(status in _WITHDRAWN for status in statuses)
