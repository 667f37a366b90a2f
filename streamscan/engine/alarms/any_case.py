"""For a disease of which one case is too many: each place with a case in the window is an alarm."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.cases.counts import Counts
from streamscan.engine.alarms.judging import Judgement
from streamscan.engine.alarms.memory import Memory, cells_of
from streamscan.engine.alarms.messages import Thresholds
from streamscan.engine.alarms.tracking import RareCluster, Ties, Tracker
from streamscan.engine.clusters.cluster import Cluster, StreamCount
from streamscan.engine.clusters.effort import Purpose
from streamscan.engine.monitors.monitor import Monitor


def judge_any_case(
    monitor: Monitor, counts: Counts, memory: Memory, purpose: Purpose, ties: Callable[[Cluster], Ties]
) -> Judgement:
    """It heeds no feed's health, since the case of a hospital that is new or misdated is a case all the same."""
    settings, cases = monitor.settings, counts.series[0].counts.sum(axis=0)
    struck = np.flatnonzero(cases[-settings.max_duration :].any(axis=0)).tolist()
    found = [_episode(monitor, cases[:, place], place, counts.last, ties) for place in struck]

    def recount(cluster: Cluster) -> int:
        """An episode stands while any of its cases does."""
        first, last, regions = cells_of(cluster, monitor)
        stands = first < counts.first or counts.total(regions, first, last)
        return math.ceil(cluster.observed + cluster.expected) if stands else 0

    tracker = Tracker(settings.name, counts.last, monitor.calendar, monitor.reach, memory.interruptions)
    if purpose is Purpose.RESCAN:
        return Judgement(rare=found, changes=tracker.rescan(memory.open_clusters, found))
    return Judgement(
        rare=found, changes=tracker.close(memory.open_clusters, found, recount, lambda known: False)
    )


def _episode(
    monitor: Monitor, cases: Ints, place: int, last: int, ties: Callable[[Cluster], Ties]
) -> RareCluster:
    """What is expected, from the place's history and half a case, only describes it."""
    settings, calendar, region = monitor.settings, monitor.calendar, monitor.regions.ids[place]
    window, history = cases[-settings.max_duration :], cases[: -settings.max_duration][-settings.history :]
    by_period = {last + 1 - len(window) + at: int(window[at]) for at in np.flatnonzero(window).tolist()}
    first, observed = min(by_period), int(window.sum())
    expected = (int(history.sum()) + 0.5) / len(history) * (last + 1 - first)
    cluster = Cluster(
        regions=(region,),
        names=(monitor.regions.names[place],),
        start=calendar.label(first),
        end=calendar.end_label(last),
        duration=last + 1 - first,
        observed=observed,
        expected=expected,
        relative_risk=observed / expected,
        score=observed * math.log(observed / expected) - observed + expected if observed > expected else 0,
        p_value=None,
        recurrence_days=None,
        streams={name: StreamCount(observed=observed, expected=expected) for name in settings.streams},
        place=settings.place,
        member=dict(monitor.member),
    )
    return RareCluster(
        cluster=cluster,
        thresholds=Thresholds(),
        onset=cluster.start,
        cells={region: {calendar.label(period): count for period, count in by_period.items()}},
        ties=ties(cluster),
        window=monitor.reach,
        any_case=True,
    )
