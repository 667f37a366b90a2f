"""Which FHIR resources tell of one visit: an Encounter, its children, their Conditions, and the Patient."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import chain

from streamscan.base.periods import TICK
from streamscan.cases.case import BORN, EVER, EVIDENCE, YEARS, Kind, Mark
from streamscan.cases.joining.pieces import (
    DAY,
    Joined,
    Neighbourhood,
    Piece,
    is_deleted,
    labels_of,
    marks_of,
    newest,
    union,
)

_CORRECTED_WITHIN = 7 * DAY
"""A Patient who changes later than this after a visit has moved house, and the visit stays where it was."""
_LONGEST_VISIT = 7 * DAY
"""An outpatient Encounter that begins further than this from its parent is another visit in the same episode."""

Versions = list[Piece]
"""The pieces of one resource."""


def _are_apart(one: Piece, other: Piece) -> bool:
    """Ids are unique only within a server. Where that is not named, the feed stands for it."""
    if one.scope and other.scope:
        return one.scope != other.scope
    return bool(one.check and other.check and one.check != other.check)


def _conflict(one: Piece, other: Piece) -> bool:
    """With no server named, two hospitals may also have one each."""
    if one.scope and other.scope:
        return one.scope != other.scope
    facilities = {one.own_facility, other.own_facility}
    return _are_apart(one, other) or len(facilities - {None}) == 2


def _fits(piece: Piece, others: Sequence[Piece]) -> bool:
    return not any(_conflict(piece, other) for other in others)


def _is_version_of(piece: Piece, other: Piece) -> bool:
    return piece.name == other.name if piece.name and other.name else bool(piece.ids & other.ids)


def relatives(piece: Piece, around: Neighbourhood) -> Iterator[Piece]:
    for other in around.holders((piece.name, piece.alias, piece.target), Kind.ENCOUNTER):
        is_kin = piece.target in other.ids or other.target in piece.ids or piece.target == other.target != 0
        if (is_kin and not _are_apart(piece, other)) or (
            _is_version_of(piece, other) and not _conflict(piece, other)
        ):
            yield other


def concerned(piece: Piece, around: Neighbourhood) -> list[Piece]:
    """The Encounters on which a Patient or a finding may bear."""
    if piece.kind == Kind.PATIENT:
        found = around.holders(piece.ids, Kind.ENCOUNTER)
        return found + around.in_crowds(piece.ids if piece.region else (), Kind.ENCOUNTER, placed=False)
    versions = [piece, *around.holders(piece.ids, Kind.FINDING)]
    return around.holders({version.target for version in versions}, Kind.ENCOUNTER)


def visits_of(family: Sequence[Piece], around: Neighbourhood) -> list[Joined]:
    encounters = _resources(family)
    trees: dict[int, list[Versions]] = {}
    for top, encounter in zip(_tops(_parents(encounters)), encounters, strict=True):
        trees.setdefault(top, []).append(encounter)
    return [_joined(encounters[top], tree, around) for top, tree in trees.items()]


def _resources(pieces: Sequence[Piece]) -> list[Versions]:
    """A piece that could be of several, such as a deletion that names no server, is of none."""

    def fullest_first(piece: Piece) -> tuple[object, ...]:
        return not piece.name, not piece.scope, piece.own_facility is None, not piece.alias, piece.digest

    resources: list[Versions] = []
    known_as: dict[int, dict[int, Versions]] = defaultdict(dict)
    for piece in sorted(pieces, key=fullest_first):
        namesakes = known_as[piece.name] | known_as[piece.alias]
        hosts = [
            each
            for each in namesakes.values()
            if any(_is_version_of(piece, one) for one in each) and _fits(piece, each)
        ]
        if len(hosts) > 1:
            hosts = [each for each in hosts if _is_alike(piece, each)]
        host = hosts[0] if len(hosts) == 1 else []
        if not host:
            resources.append(host)
        host.append(piece)
        for key in piece.ids:
            known_as[key][host[0].row] = host
    return resources


def _is_alike(piece: Piece, versions: Versions) -> bool:
    return any((piece.tick, piece.subject) == (each.tick, each.subject) for each in versions)


def _parent_key(encounter: Versions) -> int:
    return max(((piece.updated, piece.target) for piece in encounter if piece.target), default=(0, 0))[1]


def _parents(encounters: Sequence[Versions]) -> list[int]:
    """The place of each one's parent, or else its own. The first child stands in for a parent that never came."""
    starts = [_start(each) for each in encounters]
    keys = [_parent_key(each) for each in encounters]
    known_as: dict[int, list[int]] = defaultdict(list)
    children: dict[int, list[int]] = defaultdict(list)
    for place, encounter in enumerate(encounters):
        children[keys[place]].append(place)
        for key in set().union(*(piece.ids for piece in encounter)):
            known_as[key].append(place)

    def may_hold(parent: int, child: int) -> bool:
        if _are_apart(encounters[child][0], encounters[parent][0]):
            return False
        begun, joined = starts[parent], starts[child]
        is_inpatient = marks_of(encounters[child]) & Mark.ADMISSION != 0
        return begun is None or joined is None or is_inpatient or abs(joined - begun) <= _LONGEST_VISIT

    def parent_of(child: int) -> int:
        for candidates in (known_as[keys[child]], children[keys[child]]):
            fitting = (i for i in candidates if _fits(encounters[child][0], encounters[i]))
            for parent in chain(fitting, candidates):
                if may_hold(parent, child):
                    return parent
        return child

    return [parent_of(place) if key else place for place, key in enumerate(keys)]


