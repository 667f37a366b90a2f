"""Hides small counts in maps and tables, beside which totals of several of their parts are shown."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.base.masking import hidden_parts, is_small


def hidden_on_a_map(counts: Ints, zones: Iterable[Sequence[int]], floor: int) -> Bools:
    """Of counts [regions], beside the totals of the map and of these zones, in whichever order they come.

    Any sum or difference of those is a sum over regions that lie in the same zones. So each such set is treated alone.
    """
    hidden, sets = np.zeros(len(counts), np.bool_), np.zeros(len(counts), np.int64)
    if floor <= 1:
        return hidden
    for zone in zones:
        sets = np.unique(2 * sets + np.isin(np.arange(len(counts)), zone), return_inverse=True)[1]
    for each in np.unique(sets).tolist():
        hidden[sets == each] = hidden_parts(counts[sets == each], floor)
    return hidden


class Block(NamedTuple):
    """Some periods and some places of a table."""

    periods: Bools
    places: Bools

    @property
    def cells(self) -> Bools:
        return np.outer(self.periods, self.places)


class TableMask:
    """Of counts [periods, places]. The cells and totals of its `own` periods are shown, and every period's total."""

    def __init__(self, counts: Ints, own: slice, floor: int) -> None:
        self._counts, self._own, self._floor = counts, own, floor
        self._hidden, self._is_own = (np.zeros(counts.shape, np.bool_) for _ in range(2))
        self._is_own[own] = True
        self.hidden_periods, self.hidden_places = (np.zeros(size, np.bool_) for size in counts.shape)
        self.hides_total = False

    @property
    def hidden_cells(self) -> Bools:
        return self._hidden[self._own]

    def hide(self, window: Block, withheld: Block, totals: Sequence[Block]) -> None:
        """Beside the table stand these `totals`, and the `window`'s by place and by period, unless `withheld`."""
        counts, floor, is_own = self._counts, self._floor, self._is_own[:, 0]
        of_places = [
            (periods, place)
            for periods in (is_own & window.periods, is_own & ~window.periods)
            for place in range(counts.shape[1])
        ]
        of_periods = [(at, places) for places in (window.places, ~window.places) for at in range(len(counts))]
        self._hidden = is_small(counts, floor) | ~self._is_own
        self._hidden |= (
            Block(window.periods, withheld.places).cells | Block(withheld.periods, window.places).cells
        )
        self._protect([*of_places, *of_periods, *(each.cells for each in totals)])

        is_telling = np.array([self._gives_away(part) for part in of_places]).reshape(2, -1).any(axis=0)
        self.hidden_places = hidden_parts(counts[is_own].sum(axis=0), floor, is_telling | withheld.places)
        is_telling = np.array([self._gives_away(part) for part in of_periods]).reshape(2, -1).any(axis=0)
        self.hidden_periods = is_telling | withheld.periods
        self.hidden_periods[is_own] = hidden_parts(
            counts[is_own].sum(axis=1), floor, self.hidden_periods[is_own]
        )
        rests = [self._is_own, *(self._is_own & ~each.cells for each in (window, *totals))]
        self.hides_total = any(map(self._gives_away, rests))

    def _protect(self, parts: Sequence[Any]) -> None:
        """To hide a cell for one part may expose it in another."""
        before = -1
        while (hidden := int(self._hidden.sum())) > before:
            before = hidden
            for part in parts:
                self._hidden[part] = hidden_parts(self._counts[part], self._floor, self._hidden[part])

    def _gives_away(self, part: Any) -> bool:
        """Whether its total would tell a small count, or a single cell that is hidden to protect one."""
        hidden = self._counts[part][self._hidden[part]]
        return bool(is_small(hidden.sum(), self._floor)) or (
            len(hidden) == 1 and bool(self._is_own[part].any())
        )
