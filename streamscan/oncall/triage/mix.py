"""Who is affected? Compares a cluster's cases with the usual mix of its regions."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from streamscan.base.arrays import Floats, Ints
from streamscan.oncall.triage.summary import InGroup

FALSE_SENTENCES = 0.02
"""At most this share of clusters with the usual mix have a group that stands out."""
SMALLEST_RISE = 0.1
"""Among many cases any difference is beyond chance. A group's share must also have risen by this much."""


@dataclass(frozen=True)
class Mix:
    """One field. The arrays run over `groups`, and leave out the cases for which the field is not known."""

    field: str
    groups: list[str]
    observed: Ints
    unknown: int
    usual: Ints
    usual_share: Floats
    """Each region weighs as much as it does in the cluster, so a shift between regions is no change of mix."""
    usual_size: float
    """How many cases, drawn at random, would give those shares as precisely."""

    @property
    def share(self) -> Floats:
        return self.observed / max(self.observed.sum(), 1)

    def chance(self, group: int) -> float:
        """Of so many cases or more in a group, if the mix is as usual. For one region it is Fisher's exact test."""
        cases, usual = int(self.observed.sum()), self.usual_share[group] * self.usual_size
        inside, outside = usual + 1, self.usual_size - usual
        if outside <= 1e-9:
            return 1.0
        k = np.arange(self.observed[group], cases + 1)
        ways = -np.log(cases + 1) - betaln(cases - k + 1, k + 1)
        return float(np.exp(ways + betaln(k + inside, cases - k + outside) - betaln(inside, outside)).sum())


def standing_out(mixes: Sequence[Mix]) -> dict[str, int]:
    """For each field, the group that is least likely to be chance, if it passes. All groups share one allowance."""
    limit, found = FALSE_SENTENCES / max(sum(len(mix.groups) for mix in mixes), 1), {}
    for mix in mixes:
        risen = np.flatnonzero(mix.share >= mix.usual_share + SMALLEST_RISE).tolist()
        if risen and mix.chance(group := min(risen, key=mix.chance)) <= limit:
            found[mix.field] = group
    return found


def mix_of(field: str, counts: Sequence[InGroup]) -> Mix:
    groups = sorted({each.name for each in counts if each.name}, key=_in_order)
    group_at = {name: place for place, name in enumerate(groups)}
    region_at = {region: place for place, region in enumerate(sorted({each.region for each in counts}))}
    table = np.zeros((2, len(region_at), len(groups) + 1), np.int64)  # The last group is "not known".
    for each in counts:
        table[int(each.is_usual), region_at[each.region], group_at.get(each.name, -1)] += each.cases
    observed, usual = table[:, :, :-1]
    shares, size = _weighted(usual, weights=observed.sum(axis=1))
    return Mix(
        field, groups, observed.sum(axis=0), int(table[0, :, -1].sum()), usual.sum(axis=0), shares, size
    )


def _weighted(usual: Ints, weights: Ints) -> tuple[Floats, float]:
    """`usual` is [regions, groups]. A region that has had no case is taken to be like the others together."""
    sizes = usual.sum(axis=1)
    if not sizes.any():
        return np.zeros(usual.shape[1]), 0.0
    weight = weights / weights.sum() if weights.any() else sizes / sizes.sum()
    has_cases = sizes > 0
    weight = (weight + weight[~has_cases].sum() * sizes / sizes.sum())[has_cases]
    shares = weight @ (usual[has_cases] / sizes[has_cases, None])
    return shares, float(1 / (weight**2 / sizes[has_cases]).sum())


def _in_order(name: str) -> tuple[int, str]:
    """Age groups by their first number."""
    first = re.search(r"\d{1,9}", name)
    return int(first[0]) if first and not name.startswith("<") else -1, name
