"""Reads a JSON event as a case. Every other format is first put into an event's fields."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from hashlib import blake2b
from math import floor
from typing import Any

import numpy as np
import orjson

from streamscan.base.errors import InputError, Refusal
from streamscan.base.geography.matching import RegionMatcher, loose, nameable, without_plus_4
from streamscan.base.geography.placing import Placer
from streamscan.base.words import spelling
from streamscan.cases.case import (
    BORN,
    EVER,
    EVIDENCE,
    OFF_MAP,
    STREAMS,
    YEARS,
    Case,
    Kind,
    Mark,
    Part,
)
from streamscan.readers.messages import values
from streamscan.readers.messages.addresses import ADDRESS_FIELDS, address_hash, placed_hash
from streamscan.readers.messages.reading import OWN, Event, Own
from streamscan.readers.messages.settings import IntakeSettings
from streamscan.readers.messages.streams.rules import Rules
from streamscan.readers.messages.times import TimeReader
from streamscan.readers.messages.traits import trait_fields, traits_of
from streamscan.readers.messages.values import MISSING

SCHEMA = 1
AHEAD = 86400
"""Seconds by which a time may lie in the future."""

COMMON_FIELDS = frozenset(
    {"schema", "id", "facility", "time", "date", "region", "streams", "updated", "count", "deleted"}
)
_AXES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("x", "y"))
COORDINATES = frozenset(name for pair in _AXES for name in pair)
_RARE = frozenset({"stream", "patient", "patient_hash", "evidence", "partial", OWN})
_TEXTS = frozenset({"complaint", "reason", "triage_note", "diagnosis_text"})
_NEVER_COVARIATES = (COMMON_FIELDS - {"facility"}) | _RARE | _TEXTS | (COORDINATES - {"x", "y"})
_MARK_OF_FIELD = {
    **dict.fromkeys(("complaint", "reason"), Mark.COMPLAINT),
    **dict.fromkeys(("diagnoses", "diagnosis_text"), Mark.DIAGNOSIS),
    "age": Mark.AGE,
}
_NO_PLACE = re.compile(
    r"(?:0{5}|8{5}|9999[89]|z{5})(?:-?\w{4})?|(.)\1{4}|[0x?-]+|unk\w*|none|homeless", re.IGNORECASE
)
"""What hospitals write for a ZIP code that they do not know."""
_NOTHING_OWN = Own(None, 0)
_HASH = re.compile(r"[0-9a-f]{32}")
_new_case = tuple.__new__


class EventReader:
    """Keeps of an event what a case needs, and nothing else."""

    def __init__(
        self,
        settings: IntakeSettings,
        matcher: RegionMatcher,
        placer: Placer,
        rules: Rules,
        covariates: Sequence[str],
        streams: Sequence[str],
        describe_by: Sequence[str],
    ) -> None:
        self._limits, self._placer = settings.limits, placer
        self._longest = settings.limits.id_length
        self._matcher, self._regions, self._rules = matcher, matcher.exact, rules
        self._covariates = [(name, values.field_key(name)) for name in dict.fromkeys(covariates)]
        for name, key in self._covariates:
            if key in _NEVER_COVARIATES:
                raise InputError(f"{name!r} cannot be a covariate: use a category such as sex or age_group")
        self.trait_fields = trait_fields(describe_by)
        for key in _NEVER_COVARIATES.intersection(self.trait_fields):
            raise InputError(f"describe_by cannot have {key!r}: use a category such as sex or age_group")
        secret = settings.patient_key
        self._key = blake2b(secret.get_secret_value().encode()).digest() if secret else None
        self._per_facility = settings.patient_scope == "facility"
        self.extra_fields = {key for _, key in self._covariates} | {*rules.fields, *self.trait_fields}
        """What the rules, the covariates, `describe_by` and the hashes need of a message."""
        if secret:
            self.extra_fields.add("patient")
        self._address_key = self._key if settings.hashes_addresses else None
        if self._address_key:
            for key in ADDRESS_FIELDS & self.extra_fields:
                raise InputError(
                    f"[[count_once]] keeps only a hash of {key!r}, "
                    "so no stream rule, covariate or describe_by can use it"
                )
            self.extra_fields |= ADDRESS_FIELDS
        self._rich = _RARE | self.extra_fields | _MARK_OF_FIELD.keys()
        self._tidy = set(COMMON_FIELDS | self._rich)
        self.plain_keys = set(COMMON_FIELDS - self._rich)
        """The keys, of those seen so far, that no rule, covariate or hash needs."""
        self.own_streams = {*(rule.stream for rule in rules.rules), *streams}
        self._streams = {spelling(name): name for name in sorted(self.own_streams)}
        self._facilities = {"": ""}
        self._named: dict[str, dict[str, tuple[str, ...]]] = {}

    def case(self, event: Event, source: str, now: float, times: TimeReader) -> Case:
        """Raises Refusal. This is the hot loop of intake: each field has a short path for its usual type."""
        plain = event.keys() <= self.plain_keys
        if not plain and not event.keys() <= self._tidy:
            event = self._tidied(event)
        get = event.get
        longest = self._longest

        schema = get("schema")
        if (
            schema is not None
            and schema != SCHEMA
            and values.text_of(schema, "schema", 20) not in (None, "1", "1.0")
        ):
            raise Refusal("unsupported", f"only events of schema {SCHEMA} are read")

        own = _NOTHING_OWN if plain else self._own(get(OWN))
        if own.marks & Mark.UNDATED:
            when: tuple[float, bool] | None = now, False
        else:
            when = times.read(get("time"), "time") if "time" in event else None
        if when is None and (when := times.read(get("date"), "date")) is None:
            raise Refusal("missing_time", "the message has no time or date of the visit")
        instant, timed = when
        if instant > now + AHEAD:
            raise Refusal("future_time", "the visit's time is more than a day ahead")
        updated = 0
        if "updated" in event and (when := times.read(event["updated"], "updated")) is not None:
            if when[0] > now + AHEAD:
                raise Refusal("future_time", "the time of the update is more than a day ahead")
            updated = round(when[0] * 1000)

        deleted = get("deleted")
        if deleted is not None and type(deleted) is not bool:
            deleted = values.truth_of(deleted, "deleted")
        count = get("count")
        if count is not None and not (type(count) is int and 0 <= count <= self._limits.count):
            count = values.count_of(count, self._limits.count)

        visit, facility = get("id"), get("facility", "")
        if type(visit) is not str or len(visit) > longest or (visit := visit.strip()) in MISSING:
            visit = values.text_of(visit, "id", longest) or source
        facility = self._facilities.get(facility) if type(facility) is str else None
        if facility is None:
            facility = self._facility(event["facility"])

        streams = get("streams")
        labels = None
        if type(streams) is list and len(streams) == 1 and type(streams[0]) is str:
            labels = self._named.get(streams[0]) or self._named_streams(streams)
        elif streams is not None:
            labels = self._named_streams(streams)
        patient, address, marks, part = None, None, 0, own.part
        if not plain:
            labels = self._labels(event, labels, own)
            patient = self._patient(event, facility)
            if self._address_key:
                address = self._household(event, self._address_key)
            marks = own.marks | _marks_of(event, own)
            if part and part.kind == Kind.MERGE and "prior_patient" in event:
                part = part._replace(name=self._patient({"patient": event["prior_patient"]}, facility) or "")

        region = get("region")
        if type(region) is not str or (region := self._regions.get(region)) is None:
            region = self._region(event, optional=bool(deleted or part) or get("partial") is True)
        fields = (
            facility,
            visit,
            floor(instant),
            region,
            updated,
            count,
            deleted,
            labels,
            patient,
            timed,
            marks,
            part,
            address,
        )
        return _new_case(Case, fields)

    def off_the_map(self, event: Event, source: str, now: float, times: TimeReader) -> Case:
        """What can be kept of an event whose region is unknown.

        Its complaint may be all that there will be, its address may correct one that is on the map, and it shows in
        the quality of its facility's feed.
        """
        event = tidy_keys(event)
        nowhere = dict.fromkeys(("region", *COORDINATES)) | {"partial": True}
        case = self.case(event | nowhere, source, now, times)
        is_placeholder = _NO_PLACE.fullmatch(str(values.scalar(event.get("region"))))  # "None" is one too
        return case._replace(region=None if is_placeholder else OFF_MAP, marks=case.marks | Mark.RIDER)

    def facility_in(self, event: Event) -> str:
        """Of an event that was refused. Empty if that cannot be read either."""
        try:
            return values.text_of(tidy_keys(event).get("facility"), "facility", self._longest) or ""
        except Refusal:
            return ""

    def address_hash(self, fields: Mapping[str, Any]) -> str | None:
        return address_hash(fields, self._address_key) if self._address_key else None

    def _household(self, event: Event, key: bytes) -> str | None:
        """Without a map all cases are in one region, so the hash must hold the region that was given."""
        hashed = address_hash(event, key)
        if hashed is None or not self._matcher.catch_all:
            return hashed
        given = values.scalar(event.get("region"))
        text = str(given) if type(given) in (str, int, float) else None
        if text is None or text == self._matcher.catch_all or _NO_PLACE.fullmatch(text):
            return placed_hash(hashed, None, key)
        return placed_hash(hashed, loose(without_plus_4(text)), key)

    def disguise(self, text: str) -> str:
        return text and blake2b(text.encode(), key=self._key or b"", digest_size=8).hexdigest()

    def _own(self, own: Any) -> Own:
        """From a reader of HL7 or FHIR, or as `to_event` wrote it."""
        if own is None:
            return _NOTHING_OWN
        if type(own) is not Own:
            own = _own_from_json(own)
        if own.part and max(map(len, own.part[1:])) > 2 * self._longest:
            raise Refusal("oversized", f"an id or a reference has more than {2 * self._longest:,} characters")
        return own

    def _tidied(self, event: Event) -> Event:
        """Also learns which keys need no tidying, so that a feed's own extra fields cost little."""
        if len(self._tidy) < 10_000:
            tidy = {key for key in event if len(key) < 100 and values.field_key(key) == key}
            self._tidy |= tidy
            self.plain_keys |= tidy - self._rich
        return tidy_keys(event)

    def _facility(self, value: Any) -> str:
        facility = values.text_of(value, "facility", self._longest) or ""
        if value == facility and len(self._facilities) < 100_000:
            self._facilities[facility] = facility
        return facility

    def _region(self, event: Event, *, optional: bool) -> str | None:
        if self._matcher.catch_all:
            return self._matcher.catch_all
        text = values.text_of(event.get("region"), "region", self._longest)
        if text is None:
            if type(own := event.get(OWN)) is dict and own.get("off_map") is True:
                return OFF_MAP
            if (point := _point_of(event)) and not values.truth_of(event.get("deleted"), "deleted"):
                return self._place(*point)
            if optional:
                return None
            raise Refusal("missing_region", "the region is blank")
        region = self._matcher.match(text)
        if region is None and not values.truth_of(event.get("deleted"), "deleted"):
            raise Refusal("unknown_region", f"region {nameable(text)} is not on the map")
        return region

    def _place(self, east: float, north: float, degrees: bool) -> str:
        """No refusal repeats the coordinates."""
        if not self._placer.takes(degrees=degrees):
            raise Refusal(
                "unknown_region", "the map has x and y in no known projection, so it takes no latitudes"
            )
        if (region := self._placer.place(np.array([[east, north]]), degrees=degrees)[0]) is None:
            raise Refusal("unknown_region", "the coordinates lie outside the map")
        return region

    def _named_streams(self, value: Any) -> dict[str, tuple[str, ...]] | None:
        names = values.split_streams(value) if type(value) is str else value
        if type(names) is list and len(names) > self._limits.streams:
            raise Refusal("oversized", f"the event names more than {self._limits.streams} streams")
        names = values.texts_of(names, "streams", self._longest)
        if not names:
            return None
        spelled = {
            name if name in self.own_streams else self._streams.get(spelling(name), name) for name in names
        }
        labels = {STREAMS: tuple(sorted(spelled))}
        if len(names) == 1 and len(self._named) < 10_000:
            return self._named.setdefault(names[0], labels)
        return labels

    def _labels(
        self, event: Event, named: dict[str, tuple[str, ...]] | None, own: Own
    ) -> dict[str, tuple[str, ...]] | None:
        if named is None and "stream" in event:
            named = self._named_streams(event["stream"])
        labels = dict(named) if named else {}
        for name, key in self._covariates:
            if (text := values.text_of(event.get(key), name, self._longest)) is not None:
                labels[name] = (values.category(text),)
        labels.update(traits_of(event, self.trait_fields))
        if event.get("evidence"):
            labels.update(self._own_evidence(event["evidence"]))
        else:
            labels.update(self._rules.evidence(event, own))
        if type(written := event.get(OWN)) is dict:
            labels.update(self._own_labels(written))
        return labels or None

    def _own_labels(self, written: dict[str, Any]) -> dict[str, tuple[str, ...]]:
        traits = written.get("who")
        labels = traits_of(traits, self.trait_fields) if type(traits) is dict else {}
        if "ever" in written:
            labels[EVER] = tuple(
                sorted(self._rules.tags.intersection(values.texts_of(written["ever"], OWN, 100)))
            )
        if BORN.fullmatch(born := values.text_of(written.get("born"), OWN, 100) or ""):
            labels[YEARS] = (born,)
        return labels

    def _own_evidence(self, evidence: Any) -> dict[str, tuple[str, ...]]:
        """What `send` found in a file's text. Only tags of these rules pass, so no text can."""
        if type(evidence) is not dict:
            raise Refusal("malformed", "evidence must be an object")
        found = {field: values.texts_of(tags, "evidence", 100) for field, tags in evidence.items()}
        if not all(field in self._rules.fields and self._rules.tags >= set(found[field]) for field in found):
            raise Refusal("unsupported", "the event was classified by other stream rules than the worker's")
        return {EVIDENCE + field: tuple(sorted(set(tags))) for field, tags in found.items()}

    def _patient(self, event: Event, facility: str) -> str | None:
        if "patient_hash" in event and (
            hashed := values.text_of(event["patient_hash"], "patient_hash", self._longest)
        ):
            if not _HASH.fullmatch(hashed):
                raise Refusal("malformed", "patient_hash must be 32 hexadecimal digits; put an id in patient")
            return hashed
        if self._key is None or not (
            patient := values.text_of(event.get("patient"), "patient", self._longest)
        ):
            return None
        scoped = orjson.dumps([facility if self._per_facility else "", patient])
        return blake2b(scoped, key=self._key, digest_size=16).hexdigest()


