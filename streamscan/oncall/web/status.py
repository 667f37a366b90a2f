"""Whether monitors and feeds are working, and how the monitors' scores have run."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamscan.base.masking import hidden_parts, is_small
from streamscan.cases.quality import Quality
from streamscan.engine.engine import Engine
from streamscan.oncall.health.scans import is_overdue
from streamscan.oncall.health.sources import sources_now
from streamscan.oncall.outbreaks import Outbreaks

_FEED_MEMORY = 28
"""A facility is listed for this many periods after its last visit."""
_METHOD = {"statistic", "zones", "baseline", "streams", "max_duration", "delays", "each", "place", "any_case"}


def local_time(engine: Engine, instant: float | None) -> str | None:
    return None if instant is None else engine.calendar.local(instant).isoformat(timespec="seconds")


def monitor_state(
    outbreaks: Outbreaks, name: str, now: float | None, scanned_at: float | None
) -> dict[str, Any]:
    """`now` is `None` in a report, where nothing is due."""
    engine = outbreaks.engine
    monitor, settings = engine.records.state(name), engine.settings
    record = monitor.last_close
    state, detail = (record.status, record.detail) if record else ("waiting", "it has not scanned yet")
    due = None
    if (
        now is not None
        and settings.clock == "wall"
        and (upcoming := engine.records.state(name).next_period) is not None
    ):
        due = settings.due_at(upcoming)
    return {
        "name": name,
        "state": "overdue" if is_overdue(engine, name, now) else state,
        "detail": detail,
        "period": record and record.period,
        "scanned_at": local_time(engine, scanned_at),
        "due_at": local_time(engine, due),
        "active_clusters": len(outbreaks.open_clusters(name, "alarm")),
        "watched_clusters": len(outbreaks.open_clusters(name, "watch")),
        "settings": monitor.settings.model_dump(mode="json", include=_METHOD) | _longest(engine, name),
    }


def _longest(engine: Engine, name: str) -> dict[str, Any]:
    paces = engine.records.chains[name].paces
    return {
        "max_duration": max(pace.max_duration for pace in paces),
        "delays": any(pace.delays for pace in paces),
    }


def feed_states(engine: Engine) -> list[dict[str, Any]]:
    """Each facility in the last closed period, those in trouble first. It may run in a thread."""
    if (record := engine.records.latest_close()) is None:
        return []
    period = engine.settings.last_read(engine.calendar.period_of(record.period))
    names, arrivals = engine.tallies.facility_arrivals(period - _FEED_MEMORY, period)
    states, arrived = sources_now(engine).facilities, arrivals.without_loads().by_arrival()[:, -1]
    has_caught_up = np.isin(names, list(record.feeds.keys() - states.keys()))
    received = np.where(has_caught_up, arrivals.cases[:, -1], arrived).tolist()
    visits = dict.fromkeys(record.feeds, 0) | dict(zip(names, received, strict=True))
    hidden = hidden_parts(np.array(list(visits.values()), np.int64), engine.settings.mask_below)
    feeds = [
        {
            "facility": name,
            "state": states.get(name, "ok" if engine.settings.feed_health else "unchecked"),
            "period": engine.calendar.label(period),
            "received": None if hide else count,
        }
        for (name, count), hide in zip(visits.items(), hidden, strict=True)
    ]
    return sorted(feeds, key=lambda feed: (feed["state"] == "ok", feed["facility"]))


def quality_rows(facilities: list[Quality], floor: int) -> list[dict[str, Any]]:
    """Those with the most visits that cannot count come first."""
    rows = []
    for each in sorted(facilities, key=lambda each: -each.without_region - each.undated):
        row = each.to_dict() | {name: round(share, 2) for name, share in each.shares().items()}
        hidden = [
            name for name in ("without_region", "off_map", "undated") if is_small(getattr(each, name), floor)
        ]
        if is_small(each.visits, floor):
            hidden = [name for name in row if name != "facility"]
        elif hidden:  # From the share and the total, they could be worked out.
            hidden.append("visits")
        rows.append(row | dict.fromkeys(hidden))
    return rows


def region_states(engine: Engine) -> list[dict[str, Any]]:
    """The regions that were not reporting as usual in the last closed period."""
    if (record := engine.records.latest_close()) is None:
        return []
    regions, calendar = engine.regions, engine.calendar
    label = calendar.label(engine.settings.last_read(calendar.period_of(record.period)))
    return [
        {"region": region, "name": regions.names[at], "state": state, "period": label}
        for region, state in sorted(sources_now(engine).regions.items())
        if (at := regions.position.get(region)) is not None
    ]


def stream_states(engine: Engine) -> list[dict[str, Any]]:
    """The watched streams in the last closed period, those in trouble first."""
    record = engine.records.latest_close()
    states = sorted(record.stream_feeds.items() if record else (), key=lambda each: each[1] == "ok")
    return [{"stream": stream, "state": state} for stream, state in states]
