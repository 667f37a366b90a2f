"""Counts outlive their visits. Which rows may go, and which messages would bring one of them back."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from streamscan.base.arrays import Bools, Ints
from streamscan.base.periods import TICK
from streamscan.cases.batch import Cases
from streamscan.cases.case import Kind, Mark
from streamscan.cases.episodes import Episodes
from streamscan.cases.joining.adt import LONGEST_MOVE
from streamscan.cases.table.links import Keys, numbers_of
from streamscan.cases.table.visits import Visits

_MOVE_SECONDS = LONGEST_MOVE * TICK
_OF_A_VISIT = (Kind.ADT, Kind.ENCOUNTER)
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


def retire(visits: Visits, before: int, episodes: Episodes | None) -> None:
    """Empties the rows of the visits that took place, and were first heard of, before an instant."""
    rows = _due(visits, before, episodes)
    dated = rows[visits.tick.codes(rows) != 0]
    if len(dated):
        seconds = visits.instants()[visits.tick.codes(dated)]
        visits.held_from = max(int(seconds.max()) + TICK, visits.held_from or 0)
        is_part = np.isin(visits.links.kind.cells[dated], _OF_A_VISIT)
        parts = dated[is_part]
        facilities = _hashes(visits.facility.values)[visits.facility.codes(parts)]
        which, names = _names(visits.links.keys.cells[parts], facilities, visits.links.traits.cells[parts, 0])
        keys = np.concatenate([_short(visits.digests_of(dated)), names])
        visits.gone.add(keys, np.concatenate([seconds, seconds[is_part][which]]))
    visits.clear(rows)


def _due(visits: Visits, before: int, episodes: Episodes | None) -> Ints:
    """A part goes with its visit. A Patient or a merger bears on visits that are yet to come, and so stays."""
    instants = visits.instants()
    is_due, is_whole, is_recent = (np.zeros(visits.rows, np.bool_) for _ in range(3))
    for rows in visits.blocks():
        codes, came = visits.tick.codes(rows), visits.kept_from.cells[rows]
        is_old = (instants[codes] < before) & (visits.first_heard(rows) < before)
        is_stale = (came > 0) & (came < before - _MOVE_SECONDS)
        is_lasting = np.isin(visits.links.kind.cells[rows], (Kind.PATIENT, Kind.MERGE))
        is_due[rows], is_whole[rows] = (
            np.where(codes != 0, is_old, is_stale) & ~is_lasting,
            visits.are_whole(rows),
        )
        if episodes:
            is_recent[rows] = instants[codes] >= before - (episodes.days + 1) * 86_400
    if episodes:
        is_due &= ~(is_whole & episodes.of_same_owners(is_whole & (is_recent | ~is_due)))
    parts = np.flatnonzero(visits.joined_in.cells[: visits.rows] > 0)
    is_due[parts] = is_due[visits.counting_rows(parts)]
    return np.flatnonzero(is_due)


def are_of_gone_visits(visits: Visits, cases: Cases) -> Bools:
    """An event is known by its identity. A part that has not come before is known by a name and its time."""
    if not (len(visits.gone) and cases):
        return np.zeros(len(cases), np.bool_)
    is_gone = visits.gone.has(_short(cases.digests))
    if any(cases.columns["part"]):
        seconds, marks = (np.array(cases.columns[name], np.int64) for name in ("time", "marks"))
        is_old = (seconds < (visits.held_from or 0) + _MOVE_SECONDS) & (marks & Mark.UNDATED == 0)
        parts = cases.columns["part"]
        old = np.array([i for i in np.flatnonzero(is_old).tolist() if parts[i]], np.int64)
        numbers = numbers_of([parts[i] for i in old.tolist()])
        facilities = _hashes([cases.columns["facility"][i] for i in old.tolist()])
        which, names = _names(numbers[:, :4], facilities, numbers[:, 4].astype(np.uint32))
        is_gone[old[which[visits.gone.has_near(names, seconds[old[which]], _MOVE_SECONDS)]]] = True
    suspects = np.flatnonzero(is_gone)
    is_gone[suspects] = visits.rows_with(cases.digests[suspects]) < 0
    return is_gone


def _names(links: Keys, facilities: Keys, scopes: NDArray[np.uint32]) -> tuple[Ints, Keys]:
    """The numbers of some parts, each once as its facility's and once as its sender's, after the place of its part."""
    which, column = np.nonzero(links[:, :3])
    has_scope = scopes[which] != 0
    of_scopes = links[which, column][has_scope] ^ scopes[which][has_scope].astype(np.uint64) * _SCRAMBLE
    return np.concatenate([which, which[has_scope]]), np.concatenate(
        [links[which, column] ^ facilities[which], of_scopes]
    )


def _hashes(facilities: list[str | None]) -> Keys:
    return np.array([xxh3_64_intdigest((name or "").encode(), 1) for name in facilities], np.uint64)


def _short(digests: NDArray[np.uint32]) -> Keys:
    return digests[:, 1].astype(np.uint64) << np.uint64(32) | digests[:, 2]
