"""Writes a case as a JSON event."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from typing import Any

from streamscan.base.models import json_to_keep
from streamscan.base.periods import Calendar
from streamscan.cases.case import EVER, EVIDENCE, NOT_REPORTED, OFF_MAP, STREAMS, TRAIT, YEARS, Case
from streamscan.readers.messages import values
from streamscan.readers.messages.events import SCHEMA
from streamscan.readers.messages.reading import OWN, Event

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_event(case: Case, calendar: Calendar) -> bytes:
    """The JSON event that parses back to this case."""
    event: Event = {"schema": SCHEMA, "id": case.id}
    if case.facility:
        event["facility"] = case.facility
    local = calendar.local(case.time)
    if case.timed:
        event["time"] = local.isoformat()
    elif case.is_dated:
        event["date"] = local.date().isoformat()
    own: dict[str, Any] = {
        "marks": case.marks,
        "part": case.part and list(case.part),
        "off_map": case.region == OFF_MAP,
    }
    own = {key: value for key, value in own.items() if value}
    if case.region:
        event["region"] = case.region
    elif not case.deleted:
        event["partial"] = True
    if case.updated:
        event["updated"] = (_EPOCH + timedelta(milliseconds=case.updated)).isoformat()
    count = "NA" if case.count == NOT_REPORTED else case.count
    optional = {
        "count": count,
        "deleted": case.deleted,
        "patient_hash": case.patient,
        "address": case.address,
    }
    event |= {key: value for key, value in optional.items() if value is not None}
    for name, label in (case.labels or {}).items():
        if name == STREAMS:
            event["streams"] = label
        elif name == EVER:
            own["ever"] = label
        elif name == YEARS:
            own["born"] = label[0]
        elif name.startswith(TRAIT):
            own.setdefault("who", {})[name.removeprefix(TRAIT)] = label[0]
        elif name.startswith(EVIDENCE):
            event.setdefault("evidence", {})[name.removeprefix(EVIDENCE)] = label
        else:
            event.setdefault(values.field_key(name), label[0])
    return json_to_keep(event | {OWN: own} if own else event)
