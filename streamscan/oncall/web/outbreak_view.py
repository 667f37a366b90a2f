"""All of an outbreak's cases, by place and period, against what was usual before it began."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.masking import hidden_parts, is_small
from streamscan.base.table_masks import Block, ShownBlock, TableMask, mask_table
from streamscan.cases.subsets import Subsets, facilities_with_cases
from streamscan.cases.tallies import Tallies
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.delays.completeness import Delays
from streamscan.engine.delays.nowcast import Nowcast
from streamscan.oncall.extent import Extent
from streamscan.oncall.usual import alarm_cells, rhythm_of, usual_before
from streamscan.oncall.web.evidence import LEAD_UP, ZoneSeries, listed
from streamscan.oncall.web.snapshot import Snapshot, completeness
from streamscan.scan.baselines.past import ratio

_SHORTEST_HISTORY = 7

ShownCluster = tuple[Alarm, dict[str, Any] | None]
"""With the counts of its page."""


@dataclass(frozen=True)
class OutbreakCounts:
    """It may be read in any thread. Its arrays are [periods, places], with the history and all places in them."""

    snapshot: Snapshot
    extent: Extent
    periods: range
    """From the start of the history to the last that is shown."""

    @classmethod
    def of(cls, snapshot: Snapshot, extent: Extent, last: int) -> OutbreakCounts:
        first = max(extent.first - max(snapshot.history(extent.selection), LEAD_UP), snapshot.first_kept)
        return cls(snapshot, extent, range(min(first, extent.first), max(last, extent.last) + 1))

    @cached_property
    def _columns(self) -> dict[str, int]:
        if self.extent.place == "region":
            return dict(self.snapshot.regions.position)
        found = facilities_with_cases(self.snapshot.tallies, self.periods[0], self.periods[-1])
        return {name: at for at, name in enumerate(dict.fromkeys([*self.extent.names, *found]))}

    @cached_property
    def _tallies(self) -> Tallies:
        facilities = list(self._columns) if self.extent.place == "facility" else None
        subsets = Subsets(self.snapshot.tallies, self.periods.start, facilities)
        return subsets.of(self.extent.selection, self.extent.group)

    @cached_property
    def _counts(self) -> Ints:
        return self._tallies.summed(self.extent.selection, self.periods[0], self.periods[-1])

    @cached_property
    def _delays(self) -> Delays | None:
        return self.snapshot.delays(self._tallies, self.extent.selection, self.periods)

    @cached_property
    def _usual(self) -> Floats:
        """NaN if there was too little before it."""
        extent, periods, history = self.extent, self.periods, self._own.start
        if history < _SHORTEST_HISTORY:
            return np.full(self._counts.shape, np.nan)
        in_alarms = alarm_cells(
            self.snapshot.alarms_of(extent.selection), periods, extent.place, self._columns
        )
        rhythm = rhythm_of(self._counts, in_alarms, history, self._tallies.calendar, periods.start)
        complete = completeness(self._delays, self._places, periods) if self._delays else self._shares_in()
        return usual_before(self._counts, in_alarms, rhythm * complete, history)

    def _shares_in(self) -> Floats:
        """[periods]. One that is still filling is as complete as the visits of all streams and regions."""
        visits = self.snapshot.tallies.summed(None, self.periods[0], self.periods[-1]).sum(
            axis=1, keepdims=True
        )
        in_alarms, history = np.zeros(visits.shape, np.bool_), self._own.start
        rhythm = rhythm_of(visits, in_alarms, history, self._tallies.calendar, self.periods.start)
        shares = ratio(visits, usual_before(visits, in_alarms, rhythm, history), 1.0)[:, 0]
        return np.where(np.array(self.periods) > self.snapshot.closed, shares.clip(max=1), 1.0)

    @property
    def _own(self) -> slice:
        return slice(self.extent.first - self.periods.start, self.extent.last + 1 - self.periods.start)

    @cached_property
    def _places(self) -> list[int]:
        return [self._columns[each] for each in self.extent.names if each in self._columns]

    @cached_property
    def ids(self) -> list[str]:
        """Of its places, those that add most to it first. Under masking that order would tell of hidden counts."""
        ids = [each for each in self.extent.names if each in self._columns]
        cases = self._counts[self._own, self._places].sum(axis=0)
        excess = np.abs(cases - np.nan_to_num(self._usual[self._own, self._places]).sum(axis=0))
        excess[cases < self.snapshot.floor] = 0
        return [ids[at] for at in np.argsort(-excess, kind="stable").tolist()]

    def to_dict(self, clusters: Sequence[ShownCluster], messages: Sequence[Alarm]) -> dict[str, Any]:
        """The figures of these `clusters` and `messages` are shown beside the outbreak's."""
        zone, own, floor = [self._columns[each] for each in self.ids], self._own, self.snapshot.floor
        counts, usual, calendar = self._counts[:, zone], self._usual[:, zone], self._tallies.calendar
        mask = self._mask(counts, clusters, messages)
        before = counts[: own.start].sum(axis=0)  # What is usual would tell these.
        usual_of_all = usual.sum(axis=1) * (np.nan if is_small(before.sum(), floor) else 1)
        by_place = zip(
            self.ids,
            listed(counts[own].sum(axis=0), mask.places),
            listed(usual[own].sum(axis=0), hidden_parts(before, floor)),
            map(listed, counts[own].T, mask.cells[own].T),
            strict=True,
        )
        return {
            "start": calendar.label(self.extent.first),
            "end": calendar.end_label(self.extent.last),
            "observed": None if mask.total else int(counts[own].sum()),
            "expected": listed(usual_of_all[own].sum(keepdims=True))[0],
            "history": own.start,
            "regions": [
                {
                    "region": id,
                    "name": self.extent.names[id],
                    "since": self.extent.since[id],
                    "observed": cases,
                    "expected": mean,
                    "cases": cells,
                }
                for id, cases, mean, cells in by_place
            ],
            "series": self._series(counts.sum(axis=1), usual_of_all, mask.periods),
            "map": self._map(),
        }

    def _mask(self, counts: Ints, clusters: Sequence[ShownCluster], messages: Sequence[Alarm]) -> TableMask:
        period_of, periods = self._tallies.calendar.period_of, np.array(self.periods)

        def block(told: Alarm) -> Block:
            is_within = (periods >= period_of(told.start)) & (periods <= period_of(told.end))
            return Block(is_within, np.isin(self.ids, told.regions))

        def withheld(shown: dict[str, Any] | None) -> Block:
            rows, series = (shown["regions"], shown["series"]) if shown else ([], [])
            return Block(
                np.isin(periods, [period_of(each["period"]) for each in series if each["observed"] is None]),
                np.isin(self.ids, [each["region"] for each in rows if each["observed"] is None]),
            )

        windows = [ShownBlock(block(alarm), withheld(shown)) for alarm, shown in clusters]
        is_own = (periods >= self.extent.first) & (periods <= self.extent.last)
        return mask_table(counts, is_own, self.snapshot.floor, windows, [block(each) for each in messages])

    def _series(self, cases: Ints, usual: Floats, hidden: Bools) -> list[dict[str, Any]]:
        shown = slice(max(self._own.start - LEAD_UP, 0), None)
        periods = self.periods[shown]
        nowcast = Nowcast.of([self._delays] if self._delays else [], self._places, self._raised_from)
        course = ZoneSeries(
            [self._tallies.calendar.label(period) for period in periods],
            cases[shown],
            usual[shown],
            window=slice(0, 0),
            open=periods[-1] > self.snapshot.closed,
            finals=[nowcast.total(period, period) for period in periods],
            withheld=hidden[shown],
        )
        return course.series(self.snapshot.floor)

    @property
    def _raised_from(self) -> int | None:
        return max(self.extent.first, self._delays.first) if self._delays else None

    def _map(self) -> dict[str, Any] | None:
        """None under masking, where beside the last scan's map it would give the days between them away."""
        if self.extent.place != "region" or self.snapshot.floor > 1 or np.isnan(self._usual).any():
            return None
        return {
            "start": self._tallies.calendar.label(self.extent.first),
            "observed": listed(self._counts[self._own].sum(axis=0)),
            "expected": listed(self._usual[self._own].sum(axis=0)),
        }