def _tops(parents: Sequence[int]) -> list[int]:
    """Where following each one's parents ends. In a circle, that is its first member."""
    tops: dict[int, int] = {}
    for first in range(len(parents)):
        steps: dict[int, int] = {}
        place = first
        while place not in tops and place not in steps:
            steps[place] = len(steps)
            place = parents[place]
        top = tops[place] if place in tops else min(list(steps)[steps[place] :])
        tops |= dict.fromkeys(steps, top)
    return [tops[place] for place in range(len(parents))]


def _start(encounter: Versions) -> int | None:
    """A newer version corrects the start, unless it has become an admission, which begins later."""
    stays = (
        [each for each in encounter if each.marks & Mark.ADMISSION == mark] for mark in (0, Mark.ADMISSION)
    )
    latest = (newest((each.updated, each.tick) for each in stay if each.tick is not None) for stay in stays)
    return min((said[1] for said in latest if said), default=None)


def _joined(top: Versions, tree: Sequence[Versions], around: Neighbourhood) -> Joined:
    standing = [each for each in tree if not is_deleted(each)]
    is_withdrawn = not standing or (is_deleted(top) and not _parent_key(top))
    told = tree if is_withdrawn else standing
    pieces = [piece for encounter in told for piece in encounter]
    first = min(
        pieces, key=lambda piece: (piece.own_facility is None, piece not in top, piece.updated, piece.digest)
    )
    visit = Joined(
        parts=[piece for encounter in tree for piece in encounter],
        tick=min((start for each in told if (start := _start(each)) is not None), default=None),
        facility=first.facility,
        patient=max(piece.patient for piece in pieces),
        region=newest(piece.region for piece in pieces),
        address=newest(piece.address for piece in pieces),
        count=newest(piece.count for piece in pieces),
        deleted=is_withdrawn,
        labels=labels_of(pieces),
        marks=marks_of(pieces),
    )
    for resource in (*(told if len(told) > 1 else ()), *_findings(pieces, around)):
        _add_evidence(visit, resource)
    if visit.tick is not None:
        _add_patient(visit, visit.tick, pieces, around)
    return visit


def _findings(encounters: Sequence[Piece], around: Neighbourhood) -> Iterator[Versions]:
    ids = set().union(*(piece.ids for piece in encounters))
    about = [each for each in around.holders(ids, Kind.FINDING) if each.target in ids]
    for finding in (each for each in about if any(not _conflict(each, piece) for piece in encounters)):
        # Some senders number the Conditions of each bundle afresh.
        named_alike = [
            each
            for each in around.holders([finding.name], Kind.FINDING)
            if not each.target or each.target in ids
        ]
        versions = [finding, *(each for each in named_alike if not _conflict(each, finding))]
        if not is_deleted(versions):
            yield versions


def _add_evidence(visit: Joined, resource: Versions) -> None:
    """Different resources add to each other, where versions of one replace each other."""
    visit.marks |= marks_of(resource)
    for name, said in labels_of(resource).items():
        if name == EVER or name.startswith(EVIDENCE):
            visit.labels[name] = union(visit.labels.get(name), said)


def _add_patient(visit: Joined, tick: int, encounters: Sequence[Piece], around: Neighbourhood) -> None:
    _, subject = max((piece.updated if piece.subject else -1, piece.subject) for piece in encounters)
    named = around.holders([subject], Kind.PATIENT)
    if visit.region is None:
        named += around.in_crowds([subject], Kind.PATIENT, placed=True)
    found = [each for each in named if not any(_are_apart(each, piece) for piece in encounters)]
    versions = [each for each in found if any(not _conflict(each, piece) for piece in encounters)]
    if not versions and visit.region is None:  # The server may serve several hospitals.
        versions = found
    timely = [each for each in versions if each.sent <= tick + _CORRECTED_WITHIN]
    later = sorted(set(versions) - set(timely), key=lambda each: (each.updated, each.digest))

    visit.marks |= marks_of(versions) & Mark.AGE
    visit.region = newest([visit.region, *(each.region for each in timely)])
    visit.region = visit.region or next((each.region for each in later if each.region), None)
    visit.address = newest([visit.address, *(each.address for each in timely)])
    visit.address = visit.address or next((each.address for each in later if each.address), None)
    has_age = f"{EVIDENCE}age" in visit.labels
    for name, said in labels_of(timely or later[:1]).items():
        if said[1] and (born := BORN.fullmatch(said[1][0])):
            if name not in visit.labels and not (name == YEARS and has_age):
                visit.labels[name] = said[0], (str(_age(int(born[1]), int(born[2]), tick)),)
        elif timely or name not in visit.labels:
            visit.labels[name] = max(said, visit.labels.get(name, said))


def _age(year: int, month: int, tick: int) -> int:
    """Only the month of birth is kept, so the birthday is taken to be its 15th."""
    day = datetime.fromtimestamp(0, UTC) + timedelta(seconds=tick * TICK)
    return max(0, day.year - year - ((day.month, day.day) < (month, 15)))
