"""How many replicates a scan draws, and when it can use those of an earlier rescan."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import takewhile

from streamscan.engine.clusters.effort import Effort, Purpose
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.study.study import Study
from streamscan.scan import NullDistribution, ScanTimeout, simulate_null
from streamscan.scan.significance import reached

_EXCEEDANCES = 50
"""A close stops once this many replicates beat the top score, which fixes its p-value to about 14%."""
_WITHOUT_ALARM = 127
"""The replicates of a close in which nothing can pass, whatever its p-value."""
_FEWEST = 50
"""A tail fitted to fewer replicates than this is no ground for an alarm."""
_TO_SETTLE = 999
"""The replicates that are drawn where fewer cannot say whether a cluster is as rare as an alarm asks."""


def has_drawn_enough(monitor: Monitor, effort: Effort, period: int) -> bool:
    """Unless a cluster can pass. Replicates that rest on the window, drawn ahead again and again, are seldom used."""
    return effort.purpose is Purpose.RESCAN and monitor.settings.follows_window and period in monitor.nulls


def needs_replicates(
    monitor: Monitor, effort: Effort, period: int, can_pass: bool, alpha: float | None
) -> bool:
    """A family lists only the clusters that pass, and gives p-values only to alarms."""
    if effort.purpose is Purpose.DECIDE:
        return monitor.settings.simulated and can_pass and alpha is not None
    return monitor.settings.simulated and (
        can_pass or not (monitor.settings.each or has_drawn_enough(monitor, effort, period))
    )


def null_distribution(
    monitor: Monitor, study: Study, effort: Effort, top_score: float, can_pass: bool, alpha: float | None
) -> NullDistribution:
    """`can_pass` is false if the yardstick rules out an alarm, and
    `alpha` is the largest p-value that could pass.

    A close cuts a rescan's replicates short where it would itself have stopped, so that its record does not
    depend on whether there were rescans.
    """
    settings, purpose = monitor.settings, effort.purpose
    replicates, stop_at = settings.replicates, None
    too_many_to_pass = int((alpha or settings.alpha(monitor.calendar)) * (replicates + 1)) + 1
    if purpose is Purpose.DECIDE:
        stop_at = top_score, too_many_to_pass
    elif purpose is Purpose.CLOSE:
        stop_at = top_score, max(_EXCEEDANCES, too_many_to_pass)
        replicates = replicates if can_pass else min(replicates, _WITHOUT_ALARM)

    key, kept = monitor.nulls.get(study.period, (None, None))
    if kept and key == study.null_key:
        return NullDistribution(kept.maxima[:replicates]).stopped(*stop_at) if stop_at else kept
    null = _simulate(monitor, study, effort, replicates, stop_at)
    if study.null_key and not stop_at and not null.timed_out:
        monitor.keep_null(study.period, study.null_key, null)
    return null


def settled(
    monitor: Monitor,
    study: Study,
    effort: Effort,
    null: NullDistribution,
    alpha: float,
    scores: Iterator[float],
) -> NullDistribution:
    """The same, or more replicates if one of the falling `scores` is beyond these, yet they cannot vouch for it."""
    if not len(null.maxima) == monitor.settings.replicates < _TO_SETTLE:
        return null
    beyond = takewhile(lambda score: not reached(null.maxima, score).any(), scores)
    if all(null.p_value(score) <= alpha for score in beyond):
        return null
    return _simulate(monitor, study, effort, _TO_SETTLE, stop_at=None)


def _simulate(
    monitor: Monitor, study: Study, effort: Effort, replicates: int, stop_at: tuple[float, int] | None
) -> NullDistribution:
    null = simulate_null(
        study.input,
        monitor.zones,
        replicates=replicates,
        seed=monitor.seed(study.period),
        threads=effort.threads,
        deadline=effort.deadline,
        stop_at=stop_at,
    )
    if null.timed_out and len(null.maxima) < min(_FEWEST, monitor.settings.replicates):
        raise ScanTimeout
    return null
