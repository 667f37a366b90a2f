"""How the sources that did not always report enter a scan. There may be thousands, so all are handled at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.engine.coverage.evidence import LOW_SHARE
from streamscan.engine.coverage.irregular import with_backlog
from streamscan.engine.coverage.needs import Needs
from streamscan.engine.coverage.outages import State
from streamscan.engine.coverage.sources import SourceStates

_TINY = 1e-9


class SourceGaps(NamedTuple):
    """Of one kind. The arrays are [those sources] or [those sources, the scan's periods]."""

    names: Sequence[str]
    places: Ints
    """Among all sources of their kind."""
    faulty: Bools
    dropped: Bools
    """The periods whose cases are left out."""
    delivered: Floats
    """The share of its usual visits that count: 1 where it is not faulty, and more in a backlog."""
    excluded: Bools
    """Whether it is left out altogether."""

    def on_map(self, position: Mapping[str, int]) -> SourceGaps:
        """For facilities that stand for regions."""
        kept = [at for at, name in enumerate(self.names) if name in position]
        names = [self.names[at] for at in kept]
        places = np.array([position[name] for name in names], np.int64)
        return SourceGaps(
            names, places, self.faulty[kept], self.dropped[kept], self.delivered[kept], self.excluded[kept]
        )


def source_gaps(
    health: SourceStates, first: int, history: int, needs: Needs, *, needs_history: bool, last_is_open: bool
) -> SourceGaps | None:
    """Of the sources that were faulty from the period `first` on. `history` periods precede the window."""
    faulty = health.faulty(first, doubts_too=needs.hears_shortfalls)
    if not len(places := np.flatnonzero(faulty.any(axis=1))):
        return None
    periods, faulty = slice(first - health.first, None), faulty[places]
    states, visits, usual = (each[places, periods] for each in (health.states, health.visits, health.usual))
    excluded = np.zeros(len(places), np.bool_)
    if needs.whole_sources:  # Such a statistic would lose them all to a holiday.
        is_closed_alone = (health.visits[:, periods].sum(axis=0) > 2 * visits) & (visits < LOW_SHARE * usual)
        faulty &= (states != State.IRREGULAR) | is_closed_alone
        if len(health.names) > 1:
            excluded |= faulty[:, history:].any(axis=1)
    if needs_history:
        excluded |= are_too_new(np.count_nonzero(~faulty[:, :history], axis=1), history, needs)

    dropped = (states == State.ABSENT) | excluded[:, None]
    dropped[:, :history] |= faulty[:, :history]
    if last_is_open:
        dropped[:, -1] |= states[:, -1] == State.BACKLOG
    arrived = (visits / np.maximum(usual, _TINY)).clip(0, most_delivered(health, places)[:, periods])
    delivered = np.where(dropped, 0.0, np.where(faulty, arrived, 1.0))
    return SourceGaps(
        [health.names[at] for at in places.tolist()], places, faulty, dropped, delivered, excluded
    )


def most_delivered(health: SourceStates, sources: Ints) -> Floats:
    """[sources, periods]: the multiple of the usual visits that a fault can explain. More may be an outbreak."""
    states = health.states[sources]
    most = np.where(states == State.IRREGULAR, np.inf, 1.0)
    for row in np.flatnonzero((states == State.BACKLOG).any(axis=1)).tolist():
        visits, usual = health.visits[sources[row]], health.usual[sources[row]]
        held_back = np.isin(states[row], (State.SILENT, State.LOW)) | (visits < LOW_SHARE * usual)
        np.copyto(most[row], with_backlog(visits, usual, held_back), where=states[row] == State.BACKLOG)
    return most


def are_too_new(reported_periods: Ints, history: int, needs: Needs) -> Bools:
    return reported_periods < min(needs.settled, history / 2)
