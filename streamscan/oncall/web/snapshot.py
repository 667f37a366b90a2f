"""What the views of whole streams and outbreaks read. It is taken on the event loop, and may be read in any thread."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.base.geography.regions import Regions
from streamscan.cases.case import Selection
from streamscan.cases.tallies import Tallies
from streamscan.engine.delays.completeness import Delays
from streamscan.engine.engine import Engine
from streamscan.oncall.extent import Extent, extents_of_alarms
from streamscan.oncall.outbreaks import Outbreaks

_SHORTEST_HISTORY = 14
_DELAYS_READ = 120
"""Periods. The work grows with their square."""


@dataclass(frozen=True)
class Snapshot:
    """The tallies, and what the scan records add to them."""

    tallies: Tallies
    regions: Regions
    floor: int
    first_kept: int
    periods: range
    """Those of the look-back whose counts are kept. It is empty before the first case."""
    closed: int
    """The last period that is no longer filling."""
    alarms: list[Extent]
    histories: Mapping[str | None, int]
    """From how many periods its monitor learns what is usual for a stream. None is for all others."""

    @classmethod
    def of(cls, outbreaks: Outbreaks, now: float | None) -> Snapshot:
        engine = outbreaks.engine
        last, closed = latest_periods(engine, now)
        first = _first_kept(engine, last)
        lookback = max(monitor.lookback for monitor in engine.monitors.values())
        return cls(
            engine.tallies,
            engine.regions,
            engine.settings.mask_below,
            first,
            range(max(first, closed - lookback), last + 1),
            closed,
            extents_of_alarms(outbreaks),
            _histories(engine),
        )

    def history(self, selection: Selection) -> int:
        known = [self.histories[stream] for stream in selection or () if stream in self.histories]
        return max(max(known, default=self.histories[None]), _SHORTEST_HISTORY)

    def alarms_of(self, selection: Selection) -> list[Extent]:
        return [extent for extent in self.alarms if extent.is_of(selection)]

    def delays(self, tallies: Tallies, selection: Selection, periods: range) -> Delays | None:
        """None if the cases come on time. `tallies` are these, or a subset of them."""
        first, last = max(periods.start, periods[-1] - _DELAYS_READ), periods[-1]
        if not len(tallies.late.between(first, last).key):
            return None
        delays = Delays.of(tallies, selection, first, last, last_is_open=last > self.closed)
        return None if delays.arrivals.are_prompt else delays


def completeness(delays: Delays | None, zone: list[int] | slice, periods: range) -> Floats:
    """[periods]: the share of a zone's final counts that is in."""
    complete = np.ones(len(periods))
    if delays:
        sizes = delays.arrivals.cases[zone, : delays.periods].sum(axis=1) + 0.5
        complete[delays.first - periods.start :] = delays.complete[:, zone] @ sizes / sizes.sum()
    return complete


def latest_periods(engine: Engine, now: float | None) -> tuple[int, int]:
    """The last that may have cases, and the last that is no longer filling."""
    if now is not None and engine.settings.clock == "wall":
        return engine.calendar.period_at(now), engine.settings.last_due(now)
    closes = [state.closed for state in engine.records.states().values() if state.closed is not None]
    last = max([*closes, *filter(None, [engine.tallies.last_period])], default=0)
    return last, max(closes, default=last)


def _first_kept(engine: Engine, last: int) -> int:
    """The first period whose counts are still held, or else the one after `last`."""

    def is_kept(period: int) -> bool:
        return engine.counted.remembers(engine.calendar.start(period))

    first = last + 1 if engine.tallies.first_period is None else engine.tallies.first_period
    return first + bisect_left(range(first, last + 1), True, key=is_kept)


def _histories(engine: Engine) -> dict[str | None, int]:
    """The first monitor of a stream speaks for it."""
    found: dict[str | None, int] = {}
    for name, monitor in reversed(engine.monitors.items()):
        found[None] = engine.records.pace(name).history
        is_family = "stream" in monitor.settings.each
        for stream in monitor.settings.streams or engine.tallies.streams:
            found[stream] = engine.records.pace(name, (("stream", stream),) if is_family else ()).history
    return found
