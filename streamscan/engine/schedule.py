"""Which period each monitor scans next, also when it cannot just be the one after its last."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from streamscan.cases.tallies import Tallies
from streamscan.engine.alarms.matching import OutbreakMatcher
from streamscan.engine.alarms.paging import Pager
from streamscan.engine.alarms.tracking import Change, OpenCluster
from streamscan.engine.records.record import Interruption, ScanRecord
from streamscan.engine.records.records import Records
from streamscan.engine.settings import EngineSettings

_CLOCK_SKEW = 300
"""Seconds by which the workers' clocks may differ."""
_USUAL_PERIODS = 14
_MISDATED_SHARE = 0.25
"""Senders with wrong dates put less than this share of the usual cases into periods that are still to come."""


class Resumption(NamedTuple):
    """A monitor's next period, where that is not the one after its last."""

    period: int
    cause: Interruption
    detail: str
    """What happened, to follow "the monitor"."""


class Schedule:
    """It reads no clock: `now` is the caller's."""

    def __init__(self, settings: EngineSettings, records: Records) -> None:
        self._settings, self._calendar, self._records = settings, settings.calendar, records

    def open_period(self, monitor: str, now: float) -> int | None:
        """The period to rescan for early alarms, once the monitor has caught up, unless its last close failed."""
        state, period = self._records.state(monitor), self._calendar.period_at(now)
        rescans = self._settings.rescans and state.settings.early
        if not rescans or state.last_close is None or state.last_close.status == "failed":
            return None
        caught_up = state.has_closed(self._settings.last_due(now))
        return period if caught_up and not state.has_closed(period) else None

    def closed_ahead_of(self, monitor: str, now: float) -> bool:
        """Whether the monitor has closed a period that has not ended by this clock."""
        upcoming = self._records.state(monitor).next_period
        if self._settings.clock != "wall" or upcoming is None:
            return False
        return self._calendar.start(upcoming) > now + _CLOCK_SKEW

    def has_cases_after(self, tallies: Tallies, now: float) -> bool:
        """Whether the periods that were closed ahead of `now` hold cases enough to have really happened."""
        present = self._calendar.period_at(now)
        closed = max(state.closed for state in self._records.states().values() if state.closed is not None)
        periods = max(1, closed - present)
        usual = tallies.total(None, None, present - _USUAL_PERIODS, present - 1) / _USUAL_PERIODS
        ahead = tallies.total(None, None, present + 1, present + periods)
        return ahead > max(2, _MISDATED_SHARE * usual * periods)

    def rewinding(self, monitor: str, now: float) -> Resumption:
        """Where a monitor goes on that has `closed_ahead_of` a clock which is right."""
        chain, label, last_due = (
            self._records.chains[monitor],
            self._calendar.label,
            self._settings.last_due(now),
        )
        assert chain.state.closed is not None
        closed = {at for at, record in chain.records if not record.provisional}
        period = last_due + 1 if closed & {last_due, last_due + 1} else last_due
        detail = (
            f"had closed periods up to {label(chain.state.closed)} before they ended, by a clock that was ahead, "
            f"and resumes with {label(period)}"
        )
        return Resumption(period, "clock", detail)

    def resumption(
        self, monitor: str, present: int, has_cases_for: Callable[[int], bool]
    ) -> Resumption | None:
        """Where the monitor goes on, if not with its next period. `present` is the latest period that is due.

        One that is behind scans each period that it missed, unless their cases are gone or all are stale.
        """
        chain, label = self._records.chains[monitor], self._calendar.label
        if chain.in_other_unit:
            detail = f"starts afresh with {label(present)}, since its period is now a {self._calendar.kind}"
            return Resumption(present, "period", detail)
        upcoming = chain.state.next_period
        if upcoming is None or upcoming >= present:
            return None
        missed = present - upcoming
        if missed > chain.monitor.lookback:
            why = "they are further back than it looks"
        elif not has_cases_for(upcoming) and has_cases_for(present):
            why = "the case log no longer holds their history"
        else:
            return None
        detail = f"skipped {missed:,} periods, from {label(upcoming)} to {label(present - 1)}, since {why}"
        return Resumption(present, "absence", detail)

    def resume(self, monitor: str, resumption: Resumption) -> ScanRecord:
        """The record to publish. It stands for the period before, so that the next scan follows it as any would."""
        chain, calendar = self._records.chains[monitor], self._calendar
        label = calendar.label(resumption.period - 1)

        def goes_on(known: OpenCluster) -> bool:
            return resumption.cause == "clock" and calendar.period_of(known.raised) <= resumption.period

        were_open = chain.in_other_unit.tracks if chain.in_other_unit else chain.state.open_clusters
        changes = [
            Change(known) if goes_on(known) else Change(known, "ended", reason="withdrawn", abandoned=True)
            for known in were_open
        ]
        matcher = OutbreakMatcher(chain.monitor.regions, calendar)
        still_open, alarms = Pager(monitor, label, matcher, [], self._settings.mask_below).announce(changes)
        return ScanRecord(
            monitor=monitor,
            period=label,
            unit=calendar.unit,
            sequence=chain.state.sequence,
            status="waiting",
            detail=f"it {resumption.detail}",
            interruption=resumption.cause,
            interruptions=chain.interruptions + 1,
            alarms=tuple(alarms),
            method=chain.monitor.method,
            tracks=tuple(still_open),
        )
