"""The paths by which a feed's `fields` point into its messages."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any, NamedTuple

SINGLE_VALUED = frozenset({"id", "facility", "time", "updated", "region", "patient", "latitude", "longitude"})
"""Fields that take the first of the values at a path into HL7 or FHIR."""

_HL7 = re.compile(r"([A-Z][A-Z0-9]{2})(?:\[([^\]]+)\])?[-.]([1-9]\d{0,2})(?:\.([1-9]\d?))?")


class Hl7Path(NamedTuple):
    """A place in an HL7 message, as in `PID-11.5`."""

    segment: str
    code: str | None
    """Only segments with this code in field 3, as an OBX has."""
    field: int
    component: int


@lru_cache(maxsize=1024)
def hl7_path(text: str) -> Hl7Path:
    found = _HL7.fullmatch(text)
    if not found:
        raise ValueError(f"{text!r} is not an HL7 path such as PV1-36, PID-11.9 or OBX[8661-1]-5")
    return Hl7Path(found[1], found[2], int(found[3]), int(found[4] or 1))


def follow(document: Any, path: str) -> Any:
    """What a dotted path leads to in parsed JSON, or None.

    A number picks from a list. Any other step is taken in each of a list's items, and gives a list.
    """
    if isinstance(document, dict) and path in document:
        return document[path]
    for step in path.split("."):
        if isinstance(document, dict):
            document = document.get(step)
        elif not isinstance(document, list):
            return None
        elif step.isdecimal():
            document = document[int(step)] if int(step) < len(document) else None
        else:
            found = [item[step] for item in document if isinstance(item, dict) and step in item]
            document = [each for item in found for each in (item if isinstance(item, list) else [item])]
    return document
