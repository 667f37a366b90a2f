"""The explorer: the cases of any stream, regions, facility and group over time, against what is usual."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from difflib import get_close_matches
from typing import Any

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.errors import InputError
from streamscan.base.geography.regions import Regions
from streamscan.base.masking import is_small
from streamscan.base.periods import Calendar
from streamscan.base.words import spelling
from streamscan.cases.case import TRAIT, Selection
from streamscan.cases.subsets import Group, chosen_counts
from streamscan.cases.tallies import Tallies
from streamscan.engine.engine import Engine
from streamscan.oncall.usual import alarm_cells, rhythm_of, usual_so_far
from streamscan.oncall.web.snapshot import Snapshot, completeness

_KEYS = ("stream", "region", "facility", "first", "last", "age_group")


@dataclass(frozen=True)
class Choice:
    """What is asked for. Whatever is not given is not narrowed."""

    selection: Selection = None
    zone: tuple[int, ...] = ()
    facility: str | None = None
    groups: tuple[Group, ...] = ()
    first: int | None = None
    last: int | None = None


def choices(engine: Engine) -> dict[str, Any]:
    """All that can be chosen but the regions, which the map has."""
    tallies = engine.tallies
    fields = {
        name.removeprefix(TRAIT): at for at, name in enumerate(tallies.covariates) if name.startswith(TRAIT)
    }
    return {
        "streams": sorted({*tallies.streams, *engine.settings.watched_streams, *engine.detector.streams}),
        "facilities": sorted(filter(None, tallies.facilities)),
        "groups": {
            field: sorted({group.stratum[at] for group in tallies.groups} - {""}, key=_in_natural_order)
            for field, at in fields.items()
        },
    }


def _in_natural_order(name: str) -> tuple[int, str]:
    number = re.search(r"\d{1,9}", name)
    return int(number[0]) if number else 0, name


def choice_from(engine: Engine, query: Sequence[tuple[str, str]]) -> Choice:
    """Raises `InputError`. An empty value is none."""
    known, given = choices(engine), dict[str, list[str]]()
    for key, value in query:
        if key not in (*_KEYS, *known["groups"]):
            raise InputError(
                f"choose by {', '.join(dict.fromkeys((*_KEYS, *known['groups'])))}, and nothing else"
            )
        if value.strip():
            given.setdefault(key, []).append(value.strip())
    if "age_group" in given and "age_group" not in known["groups"]:
        raise InputError('ages are not counted apart: add "age_group" to describe_by')
    if repeated := [
        key for key, values in given.items() if len(values) > 1 and key not in ("stream", "region")
    ]:
        raise InputError(f"give one {repeated[0]} at a time")

    def named(key: str, names: Collection[str]) -> list[str]:
        return [name for value in given.get(key, ()) for name in _names_in(value, key, names)]

    def one(key: str, names: Collection[str]) -> str | None:
        return _known(given[key][0], key, names) if key in given else None

    regions, calendar = engine.regions, engine.calendar
    first = _period(calendar, "first", given["first"][0]) if "first" in given else None
    last = _period(calendar, "last", given["last"][0]) if "last" in given else None
    if first is not None and last is not None and first > last:
        raise InputError("first is after last")
    return Choice(
        selection=frozenset(named("stream", known["streams"])) or None,
        zone=tuple(
            sorted({_position(regions, name) for name in named("region", [*regions.ids, *regions.names])})
        ),
        facility=one("facility", known["facilities"]),
        groups=tuple(
            (field, name) for field, names in known["groups"].items() if (name := one(field, names))
        ),
        first=first,
        last=last,
    )


def _names_in(value: str, key: str, names: Collection[str]) -> list[str]:
    """Several may be joined by commas, unless that is itself a name."""
    is_list = "," in value and value not in names and _spelt(value) not in map(_spelt, names)
    return [_known(part.strip(), key, names) for part in (value.split(",") if is_list else [value])]


def _spelt(name: str) -> str:
    return re.sub(r"(?<=\d) ?[-\u2013] ?(?=\d)", " to ", spelling(name))


def _known(value: str, key: str, names: Collection[str]) -> str:
    if value in names:
        return value
    if alike := [name for name in names if _spelt(name) == _spelt(value)]:
        return alike[0]
    nearest = "".join(f"; the nearest is {each!r}" for each in get_close_matches(value[:100], list(names), 1))
    raise InputError(f"there is no {key.replace('_', ' ')} {value[:100]!r}{nearest}")


def _position(regions: Regions, name: str) -> int:
    if name in regions.position:
        return regions.position[name]
    ids = [id for id, own in zip(regions.ids, regions.names, strict=True) if _spelt(own) == _spelt(name)]
    if len(ids) > 1:
        raise InputError(f"{len(ids)} regions are called {name!r}: give an id, such as {ids[0]!r}")
    return regions.position[ids[0]]


def _period(calendar: Calendar, key: str, label: str) -> int:
    """A `last` with no time of day is all of that day."""
    try:
        if key == "last" and len(label) <= len("2026-03-01"):
            return calendar.period_at(
                calendar.start_of_day(date.fromisoformat(label) + timedelta(days=1)) - 1
            )
        return calendar.period_of(label)
    except (ValueError, OverflowError):
        raise InputError(f"{key} must be a date such as 2026-03-01") from None


@dataclass(frozen=True)
class Trace:
    """Some cases over time. The arrays are [periods]."""

    periods: range
    observed: Ints
    expected: Floats
    complete: Floats


def trace_of(snapshot: Snapshot, choice: Choice, periods: range, tallies: Tallies | None = None) -> Trace:
    """`tallies` may be a subset that holds the streams."""
    tallies, selection = tallies or snapshot.tallies, choice.selection
    whole, extents = tallies.summed(selection, periods[0], periods[-1]), snapshot.alarms_of(selection)
    in_alarms = alarm_cells(extents, periods, "region", snapshot.regions.position)
    closed = min(max(snapshot.closed + 1 - periods.start, 0), len(periods))
    zone = list(choice.zone) or slice(None)
    complete = completeness(snapshot.delays(tallies, selection, periods), zone, periods)
    exposure = rhythm_of(whole, in_alarms, closed, tallies.calendar, periods.start) * complete

    counts = whole
    if choice.facility or choice.groups:
        counts = chosen_counts(tallies, selection, choice.groups, choice.facility, periods)
    if choice.facility and not choice.zone:  # Wherever its patients live.
        in_alarms = np.pad(in_alarms, ((0, 0), (0, 1)))
    else:
        counts, in_alarms = counts[:, : tallies.regions][:, zone], in_alarms[:, zone]
    if choice.facility:
        in_alarms |= alarm_cells(extents, periods, "facility", {choice.facility: 0})
    expected = usual_so_far(counts, in_alarms, exposure, snapshot.history(selection), closed)
    return Trace(periods, counts.sum(axis=1), expected, complete)


def rows_of(snapshot: Snapshot, trace: Trace, hidden: Bools) -> list[dict[str, Any]]:
    """Under masking the expected counts are rounded far, since each is a mean of those before."""
    digits = 1 if snapshot.floor > 1 else 4
    columns = trace.observed.tolist(), trace.expected.round(digits).tolist(), trace.complete.round(3).tolist()
    return [
        {
            "period": snapshot.tallies.calendar.label(period),
            "observed": None if hide else observed,
            "expected": expected,
            "complete": complete,
            "open": period > snapshot.closed,
        }
        for period, hide, observed, expected, complete in zip(trace.periods, hidden, *columns, strict=True)
    ]


def series(snapshot: Snapshot, choice: Choice) -> dict[str, Any]:
    """It is worked out for the whole look-back, so that a period's figures do not depend on the range."""
    kept, calendar = snapshot.periods, snapshot.tallies.calendar
    if not kept:
        return {"series": [], "kept": None, "history": None}
    trace = trace_of(snapshot, choice, kept)
    rows = rows_of(snapshot, trace, is_small(trace.observed, snapshot.floor))
    first = 0 if choice.first is None else max(choice.first - kept.start, 0)
    stop = None if choice.last is None else max(choice.last + 1 - kept.start, 0)
    return {
        "series": rows[first:stop],
        "kept": {"start": calendar.label(kept[0]), "end": calendar.end_label(kept[-1])},
        "history": snapshot.history(choice.selection),
    }
