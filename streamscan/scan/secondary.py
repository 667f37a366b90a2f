"""SaTScan's rules for the clusters after the strongest: each centre offers its best window, and some are dropped."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.scan.kernels.windows import TIE, Best
from streamscan.scan.search import Frame
from streamscan.scan.zones import Zones

_LEAST_OTHER_SCORE = 1.0
"""Of a centre's windows at other times than its best."""


class Window(NamedTuple):
    """A circle or an ellipse over some periods, and its score."""

    score: float
    size: int
    duration: int
    periods_after: int
    outlook: int
    sign: int

    def meets_in_time(self, other: Window) -> bool:
        """Whether they overlap, or follow one another with no period between."""
        return (
            self.periods_after <= other.periods_after + other.duration
            and other.periods_after <= self.periods_after + self.duration
        )


class _Place(NamedTuple):
    """Where a window lies."""

    centre: int
    regions: frozenset[int]


_CLASHES: dict[str, Callable[[_Place, _Place], bool]] = {
    "no_overlap": lambda weaker, kept: not weaker.regions.isdisjoint(kept.regions),
    "no_centres": lambda weaker, kept: weaker.centre in kept.regions or kept.centre in weaker.regions,
    "no_centre_in_stronger": lambda weaker, kept: weaker.centre in kept.regions,
    "no_centre_in_weaker": lambda weaker, kept: kept.centre in weaker.regions,
    "no_pairs": lambda weaker, kept: weaker.centre in kept.regions and kept.centre in weaker.regions,
    "all": lambda weaker, kept: False,
}


class _Span(NamedTuple):
    """The periods in which a centre may offer another window, counted back from the last."""

    centre: int
    latest: int
    stop: int
    least_score: float


class Offers:
    """Each centre's best window and, over and over, its best before and after those, with a free period between.

    As in SaTScan, only a centre's very best window may reach the study's last period. Each frame keeps its best window
    for each centre, and is searched again only where that window no longer fits.
    """

    def __init__(self, frames: Sequence[Frame], centres: int, search: Callable[[Frame, Best], None]) -> None:
        self._frames, self._search = frames, search
        self._ends = [frame.periods_after for frame in frames]
        self._periods = max(frame.periods_after + frame.durations[-1] for frame in frames)
        self._score = np.zeros((len(frames), centres))
        self._size, self._duration, self._sign, self._outlook = np.zeros((4, len(frames), centres), np.int64)
        self._to_search = np.full((len(frames), centres), self._periods)
        """The longest window that fits, where one is to be sought; else 0."""

    def __iter__(self) -> Iterator[Window]:
        spans = [_Span(centre, 0, self._periods, 0.0) for centre in range(self._score.shape[1])]
        while spans:
            self._search_again()
            offered = [(span, window) for span in spans if (window := self._best_in(span))]
            yield from (window for _, window in offered)
            spans = [part for span, window in offered for part in self._around(window, span)]

    def _search_again(self) -> None:
        for at in np.flatnonzero(self._to_search.any(axis=1)).tolist():
            longest = self._to_search[at]
            self._score[at, longest > 0] = self._size[at, longest > 0] = 0
            rows = self._score[at], self._size[at], self._duration[at], self._sign[at], self._outlook[at]
            self._search(self._frames[at], Best(*rows, regions=longest[:0], longest=longest))
            longest[:] = 0

    def _frames_in(self, span: _Span) -> slice:
        return slice(bisect_left(self._ends, span.latest), bisect_left(self._ends, span.stop))

    def _best_in(self, span: _Span) -> Window | None:
        frames, centre = self._frames_in(span), span.centre
        scores = self._score[frames, centre].tolist()
        if (highest := max(scores, default=0)) <= span.least_score:
            return None
        least = highest - TIE * max(1.0, highest)
        tied = [at for at, score in enumerate(scores, frames.start) if score >= least]
        at = min(tied, key=lambda frame: (self._size[frame, centre], self._duration[frame, centre]))
        size, duration, outlook, sign = (
            int(table[at, centre]) for table in (self._size, self._duration, self._outlook, self._sign)
        )
        return Window(float(self._score[at, centre]), size, duration, self._ends[at], outlook, sign)

    def _around(self, window: Window, span: _Span) -> list[_Span]:
        later = _Span(span.centre, max(span.latest, 1), window.periods_after - 1, _LEAST_OTHER_SCORE)
        earlier = _Span(
            span.centre, window.periods_after + window.duration + 1, span.stop, _LEAST_OTHER_SCORE
        )
        if later.latest < later.stop:
            frames = self._frames_in(later)
            room = later.stop - np.array(self._ends[frames], np.int64)
            is_too_long = self._duration[frames, span.centre] > room
            could_be_offered = self._score[frames, span.centre] > _LEAST_OTHER_SCORE
            self._to_search[frames, span.centre] = np.where(is_too_long & could_be_offered, room, 0)
        return [part for part in (later, earlier) if part.latest < part.stop]


def kept(windows: Sequence[Window], zones: Zones, rule: str) -> Iterator[tuple[Window, Ints]]:
    """Strongest first, each with its regions, those that clash with no stronger one that was kept."""
    clashes, so_far = _CLASHES[rule], list[tuple[Window, _Place]]()
    for window in _strongest_first([each for each in windows if zones.is_first_at_its_point(each.outlook)]):
        centre = window.outlook % zones.region_count
        rivals = [place for other, place in so_far if window.meets_in_time(other)]
        centre_alone = _Place(centre, frozenset([centre]))
        if any(clashes(centre_alone, rival) for rival in rivals):  # which spares listing its regions
            continue
        regions = zones.regions_of(window.outlook, window.size)
        place = _Place(centre, frozenset(regions.tolist()))
        if not any(clashes(place, rival) for rival in rivals):
            so_far.append((window, place))
            yield window, regions


def _strongest_first(windows: Sequence[Window]) -> list[Window]:
    """Among equal scores, fewer regions come first."""
    by_score = sorted(windows, reverse=True)
    scores: Floats = np.array([window.score for window in by_score])
    is_weaker = np.diff(scores, prepend=scores[:1]) < -TIE * np.maximum(scores, 1)
    ranked = zip(np.cumsum(is_weaker).tolist(), by_score, strict=True)
    return [window for _, window in sorted(ranked, key=lambda pair: (pair[0], *pair[1][1:]))]
