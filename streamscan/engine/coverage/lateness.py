"""Where cases come late, the latest periods are always low. A source is then judged by when its cases arrive."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from streamscan.base.arrays import Bools
from streamscan.cases.arrivals import Arrivals
from streamscan.engine.coverage.outages import State
from streamscan.engine.coverage.sources import SourceStates

_SETTLED = 0.9
"""A source's period is judged by its own count once that is usually this complete."""
_OUT = (State.SILENT, State.LOW, State.LIKELY_OUT)
_RECENT = 7


def as_told(dated: SourceStates, arrived: SourceStates) -> SourceStates:
    """Only the cases' own dates can show that a source is new, or that it has misdated a backlog."""
    by_date = (
        np.isin(arrived.states, (State.ABSENT, State.BACKLOG)) | _is_between_deliveries(arrived)[:, None]
    )
    states = np.where(
        by_date, np.where(dated.states == State.BACKLOG, State.BACKLOG, State.OK), arrived.states
    )
    return replace(arrived, states=np.where(dated.states == State.ABSENT, State.ABSENT, states))


def allowing_for_delay(
    dated: SourceStates, arrived: SourceStates, arrivals: Arrivals, closed: slice
) -> SourceStates:
    """For a scan that expects only what is due: its recent periods have a gap only if the arrivals have stopped."""
    periods = dated.states.shape[1]
    still_out = arrivals.still_out(periods)[:, ::-1]
    complete = 1 - still_out / np.maximum(arrivals.cases.sum(axis=1, keepdims=True), 1)
    is_young = (complete < _SETTLED) & (dated.states != State.ABSENT)
    if not (so_far := arrived.states[:, closed]).size:
        return dated
    state_now = np.where(
        np.isin(so_far[:, -1:], _OUT) & ~_is_between_deliveries(arrived)[:, None], so_far[:, -1:], State.OK
    )
    due = arrived.usual[:, -_RECENT:].mean(axis=1, keepdims=True) * complete
    return replace(
        dated, states=np.where(is_young, state_now, dated.states), usual=np.where(is_young, due, dated.usual)
    )


def _is_between_deliveries(arrived: SourceStates) -> Bools:
    """[sources]: whether one that seems to be out delivers in batches, and its next is not due yet."""
    found = np.zeros(len(arrived.names), np.bool_)
    for source in np.flatnonzero(np.isin(arrived.states[:, -2:], _OUT).any(axis=1)):
        deliveries = np.flatnonzero(arrived.visits[source])
        if len(deliveries) > 2 and (gap := np.diff(deliveries[-3:]).min()) > 1:
            found[source] = arrived.visits.shape[1] - 1 - deliveries[-1] < gap
    return found
