"""FHIR R4 bundles of Encounter with Patient, to the fields of an event."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from streamscan.errors import Refusal
from streamscan.feeds.paths import SINGLE_VALUED, follow
from streamscan.feeds.settings import Limits
from streamscan.feeds.times import TimeReader
from streamscan.feeds.values import years_between

Resource = dict[str, Any]

_LONGEST_LIST = 500
_WITHDRAWN = ("cancelled", "entered-in-error")
_SEX = {"male": "M", "female": "F", "other": "O", "unknown": "U"}
_CLASS = {"EMER": "E", "IMP": "I", "ACUTE": "I", "NONAC": "I", "AMB": "O"}
"""As HL7 v2 writes them, so that one rule serves both kinds of feed."""


def events(
    document: Any, times: TimeReader, fields: Mapping[str, str], limits: Limits
) -> list[dict[str, Any] | Refusal]:
    """An event for each Encounter of a bundle, or for an Encounter that comes alone."""
    if not isinstance(document, dict) or document.get("resourceType") not in ("Bundle", "Encounter"):
        raise Refusal("unsupported", "a FHIR message must be a Bundle or an Encounter")
    bundle = _Bundle(document)
    limits.check_batch(len(bundle.encounters))
    found: list[dict[str, Any] | Refusal] = []
    for encounter in bundle.encounters:
        try:
            found.append(_event(encounter, bundle, times, fields))
        except Refusal as refusal:
            found.append(Refusal(refusal.reason, refusal.detail))
    return found or [Refusal("unsupported", "the bundle holds no Encounter")]


def _all(resource: Any, path: str) -> list[Any]:
    found = follow(resource, path)
    if isinstance(found, list) and len(found) > _LONGEST_LIST and path != "entry":
        raise Refusal("oversized", f"a resource has more than {_LONGEST_LIST} of {path}")
    return found if isinstance(found, list) else [] if found is None else [found]


def _objects(resource: Any, path: str) -> list[Resource]:
    return [item for item in _all(resource, path) if isinstance(item, dict)]


def _texts(resource: Any, path: str) -> list[str]:
    return [str(item) for item in _all(resource, path) if type(item) in (str, int) and str(item).strip()]


def _text(resource: Any, *paths: str) -> str:
    return next((text for path in paths for text in _texts(resource, path)), "")


def _entries(bundle: Resource, depth: int = 0) -> Iterator[tuple[str, Resource]]:
    """A message bundle may hold another bundle."""
    for entry in _objects(bundle, "entry"):
        for resource in _objects(entry, "resource"):
            if resource.get("resourceType") != "Bundle":
                yield _text(entry, "fullUrl"), resource
            elif depth < 8:
                yield from _entries(resource, depth + 1)
            else:
                raise Refusal("oversized", "bundles are nested more than 8 deep")


def _local(reference: str) -> str:
    """Patient/7 for https://host/fhir/Patient/7/_history/2."""
    return "/".join(reference.partition("/_history/")[0].split("/")[-2:])


class _Bundle:
    """Finds the resources of one document by the references between them."""

    def __init__(self, document: Resource) -> None:
        entries = list(_entries(document)) if document["resourceType"] == "Bundle" else [("", document)]
        self.sent = _text(document, "timestamp", "meta.lastUpdated")
        self.encounters = [resource for _, resource in entries if resource.get("resourceType") == "Encounter"]
        self._named: dict[str, Resource] = {}
        for url, resource in entries:
            self._named[f"{_text(resource, 'resourceType')}/{_text(resource, 'id')}"] = resource
            if url:
                self._named[url] = resource
        self._about: dict[int, list[Resource]] = {}
        for _, resource in entries:
            for encounter in self.targets(resource, "encounter"):
                self._about.setdefault(id(encounter), []).append(resource)

    def targets(self, resource: Resource, path: str) -> list[Resource]:
        """The resources that the references at a path point to."""
        references = _texts(resource, f"{path}.reference")
        contained = {f"#{_text(each, 'id')}": each for each in _objects(resource, "contained")}
        found = (
            contained.get(ref) or self._named.get(ref) or self._named.get(_local(ref)) for ref in references
        )
        return list({id(each): each for each in found if each}.values())

    def about(self, encounter: Resource, kind: str) -> list[Resource]:
        return [each for each in self._about.get(id(encounter), ()) if each.get("resourceType") == kind]


