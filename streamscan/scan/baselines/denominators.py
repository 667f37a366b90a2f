"""Expected counts that come from outside: a population at risk, or a table of expectations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.errors import InputError
from streamscan.base.periods import Calendar

Stratum = tuple[str, ...]

Holding = Literal["census", "daily", "per_period"]
"""How long a row of a population holds: for an instant, for its day, or for the period that it is dated in."""

_DAY = 86400


@dataclass(eq=False)
class Table:
    """The rows of a file of populations, expected counts or controls."""

    region: Ints
    """Positions on the map."""
    time: Ints
    """Seconds since 1970 UTC."""
    value: Floats
    phi: Floats | None = None
    """The negative binomial's size: variance = mean + mean^2 / phi."""
    labels: dict[str, Sequence[str]] = field(default_factory=dict)
    """Text columns: `stream` and covariates."""
    source: str = ""
    is_complete: bool = False
    """Of controls: there were none before the first row or after the last. Otherwise that is not known."""

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.source or None)

    @cached_property
    def groups(self) -> tuple[list[dict[str, str]], Ints]:
        """The distinct combinations of labels, and each row's position among them."""
        rows = list(zip(*self.labels.values(), strict=True)) if self.labels else [()] * len(self.value)
        position = {labels: i for i, labels in enumerate(sorted(set(rows)))}
        combinations = [dict(zip(self.labels, labels, strict=True)) for labels in position]
        return combinations, np.array([position[labels] for labels in rows], dtype=np.int64)

    def rows_of(self, streams: frozenset[str] | None) -> Bools:
        """A table without a stream column serves every stream."""
        if streams is None or "stream" not in self.labels:
            return np.ones(len(self.value), dtype=np.bool_)
        combinations, group = self.groups
        if missing := streams - {labels["stream"] for labels in combinations}:
            raise self.error(f"no row is for the stream {min(missing)!r}")
        return np.array([labels["stream"] in streams for labels in combinations], dtype=np.bool_)[group]


def _starts(calendar: Calendar, first: int, last: int) -> Ints:
    return np.array([calendar.start(period) for period in range(first, last + 2)], dtype=np.int64)


def _days(calendar: Calendar, instants: Ints) -> Floats:
    """Instants in days. For periods of whole days the local clock counts, so that every day is one long."""
    if calendar.unit == "hour":
        return instants / _DAY
    distinct, index = np.unique(instants, return_inverse=True)
    return np.array([calendar.local(int(instant)).toordinal() for instant in distinct], dtype=np.float64)[
        index
    ]


def period_days(calendar: Calendar, first: int, last: int) -> Floats:
    """[T]: the length of each period from `first` to `last`."""
    edges = _starts(calendar, first, last)
    return np.diff(edges) / _DAY if calendar.unit == "hour" else np.diff(_days(calendar, edges))


def holding_shown(table: Table, calendar: Calendar) -> Holding:
    """Nobody takes a census every day or week. Such rows are counts, as of the tests done."""
    closest = np.diff(np.unique(_days(calendar, table.time))).min(initial=np.inf)
    return "daily" if closest <= 1 else "per_period" if closest == 7 == calendar.days else "census"


def _spans(times: Ints, calendar: Calendar, holding: Holding) -> tuple[Floats, Ints]:
    """The distinct spans [censuses, 2] over which rows hold, in days, and which one each row has."""
    instants, index = np.unique(times, return_inverse=True)
    if holding == "per_period":
        periods, census = np.unique([calendar.period_at(int(each)) for each in instants], return_inverse=True)
        edges = np.array([[calendar.start(int(period) + i) for i in (0, 1)] for period in periods])
        return _days(calendar, edges.ravel()).reshape(-1, 2), census[index]
    starts, census = np.unique(_days(calendar, instants), return_inverse=True)
    ends = np.minimum(starts + 1, np.append(starts[1:], np.inf)) if holding == "daily" else starts
    return np.column_stack([starts, ends]), census[index]


