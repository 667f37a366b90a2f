"""How the facilities enter a scan on a holiday, and in the night on which the clocks go back.

Nobody is judged then. But one that is closed, or has put two hours into one, must not make its regions or the others
look raised. The arrays are [facilities, periods], and both functions change `states` and `usual`.
"""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.engine.coverage.evidence import EVIDENCE
from streamscan.engine.coverage.outages import State

REBOUND = 2.0
"""An irregular period may have this many times its usual cases, or else all that the ones before it lacked."""
_TINY = 1e-9


def with_backlog(sent: Floats | Ints, usual: Floats, held_back: Bools) -> Floats:
    """[periods]: the multiple of `usual` that would make up for what the periods just before have `held_back`."""
    lacking = np.zeros(len(sent))
    for at in np.flatnonzero(held_back[:-1]):
        lacking[at + 1] = max(lacking[at] + usual[at] - sent[at], 0)
    return 1 + lacking / np.maximum(usual, _TINY)


def mark_holidays(visits: Ints, states: Ints, usual: Floats, ordinary: Floats, holidays: Bools) -> None:
    """Those that depart from what the day does to the whole feed. `ordinary` is what they would send on another."""
    is_judged = holidays & np.isin(states, (State.OK, State.DOUBTFUL, State.LOW))
    height = (visits * is_judged).sum(axis=0) / np.maximum((ordinary * is_judged).sum(axis=0), _TINY)
    due = ordinary * height
    surprise = visits * np.log(np.maximum(visits, _TINY) / np.maximum(due, _TINY)) - visits + due
    departs = is_judged & (due > 0) & (surprise > EVIDENCE / 2)
    for source in np.flatnonzero(departs.any(axis=1)):
        most = (
            np.maximum(with_backlog(visits[source], ordinary[source], holidays), REBOUND) * ordinary[source]
        )
        beyond = np.maximum(visits[source] / np.maximum(most, _TINY), 1)
        states[source, departs[source]] = State.IRREGULAR
        usual[source] = np.where(departs[source], due[source] * beyond, usual[source])


def mark_repeated_hour(visits: Ints, states: Ints, usual: Floats, ordinary: Floats, at: int) -> None:
    """A time without an offset is read as the first of the two hours, `at`, and the second is as good as empty."""
    is_lopsided = 2 * visits[:, at + 1 : at + 2].sum(axis=1) <= visits[:, at]
    both = np.s_[is_lopsided & (states[:, at] == State.OK), at : at + 2]
    states[both] = State.IRREGULAR
    usual[both] = np.maximum(ordinary[both], visits[both] / 2)
