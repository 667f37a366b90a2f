"""Lets a message find the visit that release 0.1.0 stored for its earlier messages.

That release kept no names, only a digest of the facility and the id. So each id that it may have given is tried, and a
row that is found becomes a part. Once its visits have been forgotten, this costs nothing.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from datetime import date

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.base.periods import TICK
from streamscan.cases.case import UNDATED, Case, Kind, Mark, Part
from streamscan.cases.joining.adt import LONGEST_MOVE
from streamscan.cases.joining.pieces import DAY
from streamscan.cases.table.visits import Visits

_ENCOUNTER = "Encounter/"
_LAST_DAY = date.max.toordinal()


def adopt_legacy_rows(visits: Visits, new_parts: Iterable[Case]) -> Ints:
    """The rows that became parts."""
    if not visits.legacy:
        return np.zeros(0, np.int64)
    adopted: dict[int, Part] = {}
    for case in new_parts:
        if not case.is_dated or case.time // TICK <= max(visits.legacy.values()) + LONGEST_MOVE:
            adopted = dict(_former_rows(visits, case)) | adopted
    rows = np.array([row for row in adopted if not visits.links.kind.cells[row]], np.int64)
    visits.links.add(rows, [adopted[row] for row in rows.tolist()])
    visits.marks.cells[rows] |= Mark.REGISTERED | Mark.OUTPATIENT
    visits.marks.touch(rows)
    return rows


def _former_rows(visits: Visits, case: Case) -> Iterator[tuple[int, Part]]:
    assert case.part
    for ids, part in _former_ids(case, case.part):
        own = {case.facility, case.part.scope if case.part.kind == Kind.ADT else ""} & visits.legacy.keys()
        rows = _found(visits, sorted(own), ids)
        if not rows and case.marks & Mark.NO_FACILITY:
            rows = _at_another_facility(visits, case, ids)
        yield from ((row, part) for row in rows)


def _former_ids(case: Case, part: Part) -> Iterator[tuple[list[str], Part]]:
    """The ids that a row may have had, and the part that it then is."""
    if part.kind == Kind.ADT:
        try:
            day = date.fromisoformat(case.id[-10:]).toordinal()
        except ValueError:
            return
        reach = 0 if case.marks & Mark.REGISTERED else LONGEST_MOVE // DAY
        days = [
            str(date.fromordinal(day + shift))
            for shift in range(-reach, reach + 1)
            if 0 < day + shift <= _LAST_DAY
        ]
        nameless = Part(Kind.ADT, scope=part.scope, check=part.check)
        formers = (
            nameless._replace(name=part.name),
            nameless._replace(alias=part.alias),
            nameless._replace(name=part.target),
        )
        for former in formers:
            if number := former.name or former.alias:
                yield [f"{number}/{day}" for day in days], former
        return
    if part.kind == Kind.ENCOUNTER and case.id:
        yield (
            [case.id.removeprefix(UNDATED)],
            Part(Kind.ENCOUNTER, part.name, part.alias, scope=part.scope, check=part.check),
        )
    if part.target.startswith(_ENCOUNTER):
        yield [part.target.removeprefix(_ENCOUNTER)], Part(Kind.ENCOUNTER, part.target)


def _found(visits: Visits, facilities: Sequence[str], ids: Sequence[str]) -> list[int]:
    rows = visits.find([facility for facility in facilities for _ in ids], list(ids) * len(facilities))
    rows = rows[rows >= 0]
    return list(rows[visits.marks.cells[rows] & Mark.LEGACY != 0].tolist())


def _at_another_facility(visits: Visits, case: Case, ids: Sequence[str]) -> list[int]:
    """Two hospitals may use one number, so there must be just one such row, and no doubt of its time."""
    rows = _found(visits, list(visits.legacy), ids)
    if case.is_dated:
        ticks = visits.tick.read(np.array(rows, np.int64))
        rows = [row for row, said in zip(rows, ticks, strict=True) if said and said[1] == case.time // TICK]
    return rows if len(rows) == 1 else []
