"""A baseline that follows the whole map: each region's usual share of the cases, times the period's total.

A wave raises what every region is expected to have, so a local outbreak still stands out in it.
"""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Bools, Floats
from streamscan.scan.baselines.past import Forecast, Past, ratio
from streamscan.scan.baselines.rhythm import PRIOR_CASES, fit_rhythm

_ROUNDS = 3
_CAP_ROUNDS = 10
_RECENT = 3
_MEDIAN_DEVIATION = 0.6745
"""Of a standard normal."""
_LARGE = 0.05
"""Of the map's cases."""
_HEADROOM = 1.1
"""An open period is expected to end this much above its forecast, so that an early alarm seldom fails its close."""


def share(past: Past) -> Forecast:
    """The rhythm is the height of the whole map in each period, as a multiple of its mean in the history."""
    heights, cases = np.ones(len(past.counts)), _with_prior(past.cases)

    def levels() -> Floats:
        """[R]: each region's cases in a period of height 1."""
        return ratio(cases, heights @ past.seen, 0.0)

    for _ in range(1 if past.seen.all() else _ROUNDS):
        heights = _heights(past.cases, past.seen, levels())
    support = heights[None] @ past.seen
    reported = np.ones(past.window.shape) if past.reported is None else past.reported
    heights = np.concatenate([heights, window_heights(past.window, reported, levels())])
    if past.last_is_open:
        heights[-1] = max(heights[-1], _HEADROOM * _forecast_height(past, heights[:-1]))
    return Forecast(ratio(cases, support), support, heights[:, None], fewest_cases=0)


def _with_prior(history: Floats) -> Floats:
    """[R]: each region's cases, plus what one without any is expected to have, which is at most one.

    By Good and Turing's rule, those without any are together due the cases of those that had some just once.
    """
    cases, reports = history.sum(axis=0), np.count_nonzero(history >= 1, axis=0)
    unseen = (cases[reports == 1].sum() + 1) / (np.count_nonzero(reports == 0) + 1)
    return np.asarray(cases + min(unseen, 1))


def window_heights(cases: Floats, reported: Floats, levels: Floats) -> Floats:
    """From the regions that have no outbreak. Even capped, those of a tenth of the map would raise it by a third.

    On the scale of square roots, where Poisson counts vary by a half, an outbreak lies three spreads above what is
    expected. The spread is taken from the regions below, which no outbreak is among.
    """
    quiet, is_ordinary = np.ones(len(levels), np.bool_), ~_peaks(cases, reported * levels)
    for _ in range(_CAP_ROUNDS):
        heights = _heights(cases * quiet * is_ordinary, reported * quiet * is_ordinary, levels)
        above = np.sqrt(cases.sum(axis=0)) - np.sqrt(heights @ reported * levels)
        spread = np.sqrt((above[above < 0] ** 2).sum() / max((above < 0).sum(), 1))
        still_quiet = quiet & (above <= 3 * max(spread, 0.5))
        if np.array_equal(still_quiet, quiet) or 2 * still_quiet.sum() < len(quiet):
            break
        quiet = still_quiet
    return heights


def _peaks(cases: Floats, usual: Floats) -> Bools:
    """[periods, regions]: where a large place, such as one of few hospitals, lies far above all others' height.

    One such period need not show in its sum over the window, and the cap on a region is too high to hold it. Most of
    the map also lies above the rest when that falls, so it must lie beyond the cap of an ordinary period too.
    """
    peaks, due = np.zeros(cases.shape, np.bool_), usual.sum(axis=1, keepdims=True)
    if not (is_large := usual.sum(axis=0) > _LARGE * due.sum()).any():
        return peaks
    own, its_usual = cases[:, is_large], usual[:, is_large]
    of_others = (cases.sum(axis=1, keepdims=True) - own + PRIOR_CASES) / (due - its_usual + PRIOR_CASES)
    expected = of_others * its_usual
    above = _deviations(own, expected)
    # By the median, since a peak puts the other places of its period far below.
    spread = -np.median(np.append(above[above < 0], 0)) / _MEDIAN_DEVIATION
    are_high = above > 3 * max(spread, 1)
    are_few = (its_usual * are_high).sum(axis=1, keepdims=True) <= due / 2
    peaks[:, is_large] = are_high & (are_few | (own > _cap(np.maximum(expected, its_usual))))
    return peaks


def _deviations(cases: Floats, expected: Floats) -> Floats:
    """In standard deviations of a Poisson count, by its deviance, which holds for a few cases too."""
    risks = np.where(cases > 0, ratio(cases, expected, 1.0), 1.0)
    deviance = 2 * (cases * np.log(risks) - cases + expected)
    return np.asarray(np.sign(cases - expected) * np.sqrt(deviance.clip(min=0)))


def _cap(expected: Floats) -> Floats:
    return 3 * expected + 1


def _heights(cases: Floats, seen: Floats, levels: Floats) -> Floats:
    """[periods]: the cases of the cells that were `seen`, over what those cells usually hold.

    A region counts for at most three times its expectation plus one, or an outbreak would raise its own. A total
    of a few cases says little, so a low one is pulled up towards the usual.
    """
    from streamscan.scan.baselines.heights import capped_heights

    return capped_heights(cases, seen, levels, _CAP_ROUNDS)


def _forecast_height(past: Past, closed: Floats) -> float:
    """Of the period after those `closed`: as the last few, allowing for weekday and hour."""
    rhythm = fit_rhythm(past, pooled=True)[0][:, 0]
    recent = (closed / rhythm[:-1])[-_RECENT:]
    return float(max(recent.mean(), recent[-1]) * rhythm[-1])
