"""Which cells of a table to hide, so that a small count can be neither read nor had by subtraction."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Bools, Ints


def small(counts: Ints, floor: int) -> Bools:
    return (counts > 0) & (counts < floor)


def hidden_parts(counts: Ints, floor: int) -> Bools:
    """Of counts whose total is shown: the small ones, and the next smallest until their sum may be shown."""
    hidden = small(counts, floor)
    if not hidden.any():
        return hidden
    for spare in np.lexsort((counts, counts == 0)):
        cells, total = hidden.sum(), counts[hidden].sum()
        if cells > 1 and total > cells and total >= floor:
            break
        hidden[spare] = True
    return hidden


def hidden_rows(table: Ints, hidden_totals: Bools, floor: int) -> Bools:
    """Of a table [rows, columns] that shows the totals of both, but for the rows in `hidden_totals`."""
    hidden = hidden_totals.copy()
    for column in table.T:
        hidden |= hidden_parts(column, floor)
    return hidden
