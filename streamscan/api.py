"""The public API: the scan of `streamscan scan` from arrays, and the functions for tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from streamscan.analysis.results import Results
from streamscan.analysis.tables import replay_table, scan_table
from streamscan.base.arrays import Floats
from streamscan.base.errors import InputError
from streamscan.base.geography.regions import Regions
from streamscan.cases.case import STREAMS, Case
from streamscan.config.mistakes import cause
from streamscan.engine.clusters.cluster import Cluster
from streamscan.engine.engine import Engine
from streamscan.engine.monitors.monitor import Denominators
from streamscan.engine.settings import EngineSettings
from streamscan.scan.baselines import Table
from streamscan.scan.catalog import STATISTICS, Statistic

__all__ = ["Cluster", "Results", "replay_table", "scan_counts", "scan_table"]


def scan_counts(
    counts: ArrayLike,
    coordinates: ArrayLike,
    *,
    expected: ArrayLike | None = None,
    population: ArrayLike | None = None,
    adjacency: Iterable[tuple[int, int]] | None = None,
    ids: Sequence[str] | None = None,
    geographic: bool = False,
    start: str | date = "1970-01-01",
    period: str = "day",
    threads: int | None = None,
    **settings: Any,
) -> list[Cluster]:
    """The clusters that are alive in the last period, strongest first. They share no region.

    Args:
        counts: Cases [periods, regions], oldest first, or [streams, periods, regions]. Streams are named
            "0", "1" and so on.
        coordinates: [regions, 2]: x and y, or latitude and longitude if `geographic`.
        expected: As `counts`, for the last periods or all. It selects the `given` baseline.
        population: [regions]. It selects the `population` baseline.
        adjacency: Pairs of positions of regions that border, for flexible zones.
        ids: What `Cluster.regions` calls the regions. The default is their positions: "0", "1" and so on.
        start: A date in the first period. It gives the clusters their dates.
        period: "hour", "day", "week", "month" or "year".
        threads: The default is all cores.
        settings: Those of a monitor, such as `statistic`, `zones` and `max_duration`.

    Raises:
        InputError: An array or a setting is wrong, or there are too few periods for the baseline.
    """
    observed = _numbers("counts", counts)
    streams, periods, size = observed.shape
    if (observed % 1).any():
        raise InputError("counts must be whole numbers")
    names = [str(name) for name in (range(size) if ids is None else ids)]
    regions = _regions(names, size, coordinates, geographic, population, adjacency)
    statistic = STATISTICS.get(str(settings.get("statistic")), Statistic())
    if statistic.has_baseline and not (expected is None and population is None):
        settings.setdefault("baseline", "population" if expected is None else "given")
    try:
        shared = EngineSettings.model_validate({"period": period, "monitor": [{**settings, "name": "scan"}]})
        first = shared.calendar.period_of(str(start))
    except ValidationError as invalid:
        error = invalid.errors()[0]
        keys = [f"{step}: " for step in error["loc"] if isinstance(step, str) and step != "monitor"]
        raise InputError("".join(keys) + cause(error, EngineSettings)) from None
    except ValueError:
        raise InputError(f"start: {start!r} is not an ISO date") from None

    times = np.array([shared.calendar.start(first + t) for t in range(periods)])
    table = None
    if expected is not None:
        means = _numbers("expected", expected)
        if means.shape[::2] != (streams, size) or means.shape[1] > periods:
            raise InputError("expected must have the streams and regions of counts, and no more periods")
        stream, at, region = np.indices(means.shape).reshape(3, -1)
        positions, when = np.array(regions.positions(names)), times[-means.shape[1] :]
        table = Table(positions[region], when[at], means.ravel(), labels={"stream": list(map(str, stream))})
    engine = Engine(shared, regions, Denominators(expected=table))
    cases = [Case("", "start", int(times[0]), names[0], count=0)]
    for s, t, r in np.argwhere(observed).tolist():
        stream_of = {STREAMS: (str(s),)} if streams > 1 else None
        cases.append(
            Case("", f"{s}/{t}/{r}", int(times[t]), names[r], count=int(observed[s, t, r]), labels=stream_of)
        )
    engine.add(cases)
    record, _ = engine.analyse("scan", first + periods - 1, threads)
    if record.status != "ok":
        raise InputError(str(record.detail))
    return list(record.clusters)


def _array(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must not hold NaN or infinity")
    return array


def _numbers(name: str, values: ArrayLike) -> Floats:
    """[streams, periods, regions]"""
    array = _array(name, values)
    if not 1 <= array.ndim <= 3 or not array.size or (array < 0).any():
        raise InputError(
            f"{name} must be [periods, regions] or [streams, periods, regions], and not negative"
        )
    return array.reshape((1,) * (3 - array.ndim) + array.shape)


def _regions(
    ids: list[str],
    size: int,
    coordinates: ArrayLike,
    geographic: bool,
    population: ArrayLike | None,
    adjacency: Iterable[tuple[int, int]] | None,
) -> Regions:
    points = _array("coordinates", coordinates)
    people = None if population is None else _array("population", population)
    if len(ids) != size or len(set(ids)) != size:
        raise InputError(f"ids must be {size} different names, one for each column of counts")
    if points.shape != (size, 2):
        raise InputError(f"coordinates must be [{size}, 2], a row for each column of counts")
    if geographic and (abs(points[:, 0]) > 90).any():
        raise InputError("coordinates must be latitude, then longitude")
    if people is not None and (people.shape != (size,) or (people < 0).any()):
        raise InputError(f"population must be {size} numbers, none negative")
    regions = Regions.build(ids, points, geographic=geographic, population=people)
    if adjacency is None:
        return regions
    pairs = [tuple(pair) for pair in adjacency]
    if not all(len(pair) == 2 and all(i in range(size) for i in pair) for pair in pairs):
        raise InputError(f"adjacency must be pairs of positions from 0 to {size - 1}")
    return regions.with_borders((ids[int(i)], ids[int(j)]) for i, j in pairs)
