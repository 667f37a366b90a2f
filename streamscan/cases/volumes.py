"""The visits of all streams, which show who was reporting. They reach further back than a scan's cases."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.cases.arrivals import Arrivals
from streamscan.cases.counts import Served
from streamscan.cases.tallies import Entries, Said, Tallies


@dataclass(frozen=True)
class Volumes:
    """From the period `first` on."""

    first: int
    by_region: Arrivals
    zero_rows: Bools
    """[periods, regions]: where a row gave the count 0."""
    facilities: list[str]
    by_facility: Arrivals
    facility_zero_rows: Bools
    """[facilities, periods]"""
    streams: Sequence[str]
    by_stream: Arrivals
    earlier_dates: Ints
    """The periods before `first` that any message has named."""
    by_edition: Mapping[int, Ints] = field(default_factory=dict)
    """[periods]: the visits that each edition of the stream rules has sorted."""
    served_by: Callable[[Sequence[str]], Entries] = lambda facilities: Served().entries
    """Gives the cases of some facilities in all these periods."""
    cut_off: Mapping[str, int] = field(default_factory=dict)
    """See `Tallies.cut_off`."""

    @property
    def last(self) -> int:
        return self.first + len(self.zero_rows) - 1

    @cached_property
    def rows(self) -> Ints:
        """[periods, regions]: the visits, and 1 where a row said that there were none."""
        visits = self.by_region.cases.T
        return np.maximum(visits, self.zero_rows) if self.zero_rows.any() else visits

    def by_arrival(self) -> Volumes:
        """With each visit in the period in which it arrived."""
        return replace(
            self,
            by_region=Arrivals(self.by_region.by_arrival()),
            by_facility=Arrivals(self.by_facility.by_arrival()),
            by_stream=Arrivals(self.by_stream.by_arrival()),
        )


def take_volumes(tallies: Tallies, first: int, last: int, streams: Sequence[str] = ()) -> Volumes:
    facilities, by_facility = tallies.facility_arrivals(first, last)
    said_zero, nothing = tallies.by_facility(tallies.zero_rows, first, last), np.zeros(last + 1 - first)
    editions = np.array([group.edition for group in tallies.groups], np.int64)
    by_group = tallies.by_group(first, last) if editions.any() else None
    return Volumes(
        first,
        by_region=tallies.region_arrivals(None, first, last).without_loads(),
        zero_rows=tallies.rows_saying([Said.ZERO], None, first, last) > 0,
        facilities=facilities,
        by_facility=by_facility.without_loads(),
        facility_zero_rows=np.reshape(
            [said_zero.get(name, nothing) for name in facilities], by_facility.cases.shape
        )
        > 0,
        streams=streams,
        by_stream=tallies.stream_arrivals(streams, first, last).without_loads(),
        earlier_dates=tallies.dates[tallies.dates < first],
        by_edition={}
        if by_group is None
        else {each: by_group[editions == each].sum(axis=0) for each in set(editions.tolist())},
        served_by=lambda some: tallies.share(tallies.served_by(some, first, last), None)[1],
        cut_off=tallies.cut_off,
    )
