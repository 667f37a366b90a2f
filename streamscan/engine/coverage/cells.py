"""From the health of sources to the one answer for each cell: its credible cases, and its reported share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.cases.case import Selection
from streamscan.cases.counts import Series
from streamscan.cases.tallies import Stratum
from streamscan.engine.coverage.needs import Needs
from streamscan.engine.coverage.source_gaps import SourceGaps, are_too_new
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
class Gaps:
    """All that was missing in the periods of one scan, which begin with `first`."""

    first: int
    history: int
    needs: Needs
    rhythm: Floats
    facilities: SourceGaps | None = None
    regions: SourceGaps | None = None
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
            self._allow_for_facilities(self.facilities, series, counts, share)
        if self.regions:
            counts[..., self.regions.places] *= ~self.regions.dropped.T
            share[:, self.regions.places] *= self.regions.delivered.T
        if series.missing is not None:
            self._allow_for_missing(series.missing, counts, share)
        if lacking:
            self._allow_for_streams(series, np.sum(lacking, axis=0), counts, share)
        return replace(reported, counts=counts, share=share)

    def _allow_for_facilities(self, gaps: SourceGaps, series: Series, counts: Ints, share: Floats) -> None:
        """Each faulty facility takes its usual part of a region's cases out of the region's share."""
        history, rhythm, regions = self.history, self.rhythm[: self.history], counts.shape[2]
        facility, layer, period, region, count = series.served.of(gaps.names, self.first, len(share))
        in_history = period < history
        of_others = counts[:, :history].sum(axis=(0, 1)) - np.bincount(region, count * in_history, regions)
        np.subtract.at(counts, (layer, period, region), count * gaps.dropped[facility, period])

        shows_usual = in_history & ~gaps.faulty[facility, period] & ~gaps.excluded[facility]
        served, row = np.unique(facility[shows_usual], return_inverse=True)
        cases = np.bincount(row * regions + region[shows_usual], count[shows_usual], len(served) * regions)
        healthy_rhythm = ~gaps.faulty[served, :history] @ rhythm
        usual = cases.reshape(-1, regions) / np.maximum(healthy_rhythm, _TINY)[:, None]

        undelivered = (1 - gaps.delivered[served]).T @ usual
        usual_of_all = of_others.clip(min=0) / max(rhythm.sum(), _TINY) + usual.sum(axis=0)
        share *= (1 - undelivered / np.maximum(usual_of_all, _TINY)).round(9).clip(min=0)

    def _allow_for_missing(self, missing: Floats, counts: Ints, share: Floats) -> None:
        """In the window, a count that came beside an `NA` may be its correction, so it is taken as whole."""
        history = self.history
        share[:history] *= 1 - missing[:history]
        share[history:][(missing[history:] > 0) & ~counts[:, history:].any(axis=0)] = 0

        excluded = np.zeros(share.shape[1], np.bool_)
        if self.needs.compares_with_past:
            excluded |= are_too_new((share[:history] > 0).sum(axis=0), history, self.needs) & missing.any(
                axis=0
            )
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
