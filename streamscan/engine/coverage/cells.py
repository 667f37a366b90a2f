"""From the health of sources to the one answer for each cell: its credible cases, and its reported share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.cases.case import Selection
from streamscan.cases.counts import Series
from streamscan.cases.tallies import Entries, Stratum
from streamscan.engine.coverage.evidence import LOW_SHARE
from streamscan.engine.coverage.irregular import with_backlog
from streamscan.engine.coverage.needs import Needs
from streamscan.engine.coverage.outages import State
from streamscan.engine.coverage.sources import SourceStates
from streamscan.engine.delays.completeness import Delays

_TINY = 1e-9


@dataclass(frozen=True)
class Reported:
    """One series in the periods of a scan, as far as it was reported."""

    name: str
    selection: Selection
    strata: list[Stratum]
    counts: Ints
    """[strata, periods, regions], without the cases that are left out."""
    share: Floats
    """[periods, regions]: the part of each cell's cases that `counts` holds. 1 with no count is a true zero.

    It is above 1 where a cell also holds cases of other periods, under the wrong time.
    """
    unplaced: Ints | None = None
    """[strata, periods]"""
    has_gaps: bool = True
    """If not, `share` is 1 throughout."""
    complete: Floats | None = None
    """[periods, regions]: the factor of `share` that is due to late reports."""
    in_doubt: Bools = field(default_factory=lambda: np.zeros(0, np.bool_))
    """[periods], if there is `complete`: see `Delays.in_doubt`."""

    def expecting(self, delays: Delays, first: int) -> Reported:
        """Its periods begin with `first`."""
        periods = np.arange(len(self.share)) + first - delays.first
        is_read = periods >= 0
        complete = np.where(is_read[:, None], delays.due[periods.clip(min=0)], 1.0)
        if (complete == 1).all():
            return self
        return replace(
            self,
            share=self.share * complete,
            has_gaps=True,
            complete=complete,
            in_doubt=is_read & delays.in_doubt[periods.clip(min=0)],
        )


@dataclass(frozen=True)
class SourceGap:
    """How one source that did not always report enters a scan. The arrays run over the scan's periods."""

    source: int
    name: str
    faulty: Bools
    dropped: Bools
    """The periods whose cases are left out."""
    delivered: Floats
    """The share of its usual visits that count: 1 where it is not faulty, and more in a backlog."""
    excluded: bool
    """Whether it is left out altogether."""


def faults(
    health: SourceStates, first: int, history: int, needs: Needs, *, needs_history: bool, last_is_open: bool
) -> list[SourceGap]:
    """The sources that were faulty from the period `first` on. `history` periods precede the window."""
    faulty = health.faulty(first, doubts_too=needs.hears_shortfalls)
    periods = slice(first - health.first, None)
    in_history = np.arange(faulty.shape[1]) < history
    is_open = (np.arange(faulty.shape[1]) == faulty.shape[1] - 1) & last_is_open
    found = []
    for source in np.flatnonzero(faulty.any(axis=1)).tolist():
        its_faults, states = faulty[source], health.states[source, periods]
        arrived = health.visits[source, periods] / np.maximum(health.usual[source, periods], _TINY)
        if needs.whole_sources:  # Such a statistic would lose them all to a holiday.
            its_faults = its_faults & (
                (states != State.IRREGULAR) | _is_closed_alone(health, source)[periods]
            )
        too_new = needs_history and _too_new(int(np.count_nonzero(~its_faults[:history])), history, needs)
        unbearable = needs.whole_sources and its_faults[history:].any() and len(health.names) > 1
        excluded = bool(too_new or unbearable)
        may_be_backlog = (states == State.BACKLOG) & is_open
        dropped = (its_faults & in_history) | (states == State.ABSENT) | may_be_backlog | excluded

        delivered = np.where(its_faults, arrived.clip(0, most_delivered(health, source)[periods]), 1.0)
        delivered[dropped] = 0
        found.append(SourceGap(source, health.names[source], its_faults, dropped, delivered, excluded))
    return found


def most_delivered(health: SourceStates, source: int) -> Floats:
    """[periods]: the multiple of its usual visits that a fault can explain. What is beyond that may be an outbreak."""
    states, visits, usual = health.states[source], health.visits[source], health.usual[source]
    held_back = np.isin(states, (State.SILENT, State.LOW)) | (visits < LOW_SHARE * usual)
    backlog = with_backlog(visits, usual, held_back)
    return np.select([states == State.BACKLOG, states == State.IRREGULAR], [backlog, np.inf], 1.0)


def _is_closed_alone(health: SourceStates, source: int) -> Bools:
    """[periods]"""
    has_others = health.visits.sum(axis=0) > 2 * health.visits[source]
    return np.asarray(has_others & (health.visits[source] < LOW_SHARE * health.usual[source]))


