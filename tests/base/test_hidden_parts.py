from itertools import product

import numpy as np

from streamscan.base.masking import hidden_parts, hidden_rows


def test_subtraction_gives_no_small_count_away():
    """What is left of a total that is shown is never small, nor one cell's, nor one case for each cell."""
    for counts in map(np.array, product(range(9), repeat=4)):
        hidden = hidden_parts(counts, 4)
        assert not any(0 < n < 4 for n in counts[~hidden])
        if hidden.any() and counts.sum() > 4:
            left = counts.sum() - counts[~hidden].sum()
            assert left >= 4 and hidden.sum() > 1 and (counts[hidden] != 1).any(), counts


def test_no_more_is_hidden_than_needed():
    assert hidden_parts(np.array([40, 2, 0, 9, 7]), 5).tolist() == [False, True, False, False, True]
    assert hidden_parts(np.array([40, 2, 0, 9, 4]), 5).tolist() == [False, True, False, False, True]
    assert not hidden_parts(np.array([40, 5, 0]), 5).any()
    assert not hidden_parts(np.array([1, 2]), 0).any()


def test_a_hidden_row_cannot_be_had_from_the_totals_of_the_columns():
    table = np.array([[20, 1], [30, 8], [40, 9]])
    assert hidden_rows(table, np.zeros(3, bool), 5).tolist() == [True, True, False]
