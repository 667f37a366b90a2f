"""The morning view: every stream's recent course, and how complete its data are."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamscan.base.masking import hidden_parts, is_small
from streamscan.cases.case import Selection
from streamscan.cases.cells import region_of, source_of
from streamscan.cases.subsets import Subsets
from streamscan.cases.tallies import Tallies
from streamscan.engine.engine import Engine
from streamscan.oncall.health.sources import sources_now
from streamscan.oncall.web.series import Choice, rows_of, trace_of
from streamscan.oncall.web.snapshot import Snapshot

_SHOWN, _RECENT = 28, 7
"""Periods."""
_MOST_STREAMS = 200


@dataclass(frozen=True)
class Watching:
    """What the settings and the last scan say of the streams and their sources."""

    streams: frozenset[str]
    """Those that monitors name."""
    is_all: bool
    states: Mapping[str, str]
    lacking_facilities: list[str]
    lacking_regions: list[int]

    @classmethod
    def of(cls, engine: Engine) -> Watching:
        record, sources = engine.records.latest_close(), sources_now(engine)
        facilities, regions = (
            [name for name, state in states.items() if state in ("silent", "low")] for states in sources
        )
        return cls(
            frozenset(engine.settings.watched_streams),
            any(not monitor.streams for monitor in engine.settings.monitor),
            record.stream_feeds if record else {},
            facilities,
            engine.regions.positions(regions),
        )


def morning(snapshot: Snapshot, watching: Watching) -> dict[str, Any]:
    """The commonest streams first. The row of all cases has the stream None."""
    periods = range(snapshot.periods.start, snapshot.closed + 1)
    if not periods:
        return {"streams": [], "period": None, "has_cases": snapshot.tallies.first_period is not None}
    periods = periods[-_SHOWN - max(snapshot.histories.values()) - _RECENT :]
    subsets = Subsets(snapshot.tallies, periods.start)
    names: list[str | None] = [*sorted({*subsets.streams(), *watching.streams} - {""})[:_MOST_STREAMS]]
    if not names or (
        len(names) > 1 and snapshot.floor <= 1
    ):  # Beside the others it would give hidden counts away.
        names.insert(0, None)
    rows: list[dict[str, Any]] = []
    for name in names:
        selection = None if name is None else frozenset([name])
        own = periods[-_SHOWN - snapshot.history(selection) - _RECENT :]
        rows.append({"stream": name} | _row(snapshot, watching, subsets.of(selection), selection, own))
        is_watched = watching.is_all or name is None or name in watching.streams
        rows[-1]["state"] = watching.states.get(name or "", "ok") if is_watched else "unwatched"
    rows.sort(key=lambda row: -row["recent"]["expected"])
    return {"streams": rows, "period": snapshot.tallies.calendar.label(periods[-1]), "has_cases": True}


def _row(
    snapshot: Snapshot, watching: Watching, tallies: Tallies, selection: Selection, periods: range
) -> dict[str, Any]:
    trace, floor = trace_of(snapshot, Choice(selection), periods, tallies), snapshot.floor
    trace = replace(
        trace,
        periods=periods[-_SHOWN:],
        observed=trace.observed[-_SHOWN:],
        expected=trace.expected[-_SHOWN:],
        complete=trace.complete[-_SHOWN:],
    )
    hidden, recent = is_small(trace.observed, floor), trace.observed[-_RECENT:]
    hidden[-_RECENT:] = hidden_parts(recent, floor)
    return {
        "series": rows_of(snapshot, trace, hidden),
        "recent": {
            "periods": len(recent),
            "observed": None if is_small(recent.sum(), floor) else int(recent.sum()),
            "expected": round(float(trace.expected[-_RECENT:].sum()), 1 if floor > 1 else 4),
        },
        "reporting": _reporting(watching, tallies, trace.periods),
    }


def _reporting(watching: Watching, tallies: Tallies, periods: range) -> float:
    """The share of its recent cases that came from sources which still report as usual."""
    if not (watching.lacking_facilities or watching.lacking_regions):
        return 1.0
    served = tallies.served.between(periods[0], periods[-1])
    lacking = [at for at, name in enumerate(tallies.facilities) if name in watching.lacking_facilities]
    is_lacking = np.isin(source_of(served), lacking) | np.isin(region_of(served), watching.lacking_regions)
    return round(1 - int(served.amount[is_lacking].sum()) / max(int(served.amount.sum()), 1), 2)
