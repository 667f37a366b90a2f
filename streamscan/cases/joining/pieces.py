"""Parts of visits, read out of the table, and what several of them say together."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.base.periods import TICK
from streamscan.cases.case import EVER, Mark
from streamscan.cases.table.visits import Visits

Said = tuple[int, Any]
"""A value after its `updated`, so that the larger of two is the one that stands."""

CROWD = 500
"""A name that more parts than this have is a placeholder, and links nothing. But see `Neighbourhood.in_crowds`."""
DAY = 86_400 // TICK
"""In ticks."""


@dataclass(eq=False, slots=True)
class Piece:
    """One part's row. Its names are those of `Part`, as numbers, with 0 for none."""

    row: int
    digest: list[int]
    """Orders pieces that are otherwise alike, whatever the order in which they came."""
    kind: int
    name: int
    alias: int
    target: int
    subject: int
    scope: int
    check: int
    marks: int
    facility: str
    updated: int
    tick: int | None
    patient: int
    region: Said | None
    address: Said | None
    count: Said | None
    deleted: Said | None
    labels: dict[str, Said]
    ids: set[int] = field(init=False)

    def __post_init__(self) -> None:
        self.ids = {self.name, self.alias} - {0}

    @property
    def sent(self) -> int:
        """`updated`, as a tick."""
        return self.updated // 1000 // TICK

    @property
    def own_facility(self) -> str | None:
        return None if self.marks & Mark.NO_FACILITY else self.facility


@dataclass
class Joined:
    """One visit, as its parts tell it together."""

    parts: list[Piece]
    """Those that would be visits by themselves, and must not count beside this one."""
    tick: int | None
    facility: str
    patient: int
    region: Said | None
    address: Said | None
    count: Said | None
    deleted: bool
    labels: dict[str, Said] = field(default_factory=dict)
    marks: int = 0


def newest(values: Iterable[Said | None]) -> Said | None:
    return max(filter(None, values), default=None)


def marks_of(pieces: Iterable[Piece]) -> int:
    return reduce(or_, (piece.marks for piece in pieces), 0)


def is_deleted(pieces: Sequence[Piece]) -> bool:
    said = newest(piece.deleted for piece in pieces)
    return bool(marks_of(pieces) & Mark.REMOVED or (said and said[1]))


def labels_of(pieces: Iterable[Piece]) -> dict[str, Said]:
    """Of pieces that are versions of one thing."""
    labels: dict[str, Said] = {}
    for piece in pieces:
        for name, said in piece.labels.items():
            held = labels.get(name, said)
            labels[name] = union(held, said) if name == EVER else max(held, said)
    return labels


def union(one: Said | None, other: Said) -> Said:
    return other if one is None else (max(one[0], other[0]), tuple(sorted({*one[1], *other[1]})))


class Neighbourhood:
    """Reads the pieces around those that changed, each once."""

    def __init__(self, visits: Visits) -> None:
        self._visits = visits
        self._pieces: dict[int, Piece] = {}
        self._holders: dict[int, list[Piece]] = {0: []}
        self._crowds: dict[int, Ints] = {}

    def pieces(self, rows: Sequence[int]) -> list[Piece]:
        if unread := [row for row in dict.fromkeys(rows) if row not in self._pieces]:
            self._pieces.update(zip(unread, self._read(unread), strict=True))
        return [self._pieces[row] for row in rows]

    def look_up(self, keys: Iterable[int]) -> None:
        """Many keys at once are far quicker than one at a time."""
        found = self._visits.links.holders({key for key in keys if key not in self._holders})
        self._crowds |= {key: np.array(rows, np.int64) for key, rows in found.items() if len(rows) > CROWD}
        found = {key: list(dict.fromkeys(rows)) if len(rows) <= CROWD else [] for key, rows in found.items()}
        self.pieces([row for rows in found.values() for row in rows])
        self._holders |= {key: [self._pieces[row] for row in rows] for key, rows in found.items()}

    def read_ahead(self, pieces: Iterable[Piece]) -> None:
        """Look up what these pieces will need, and what their neighbours will."""
        for _ in range(2):
            self.look_up(
                key for piece in pieces for key in (piece.name, piece.alias, piece.target, piece.subject)
            )
            pieces = list(self._pieces.values())

    def holders(self, keys: Iterable[int], kind: int) -> list[Piece]:
        """The pieces of a kind that hold any of these keys, in any place."""
        keys = list(keys)
        if any(key not in self._holders for key in keys):
            self.look_up(keys)
        return list(dict.fromkeys(each for key in keys for each in self._holders[key] if each.kind == kind))

    def in_crowds(self, keys: Iterable[int], kind: int, *, placed: bool) -> list[Piece]:
        """Those that `holders` has left out, and that have a region or lack one.

        A patient in dialysis has as many visits as a placeholder. So a Patient's region still goes to the Encounters
        that have none of their own.
        """
        visits, found = self._visits, []
        for rows in (self._crowds[key] for key in keys if key in self._crowds):
            is_wanted = (visits.links.kind.cells[rows] == kind) & ((visits.region.codes(rows) != 0) == placed)
            found += rows[is_wanted].tolist()
        return self.pieces(list(dict.fromkeys(found)))

    def family(
        self, piece: Piece, relatives: Callable[[Piece, Neighbourhood], Iterable[Piece]]
    ) -> list[Piece]:
        """The piece, its relatives, theirs, and so on."""
        family, seen = [piece], {piece}
        for member in family:
            fresh = [each for each in relatives(member, self) if each not in seen]
            family += fresh
            seen.update(fresh)
        return family

    def _read(self, row_list: list[int]) -> list[Piece]:
        visits, rows = self._visits, np.array(row_list, np.int64)
        labels: list[dict[str, Said]] = [{} for _ in row_list]
        for name, column in visits.labels.items():
            for own, said in zip(labels, column.read(rows), strict=True):
                if said:
                    own[name] = said
        facilities = [said or (0, "") for said in visits.facility.read(rows)]
        return list(
            map(
                Piece,
                row_list,
                visits.digests_of(rows).tolist(),
                visits.links.kind.cells[rows].tolist(),
                *visits.links.keys.cells[rows].T.tolist(),
                *visits.links.traits.cells[rows].T.tolist(),
                visits.marks.cells[rows].tolist(),
                [facility for _, facility in facilities],
                [updated for updated, _ in facilities],
                [said and said[1] for said in visits.tick.read(rows)],
                visits.patient.cells[rows].tolist(),
                visits.region.read(rows),
                visits.address.read(rows),
                visits.count.read(rows),
                visits.deleted.read(rows),
                labels,
            )
        )
