"""Makes visits of parts.

HL7 messages and FHIR resources that agree in all their names fold into one row, like any event. Most visits are just
one such part. Where parts share a name, `adt` or `encounters` says which visits they make. Each of those gets a row of
its own, and its parts stop counting. That is worked out anew from the parts whenever one changes, so the order in which
they came cannot matter.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.cases.batch import Cases
from streamscan.cases.case import Kind, Mark
from streamscan.cases.joining import adt, encounters
from streamscan.cases.joining.legacy import adopt_legacy_rows
from streamscan.cases.joining.pieces import CROWD, Joined, Neighbourhood, Piece
from streamscan.cases.table.columns import distinct
from streamscan.cases.table.visits import NO_VISIT, Visits

Before = Callable[[Ints], None]
"""Sees distinct rows that are about to change."""

_RULES = {Kind.ADT: adt, Kind.ENCOUNTER: encounters}
_SHOWN = Mark.COMPLAINT | Mark.DIAGNOSIS | Mark.AGE | Mark.LEGACY
_JOINED_DIGEST = np.uint32(0x9E3779B9)
"""A joined visit's digest is that of its first part, with these bits flipped."""


def join(visits: Visits, cases: Cases, rows: Ints, changed: Bools, before: Before) -> None:
    """After these cases were folded into these rows."""
    if not any(cases.columns["part"]) and not visits.links.kind.cells[rows].any():
        return
    is_new = (visits.links.kind.cells[rows] == 0).tolist()
    fresh = {
        row: case for row, case, new in zip(rows.tolist(), cases, is_new, strict=True) if new and case.part
    }
    new_rows = np.array(list(fresh), np.int64)
    visits.links.add(new_rows, [case.part for case in fresh.values() if case.part])
    adopted = adopt_legacy_rows(visits, fresh.values())

    # A message that changes nothing but the time at which it was sent may now outrank another part of its visit, or
    # belong to another visit.
    touched = rows[changed | (visits.marks.cells[rows] & (Mark.UNDATED | Mark.RELATED) != 0)]
    seeds = distinct(np.concatenate([_needing_a_look(visits, distinct(touched), new_rows), adopted]))
    around = Neighbourhood(visits)
    pieces = around.pieces(seeds.tolist())
    around.read_ahead(pieces)
    families = list(_families(pieces, around))
    joined = [visit for family in families for visit in _RULES[family[0].kind].visits_of(family, around)]
    _mark_related(visits, families)
    _write(visits, joined, before)


def _needing_a_look(visits: Visits, changed: Ints, new_rows: Ints) -> Ints:
    """All but the HL7 parts that are whole visits, which most are."""
    links = visits.links
    kinds, marks = links.kind.cells[changed], visits.marks.cells[changed]
    is_alone = (kinds == Kind.ADT) & (marks & (Mark.RELATED | Mark.UNDATED) == 0)
    keys = links.keys.cells[new_rows]
    holders = links.counts(keys)

    # The parts of a name that has just become a placeholder fall apart.
    crowded, arrivals = np.unique(keys[holders > CROWD], return_counts=True)
    just_now = crowded[links.counts(crowded) - arrivals <= CROWD]
    freed = [row for rows in links.holders(just_now.tolist()).values() for row in rows]

    shares_a_name = ((holders > 1) & (holders <= CROWD)).any(axis=1)
    return np.concatenate(
        [changed[(kinds != 0) & ~is_alone], new_rows[shares_a_name], np.array(freed, np.int64)]
    )


def _families(seeds: Sequence[Piece], around: Neighbourhood) -> Iterator[list[Piece]]:
    seen: set[Piece] = set()
    for seed in seeds:
        is_apart = seed.kind in (Kind.PATIENT, Kind.FINDING)
        for piece in encounters.concerned(seed, around) if is_apart else [seed]:
            if piece.kind in _RULES and piece not in seen:
                family = around.family(piece, _RULES[piece.kind].relatives)
                seen.update(family)
                yield family


def _mark_related(visits: Visits, families: Sequence[list[Piece]]) -> None:
    rows = np.array([piece.row for family in families if len(family) > 1 for piece in family], np.int64)
    visits.marks.cells[rows] |= Mark.RELATED
    visits.marks.touch(rows)


def _is_just_its_part(visit: Joined) -> bool:
    part = visit.parts[0]
    is_same = (visit.region, visit.address, visit.labels, visit.marks & _SHOWN) == (
        part.region,
        part.address,
        part.labels,
        part.marks & _SHOWN,
    )
    return len(visit.parts) == 1 and is_same and visit.deleted == bool(part.deleted and part.deleted[1])


def _write(visits: Visits, joined: Sequence[Joined], before: Before) -> None:
    pointers = visits.joined_in.cells
    parts = np.array([part.row for visit in joined for part in visit.parts], np.int64)
    former = pointers[parts][pointers[parts] > 0].astype(np.int64) - 1
    made = [visit for visit in joined if visit.tick is not None and not _is_just_its_part(visit)]
    firsts = np.array([min(part.digest for part in visit.parts) for visit in made], np.uint32).reshape(-1, 3)
    rows = visits.rows_of(firsts ^ _JOINED_DIGEST)

    touched = distinct(np.concatenate([parts, former, rows]))
    before(touched)
    pointers = visits.joined_in.cells  # The table may have grown.
    pointers[former] = NO_VISIT
    visits.blank(rows)
    for visit in joined:
        pointers[[part.row for part in visit.parts]] = NO_VISIT if visit.tick is None else 0
    for visit, row in zip(made, rows.tolist(), strict=True):
        pointers[[part.row for part in visit.parts]] = row + 1
        _put(visits, row, visit)
    own_parts = np.array([part.row for visit in made for part in visit.parts], np.int64)
    wholes = np.repeat(rows, [len(visit.parts) for visit in made])
    for column in (visits.first_heard, visits.first_known):
        column.offer(wholes, column(own_parts))
    visits.touch(touched)


def _put(visits: Visits, row: int, visit: Joined) -> None:
    visits.tick.put(row, 0, visit.tick)
    visits.facility.put(row, 0, visit.facility)
    visits.deleted.put(row, 0, visit.deleted)
    visits.patient.cells[row] = visit.patient
    visits.marks.cells[row] = visit.marks & _SHOWN
    for column, said in ((visits.region, visit.region), (visits.count, visit.count)):
        if said:
            column.put(row, *said)
    if visit.address:
        visits.address.put(row, *visit.address)
    for name, said in visit.labels.items():
        visits.label(name).put(row, *said)
