"""Where a monitor goes on when it cannot just scan its next period."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from streamscan.cases.ledger import Ledger
from streamscan.engine.alarms.matching import OutbreakMatcher
from streamscan.engine.alarms.paging import Pager
from streamscan.engine.alarms.tracking import Change, OpenCluster
from streamscan.engine.records.chain import Chain
from streamscan.engine.records.record import Interruption, ScanRecord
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


def closed_ahead_of(chain: Chain, now: float) -> bool:
    """Whether the monitor has closed a period that has not ended by this clock."""
    closed = chain.state.closed
    return closed is not None and chain.monitor.calendar.start(closed + 1) > now + _CLOCK_SKEW


def has_cases_after(ledger: Ledger, present: int, closed: int) -> bool:
    periods = max(1, closed - present)
    usual = ledger.cases_between(present - _USUAL_PERIODS, present - 1) / _USUAL_PERIODS
    ahead = ledger.cases_between(present + 1, present + periods)
    return ahead > max(2, _MISDATED_SHARE * usual * periods)


def after_clock_jump(chain: Chain, last_due: int) -> Resumption:
    assert chain.state.closed is not None
    label = chain.monitor.calendar.label
    closed = {at for at, record in chain.records if not record.provisional}
    period = last_due + 1 if closed & {last_due, last_due + 1} else last_due
    detail = (
        f"had closed periods up to {label(chain.state.closed)} before they ended, by a clock that was ahead, "
        f"and resumes with {label(period)}"
    )
    return Resumption(period, "clock", detail)


def after_absence(chain: Chain, present: int, has_cases_for: Callable[[int], bool]) -> Resumption | None:
    """A monitor that is behind scans each period that it missed, unless their cases are gone or all are stale."""
    closed, label = chain.state.closed, chain.monitor.calendar.label
    if closed is None or closed + 1 >= present:
        return None
    missed = present - closed - 1
    if missed > chain.monitor.lookback:
        why = "they are further back than it looks"
    elif not has_cases_for(closed + 1) and has_cases_for(present):
        why = "the case log no longer holds their history"
    else:
        return None
    detail = f"skipped {missed:,} periods, from {label(closed + 1)} to {label(present - 1)}, since {why}"
    return Resumption(present, "absence", detail)


def after_new_unit(chain: Chain, present: int) -> Resumption | None:
    if chain.in_other_unit is None:
        return None
    calendar = chain.monitor.calendar
    detail = f"starts afresh with {calendar.label(present)}, since its period is now a {calendar.kind}"
    return Resumption(present, "period", detail)


def record_of_resumption(chain: Chain, resumption: Resumption, settings: EngineSettings) -> ScanRecord:
    """It stands for the period before, so that the next scan follows it as any other would."""
    monitor, calendar = chain.monitor, settings.calendar
    name, label = monitor.settings.name, calendar.label(resumption.period - 1)

    def goes_on(known: OpenCluster) -> bool:
        return resumption.cause == "clock" and calendar.period_of(known.raised) <= resumption.period

    were_open = chain.in_other_unit.tracks if chain.in_other_unit else chain.state.open_clusters
    changes = [
        Change(known) if goes_on(known) else Change(known, "ended", reason="withdrawn", abandoned=True)
        for known in were_open
    ]
    pager = Pager(name, label, OutbreakMatcher(monitor.regions, calendar), [], settings.mask_below)
    still_open, alarms = pager.announce(changes)
    return ScanRecord(
        monitor=name,
        period=label,
        unit=calendar.unit,
        sequence=chain.state.sequence,
        status="waiting",
        detail=f"it {resumption.detail}",
        interruption=resumption.cause,
        interruptions=chain.interruptions + 1,
        alarms=tuple(alarms),
        method=monitor.method,
        tracks=tuple(still_open),
    )
