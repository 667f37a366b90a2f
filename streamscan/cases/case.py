"""What one message says about one visit."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

Labels = Mapping[str, tuple[str, ...]]

STREAMS = "streams"
"""The label that holds the streams which a message names itself."""

EVIDENCE = "rule:"
"""Starts the name of a label that holds what the stream rules found in one field."""

EVER = "ever:"
"""The one label that only grows: what the rules found in any complaint or patient class that a visit has had."""

YEARS = "rule:years of age"
"""The age of a visit whose FHIR Patient came apart from it."""

TRAIT = "who:"
"""Starts the name of a label that only describes a case, for `describe_by`. No scan reads it."""

AGE_TRAIT = f"{TRAIT}age"
"""Years of age, rounded down to the start of their band."""

AGE_BANDS = (0, 5, 18, 45, 65)

BORN = re.compile(r"born (\d{4})-(\d\d)")
"""A Patient's age, as a label. Each of that patient's visits gets the years instead."""

UNDATED = "?"
"""Starts the id of a case without a time, so that release 0.1.0 takes it for no visit that it has."""

FIRST_RELEASE = "first release:"
"""Given to a classifier that must judge as release 0.1.0 did."""

OFF_MAP = ""
"""The region of a visit that is known to lie elsewhere. Any real region sorts above it, and so wins a tie."""

FACILITY = ""
"""Stands for the facility where labels are named. No label has an empty name."""

Selection = frozenset[str] | None
"""The visits in any of these streams, each once. `None` is every visit."""

NOWHERE = -1
"""The region of a visit that is not on the map, and the period of one that has no time."""

NOT_REPORTED = -1
"""The count of a row that says `NA`. Any real count sorts above it, and so wins a tie between messages."""

Classifier = Callable[[Labels], frozenset[str]]
"""Gives a visit's streams from its folded labels."""


class Mark:
    """The bits of `Case.marks`. A row has every mark that any of its messages had."""

    COMPLAINT = 1
    DIAGNOSIS = 2
    AGE = 4
    """These three say what a message had, for the quality of its feed."""
    REGISTERED = 8
    DISCHARGED = 16
    OUTPATIENT = 32
    """Registered as anything but an inpatient."""
    REMOVED = 64
    """Deleted by a message that has no time, and so for good."""
    UNDATED = 128
    """It does not say when its visit was, so `Case.time` is when it was taken in."""
    DATE_ONLY = 256
    NO_FACILITY = 512
    """It names none, so `Case.facility` is its sender's, or empty."""
    ADMISSION = 1024
    """An inpatient Encounter, or the cancellation of an admission."""
    RIDER = 2048
    """It came along with a message, and is not counted as one itself. No row keeps this mark."""
    LEGACY = 4096
    """Release 0.1.0 took it in."""
    RELATED = 8192
    """Of a row: another part may belong to the same visit."""
    MOVED = 16384
    """Of a row: a message has moved it on by a day or more."""

    DISTINCT = UNDATED | DATE_ONLY | NO_FACILITY | ADMISSION
    """Messages that differ in these are different parts."""


class Kind:
    """The values of `Part.kind`."""

    ADT = 1
    ENCOUNTER = 2
    PATIENT = 3
    FINDING = 4
    """A FHIR Condition or Observation."""
    MERGE = 5
    """Says that two patient ids are one person's."""


class Part(NamedTuple):
    """The names by which an HL7 message or a FHIR resource finds the others of its visit. Any may be empty."""

    kind: int
    name: str = ""
    """The visit number, or the resource's type and id."""
    alias: str = ""
    """The account number, or the resource's business identifier."""
    target: str = ""
    """The number that it had before, or the Encounter that it belongs to."""
    subject: str = ""
    """For HL7, `check` and the visit's time. For FHIR, the Patient."""
    scope: str = ""
    """The sender, or the server."""
    check: str = ""
    """For HL7, three digits of a hash that tell most patients apart. For FHIR, the feed."""


class Case(NamedTuple):
    """An upsert of the visit (`facility`, `id`).

    `None` means that the message is silent on a field. Each field, and each label by itself, keeps its
    newest value by `updated`. With a `part`, it may be only one part of a visit: see `joining`.
    """

    facility: str
    id: str
    time: int
    """Seconds since 1970 UTC. For a bare date, `Calendar.start_of_day`."""
    region: str | None
    """An id of the map. A visit that no message has placed is remembered but enters no scan."""
    updated: int = 0
    """Milliseconds since 1970 UTC; 0 if the message does not say."""
    count: int | None = None  # type: ignore[assignment]  # hides tuple.count
    """A visit that no message gives a count for counts as 1. See also `NOT_REPORTED`."""
    deleted: bool | None = None
    labels: Labels | None = None
    """`STREAMS`, covariates (one value each), and what the stream rules found in each field of a message."""
    patient: str | None = None
    """A keyed hash, never the patient's id."""
    timed: bool = False
    """Whether the message gave a time of day."""
    marks: int = 0
    part: Part | None = None
    address: str | None = None
    """A keyed hash, never the address. With the region it makes a household."""

    @property
    def is_dated(self) -> bool:
        return not self.marks & Mark.UNDATED

    @property
    def is_message(self) -> bool:
        return not self.marks & Mark.RIDER


def labels_for(field: str) -> tuple[str, ...]:
    """Those that can tell a field of `describe_by`, the better first."""
    special = {"age_group": (TRAIT + field, AGE_TRAIT), "facility": (FACILITY,)}
    return special.get(field, (TRAIT + field,))


def age_band(years: int) -> int:
    """The first year of the band that holds an age."""
    return max(start for start in AGE_BANDS if start <= years)


def group_name(traits: Mapping[str, tuple[str, ...] | None]) -> str | None:
    """The group of a visit, from its values for the `labels_for` a field."""
    for label, value in traits.items():
        if value:
            return _band_name(value[0]) if label == AGE_TRAIT else value[0]
    return None


def _band_name(years: str) -> str | None:
    if not years.isdecimal():
        return None
    start = age_band(int(years))
    later = [each for each in AGE_BANDS if each > start]
    return f"{start} to {later[0] - 1}" if later else f"{start} and over"


def named_streams(labels: Labels) -> frozenset[str]:
    """The classifier of a configuration without stream rules."""
    return frozenset(labels.get(STREAMS, ()))
