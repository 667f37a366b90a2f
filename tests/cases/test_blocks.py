"""What a tally keeps of its blocks never differs from what its cells give."""

from collections import Counter

import numpy as np
import pytest

from streamscan.base.periods import Calendar
from streamscan.cases.cells import Cells, group_of, key_of, region_of
from streamscan.cases.pages import negated, with_pages
from streamscan.cases.sparse_cells import Tally
from streamscan.cases.tallies import Tallies


def added_up(cells):
    sums = Counter()
    for period, key, amount in zip(*(each.tolist() for each in cells), strict=True):
        sums[period, key] += amount
    return sums


def some_cells(rng):
    period, source, group, region = rng.integers([-20, 0, 0, -1], [40, 3, 5, 6], (rng.integers(1, 30), 4)).T
    return Cells(period, key_of(source, group, region), rng.choice([1, 2, 300], len(period)))


def in_even_regions(cells):
    return cells.where(region_of(cells) % 2 == 0)


def without_source(cells):
    return key_of(0, group_of(cells), region_of(cells))


@pytest.mark.parametrize("seed", range(10))
def test_any_snapshot_may_be_read_after_any_other(seed):
    rng, snapshots = np.random.default_rng(seed), [Tally()]
    for _ in range(40):
        last = snapshots[-1]
        snapshots.append(
            last.plus(some_cells(rng)) if rng.random() < 0.9 else last.since(rng.integers(-20, 10))
        )
        tally, (first, last) = (
            snapshots[rng.integers(len(snapshots))],
            sorted(rng.integers(-25, 45, 2).tolist()),
        )
        cells, groups = tally.between(first, last), rng.permutation(6)[: rng.integers(7)].tolist()
        wanted = cells.where(np.isin(group_of(cells), groups))
        assert added_up(tally.of_groups(groups, first, last)) == added_up(wanted)
        coarser = wanted._replace(key=without_source(wanted))
        assert added_up(tally.of_groups(groups, first, last, without_source)) == added_up(coarser)
        assert added_up(tally.chosen("even", in_even_regions, first, last)) == added_up(
            in_even_regions(cells)
        )
        dense = np.zeros((last + 1 - first, 7), int)
        np.add.at(dense, (cells.period - first, region_of(cells)), cells.amount)
        assert tally.sums("regions", region_of, first, last, 6).tolist() == dense[:, :6].tolist()


def test_a_stamp_changes_with_its_own_groups_alone_and_a_case_that_moves_changes_it():
    def case(period, region, group=0):
        return {"cases": Cells(*(np.array([each]) for each in (period, key_of(0, group, region), 1)))}

    before = with_pages(Tallies(Calendar("day"), 3), [case(5, 0), case(5, 0, group=1)])
    for elsewhere in (case(5, 1), case(6, 0)):
        after = with_pages(before, [negated(case(5, 0)), elsewhere])
        assert after.stamp([0]) != before.stamp([0]) and after.stamp([1]) == before.stamp([1])
    assert with_pages(before, [negated(case(5, 0)), case(5, 0)]).stamp([0]) == before.stamp([0])
