"""Circles and ellipses grow from a centre, a region at a time. The dense and the sparse search share this."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.compiled import ZERO, compiled, inlined
from streamscan.scan.kernels.windows import Best
from streamscan.scan.zones import Zones


class Growth(NamedTuple):
    """How each outlook's zone grows, and how far."""

    starts: Ints
    members: NDArray[np.int32]
    sizes: NDArray[np.int32]
    """These three are those of the `Listing`."""
    extents: Ints
    """[outlooks]: the members in its largest zone."""
    form_weights: Floats
    """[outlooks]: what the scores of its zones are multiplied by."""
    size_weights: Floats
    """[size - 1]: the same by a zone's size. It never rises."""

    @classmethod
    def of(cls, zones: Zones, shares: Floats) -> Growth:
        _, (starts, members), sizes = zones.listing
        extents = np.diff(starts)
        by_form = [zones.weight_of(form) for form in zones.forms]
        by_size = 1 / (1 + zones.size_penalty * np.log(np.arange(1, zones.region_count + 1)))
        growth = cls(
            starts, members, sizes, extents, np.repeat(by_form, len(extents) // len(by_form)), by_size
        )
        if shares.any():
            _limit_by_share(starts, members, shares, extents)
        return growth

    def stop_before(self, zones: Zones, taken: Bools) -> None:
        """Let no zone grow into these regions of the map."""
        listed, neighbourhoods = zones.listing.regions, zones.listings.neighbourhoods
        _limit_by_share(self.starts, self.members, np.where(taken[listed], np.inf, 0.0), self.extents)
        is_listed = np.zeros(zones.region_count, np.bool_)
        is_listed[listed] = True
        if neighbourhoods is None or not (unlisted := taken & ~is_listed).any():
            return
        growing = np.flatnonzero(self.extents)
        furthest = listed[self.members[self.starts[growing] + self.extents[growing] - 1]]
        blocked = growing[neighbourhoods.reach_any(growing, furthest, np.flatnonzero(unlisted))]
        counts = neighbourhoods.nearer_than(blocked, unlisted, is_listed)
        self.extents[blocked] = np.minimum(self.extents[blocked], counts)


@compiled
def _limit_by_share(starts: Ints, members: NDArray[np.int32], shares: Floats, extents: Ints) -> None:
    for outlook in range(len(extents)):
        share = 0.0
        for count in range(extents[outlook]):
            share += shares[members[starts[outlook] + count]]
            if share > 1:
                extents[outlook] = count
                break


@inlined
def size_with(growth: Growth, outlook: int, count: int) -> int:
    """The regions in the zone of the outlook's first `count` members, or 0 if they are no zone."""
    return ZERO + growth.sizes[np.uint64(growth.starts[outlook] + count - 1)] if len(growth.sizes) else count


@inlined
def slot_of(best: Best, data_set: int, outlook: int) -> int:
    """Which of the best windows this one competes with."""
    return outlook % len(best.score) if len(best.longest) else data_set


@inlined
def may_last(best: Best, outlook: int, duration: int) -> bool:
    return len(best.longest) == 0 or duration <= best.longest[outlook % len(best.longest)]
