"""The records of the case log: many cases to a record, as JSON columns.

Release 0.1.0 reads the columns that it knows, and finds in them only what it would have counted itself.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from types import NoneType
from typing import Any

import orjson

from streamscan.base.errors import InputError
from streamscan.base.periods import Calendar
from streamscan.cases.batch import Cases
from streamscan.cases.case import Case, Kind, Mark, Part
from streamscan.service.log.topics import MAX_RECORD_BYTES

SCHEMA = 1
_COLUMNS: dict[str, set[type]] = {
    "facility": {str},
    "id": {str},
    "time": {int},
    "region": {str, NoneType},
    "updated": {int},
    "count": {int, NoneType},
    "deleted": {bool, NoneType},
    "labels": {int, NoneType},
    "patient": {str, NoneType},
    "timed": {bool},
    "marks": {int},
}
_PART_COLUMNS: dict[str, set[type]] = {
    "part_kind": {int},
    **{f"part_{name}": {str} for name in Part._fields[1:]},
    "undated_region": {str, NoneType},
}
"""Present if any case has a part. The kind of one that has none is 0."""
_OPTIONAL_COLUMNS: dict[str, set[type]] = {"address": {str, NoneType}}
"""Present if any case has a value."""
_NO_PART = Part(0)
_RANGES = {
    "time": range(-(2**35), 2**37),
    "updated": range(-(2**62), 2**62),
    "count": range(-1, 2**31),
    "marks": range(Mark.RELATED),
    "part_kind": range(Kind.MERGE + 1),
}
_MOST_CASES = 10_000_000
_NO_CASES: dict[str, Any] = {
    "schema": SCHEMA,
    "cases": 0,
    "label_sets": [],
    **{name: [] for name in _COLUMNS},
}
_FOREIGN = (KeyError, TypeError, AttributeError, ValueError)


class NewerSchema(InputError):
    """A later version of streamscan wrote this record. To skip it would lose cases."""


def pack(
    cases: Sequence[Case], timezone: str | None = None, received: float | None = None
) -> Iterator[bytes]:
    """Records that hold these cases in order, each small enough for a broker with default limits.

    `timezone` is the one at whose midnight the cases lie that have only a date.
    """
    if not cases:
        return
    record = orjson.dumps(_encode(cases) | {"timezone": timezone, "received": received and int(received)})
    if len(record) <= MAX_RECORD_BYTES or len(cases) == 1:
        yield record
    else:
        yield from pack(cases[: len(cases) // 2], timezone, received)
        yield from pack(cases[len(cases) // 2 :], timezone, received)


def pack_drill(cases: Sequence[Case]) -> bytes:
    """To every other reader, this is a record of no cases."""
    return orjson.dumps(_NO_CASES | {"drill": _encode(cases) if cases else _NO_CASES})


def unpack_drill(record: bytes | None) -> list[Case]:
    try:
        return list(_decode(orjson.loads(record or b"")["drill"], None))
    except _FOREIGN:
        return []


def _encode(cases: Sequence[Case]) -> dict[str, Any]:
    """A column that has one value throughout is that value. `labels` points into `label_sets`."""
    cases = Cases.of(cases)
    columns: dict[str, Any] = dict(cases.columns)
    for name in _OPTIONAL_COLUMNS:
        if columns[name].count(None) == len(cases):
            del columns[name]
    parts = columns.pop("part")
    if any(parts):
        pairs = list(zip(columns["region"], columns["marks"], strict=True))
        columns["region"] = [None if marks & Mark.UNDATED else region for region, marks in pairs]
        undated_regions = [region if marks & Mark.UNDATED else None for region, marks in pairs]
        of_parts = zip(*(part or _NO_PART for part in parts), strict=True)
        columns |= zip(_PART_COLUMNS, (*of_parts, undated_regions), strict=True)
    label_sets: dict[tuple[Any, ...], int] = {}
    given, which = cases.label_sets
    numbers = [
        None if labels is None else label_sets.setdefault(tuple(labels.items()), len(label_sets))
        for labels in given
    ]
    columns["labels"] = list(map(numbers.__getitem__, which.tolist()))
    record = {"schema": SCHEMA, "cases": len(cases), "label_sets": [dict(items) for items in label_sets]}
    for name, column in columns.items():
        constant = column[0] == column[-1] and column.count(column[0]) == len(column)
        record[name] = column[0] if constant else column
    return record


def unpack(record: bytes | None, calendar: Calendar | None = None) -> list[Case] | None:
    """The cases of a record, or None if it is not one of ours. Bare dates are put at the midnight of `calendar`."""
    found = unpack_with_time(record, calendar)
    return list(found[0]) if found else None


def unpack_with_time(record: bytes | None, calendar: Calendar | None) -> tuple[Cases, int | None] | None:
    """Also when they were taken in."""
    try:
        fields = orjson.loads(record or b"")
        if (schema := fields["schema"]) <= SCHEMA:
            received = fields.get("received")
            is_a_time = type(received) is int and 0 < received < 2**32
            return _decode(fields, calendar), received if is_a_time else None
    except _FOREIGN:
        return None
    raise NewerSchema(f"the case log holds schema {schema}; upgrade streamscan")


def _decode(fields: dict[str, Any], calendar: Calendar | None) -> Cases:
    size = fields["cases"]
    if size > _MOST_CASES:
        raise ValueError("too many cases")
    fields.setdefault("marks", Mark.LEGACY)
    columns = {name: _column(name, fields[name], size) for name in _COLUMNS}
    columns |= {name: _column(name, fields.get(name), size) for name in _OPTIONAL_COLUMNS}
    columns["part"] = [None] * size
    if "part_kind" in fields:
        *of_parts, undated_regions = (_column(name, fields[name], size) for name in _PART_COLUMNS)
        columns["part"] = [
            tuple.__new__(Part, each) if each[0] else None for each in zip(*of_parts, strict=True)
        ]
        pairs = zip(columns["region"], undated_regions, strict=True)
        columns["region"] = [region if undated is None else undated for region, undated in pairs]
    label_sets: dict[int | None, Any] = {None: None}
    for number, labels in enumerate(fields["label_sets"]):
        label_sets[number] = {name: tuple(map(str.__str__, values)) for name, values in labels.items()}
    columns["labels"] = list(map(label_sets.__getitem__, columns["labels"]))
    if calendar and (written_in := fields.get("timezone")) != calendar.timezone:
        columns["time"] = [
            time if timed or marks & Mark.UNDATED else _same_date(time, written_in, calendar)
            for time, timed, marks in zip(columns["time"], columns["timed"], columns["marks"], strict=True)
        ]
    return Cases(columns)


def _column(name: str, stored: Any, size: int) -> list[Any]:
    """Raises on what no release writes, since it would stop every worker that reads it."""
    values = stored if type(stored) is list else [stored]
    if values is stored and len(values) != size:
        raise ValueError(name)
    types = _COLUMNS.get(name) or _OPTIONAL_COLUMNS.get(name) or _PART_COLUMNS[name]
    if not set(map(type, values)) <= types:
        raise TypeError(name)
    if name in _RANGES:
        numbers = [value for value in values if value is not None] if NoneType in types else values
        if numbers and not (min(numbers) in _RANGES[name] and max(numbers) in _RANGES[name]):
            raise ValueError(name)
    return values if values is stored else values * size


@lru_cache(maxsize=4096)
def _same_date(midnight: int, written_in: str | None, calendar: Calendar) -> int:
    """Release 0.1.0 did not name its zone. Unless it is today's, it is taken to lie between UTC-11 and UTC+13."""
    if written_in:
        return calendar.start_of_day(Calendar(timezone=written_in).local(midnight).date())
    if calendar.start_of_day(calendar.local(midnight).date()) == midnight:
        return midnight
    return calendar.start_of_day(Calendar().local(midnight + 13 * 3600).date())
