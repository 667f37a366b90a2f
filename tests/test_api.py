import re

import numpy as np
import pytest

import streamscan
from tests.shared import ROOT

LINE = [(i, 0) for i in range(4)]


def test_the_example_of_the_manual_prints_what_it_says(capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/study.md").read_text(), re.S)
    (code,) = (block for block in blocks if "scan_counts(" in block)
    exec(code)
    assert capsys.readouterr().out == code.rpartition("# ")[2]


def test_a_score_worked_out_by_hand_with_ids_that_are_not_in_order():
    counts, expected = [[1, 2, 2, 2], [9, 2, 2, 1]], [[2, 5, 5, 5], [3, 5, 5, 5]]
    (top,) = streamscan.scan_counts(counts, LINE, expected=expected, ids="zbca", statistic="persistent")
    assert (top.regions, top.duration, top.observed, top.expected) == (("z",), 1, 9, 3)
    assert top.score == pytest.approx(9 * np.log(3) - 6)


def test_flexible_zones_follow_the_adjacency_and_streams_are_reported():
    counts = np.array([[[20, 1, 20, 1]], [[9, 1, 9, 1]]])
    options = {
        "statistic": "kulldorff",
        "zones": "flexible",
        "combine": "multivariate",
        "population": [1] * 4,
    }
    top = streamscan.scan_counts(counts, LINE, adjacency=[(0, 2), (2, 3)], **options)[0]
    assert sorted(top.regions) == ["0", "2"]
    assert [(count.observed, count.expected) for count in top.streams.values()] == [(40, 21), (18, 10)]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"counts": [[1, 2, 3, -1]]}, "not negative"),
        ({"counts": [[1, 2, 3, 0.5]]}, "whole numbers"),
        ({"counts": [[1, 2, 3, np.nan]]}, "NaN"),
        ({"counts": [[1, 2, 3, 4]]}, "needs 4 periods"),
        ({"coordinates": LINE[:3]}, r"coordinates must be \[4, 2\]"),
        ({"ids": "aabc"}, "different names"),
        ({"adjacency": [(0, 4)]}, "from 0 to 3"),
        ({"zones": "flexible"}, "which regions border"),
        ({"max_region": 3}, "did you mean max_regions"),
        ({"start": "yesterday"}, "ISO date"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(streamscan.InputError, match=cause):
        streamscan.scan_counts(**({"counts": np.ones((9, 4)), "coordinates": LINE} | change))
