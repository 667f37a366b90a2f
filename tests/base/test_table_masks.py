import numpy as np
import pytest

from streamscan.base.masking import hidden_parts
from streamscan.base.table_masks import Block, ShownBlock, Zone, mask_map, mask_table

FLOOR = 5


def can_be_worked_out(sums, cell):
    """Whether some sum or difference of the rows of `sums` is that one cell."""
    return np.linalg.matrix_rank(np.vstack([sums, np.eye(sums.shape[1])[cell]])) == np.linalg.matrix_rank(
        sums
    )


def test_no_totals_of_zones_give_a_small_count_of_a_map_away():
    rng = np.random.default_rng(0)
    for _ in range(300):
        counts, zones = rng.poisson(8, 30), [rng.choice(30, 6, replace=False) for _ in range(3)]
        told = [Zone(zone, 1) for zone in zones]
        hidden = mask_map(counts[None], told, FLOOR).on_map
        assert (hidden == mask_map(counts[None], told[::-1], FLOOR).on_map).all()
        totals = np.array([np.ones(30), *(np.isin(range(30), zone) for zone in zones)])
        for cell in np.flatnonzero((counts > 0) & (counts < FLOOR)):
            with_the_map = np.vstack([totals, np.eye(30)[~hidden]])
            is_alone = (totals[:, cell] == totals.T).all(axis=1).sum() == 1
            assert hidden[cell] and (is_alone or not can_be_worked_out(with_the_map, cell))


@pytest.mark.parametrize("mean", [3, 8, 20])
def test_no_one_total_gives_a_small_count_of_a_table_away(mean):
    rng, own, shown = np.random.default_rng(mean), slice(3, 9), 0
    window = Block(np.isin(range(10), [6, 7, 8]), np.isin(range(5), [0, 1, 2]))
    for _ in range(100):
        counts = rng.poisson(mean, (10, 5))
        withheld = Block(np.zeros(10, bool), np.zeros(5, bool))
        withheld.places[:3] = hidden_parts(counts[6:9, :3].sum(axis=0), FLOOR)
        withheld.periods[6:9] = hidden_parts(counts[6:9, :3].sum(axis=1), FLOOR)
        mask = mask_table(
            counts, np.isin(range(10), range(10)[own]), FLOOR, [ShownBlock(window, withheld)], [window]
        )
        table, hidden = counts[own], mask.cells[own]
        assert hidden[(table > 0) & (table < FLOOR)].all()
        parts = [np.s_[:, at] for at in np.flatnonzero(~mask.places)]
        parts += [np.s_[:3, at] for at in np.flatnonzero(~mask.places[:3])]
        parts += [np.s_[at, :] for at in np.flatnonzero(~mask.periods[own])]
        parts += [np.s_[3:, at] for at in np.flatnonzero(~withheld.places[:3])]
        parts += [np.s_[at, :3] for at in range(6) if counts[3 + at, :3].sum() >= FLOOR]
        for part in parts:
            assert not 0 < table[part][hidden[part]].sum() < FLOOR
        shown += (~hidden).mean() / 100
    assert shown > {3: 0, 8: 0.3, 20: 0.95}[mean]


def test_two_totals_and_a_region_do_not_tell_the_small_day_between_them():
    counts = np.array([[1, 1, 6, 30], [20, 20, 6, 30]])
    mask = mask_map(counts, [Zone([0, 1, 2], 2), Zone([0, 1], 1)], 5)
    assert mask.in_zones[2] and mask.on_map[2]
