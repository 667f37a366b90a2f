"""How the facilities enter a scan on a holiday, and in the night on which the clocks go back.

Nobody is judged then. But one that is closed, or has put two hours into one, must not make its regions or the others
look raised. The arrays are [facilities, periods], and both functions change `states` and `usual`.
"""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.engine.coverage.evidence import BACKLOG_RISE, EVIDENCE, LOW_SHARE
from streamscan.engine.coverage.outages import State

_LEVEL_ERROR = 1.2
"""An outage or a holiday may have held back this many times the visits that it lacks."""
_TINY = 1e-9


def with_backlog(sent: Floats | Ints, usual: Floats, held_back: Bools) -> Floats:
    """[periods]: the multiple of `usual` that would make up for what the periods just before have `held_back`."""
    lacking = np.zeros(len(sent))
    for at in np.flatnonzero(held_back[:-1]):
        lacking[at + 1] = max(lacking[at] + usual[at] - sent[at], 0)
    return 1 + _LEVEL_ERROR * lacking / np.maximum(usual, _TINY)


def mark_holidays(visits: Ints, states: Ints, usual: Floats, ordinary: Floats, holidays: Bools) -> None:
    """Those that depart from what the day does to the whole feed. `ordinary` is what they would send on another."""
    is_judged = holidays & np.isin(states, (State.OK, State.DOUBTFUL, State.LOW))
    height = (visits * is_judged).sum(axis=0) / np.maximum((ordinary * is_judged).sum(axis=0), _TINY)
    due = ordinary * height
    departs = is_judged & (due > 0) & _differ(visits, due)
    for source in np.flatnonzero(departs.any(axis=1)):
        made_up = with_backlog(visits[source], ordinary[source], holidays)
        most = np.maximum(made_up, height) * ordinary[source]
        beyond = np.maximum(visits[source] / np.maximum(most, _TINY), 1)
        states[source, departs[source]] = State.IRREGULAR
        usual[source] = np.where(departs[source], due[source] * beyond, usual[source])

    # One that stayed dark to the end of them may have had an outage.
    is_dark = holidays & (visits < LOW_SHARE * ordinary)
    np.copyto(usual, ordinary, where=is_dark & (usual == 0))
    catches_up = is_dark[:, :-1] & ~holidays[1:] & (visits[:, 1:] > BACKLOG_RISE * usual[:, 1:])
    catches_up &= _differ(visits, usual)[:, 1:]
    states[:, 1:][catches_up & (states[:, 1:] == State.OK) & (usual[:, 1:] > 0)] = State.BACKLOG


def _differ(visits: Ints, due: Floats) -> Bools:
    """Beyond chance, by Poisson's log likelihood ratio."""
    surprise = visits * np.log(np.maximum(visits, _TINY) / np.maximum(due, _TINY)) - visits + due
    return np.asarray(surprise > EVIDENCE / 2)


def mark_repeated_hour(visits: Ints, states: Ints, usual: Floats, ordinary: Floats, at: int) -> None:
    """A time without an offset is read as the first of the two hours, `at`, and the second is as good as empty."""
    is_lopsided = 2 * visits[:, at + 1 : at + 2].sum(axis=1) <= visits[:, at]
    both = np.s_[is_lopsided & (states[:, at] == State.OK), at : at + 2]
    states[both] = State.IRREGULAR
    usual[both] = np.maximum(ordinary[both], visits[both] / 2)