def _event(
    encounter: Resource, bundle: _Bundle, times: TimeReader, fields: Mapping[str, str]
) -> dict[str, Any]:
    patient = next(iter(bundle.targets(encounter, "subject")), {})
    provider = next(iter(bundle.targets(encounter, "serviceProvider")), {})
    status, kind = _text(encounter, "status"), _text(encounter, "class.code")
    if status == "planned":
        raise Refusal("unsupported", "the Encounter is only planned")
    reasons = _objects(encounter, "reasonCode")
    event: dict[str, Any] = {
        "id": _text(encounter, "id", "identifier.value"),
        "facility": _facility(encounter, provider),
        "time": _text(encounter, "period.start"),
        "updated": _text(encounter, "meta.lastUpdated") or bundle.sent,
        "deleted": status in _WITHDRAWN if status else None,
        "region": _home_zip(patient),
        "partial": True,
        "patient": _text(patient, "identifier.value", "id") or _local(_text(encounter, "subject.reference")),
        "sex": _SEX.get(_text(patient, "gender"), ""),
        "patient_class": _CLASS.get(kind, kind),
        "complaint": [
            text for reason in reasons for text in _texts(reason, "text") or _texts(reason, "coding.display")
        ]
        + [
            _text(observation, "valueString", "valueCodeableConcept.text")
            for observation in bundle.about(encounter, "Observation")
            if "8661-1" in _texts(observation, "code.coding.code")
        ],
        "diagnoses": _diagnoses(encounter, bundle),
    }
    for name, path in fields.items():
        found = _all({"Encounter": encounter, "Patient": patient}, path)
        event[name] = found[:1] if name in SINGLE_VALUED else found
    if not event["id"]:
        raise Refusal("missing_id", "the Encounter has neither an id nor an identifier")
    if (when := times.read(event["time"], "Encounter.period.start")) is None:
        raise Refusal("missing_time", "the Encounter has no period.start")
    event.setdefault("age", years_between(_text(patient, "birthDate"), times.day(when[0])))
    return event


def _facility(encounter: Resource, provider: Resource) -> str:
    """The reference comes first: it is the same whether or not a bundle includes the Organization."""
    reference = _text(encounter, "serviceProvider.reference")
    if reference and not reference.startswith(("urn:", "#")):
        return _local(reference).removeprefix("Organization/")
    return _text(provider, "identifier.value", "name") or _text(
        encounter, "serviceProvider.identifier.value", "serviceProvider.display"
    )


def _home_zip(patient: Resource) -> str:
    current = [
        address
        for address in _objects(patient, "address")
        if _text(address, "postalCode") and address.get("use") not in ("old", "work", "billing")
    ]
    current.sort(key=lambda address: (bool(_text(address, "period.end")), address.get("use") != "home"))
    return _text(current, "postalCode")


def _diagnoses(encounter: Resource, bundle: _Bundle) -> list[str]:
    conditions = [
        *bundle.targets(encounter, "diagnosis.condition"),
        *bundle.targets(encounter, "reasonReference"),
        *bundle.about(encounter, "Condition"),
    ]
    codes = [
        code
        for condition in conditions
        if condition.get("resourceType") == "Condition"
        and not {"refuted", "entered-in-error"} & set(_texts(condition, "verificationStatus.coding.code"))
        for code in _texts(condition, "code.coding.code")
    ]
    return list(dict.fromkeys(codes or _texts(encounter, "reasonCode.coding.code")))