def may_be_corrected(event: Event) -> bool:
    """Whether other messages may tell of its visit."""
    event = tidy_keys(event)
    return OWN in event or None not in (values.scalar(event.get("id")), values.scalar(event.get("updated")))


def _point_of(event: Event) -> tuple[float, float, bool] | None:
    """East, north, and whether they are degrees. A geocoder puts what it cannot find at 0, 0."""
    for names in _AXES:
        east, north = (values.text_of(event.get(name), name, 64) for name in names)
        if east and north:
            try:
                point = float(east), float(north)
            except ValueError:
                raise Refusal("malformed", f"{' and '.join(names)} must be numbers") from None
            degrees = names[0] != "x"
            return None if degrees and point == (0, 0) else (*point, degrees)
    return None


def _marks_of(event: Event, own: Own) -> int:
    marks = 0
    for field, mark in _MARK_OF_FIELD.items():
        value = event.get(field) or own.also.get(field)
        if value and not marks & mark and (own.part or values.scalar(value) is not None):
            marks |= mark
    return marks | Mark.AGE if event.get("age") == 0 else marks


def _own_from_json(written: Any) -> Own:
    part, marks = (written.get("part"), written.get("marks", 0)) if type(written) is dict else (None, None)
    is_part = (
        type(part) is list
        and list(map(type, part)) == [int] + [str] * 6
        and Kind.ADT <= part[0] <= Kind.MERGE
    )
    if (
        type(marks) is not int
        or not 0 <= marks < Mark.LEGACY
        or not (is_part or (part is None and not marks & Mark.UNDATED))
    ):
        raise Refusal("malformed", f"the field {OWN} is for `streamscan send` alone")
    return Own(Part(*part) if part else None, marks)


def tidy_keys(event: Event) -> Event:
    """`Region` and `region ` are `region`, unless the event has that too."""
    return {values.field_key(key): value for key, value in event.items() if len(key) < 100} | event
