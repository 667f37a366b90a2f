"""What a briefing needs of an alarm's visits, as counts. Those of several shards are simply put together."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.base.models import Model
from streamscan.cases.case import group_name, labels_for
from streamscan.cases.ledger import Ledger
from streamscan.cases.owners import people
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.clusters.cluster import member_of
from streamscan.engine.engine import Engine
from streamscan.oncall.triage.cluster_visits import ClusterVisits

BATCH_SECONDS = 120
_FEWEST_USUAL_PERIODS = 14
_LIVE_DAYS = 2
"""A visit that came later than this after its period was loaded as history."""
_OFTEN = 3
"""Visits of one patient."""


class InGroup(NamedTuple):
    """The cases of one of the cluster's regions that have one value of a field, or none."""

    name: str
    region: int
    is_usual: bool
    cases: int


class OtherVisits(NamedTuple):
    """Some of a facility's visits outside the cluster."""

    facility: str
    in_other_streams: bool
    in_other_regions: bool
    is_usual: bool
    cases: int


class Heard(NamedTuple):
    """The cluster's visits at one facility that were first heard of in one second."""

    at: int
    facility: str
    visits: int
    cases: int


class LargestDelivery(NamedTuple):
    """Of a facility's visits of an earlier period, the most that came within `BATCH_SECONDS`."""

    facility: str
    period: int
    at: int
    visits: int
    of_visits: int


class CaseSummary(Model):
    """An entry may come more than once, and its counts then add up."""

    first_usual: int
    """The first period before the window that has any visit, or else the window's first."""
    groups: dict[str, list[InGroup]]
    """By field. `facility` is always among them."""
    others: list[OtherVisits]
    heard: list[Heard]
    deliveries: list[LargestDelivery]
    repeats: int
    """The visits beyond the first, of patients who came often."""

    @classmethod
    def of_all(cls, parts: Iterable[CaseSummary]) -> CaseSummary:
        parts = list(parts)
        return cls.model_construct(
            first_usual=min(part.first_usual for part in parts),
            groups={
                field: [each for part in parts for each in part.groups.get(field, ())]
                for field in parts[0].groups
            },
            others=[each for part in parts for each in part.others],
            heard=[each for part in parts for each in part.heard],
            deliveries=[each for part in parts for each in part.deliveries],
            repeats=sum(part.repeats for part in parts),
        )


def first_usual(engine: Engine, alarm: Alarm, held_from: int | None) -> int | None:
    """From which period on the visits show what is usual. None once some of the alarm's own have gone."""
    calendar = engine.calendar
    start = calendar.period_of(alarm.start)
    first = start - max(
        engine.records.pace(alarm.monitor, member_of(alarm.member)).history, _FEWEST_USUAL_PERIODS
    )
    if held_from is not None:
        first = max(first, calendar.period_at(held_from - 1) + 1)
    return first if first <= start and engine.counted.remembers(calendar.start(start)) else None


def summarise(engine: Engine, ledger: Ledger, alarm: Alarm, first: int) -> CaseSummary:
    """It goes through all the ledger's visits."""
    ledger.tally()
    cluster = ClusterVisits.of(ledger, engine.monitors[alarm.monitor], alarm, first)
    known = cluster.cases[ledger.visits.patient.cells[cluster.cases] != 0]
    _, times_seen = np.unique(people(ledger.visits, known), return_counts=True)
    return CaseSummary.model_construct(
        first_usual=cluster.before.start,
        groups={field: _groups(cluster, field) for field in ("facility", *engine.settings.describe_by)},
        others=_others(cluster),
        heard=_heard(cluster),
        deliveries=_deliveries(cluster),
        repeats=int((times_seen[times_seen >= _OFTEN] - 1).sum()),
    )


