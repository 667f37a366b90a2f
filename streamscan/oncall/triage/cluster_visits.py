"""The visits of a cluster, beside those that its regions usually have."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.cases.case import Selection
from streamscan.cases.ledger import Ledger
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.monitors.monitor import Monitor

_FEWEST_USUAL_PERIODS = 14


@dataclass(frozen=True)
class ClusterVisits:
    """The arrays hold rows of the visit table, as it stands now."""

    ledger: Ledger
    alarm: Alarm
    selection: Selection
    window: range
    before: range
    """The periods that show what is usual: the monitor's history, up to the window."""
    everywhere: Ints
    """All visits that count in those periods, on the whole map and in any stream."""
    cases: Ints
    usual: Ints
    """Of the cluster's regions and streams, in the periods before."""

    @classmethod
    def of(cls, ledger: Ledger, monitor: Monitor, alarm: Alarm) -> ClusterVisits:
        reading, calendar = ledger.reading, ledger.calendar
        window = range(calendar.period_of(alarm.start), calendar.period_of(alarm.end) + 1)
        first = window.start - max(monitor.settings.history, _FEWEST_USUAL_PERIODS)
        blocks = [rows[reading.count(rows) > 0] for rows in reading.between(first, window[-1])]
        everywhere = np.concatenate([np.zeros(0, np.int64), *blocks])
        before = range(int(reading.period(everywhere).min(initial=window.start)), window.start)

        selections = monitor.settings.scored_as(alarm.streams)
        selection = None if None in selections else frozenset[str]().union(*filter(None, selections))
        zone = np.setdiff1d(ledger.regions.positions(alarm.regions), monitor.uninhabited)
        rows = everywhere[np.isin(reading.region(everywhere), zone)]
        rows = rows[ledger.are_cases(rows, selection)]
        rows = rows[~_are_left_out(ledger, alarm, rows)]
        is_case = reading.period(rows) >= window.start
        return cls(ledger, alarm, selection, window, before, everywhere, rows[is_case], rows[~is_case])

    def total(self, rows: Ints) -> int:
        return int(self.ledger.reading.count(rows).sum())

    def facility(self, rows: Ints) -> Ints:
        return self.ledger.visits.facility.codes(rows)


def _are_left_out(ledger: Ledger, alarm: Alarm, rows: Ints) -> Bools:
    """By the scan, as new or misdated."""
    left_out, periods = np.zeros(len(rows), np.bool_), ledger.reading.period(rows)
    visits = ledger.visits
    for field, sources in ((visits.facility, alarm.left_out), (visits.region, alarm.regions_left_out)):
        for source, labels in sources.items():
            is_source = np.array([value == source for value in field.values])[field.codes(rows)]
            left_out |= is_source & np.isin(periods, [ledger.calendar.period_of(label) for label in labels])
    return left_out
