"""Tells of changes in the health of feeds."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from streamscan.alarms import wording
from streamscan.alarms.feed_health import State
from streamscan.alarms.messages import FeedState, Notice
from streamscan.engine.snapshot import Feeds
from streamscan.models import stable_id
from streamscan.monitors.monitor import Monitor

_STATES: dict[int, FeedState] = {State.SILENT: "silent", State.LOW: "low", State.BACKLOG: "backlog"}


def feed_states(feeds: Feeds, monitor: Monitor) -> dict[str, FeedState]:
    """The facilities that are not well in the last period."""
    probation = monitor.min_history + monitor.settings.max_duration
    joining = (feeds.health.states[:, -probation:] == State.ABSENT).any(axis=1)
    latest = feeds.health.states[:, -1]
    return {
        feeds.names[i]: _STATES.get(latest[i], "joining")
        for i in np.flatnonzero(joining | (latest != State.OK))
    }


def notices(
    feeds: Feeds, before: Mapping[str, FeedState], now: Mapping[str, FeedState], period: str, mask_below: int
) -> tuple[Notice, ...]:
    found = []
    for i, facility in enumerate(feeds.names):
        state, received = now.get(facility, "ok"), int(feeds.volumes[i, -1])
        if state == before.get(facility, "ok"):
            continue
        usual = float(feeds.health.usual[i, -1])
        summary = wording.notice(facility, state, period, received, usual, mask_below)
        found.append(
            Notice(
                id=stable_id(facility, period, state),
                facility=facility,
                state=state,
                period=period,
                received=received,
                usual=usual,
                summary=summary,
            )
        )
    return tuple(found)