def _totals(amounts: Ints, *columns: np.ndarray) -> list[tuple[int, ...]]:
    """Each distinct row of the columns, followed by how often it comes and the sum of its amounts."""
    if not len(amounts):
        return []
    lowest = [int(column.min()) for column in columns]
    shifted = [column.astype(np.int64) - low for column, low in zip(columns, lowest, strict=True)]
    shape = [int(column.max()) + 1 for column in shifted]
    keys, which, sizes = np.unique(
        np.ravel_multi_index(shifted, shape), return_inverse=True, return_counts=True
    )
    found = [values + low for values, low in zip(np.unravel_index(keys, shape), lowest, strict=True)]
    sums = np.bincount(which, amounts).astype(np.int64)
    return list(zip(*(values.tolist() for values in (*found, sizes, sums)), strict=True))


def _groups(cluster: ClusterVisits, field: str) -> list[InGroup]:
    rows, reading = np.concatenate([cluster.cases, cluster.usual]), cluster.ledger.reading
    if field == "facility":
        names, which = cluster.ledger.visits.facility.values, cluster.facility(rows)
    else:
        combinations, which = reading.combinations(rows, labels := labels_for(field))
        names = [group_name(dict(zip(labels, values, strict=True))) for values in combinations]
    totals = _totals(
        cluster.count(rows), which, reading.region(rows), np.arange(len(rows)) >= len(cluster.cases)
    )
    return [
        InGroup(names[name] or "", region, bool(is_usual), cases)
        for name, region, is_usual, _, cases in totals
    ]


def _others(cluster: ClusterVisits) -> list[OtherVisits]:
    ledger, rows = cluster.ledger, cluster.everywhere
    totals = _totals(
        cluster.count(rows),
        cluster.facility(rows),
        ~ledger.reading.selected(rows, cluster.selection),
        ~np.isin(ledger.reading.region(rows), ledger.regions.positions(cluster.alarm.regions)),
        ledger.reading.period(rows) < cluster.window.start,
    )
    return [
        OtherVisits(
            ledger.visits.facility.values[facility], bool(streams), bool(regions), bool(is_usual), cases
        )
        for facility, streams, regions, is_usual, _, cases in totals
        if streams or regions
    ]


def _heard(cluster: ClusterVisits) -> list[Heard]:
    visits = cluster.ledger.visits
    rows = cluster.cases[visits.first_heard(cluster.cases) > 0]
    totals = _totals(cluster.count(rows), visits.first_heard(rows), cluster.facility(rows))
    return [Heard(at, visits.facility.values[facility], size, cases) for at, facility, size, cases in totals]


def _deliveries(cluster: ClusterVisits) -> list[LargestDelivery]:
    """Of the last periods before the window."""
    ledger, rows = cluster.ledger, cluster.everywhere
    first = cluster.window.start - _FEWEST_USUAL_PERIODS
    age = ledger.reading.period(rows) - first
    is_wanted = (age >= 0) & (age < _FEWEST_USUAL_PERIODS)
    rows, age = rows[is_wanted], age[is_wanted]
    ends = np.array([ledger.calendar.start(first + 1 + each) for each in range(_FEWEST_USUAL_PERIODS)])
    heard = ledger.visits.first_heard(rows)
    is_live = (heard > 0) & (heard < ends[age] + _LIVE_DAYS * 86_400)

    # In this order the visits of one facility and period are neighbours, and those of the next are far off.
    keys = np.sort(((cluster.facility(rows) * _FEWEST_USUAL_PERIODS + age) << 33 | heard)[is_live])
    together = np.searchsorted(keys, keys + BATCH_SECONDS, "right") - np.arange(len(keys))
    sources, starts, sizes = np.unique(keys >> 33, return_index=True, return_counts=True)
    largest = np.lexsort((-together, keys >> 33))[starts]
    facilities, ages = np.divmod(sources, _FEWEST_USUAL_PERIODS)
    columns = facilities, first + ages, keys[largest] & (1 << 33) - 1, together[largest], sizes
    return [
        LargestDelivery(ledger.visits.facility.values[facility], period, at, visits, of_visits)
        for facility, period, at, visits, of_visits in zip(*(each.tolist() for each in columns), strict=True)
    ]
