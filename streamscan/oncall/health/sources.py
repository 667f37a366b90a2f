"""Which facilities and regions do not report as usual: as the last close found them, unless they have caught up."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.cases.tallies import Tallies
from streamscan.engine.coverage.notices import FeedState
from streamscan.engine.engine import Engine

_CAUGHT_UP = {"silent": 0.5, "low": 0.8}
"""By its state, the share of those that it must now have for the closed period."""


class SourcesNow(NamedTuple):
    """Those that are not `ok`."""

    facilities: dict[str, FeedState]
    regions: dict[str, FeedState]


def sources_now(engine: Engine) -> SourcesNow:
    if (record := engine.records.latest_close()) is None:
        return SourcesNow({}, {})
    period = engine.settings.last_read(engine.calendar.period_of(record.period))
    facilities, regions = dict(record.feeds), dict(record.region_feeds)
    for name, state in record.feeds.items():
        if state in _CAUGHT_UP and _of_facilities(engine.tallies, period).get(name, 0) >= _CAUGHT_UP[state]:
            del facilities[name]
    for region, state in record.region_feeds.items():
        at = engine.regions.position.get(region)
        if (
            state in _CAUGHT_UP
            and at is not None
            and _of_regions(engine.tallies, period)[at] >= _CAUGHT_UP[state]
        ):
            del regions[region]
    return SourcesNow(facilities, regions)


def _memory(tallies: Tallies) -> int:
    """The periods that show a source's usual visits."""
    return 4 * max(tallies.calendar.cycle, 7)


@lru_cache(maxsize=1)
def _of_facilities(tallies: Tallies, period: int) -> dict[str, float]:
    memory = _memory(tallies)
    visits = tallies.by_facility(tallies.visits, period - memory, period)
    by_period = np.array(list(visits.values()), np.int64).reshape(-1, memory + 1).T
    return dict(zip(visits, _shares(tallies, by_period), strict=True))


@lru_cache(maxsize=1)
def _of_regions(tallies: Tallies, period: int) -> list[float]:
    return _shares(tallies, tallies.summed(None, period - _memory(tallies), period))


def _shares(tallies: Tallies, visits: Ints) -> list[float]:
    """Of visits [periods, sources]: the last period's, over the most at its place in the week or day before.

    An outage may have filled the others.
    """
    usual = visits[-1 - tallies.calendar.cycle :: -tallies.calendar.cycle].max(axis=0, initial=0)
    shares: list[float] = np.where(usual > 0, visits[-1] / np.maximum(usual, 1), 0).tolist()
    return shares
