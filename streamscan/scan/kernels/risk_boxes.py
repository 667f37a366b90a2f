"""A bound on flexible zones that is linear in their regions, for a score of several parts.

A sum of Poisson deviances fits one relative risk to each part. Cut the space of these risks into boxes. Within
a box each deviance lies under its chord, so a zone whose risks fall in the box scores at most

    sum over its regions and parts of (slope * excess + rate * expected).

Risks are measured as |sqrt(risk) - 1|, in which the deviance is nearly a parabola. The largest of a zone's
picks a *shell*, and the others are graded more coarsely the larger that is, so every box is loose by about the
same few percent. A *page* is 32 boxes of one shell, one to a lane. All periods of a stream are graded alike,
which keeps each step of the step method in one grade and leaves only the boxes whose risks never fall.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import combinations_with_replacement, islice, product
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.compiled import inlined
from streamscan.scan.kernels.lanes import LANES, Lanes, Singles, above, fill, lane_rows, larger, load, smaller
from streamscan.scan.kernels.windows import TIE, Windows
from streamscan.scan.zones import RegionLists

_CHORD, _NEAR, _FAR, _BULGE = 0, 2, 4, 6
"""Rows of a part: slope and rate of the chord and of the tangents at both ends, and the curve's rise over those."""
_ROWS = 7
_SHELL_RATIO = 1.5
_MOST_CASES = 1e12


