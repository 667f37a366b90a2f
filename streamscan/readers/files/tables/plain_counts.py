"""Reads a table of regions, dates and counts by its distinct values. Such tables are long, and repeat themselves."""

from __future__ import annotations

from itertools import compress, repeat
from typing import Any

from streamscan.cases.case import Case
from streamscan.readers.files.tables.case_table import TableEvents
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.times import TimeReader

_FIELDS = {"region": ("region",), "time": ("time", "timed"), "count": ("count",)}
"""The fields of a case that each of these columns settles by itself."""


def plain_cases(events: TableEvents, parser: Parser, times: TimeReader, now: float) -> list[Case] | None:
    """What the parser would make of each row. None if the table says more, or if any row would be refused.

    The ids must be fit for a case as they are.
    """
    columns = events.columns
    if any(events.instead.values()) or not columns.keys() <= {"id", *_FIELDS}:
        return None
    if events.instead:
        is_kept = [row not in events.instead for row in range(len(columns["id"]))]
        columns = {name: list(compress(cells, is_kept)) for name, cells in columns.items()}
    if not columns["id"]:
        return None
    first_event = {name: cells[0] for name, cells in columns.items()}
    first_case = parser.outcomes(first_event, "", now, times)[0]
    if not isinstance(first_case, Case):
        return None
    fields: dict[str, Any] = {name: repeat(value) for name, value in first_case._asdict().items()}
    for name in columns.keys() - {"id"}:
        cases = {
            cell: parser.outcomes(first_event | {name: cell}, "", now, times)[0]
            for cell in dict.fromkeys(columns[name])
        }
        if not all(isinstance(case, Case) for case in cases.values()):
            return None
        for field in _FIELDS[name]:
            fields[field] = map(
                {cell: getattr(case, field) for cell, case in cases.items()}.get, columns[name]
            )
    fields["id"] = columns["id"]
    return list(map(tuple.__new__, repeat(Case), zip(*fields.values(), strict=False)))
