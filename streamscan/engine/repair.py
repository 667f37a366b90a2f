"""Keeps outages, newcomers and past outbreaks from bending a scan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamscan.alarms.feed_health import State
from streamscan.arrays import Bools, Floats, Ints
from streamscan.engine.snapshot import Feeds, Series


@dataclass(frozen=True)
class Trouble:
    """How one facility enters a scan. The arrays run over the scan's periods."""

    facility: str
    faulty: Bools
    dropped: Bools
    """Periods whose cases are taken out. Those in the history are replaced by the usual ones."""
    excluded: bool
    """Whether it is taken out altogether."""


@dataclass(frozen=True)
class Repaired:
    counts: Floats
    """[strata, periods, regions]; whole numbers in the window."""
    imputed: Floats
    """[history, regions]: how much of the counts stands in for a faulty feed."""
    coverage: Floats
    """[window, regions]: the share of the usual cases that the feeds still deliver."""


def troubles(
    feeds: Feeds, first: int, last: int, history: int, settled: int, whole_only: bool
) -> list[Trouble]:
    """The facilities with a fault between two periods, of which the first `history` precede the window.

    One with fewer than `settled` healthy periods of history is excluded. So is one with a fault in the
    window if the statistic has no expected counts that could allow for it (`whole_only`).
    """
    states = feeds.health.states[:, first - feeds.first : last + 1 - feeds.first]
    found = []
    for i in np.flatnonzero((states != State.OK).any(axis=1)):
        faulty = states[i] != State.OK
        unsettled = np.count_nonzero(~faulty[:history]) < min(settled, history / 2)
        excluded = unsettled or (whole_only and faulty[history:].any() and len(feeds.names) > 1)
        dropped = (faulty & (np.arange(len(faulty)) < history)) | (states[i] == State.BACKLOG) | excluded
        found.append(Trouble(feeds.names[i], faulty, dropped, bool(excluded)))
    return found


def repair(series: Series, span: slice, history: int, faults: list[Trouble], rhythm: Floats) -> Repaired:
    counts = series.counts[:, span].astype(np.float64)
    strata, periods, regions = counts.shape
    imputed, missing = np.zeros((history, regions)), np.zeros((periods - history, regions))
    for fault in faults:
        share = series.shares[fault.facility]
        inside = (share.period >= span.start) & (share.period < span.stop)
        served, place = np.unique(share.region[inside], return_inverse=True)
        own = np.zeros((strata, periods, len(served)))
        np.add.at(own, (share.layer[inside], share.period[inside] - span.start, place), share.count[inside])
        counts[..., served] -= own * fault.dropped[:, None]
        healthy = np.flatnonzero(~fault.faulty[:history])
        if fault.excluded or not len(healthy):
            continue
        usual = own[:, healthy].sum(axis=1, keepdims=True) / rhythm[healthy].sum() * rhythm[:, None]
        filled = usual[:, :history] * fault.faulty[:history, None]
        counts[:, :history, served] += filled
        imputed[:, served] += filled.sum(axis=0)
        due, kept = usual.sum(axis=0), (own * ~fault.dropped[:, None]).sum(axis=(0, 2))
        lost = np.clip(1 - kept / np.maximum(due.sum(axis=1), 1e-9), 0, 1) * fault.faulty
        missing[:, served] += (due * lost[:, None])[history:]
    level = counts[:, :history].sum(axis=(0, 1)) / max(rhythm[:history].sum(), 1e-9)
    coverage = 1 - missing / np.maximum(level * rhythm[history:, None], 1e-9)
    return Repaired(counts, imputed, coverage.clip(0.02, 1))


def outbreak_cells(alarmed: Bools) -> Bools:
    """The cells of past alarms to keep out of a history [periods, regions]: the latest, up to half of it.

    The limit is how a lasting change of level is accepted in the end.
    """
    return alarmed & (alarmed[::-1].cumsum(axis=0)[::-1] <= len(alarmed) // 2)


def whole_counts(counts: Floats, outbreaks: Bools) -> Ints:
    """Counts [strata, periods, regions] for a statistic that scores its history too, and so needs every cell.

    Each cell of `outbreaks` [history, regions] is cut down to its region's mean outside them.
    """
    counts = counts.copy()
    if outbreaks.any():
        past = counts[:, : len(outbreaks)]
        usual = (past * ~outbreaks).sum(axis=1, keepdims=True) / (~outbreaks).sum(axis=0)
        past[:] = np.where(outbreaks, np.minimum(past, usual), past)
    return np.diff(np.floor(counts.cumsum(axis=1) + 0.5 + 1e-7), axis=1, prepend=0).astype(np.int64)
