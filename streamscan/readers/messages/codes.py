"""The codes that HL7 and FHIR share: LOINC for what an observation is, and the systems of diagnoses."""

from __future__ import annotations

import re
from functools import lru_cache

COMPLAINT = "8661-1"
OTHER_COMPLAINTS = ("11292-0", "10154-3", "29299-5", "46239-0")
TRIAGE_NOTE = "54094-8"

_CODE = re.compile(r"[A-Za-z]?\d[0-9A-Za-z]*(?:\.[0-9A-Za-z]*)?")
_DOTTED_ICD10 = re.compile(r"[A-Z]\d[0-9A-Z]\.[0-9A-Z]{1,4}\b")
_OIDS = r"2\.16\.840\.1\.113883\.6\.(?:2|3|42|90|96|103)$"
_STANDARD = re.compile(rf"^I-?(?:9|10)|^(?:9|10)$|ICD|^SCT|^SNM|SNOMED|{_OIDS}", re.IGNORECASE)


@lru_cache(maxsize=65_536)
def is_standard(code: str, system: str) -> bool:
    """ICD-9, ICD-10 or SNOMED CT. A hospital's own code may look like one of those, and mean anything."""
    if _DOTTED_ICD10.match(code):  # Senders give these under all kinds of names.
        return True
    return bool(_CODE.fullmatch(code) and (not system or _STANDARD.search(system)))
