"""SaTScan's rules for the clusters after the strongest: each centre offers its best window, and some are dropped."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamscan.arrays import Floats, Ints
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


def offers(frames: Sequence[Frame], bests: Sequence[Best]) -> list[Window]:
    """Each centre's best window and, over and over, its best before and after those, with a free period between.

    As in SaTScan, only a centre's very best window may reach the study's last period.
    `bests` holds each frame's best by centre. Where windows may end early, a frame must have just one duration.
    """
    ends = np.array([frame.periods_after for frame in frames])
    found = []
    for centre in range(len(bests[0].score)):
        scores = np.array([best.score[centre] for best in bests])
        sizes, durations = np.array([(best.size[centre], best.duration[centre]) for best in bests]).T
        spans = [(0, int((ends + durations).max()), 0.0)]
        while spans:
            latest, earliest, least = spans.pop()
            within = np.flatnonzero((ends >= latest) & (ends + durations <= earliest) & (scores > least))
            if not len(within):
                continue
            tied = within[scores[within] >= scores[within].max() - TIE * max(1.0, scores[within].max())]
            at = min(tied.tolist(), key=lambda frame: (sizes[frame], durations[frame]))
            outlook, sign = int(bests[at].outlook[centre]), int(bests[at].sign[centre])
            window = Window(
                float(scores[at]), int(sizes[at]), int(durations[at]), int(ends[at]), outlook, sign
            )
            found.append(window)
            spans.append((max(latest, 1), window.periods_after - 1, _LEAST_OTHER_SCORE))
            spans.append((window.periods_after + window.duration + 1, earliest, _LEAST_OTHER_SCORE))
    return found


def kept(windows: Sequence[Window], zones: Zones, rule: str) -> Iterator[tuple[Window, Ints]]:
    """Strongest first, each with its regions, those that clash with no stronger one that was kept."""
    clashes, so_far = _CLASHES[rule], list[tuple[Window, _Place]]()
    for window in _strongest_first([each for each in windows if zones.is_first_at_its_point(each.outlook)]):
        regions = zones.regions_of(window.outlook, window.size)
        place = _Place(int(regions[0]), frozenset(regions.tolist()))
        if not any(window.meets_in_time(other) and clashes(place, its) for other, its in so_far):
            so_far.append((window, place))
            yield window, regions


def _strongest_first(windows: Sequence[Window]) -> list[Window]:
    """Among equal scores, fewer regions come first."""
    by_score = sorted(windows, reverse=True)
    scores: Floats = np.array([window.score for window in by_score])
    is_weaker = np.diff(scores, prepend=scores[:1]) < -TIE * np.maximum(scores, 1)
    ranked = zip(np.cumsum(is_weaker).tolist(), by_score, strict=True)
    return [window for _, window in sorted(ranked, key=lambda pair: (pair[0], *pair[1][1:]))]
