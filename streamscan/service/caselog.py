"""The records of the case log: many cases to a record, as JSON columns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any

import orjson

from streamscan.cases.case import Case
from streamscan.errors import InputError
from streamscan.service.topics import MAX_RECORD_BYTES

SCHEMA = 1
_COLUMNS = ("facility", "id", "time", "region", "updated", "count", "deleted", "labels", "patient", "timed")


class NewerSchema(InputError):
    """A later version of streamscan wrote this record. To skip it would lose cases."""


def pack(cases: Sequence[Case]) -> Iterator[bytes]:
    """Records that hold these cases in order, each small enough for a broker with default limits."""
    if not cases:
        return
    record = _encode(cases)
    if len(record) <= MAX_RECORD_BYTES or len(cases) == 1:
        yield record
    else:
        yield from pack(cases[: len(cases) // 2])
        yield from pack(cases[len(cases) // 2 :])


def _encode(cases: Sequence[Case]) -> bytes:
    """A column that has one value throughout is that value. `labels` points into `label_sets`."""
    columns: dict[str, Any] = dict(zip(_COLUMNS, zip(*cases, strict=True), strict=True))
    label_sets: dict[tuple[Any, ...], int] = {}
    columns["labels"] = [
        None if labels is None else label_sets.setdefault(tuple(labels.items()), len(label_sets))
        for labels in columns["labels"]
    ]
    record = {"schema": SCHEMA, "cases": len(cases), "label_sets": [dict(items) for items in label_sets]}
    for name, column in columns.items():
        constant = column[0] == column[-1] and column.count(column[0]) == len(column)
        record[name] = column[0] if constant else column
    return orjson.dumps(record)


def unpack(record: bytes | None) -> list[Case] | None:
    """The cases of a record, or None if it is not one of ours."""
    try:
        fields = orjson.loads(record or b"")
        if (schema := fields["schema"]) <= SCHEMA:
            return _decode(fields)
    except (KeyError, TypeError, AttributeError, ValueError):
        return None
    raise NewerSchema(f"the case log holds schema {schema}; upgrade streamscan")


def _decode(fields: dict[str, Any]) -> list[Case]:
    size = fields["cases"]
    columns = {
        name: fields[name] if type(fields[name]) is list else [fields[name]] * size for name in _COLUMNS
    }
    label_sets: dict[int | None, Any] = {None: None}
    for number, labels in enumerate(fields["label_sets"]):
        label_sets[number] = {name: tuple(values) for name, values in labels.items()}
    columns["labels"] = list(map(label_sets.__getitem__, columns["labels"]))
    return list(map(tuple.__new__, repeat(Case), zip(*columns.values(), strict=True)))