def _too_new(reported_periods: int | Floats, history: int, needs: Needs) -> bool | Bools:
    return reported_periods < min(needs.settled, history / 2)


@dataclass(frozen=True)
class Gaps:
    """All that was missing in the periods of one scan, which begin with `first`."""

    first: int
    history: int
    needs: Needs
    rhythm: Floats
    facilities: Sequence[SourceGap] = ()
    regions: Sequence[SourceGap] = ()
    streams: Mapping[str, Floats] = field(default_factory=dict)
    """[periods]: the cases that each lacks. Below zero is a backlog."""

    def apply(self, series: Series) -> Reported:
        """`series` holds the scan's periods."""
        whole = np.broadcast_to(1.0, series.counts.shape[1:])
        reported = Reported(
            series.name, series.selection, series.strata, series.counts, whole, series.unplaced
        )
        lacking = [self.streams[name] for name in series.selection or () if name in self.streams]
        if not (self.facilities or self.regions or lacking or series.missing is not None):
            return replace(reported, has_gaps=False)
        counts, share = series.counts.copy(), whole.copy()
        if self.facilities:
            self._allow_for_facilities(series, counts, share)
        for fault in self.regions:
            counts[:, fault.dropped, fault.source] = 0
            share[:, fault.source] *= fault.delivered
        if series.missing is not None:
            self._allow_for_missing(series.missing, counts, share)
        if lacking:
            self._allow_for_streams(series, np.sum(lacking, axis=0), counts, share)
        return replace(reported, counts=counts, share=share)

    def _allow_for_facilities(self, series: Series, counts: Ints, share: Floats) -> None:
        """Each faulty facility takes its usual part of a region's cases out of the region's share."""
        history, rhythm = self.history, self.rhythm[: self.history]
        usual_of_others = counts[:, :history].sum(axis=(0, 1)) / max(rhythm.sum(), _TINY)
        usual_of_faulty = np.zeros(len(usual_of_others))
        undelivered = np.zeros(share.shape)
        for fault in self.facilities:
            served, own = self._dense(series.by_facility[fault.name], counts.shape)
            counts[..., served] -= np.where(fault.dropped[:, None], own, 0)
            usual_of_others[served] -= own[:, :history].sum(axis=(0, 1)) / max(rhythm.sum(), _TINY)
            if fault.excluded:
                continue
            healthy = np.flatnonzero(~fault.faulty[:history])
            usual = own[:, healthy].sum(axis=(0, 1)) / max(rhythm[healthy].sum(), _TINY)
            usual_of_faulty[served] += usual
            undelivered[:, served] += np.outer(1 - fault.delivered, usual)
        usual_of_all = usual_of_others.clip(min=0) + usual_of_faulty
        share *= (1 - undelivered / np.maximum(usual_of_all, _TINY)).round(9).clip(min=0)

    def _dense(self, entries: Entries, shape: tuple[int, ...]) -> tuple[Ints, Ints]:
        """The regions that a facility serves, and its cases [strata, periods, those regions]."""
        strata, periods, _ = shape
        at = entries.period - self.first
        inside = (at >= 0) & (at < periods)
        served, place = np.unique(entries.region[inside], return_inverse=True)
        own = np.zeros((strata, periods, len(served)), np.int64)
        np.add.at(own, (entries.layer[inside], at[inside], place), entries.count[inside])
        return served, own

    def _allow_for_missing(self, missing: Floats, counts: Ints, share: Floats) -> None:
        """In the window, a count that came beside an `NA` may be its correction, so it is taken as whole."""
        history = self.history
        share[:history] *= 1 - missing[:history]
        share[history:][(missing[history:] > 0) & ~counts[:, history:].any(axis=0)] = 0

        excluded = np.zeros(share.shape[1], np.bool_)
        if self.needs.compares_with_past:
            excluded |= _too_new((share[:history] > 0).sum(axis=0), history, self.needs) & missing.any(axis=0)
        if self.needs.whole_sources:
            reported_elsewhere = share[history:].any(axis=1, keepdims=True)
            excluded |= ((missing[history:] > 0) & (share[history:] == 0) & reported_elsewhere).any(axis=0)
        counts[..., excluded] = 0
        share[:, excluded] = 0

    def _allow_for_streams(self, series: Series, lacking: Floats, counts: Ints, share: Floats) -> None:
        """Brings each period's share to what its streams delivered, as far as other faults have not done so."""
        cases, sizes = series.counts.sum(axis=(0, 2)), series.counts.sum(axis=(0, 1)) + _TINY
        delivered = cases / np.maximum(cases + lacking, _TINY)
        change = delivered / np.maximum(share @ sizes / sizes.sum(), _TINY)
        share *= np.select([lacking > 0, lacking < 0], [change.clip(max=1), change.clip(min=1)], 1.0)[:, None]
        misdated = np.flatnonzero(lacking[: self.history] < 0)
        counts[:, misdated], share[misdated] = 0, 0