class RiskBoxes(NamedTuple):
    """The boxes of relative risks, laid out one to a lane."""

    rows: Singles
    """[directions * pages, parts, 7]"""
    unused: Singles
    """[directions * pages]: infinite in the lanes that hold no box, else 0."""
    floors: Floats
    """[pages], rising: a zone in this page has a risk at least this large."""
    caps: Floats
    """[pages], rising: no zone in this page scores more."""
    scales: Floats
    """[streams]: a stream that expects more cases has its risks graded more finely."""

    @classmethod
    def allocate(cls, windows: Windows, neighbourhoods: RegionLists, parts: int, slack: float) -> RiskBoxes:
        """It has no pages where there would be too many boxes."""
        streams = len(windows.expected)
        totals = windows.expected.sum(axis=(1, 2))
        grades = None if parts == 1 or not totals.any() else _grades(streams, parts // streams)
        if grades is None:
            return cls(lane_rows(0, parts, _ROWS), lane_rows(0), np.zeros(0), np.zeros(0), np.ones(streams))
        scales = np.sqrt(np.where(totals > 0, totals, totals.max()) / totals.max())
        by_region = windows.expected.sum(axis=1) if windows.stepwise else windows.expected[:, -1]
        most = neighbourhoods.sums((by_region / scales[:, None] ** 2).sum(axis=0)).max()
        lowest = np.sqrt(TIE / 8 / most)
        highest = np.sqrt(_MOST_CASES / windows.expected[windows.expected > 0].min())
        floors = lowest * _SHELL_RATIO ** np.arange(np.log(highest / lowest) / np.log(_SHELL_RATIO))

        top = grades.max()
        edges = np.array([0, *(np.arange(top) + 0.5) / (top - 0.5), _SHELL_RATIO])
        edges = (
            floors[:, None, None] * edges / np.repeat(scales, parts // streams)[:, None]
        )  # [shells, parts, edges]
        signs = sorted(set(windows.sweeps[:, 1].tolist()), reverse=True)
        pages = len(floors) * len(grades)
        rows, unused = lane_rows(len(signs) * pages, parts, _ROWS), lane_rows(len(signs) * pages)
        part = np.arange(parts)[:, None]
        for number, sign in enumerate(signs):
            lines = _lines(edges, sign, slack)[
                :, :, part, grades
            ]  # [rows, shells, pages of a shell, parts, lanes]
            rows[number * pages :][:pages] = np.moveaxis(lines, 0, 3).reshape(pages, parts, _ROWS, LANES)
            impossible = (grades < 0) | ((sign < 0) & (edges[:, part, grades] > 1))
            unused[number * pages :][:pages] = np.where(impossible.any(axis=2), np.inf, 0).reshape(
                pages, LANES
            )
        caps = most * (_SHELL_RATIO * floors) ** 2 * (2 + np.log1p(_SHELL_RATIO * floors / scales.min()) * 2)
        return cls(rows, unused, np.repeat(floors, len(grades)), np.repeat(caps, len(grades)), scales)


@cache
def _grades(streams: int, lags: int) -> Ints | None:
    """[pages of a shell, parts, LANES]: each box's grade in each part, as finely as pays. -1 where there is none."""

    def boxes(count: int) -> Iterator[tuple[int, ...]]:
        series = list(islice(combinations_with_replacement(range(count - 1, -1, -1), lags), 4096))
        return (
            sum(box, ()) for box in product(series, repeat=streams) if any(one[0] == count - 1 for one in box)
        )

    for count, pages in ((7, 1), (6, 1), (5, 1), (4, 3), (3, 8)):
        found = list(islice(boxes(count), pages * LANES + 1))
        if len(found) <= pages * LANES:
            found += [(-1,) * (streams * lags)] * (-len(found) % LANES)
            return np.array(found).reshape(-1, LANES, streams * lags).transpose(0, 2, 1)
    return None


def _lines(edges: Floats, sign: int, slack: float) -> Floats:
    """[7, ..., grades], from the grades' edges. A line is in the excess (the deficit, if low) and the expectation."""
    roots = np.maximum(sign * edges, -1 + 1e-15)  # of the risk, less 1
    change, log_risk = roots * (roots + 2), 2 * np.log1p(roots)
    slopes, rates = sign * log_risk, log_risk - change
    deviance = slopes * np.abs(change) + rates
    near, far = np.s_[..., :-1], np.s_[..., 1:]
    chord = (deviance[far] - deviance[near]) / np.maximum(np.abs(change[far] - change[near]), 1e-300)
    rate = deviance[near] - chord * np.abs(change[near])
    chord[..., 0], rate[..., 0] = (
        0,
        deviance[..., 1],
    )  # the lowest grade also holds risks on the other side of 1
    crossing = (rates[near] - rates[far]) / np.maximum(slopes[far] - slopes[near], 1e-300)
    bulge = np.maximum(chord * crossing + rate - slopes[near] * crossing - rates[near], 0)
    rate += slack * (np.abs(rate) + chord * np.abs(change[far]))
    return np.stack([chord, rate, slopes[near], rates[near], slopes[far], rates[far], bulge])


@inlined
def box_weights(boxes: RiskBoxes, page: int, values: Singles, region: int) -> Lanes:
    """A region's term in each box of the page. `values` is [regions, parts, 2]: excess and expected."""
    weights = fill(0.0)
    for part in range(values.shape[1]):
        row = (page * values.shape[1] + part) * _ROWS + _CHORD
        weights = weights + (
            load(boxes.rows, row) * values[region, part, 0]
            + load(boxes.rows, row + 1) * values[region, part, 1]
        )
    return weights


@inlined
def box_effects(boxes: RiskBoxes, page: int, values: Singles, region: int, slack: float) -> tuple[int, int]:
    """Bits for the boxes at all of whose risks the region raises the likelihood, and those at which it lowers it."""
    least, most = fill(0.0), fill(0.0)
    for part in range(values.shape[1]):
        row, excess, expected = (
            (page * values.shape[1] + part) * _ROWS,
            values[region, part, 0],
            values[region, part, 1],
        )
        slope, rate = load(boxes.rows, row + _FAR), load(boxes.rows, row + _FAR + 1)
        near = load(boxes.rows, row + _NEAR) * excess + load(boxes.rows, row + _NEAR + 1) * expected
        far, rounding = (
            slope * excess + rate * expected,
            (slope * abs(excess) - rate * expected) * (4 * slack),
        )
        least = least + smaller(near, far) - rounding
        most = most + larger(near, far) + load(boxes.rows, row + _BULGE) * expected + rounding
    return above(least, 0.0), above(0.0, most)
