"""For a disease of which one case is too many: each place with a case in the window is an alarm."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.cases.case import OFF_MAP
from streamscan.cases.counts import Counts
from streamscan.engine.alarms.judging import Judgement
from streamscan.engine.alarms.memory import Memory, PastCluster
from streamscan.engine.alarms.messages import Thresholds
from streamscan.engine.alarms.tracking import QUIET_SCANS, RareCluster, Ties, Tracker
from streamscan.engine.clusters.cluster import Cluster, StreamCount
from streamscan.engine.clusters.effort import Purpose
from streamscan.engine.monitors.monitor import Monitor

_ELSEWHERE = "a place that is unknown or off the map"


def judge_any_case(
    monitor: Monitor, counts: Counts, memory: Memory, purpose: Purpose, ties: Callable[[Cluster], Ties]
) -> Judgement:
    """It heeds no feed's health, since the case of a hospital that is new or misdated is a case all the same."""
    settings, regions, series = monitor.settings, monitor.regions, counts.series[0]
    cases, names = series.counts.sum(axis=0), dict(zip(regions.ids, regions.names, strict=True))
    if series.unplaced is not None:
        cases, names[OFF_MAP] = np.column_stack([cases, series.unplaced.sum(axis=0)]), _ELSEWHERE
    by_place = dict(zip(names, cases.T, strict=True))
    struck = np.array(list(names))[cases[-settings.max_duration :].any(axis=0)].tolist()
    found = [_episode(monitor, by_place[place], place, names[place], counts.last, ties) for place in struck]

    def recount(cluster: Cluster) -> int:
        """An episode stands while any of its cases does."""
        first, last, places = PastCluster.of(cluster, monitor.calendar)
        periods = slice(first - counts.first, last + 1 - counts.first)
        stands = first < counts.first or any(by_place[at][periods].any() for at in places if at in by_place)
        return math.ceil(cluster.observed + cluster.expected) if stands else 0

    tracker = Tracker(settings.name, counts.last, monitor.calendar, monitor.reach, memory.interruptions)
    if purpose is Purpose.RESCAN:
        return Judgement(rare=found, changes=tracker.rescan(memory.open_clusters, found))
    # An episode cannot be missed by chance, so it ends with the first scan that does not find it.
    before = [known.model_copy(update={"quiet": QUIET_SCANS}) for known in memory.open_clusters]
    changes = tracker.close(before, found, recount, lambda known: False)
    return Judgement(rare=found, changes=changes)


def _episode(
    monitor: Monitor, cases: Ints, region: str, name: str, last: int, ties: Callable[[Cluster], Ties]
) -> RareCluster:
    """What is expected, from the place's history and half a case, only describes it."""
    settings, calendar = monitor.settings, monitor.calendar
    window, history = cases[-settings.max_duration :], cases[: -settings.max_duration][-settings.history :]
    by_period = {last + 1 - len(window) + at: int(window[at]) for at in np.flatnonzero(window).tolist()}
    first, observed = min(by_period), int(window.sum())
    expected = (int(history.sum()) + 0.5) / len(history) * (last + 1 - first)
    cluster = Cluster(
        regions=(region,),
        names=(name,),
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