def _mean_weights(spans: Floats, edges: Floats) -> Floats:
    """[T, censuses]: each census's part in the mean, between edges, of the line through all their spans."""
    corners = spans.ravel()
    knots = np.union1d(edges, corners[(corners > edges[0]) & (corners < edges[-1])])
    middles = (knots[:-1] + knots[1:]) / 2
    place = np.interp(middles, corners, np.arange(len(corners)) // 2)
    before = place.astype(np.int64)
    period = np.searchsorted(edges, middles) - 1
    length = np.diff(knots) / np.diff(edges)[period]
    weights = np.zeros((len(edges) - 1, len(spans) + 1))
    np.add.at(weights, (period, before), length * (1 - (place - before)))
    np.add.at(weights, (period, before + 1), length * (place - before))
    return weights[:, :-1]


def population_at_risk(
    population: Table | Floats,
    n_regions: int,
    calendar: Calendar,
    first: int,
    last: int,
    *,
    streams: frozenset[str] | None = None,
    by: tuple[str, ...] = (),
    holding: Holding | None = None,
) -> dict[Stratum, Floats]:
    """The mean population [T, R] of each period from `first` to `last`, for each stratum of the labels `by`.

    As in SaTScan, a region's population runs linearly between its censuses and is flat outside them, and
    a stratum with no row in one of the region's censuses had nobody then.
    """
    if not isinstance(population, Table):
        if by:
            raise InputError(f"adjusting for {by[0]!r} needs a population file with that column")
        return {(): np.tile(np.asarray(population, dtype=np.float64), (last - first + 1, 1))}
    table = population
    for name in by:
        if name not in table.labels:
            raise table.error(f"the population has no column {name!r}")
    rows = table.rows_of(streams)
    if not rows.any():
        raise table.error("the population has no rows")
    combinations, group = table.groups
    keys = [tuple(labels[name] for name in by) for labels in combinations]
    strata = sorted({keys[i] for i in np.unique(group[rows])})
    position = {key: i for i, key in enumerate(strata)}
    stratum = np.array([position.get(key, -1) for key in keys])[group[rows]]
    censuses, census = _spans(table.time[rows], calendar, holding or holding_shown(table, calendar))
    people = np.zeros((len(strata), len(censuses), n_regions))
    np.add.at(people, (stratum, census, table.region[rows]), table.value[rows])
    counted = np.zeros((n_regions, len(censuses)), dtype=np.bool_)
    counted[table.region[rows], census] = True

    edges = _days(calendar, _starts(calendar, first, last))
    result = np.zeros((len(strata), len(edges) - 1, n_regions))
    patterns, pattern = np.unique(counted, axis=0, return_inverse=True)
    for i, dates in enumerate(patterns):
        if dates.any():
            regions = pattern.ravel() == i
            result[:, :, regions] = _mean_weights(censuses[dates], edges) @ people[:, dates][:, :, regions]
    return dict(zip(strata, result, strict=True))


def standardise(
    cases: Mapping[Stratum, Ints], exposure: Mapping[Stratum, Floats], *, rate_from: slice = slice(None)
) -> Floats:
    """[T, R]: indirect standardisation, at each stratum's rate in the periods `rate_from`."""
    if not exposure:
        raise InputError("there is no population at risk")
    expected = np.zeros(next(iter(exposure.values())).shape)
    for stratum in sorted(cases):
        if not cases[stratum].any():
            continue
        at_risk = _at_risk(stratum, exposure)
        if not at_risk.any():
            who = (
                f"the stratum {', '.join(value or '(blank)' for value in stratum)}" if stratum else "the map"
            )
            raise InputError(f"{who} has cases but no population")
        if (total := at_risk[rate_from].sum()) > 0:
            expected += at_risk * (cases[stratum][rate_from].sum() / total)
    return expected


def _at_risk(stratum: Stratum, exposure: Mapping[Stratum, Floats]) -> Floats:
    """A case whose covariate is blank could be of anyone who fits the rest."""
    if stratum in exposure:
        return exposure[stratum]
    fitting = [
        people
        for key, people in exposure.items()
        if all(own in ("", other) for own, other in zip(stratum, key, strict=True))
    ]
    return np.asarray(np.sum(fitting, axis=0))


def _rows_within(table: Table, edges: Ints, streams: frozenset[str] | None) -> tuple[Bools, Ints]:
    """Which rows lie in the periods between these edges, and the period of each of those."""
    rows = table.rows_of(streams) & (table.time >= edges[0]) & (table.time < edges[-1])
    return rows, np.searchsorted(edges, table.time[rows], side="right") - 1


def given_expectation(
    table: Table,
    n_regions: int,
    calendar: Calendar,
    first: int,
    last: int,
    *,
    streams: frozenset[str] | None = None,
) -> tuple[Floats, Floats | None]:
    """The mean [T, R] of each period from `first` to `last` and, if the table has phi, variance over mean.

    Rows of one region and period add up, as independent counts do. A region with no row expects nothing.
    """
    edges = _starts(calendar, first, last)
    rows, period = _rows_within(table, edges, streams)
    covered = np.bincount(period, minlength=len(edges) - 1) > 0
    if not covered.all():
        raise table.error(
            f"no expected counts for the period {calendar.label(first + int(covered.argmin()))}"
        )

    def summed(values: Floats) -> Floats:
        total = np.zeros((len(covered), n_regions))
        np.add.at(total, (period, table.region[rows]), values)
        return total

    mean = summed(table.value[rows])
    if table.phi is None:
        return mean, None
    extra = summed(np.nan_to_num(table.value[rows] ** 2 / table.phi[rows]))
    return mean, 1 + np.divide(extra, mean, out=np.zeros_like(mean), where=mean > 0)


def controls_of(
    table: Table,
    n_regions: int,
    calendar: Calendar,
    first: int,
    last: int,
    *,
    streams: frozenset[str] | None = None,
) -> Floats:
    """[T, R]. Beyond the file's dates everyone at risk would seem to be a case, so that is an error."""
    edges = _starts(calendar, first, last)
    if not table.is_complete and (table.time.min() >= edges[1] or table.time.max() < edges[-2]):
        lacking = calendar.label(first if table.time.min() >= edges[1] else last)
        raise table.error(
            f"its dates do not reach the period {lacking}; if that had no controls, add a row with 0"
        )
    rows, period = _rows_within(table, edges, streams)
    controls = np.zeros((len(edges) - 1, n_regions))
    np.add.at(controls, (period, table.region[rows]), table.value[rows])
    return controls
