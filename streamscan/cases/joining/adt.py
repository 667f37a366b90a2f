"""Which HL7 messages tell of one visit.

No single field says so. Hospitals reuse visit numbers, leave out the number or the facility in some messages, and move
the visit's time when the patient is admitted.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from streamscan.cases.case import Kind, Mark
from streamscan.cases.joining.pieces import (
    DAY,
    Joined,
    Neighbourhood,
    Piece,
    is_deleted,
    labels_of,
    marks_of,
    newest,
)

LONGEST_MOVE = 7 * DAY
"""How far a visit's time may move."""
_ONCE = Mark.REGISTERED | Mark.DISCHARGED
"""What happens to a visit only once."""


def relatives(piece: Piece, around: Neighbourhood) -> Iterator[Piece]:
    for other in around.holders((piece.name, piece.alias, piece.target, piece.subject), Kind.ADT):
        is_same_hospital = piece.facility == other.facility or piece.scope == other.scope != 0
        if is_same_hospital and (
            _share_an_id(piece, other) or _renames(piece, other) or _renames(other, piece)
        ):
            yield other


def _share_an_id(one: Piece, other: Piece) -> bool:
    """An account may span visits, so it decides only where a visit number is missing."""
    if one.name and other.name:
        return one.name == other.name
    if one.ids and other.ids:
        return bool(one.ids & other.ids)
    return one.subject == other.subject != 0


def _renames(piece: Piece, other: Piece) -> bool:
    """Visits with different numbers stay apart when their accounts are merged."""
    return piece.target in ({other.name} if piece.name and other.name else other.ids)


def _is_return(first: Sequence[Piece], second: Sequence[Piece]) -> bool:
    """Whether the second began after the first was over. An admission may follow a discharge from the ED."""
    ends = [piece.sent for piece in first if piece.marks & Mark.DISCHARGED and piece.updated]
    grace = 0 if marks_of(second) & Mark.REGISTERED else DAY
    return bool(ends) and all(piece.tick is None or piece.tick > max(ends) + grace for piece in second)


class _Visit:
    """The pieces that have been found to belong together so far."""

    def __init__(self, first: Piece) -> None:
        self.pieces = [first]

    @property
    def start(self) -> int | None:
        """A bare date says less than a time on that date."""
        dated = [
            (piece.tick, piece.marks & Mark.DATE_ONLY) for piece in self.pieces if piece.tick is not None
        ]
        timed = [tick for tick, is_bare in dated if not is_bare]
        start = min((tick for tick, _ in dated), default=None)
        return min(timed) if timed and start is not None and min(timed) - start < DAY else start

    def gap(self, tick: int) -> int:
        return min(abs(tick - piece.tick) for piece in self.pieces if piece.tick is not None)

    def has_id_of(self, piece: Piece) -> bool:
        numbers = {each.name for each in self.pieces} - {0}
        if piece.name and numbers:
            return piece.name in numbers
        return any(_share_an_id(piece, each) for each in self.pieces)

    def is_same_patient(self, piece: Piece) -> bool | None:
        """None if that is not known."""
        if piece.name and piece.alias and any(piece.ids == each.ids for each in self.pieces):
            return piece.name != piece.alias or self._has_check_of(piece)
        return self._has_check_of(piece)

    def _has_check_of(self, piece: Piece) -> bool | None:
        checks = {each.check for each in self.pieces} - {0}
        return piece.check in checks if piece.check and checks else None

    def is_same_facility(self, piece: Piece) -> bool | None:
        facilities = {each.own_facility for each in self.pieces} - {None}
        return piece.own_facility in facilities if piece.own_facility and facilities else None

    def likeness(self, piece: Piece) -> tuple[bool, bool]:
        return self.is_same_patient(piece) is not False, self.is_same_facility(piece) is not False

    def goes_on_with(self, piece: Piece) -> bool:
        """Whether a piece that has a time is this visit, and not another with the same number."""
        assert piece.tick is not None
        gap = self.gap(piece.tick)
        if gap > LONGEST_MOVE or not self.has_id_of(piece):
            return False
        if _is_return(self.pieces, [piece]) or _is_return([piece], self.pieces):
            return False
        ours, is_same_patient = marks_of(self.pieces), self.is_same_patient(piece)
        shared = ours & piece.marks
        if self.is_same_facility(piece) is False:  # a transfer
            return bool(is_same_patient) and not shared & Mark.REGISTERED
        is_another_day = gap > DAY or (gap > 0 and bool(shared & Mark.DATE_ONLY))
        if shared & _ONCE and is_another_day:
            return False
        if is_same_patient is not False or gap == 0:
            return True
        # The patient's id changes in a merger too, but then there is just one registration.
        has_one_registration = ours & Mark.REGISTERED != piece.marks & Mark.REGISTERED
        return has_one_registration and not is_another_day

    def may_be_updated_by(self, piece: Piece) -> bool:
        """For a piece without a time."""
        if not (self.has_id_of(piece) or any(_renames(piece, each) for each in self.pieces)):
            return False
        if self.start is None:
            return all(self.likeness(piece))
        age = piece.sent - self.start if piece.updated else 0
        if self.is_same_facility(piece) is False and not self.is_same_patient(piece):
            return False
        if self.is_same_patient(piece) is False:
            return -DAY <= age <= (DAY if is_deleted([piece]) else LONGEST_MOVE)
        return age >= -DAY

    @property
    def is_cancelled(self) -> bool:
        """To cancel an admission from the emergency department leaves the visit there."""
        if marks_of(self.pieces) & Mark.OUTPATIENT:
            return is_deleted([piece for piece in self.pieces if not piece.marks & Mark.ADMISSION])
        return is_deleted(self.pieces)


