"""The visits of a cluster, beside those that its regions usually have."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.cases.case import NOWHERE, OFF_MAP, TRAIT, Selection
from streamscan.cases.ledger import Ledger
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.clusters.cluster import group_in, member_of
from streamscan.engine.monitors.monitor import Monitor


@dataclass(frozen=True)
class ClusterVisits:
    """The arrays hold rows of the visit table, as it stands now."""

    ledger: Ledger
    alarm: Alarm
    selection: Selection
    window: range
    before: range
    """The periods that show what is usual: the scan's history, up to the window."""
    everywhere: Ints
    """All visits that count in those periods, on the whole map and in any stream."""
    cases: Ints
    usual: Ints
    """Of the cluster's regions and streams, in the periods before."""

    @classmethod
    def of(cls, ledger: Ledger, monitor: Monitor, alarm: Alarm, first: int) -> ClusterVisits:
        reading, calendar = ledger.reading, ledger.calendar
        window = range(calendar.period_of(alarm.start), calendar.period_of(alarm.end) + 1)
        blocks = [rows[count_of(ledger, alarm, rows) > 0] for rows in reading.between(first, window[-1])]
        everywhere = np.concatenate([np.zeros(0, np.int64), *blocks])
        before = range(int(reading.period(everywhere).min(initial=window.start)), window.start)

        selections = monitor.scored_as(alarm)
        selection = None if None in selections else frozenset[str]().union(*filter(None, selections))
        rows = everywhere[are_within(ledger, monitor, alarm, everywhere)]
        rows = rows[ledger.are_cases(rows, selection)]
        rows = rows[~_are_left_out(ledger, alarm, rows)]
        is_case = reading.period(rows) >= window.start
        return cls(ledger, alarm, selection, window, before, everywhere, rows[is_case], rows[~is_case])

    def count(self, rows: Ints) -> Ints:
        return count_of(self.ledger, self.alarm, rows)

    def facility(self, rows: Ints) -> Ints:
        return self.ledger.visits.facility.codes(rows)


def count_of(ledger: Ledger, alarm: Alarm, rows: Ints) -> Ints:
    """What each row adds to the alarm's scan."""
    needs_no_home = alarm.place == "facility" or OFF_MAP in alarm.regions
    return ledger.reading.count_anywhere(rows) if needs_no_home else ledger.reading.count(rows)


def are_within(ledger: Ledger, monitor: Monitor, alarm: Alarm, rows: Ints) -> Bools:
    """Whether each row is of the alarm's regions or facilities, and of its group."""
    reading, facility = ledger.reading, ledger.visits.facility
    if alarm.place == "facility":
        is_within = np.array([name in alarm.regions for name in facility.values])[facility.codes(rows)]
    elif OFF_MAP in alarm.regions:
        is_within = reading.region(rows) == NOWHERE
    else:
        zone = np.setdiff1d(ledger.regions.positions(alarm.regions), monitor.uninhabited)
        is_within = np.isin(reading.region(rows), zone)
    if group := group_in(member_of(alarm.member)):
        strata, which = reading.values_of(rows, [TRAIT + group[0]])
        is_within &= np.array([stratum == group[1:] for stratum in strata], np.bool_)[which]
    return np.asarray(is_within)


def _are_left_out(ledger: Ledger, alarm: Alarm, rows: Ints) -> Bools:
    """By the scan, as new or misdated."""
    left_out, periods = np.zeros(len(rows), np.bool_), ledger.reading.period(rows)
    visits = ledger.visits
    for field, sources in ((visits.facility, alarm.left_out), (visits.region, alarm.regions_left_out)):
        for source, labels in sources.items():
            is_source = np.array([value == source for value in field.values])[field.codes(rows)]
            left_out |= is_source & np.isin(periods, [ledger.calendar.period_of(label) for label in labels])
    return left_out
