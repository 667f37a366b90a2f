"""The two ways to find the best windows of some data sets: cell by cell, or case by case. Both are exact."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from importlib import import_module

import numpy as np

from streamscan.base.arrays import Bools, Floats
from streamscan.scan.catalog import GROWING, SEARCHED
from streamscan.scan.inputs import ScanInput
from streamscan.scan.kernels import circular, sparse
from streamscan.scan.kernels.growth import Growth
from streamscan.scan.kernels.lanes import LANES, lane_rows
from streamscan.scan.kernels.windows import Best, Windows
from streamscan.scan.search import Frame, Search, checked
from streamscan.scan.zones import Zones

_MOST_SPARSE_CASES = 1_000_000
"""It counts in single precision."""
_BRIEF_WORK = 5_000_000
_MANY_DURATIONS = 8
_CELLS_PER_CASE = 40
"""A case costs the sparse search about as much as this many cells of a replicate cost the dense one."""


class Finder(ABC):
    """Searches the data sets that it was last given. It has scratch space, so each thread needs its own."""

    data_sets: int
    """The most that it takes at once."""
    durations: int | None
    """The most in a frame."""

    def __init__(self, search: Search, zones: Zones) -> None:
        self.search, self.zones = search, zones
        self.frames = search.frames(self.durations)
        self._growth = None if zones.shape in SEARCHED else Growth.of(zones, search.shares)

    @staticmethod
    def is_brief(search: Search, zones: Zones) -> bool:
        """Whether a batch of data sets takes some milliseconds at most."""
        frames = search.model.lags if search.data.retrospective else 1
        work = len(zones.lists.members) * search.longest * search.parts * frames
        return zones.shape not in SEARCHED and work <= _BRIEF_WORK

    @abstractmethod
    def take(self, blocks: Iterable[Floats]) -> None:
        """Blocks of counts as [streams, lags, regions, up to LANES data sets]. It may overwrite them."""

    @abstractmethod
    def run(self, frame: Frame, best: Best) -> int:
        """Improve on `best`. Returns the number of data sets that it finished before it was stopped."""

    def exclude(self, taken: Bools) -> None:
        """Keep these regions of the map out of all zones from now on."""
        assert self._growth is not None
        self._growth.stop_before(self.zones, taken)


class DenseFinder(Finder):
    """Goes through every cell, for any statistic and zones."""

    data_sets, durations = LANES, None

    def __init__(self, search: Search, zones: Zones) -> None:
        super().__init__(search, zones)
        self._searchers: dict[int, Callable[[Windows, Best], int]] = {}
        self._taken: Bools | None = None

    def take(self, blocks: Iterable[Floats]) -> None:
        (self._counts,) = blocks
        self._last: tuple[Frame, Windows] | None = None

    def run(self, frame: Frame, best: Best) -> int:
        if self._last is None or self._last[0] != frame:
            is_only_frame = len(self.frames) == 1
            self._last = frame, self.search.windows(self._counts, frame, overwrite=is_only_frame)
        windows = self._last[1]
        if self._taken is not None:
            windows.allowed[:, self._taken] = False
        # Frames that end earlier share a searcher with the latest one that has the same durations, or more.
        key = frame.durations[0] if len(frame.durations) > 1 or self._growth is None else 0
        if key not in self._searchers:
            self._searchers[key] = self._searcher(windows)
        return self._searchers[key](windows, best)

    def exclude(self, taken: Bools) -> None:
        if self._growth is None:
            self._taken = taken
        else:
            super().exclude(taken)

    def _searcher(self, windows: Windows) -> Callable[[Windows, Best], int]:
        if self._growth is not None:
            return circular.searcher(self._growth, windows, self.search.parts)
        kernels = import_module(f"streamscan.scan.kernels.{self.zones.shape}")
        return kernels.searcher(self.zones, windows, self.search.parts)


class SparseFinder(Finder):
    """Goes through the cases alone, for high clusters of one stream in circles or ellipses."""

    data_sets, durations = 8 * LANES, LANES

    def take(self, blocks: Iterable[Floats]) -> None:
        cells, self._count = [], 0
        for block in blocks:
            lag, region, lane = where = np.unravel_index(np.flatnonzero(block != 0), block.shape[1:])
            cells.append(np.stack([region, lag, self._count + lane, block[0][where].astype(np.int64)]))
            self._count += block.shape[3]
        joined = np.concatenate(cells, axis=1)
        joined = joined[:, joined[0] < self.search.data.region_count]
        self._cells = joined[:, np.argsort(joined[0], kind="stable")]

    def run(self, frame: Frame, best: Best) -> int:
        assert self._growth is not None
        search, durations = self.search, frame.durations
        cases = self._cases(frame)
        expected = np.zeros((search.data.region_count, LANES))
        expected[:, : len(durations)] = search.expected(frame)[0, durations[0] - 1 : durations[-1]].T
        total, odds = search.constants(frame)[0, :2].tolist()
        scoring = sparse.Scoring(
            expected, durations[0], search.model.score.address, total, odds, search.floor, search.stop
        )
        walk = sparse.Walk.allocate(cases, scoring, len(durations), self._count)
        return sparse.search_cases(cases, scoring, self._growth, walk, best)

    def _cases(self, frame: Frame) -> sparse.SparseCases:
        """The cells of a single data set are summed by region."""
        (periods_after, durations), regions = frame, self.search.data.region_count
        lags = self._cells[1] - periods_after
        region, lag, data_set, counts = self._cells[:, (lags >= 0) & (lags < durations[-1])]
        pattern = np.maximum(lag - periods_after + 1 - durations[0], 0)
        patterns = np.triu(np.ones((LANES, LANES)))
        if self._count == 1:
            by_first_lane = np.bincount(region * LANES + pattern, counts, regions * LANES)
            patterns = by_first_lane.reshape(regions, LANES).cumsum(axis=1)
            region = pattern = np.flatnonzero(patterns[:, -1])
            data_set, counts = np.zeros_like(region), np.ones_like(region)
        edges, aligned = (
            np.searchsorted(region, np.arange(regions + 1)).astype(np.uint64),
            lane_rows(len(patterns)),
        )
        aligned[:] = patterns
        numbers = data_set.astype(np.uint32), pattern.astype(np.uint32), counts.astype(np.float32)
        return sparse.SparseCases(edges[:-1], edges[1:], *numbers, aligned)


def _finders(search: Search, zones: Zones) -> list[type[Finder]]:
    data, kind = search.data, search.kind
    is_one_high_sum = data.direction == "high" and len(data.observed) == 1 and data.keeps != "periods"
    has_one_risk = kind.likelihood_ratio and not kind.stepwise and data.restrict is None
    suits_sparse = zones.shape in GROWING and is_one_high_sum and has_one_risk
    return [DenseFinder, SparseFinder] if suits_sparse else [DenseFinder]


def warm_up_finders(data: ScanInput, zones: Zones) -> None:
    """Compile each that such data may get, however many cases they come to have."""
    data, zones = checked(data, zones)
    search = Search(data, np.zeros(1, np.int64))
    for kind in _finders(search, zones):
        finder = kind(search, zones)
        finder.take([search.observed()])
        finder.run(finder.frames[0], Best.none(1, zones.region_count))


def finder_for(search: Search, zones: Zones, for_replicates: bool) -> type[Finder]:
    """The quicker one. Where that hardly matters, data and replicates get the same, so that only one is compiled."""
    data = search.data
    if SparseFinder not in _finders(search, zones):
        return DenseFinder
    counted = search.model.by_lag(data.observed)[:, : search.longest].sum()
    cases = max(counted, search.expected(Frame(0, range(0)))[:, -1].sum())
    if data.retrospective:
        cases = max(cases, data.observed.sum() * search.longest / search.model.lags)
    durations = min(search.longest - data.min_duration + 1, LANES)
    # One data set leaves all but one of the dense search's lanes idle. The sparse search fills them with durations,
    # though its lines fit badly once a window can hold much of the total.
    fills_lanes = durations >= _MANY_DURATIONS and cases <= search.model.constants[0, 2]
    are_few = cases <= data.region_count * durations / _CELLS_PER_CASE
    is_quicker = are_few or (fills_lanes and not for_replicates)
    return SparseFinder if is_quicker and data.observed.sum() <= _MOST_SPARSE_CASES else DenseFinder