def _fullest_first(piece: Piece) -> tuple[object, ...]:
    """A piece that has every id can tie together those that have one each."""
    fullness = bool(piece.target), bool(piece.name), bool(piece.alias), piece.own_facility is not None
    return (
        [not has for has in fullness],
        not piece.marks & Mark.REGISTERED,
        piece.tick or piece.updated,
        piece.digest,
    )


def visits_of(family: Sequence[Piece], around: Neighbourhood) -> list[Joined]:
    visits: list[_Visit] = []
    for piece in sorted(family, key=lambda piece: (piece.tick is None, _fullest_first(piece))):
        if host := _host(piece, visits):
            host.pieces.append(piece)
        else:
            visits.append(_Visit(piece))
    return [_joined(group) for group in _merged(visits)]


def _host(piece: Piece, visits: Sequence[_Visit]) -> _Visit | None:
    if (tick := piece.tick) is not None:
        hosts = [visit for visit in visits if visit.goes_on_with(piece)]
        return max(hosts, key=lambda visit: (visit.likeness(piece), -visit.gap(tick)), default=None)

    def latest_begun(visit: _Visit) -> tuple[object, ...]:
        age = piece.sent - (visit.start or 0)
        return visit.has_id_of(piece) and visit.start is not None, visit.likeness(piece), age >= 0, -abs(age)

    return max((visit for visit in visits if visit.may_be_updated_by(piece)), key=latest_begun, default=None)


def _merged(visits: Sequence[_Visit]) -> list[list[_Visit]]:
    """Visits that a message has declared to be one."""
    group_of = {visit: [visit] for visit in visits}
    renumbered = [(visit, piece) for visit in visits for piece in visit.pieces if piece.target]
    for visit, piece in renumbered:
        when = visit.start or piece.sent
        former = [other for other in visits if any(_renames(piece, each) for each in other.pieces)]
        if visit.start is not None:
            former = [other for other in former if abs((other.start or when) - when) <= LONGEST_MOVE]
        nearest = min(former, key=lambda other: abs((other.start or when) - when), default=None)
        if nearest and group_of[nearest] is not group_of[visit]:
            both = group_of[visit] + group_of[nearest]
            group_of |= dict.fromkeys(both, both)
    return list({id(group): group for group in group_of.values()}.values())


def _joined(group: Sequence[_Visit]) -> Joined:
    """A duplicate may be cancelled as well as merged."""
    standing = [visit for visit in group if not visit.is_cancelled and visit.start is not None]
    told = [visit for visit in group if not visit.is_cancelled] if standing else group
    pieces = [piece for visit in told for piece in visit.pieces]
    named = [piece for piece in pieces if piece.own_facility] or pieces
    first = min(
        named,
        key=lambda piece: (
            not piece.marks & Mark.REGISTERED,
            piece.tick is None,
            piece.tick or 0,
            piece.updated,
            piece.digest,
        ),
    )
    return Joined(
        parts=[piece for visit in group for piece in visit.pieces],
        tick=min((start for visit in told if (start := visit.start) is not None), default=None),
        facility=first.facility,
        patient=max(piece.patient for piece in named if piece.facility == first.facility),
        region=newest(piece.region for piece in pieces),
        address=newest(piece.address for piece in pieces),
        count=newest(piece.count for piece in pieces),
        deleted=not standing and any(visit.is_cancelled for visit in group),
        labels=labels_of(pieces),
        marks=marks_of(pieces),
    )
