"""`streamscan scan` and `streamscan replay`, for data frames and paths."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

from streamscan.analysis import remarks
from streamscan.analysis.frames import as_source
from streamscan.analysis.one_scan import open_cases, scan_file
from streamscan.analysis.opening import check_calendar, open_for, read_into
from streamscan.analysis.results import Results
from streamscan.base.errors import InputError
from streamscan.config import load_config
from streamscan.config.mistakes import validated
from streamscan.engine.replay import replay
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.text import WARNING, Source, rereadable

_FILES = ("adjacency", "aliases", "population", "expected", "controls", "network")
_TOP = (
    "period",
    "week_start",
    "timezone",
    "starter_streams",
    "threads",
    "stream",
    "episode_days",
    "count_once",
    "patient_key",
)


def scan_table(cases: Any, regions: Any = None, *, at: str | date | None = None, **settings: Any) -> Results:
    """The clusters in a table of cases, as of one period, strongest first.

    Args:
        cases: A pandas DataFrame, a GeoDataFrame of points, or the path of any file of cases.
        regions: The map: a GeoDataFrame, a DataFrame of coordinates, or a path. Without it, the cases are points.
        at: A date in the period to scan. The default is the last.
        settings: The flags of `streamscan scan`, such as `statistic`, `period` and `cumulative`. `population`,
            `expected`, `controls`, `network`, `adjacency` and `aliases` are
            frames or paths. `column` maps roles to columns, and `where` columns to the values to read.

    Raises:
        InputError: The data or a setting is wrong.

    Example:
        >>> scan_table(visits, counties, max_duration=7).to_frame()
    """
    source, files, top, monitor = _sorted_out(cases, regions, settings)
    notes: list[str] = []
    analysis = scan_file(source, files, top, monitor, None if at is None else str(at), notes.append)
    return _warned(Results(analysis.record.clusters, [analysis.record], analysis.engine.regions, notes))


def replay_table(
    cases: Any, regions: Any = None, *, config: str | PathLike[str] | None = None, **settings: Any
) -> Results:
    """The alarms that the service would have raised, scanning each period of a table in turn.

    Args:
        cases: As for `scan_table`.
        regions: As for `scan_table`. With `config`, it stands in for the map that is named there.
        config: The path of a configuration, whose monitors then scan.
        settings: As for `scan_table`, for one monitor. With `config`, only files and ways to read them.

    Raises:
        InputError: The data or a setting is wrong.

    Example:
        >>> replay_table(visits, config="streamscan.toml").to_frame().query("page")
    """
    source, files, top, monitor = _sorted_out(cases, regions, settings)
    notes: list[str] = []
    if config is None and regions is None:
        raise InputError("replay_table needs a map as regions, or a config")
    if config is None:
        site, file = open_cases(source, files, top, [{"name": "replay"} | monitor], notes.append)
    elif set_there := sorted({*monitor, *top} - {"files", "threads"}):
        raise InputError(f"{set_there[0]} cannot be given beside config: set it in that file")
    else:
        loaded = load_config(Path(config))
        options = loaded.files.model_copy(update=top["files"].model_dump(exclude_unset=True))
        loaded = loaded.model_copy(update={"files": options, "threads": top.get("threads", loaded.threads)})
        given = {name: each for name, each in files.items() if each is not None}
        source = rereadable(source)
        site, file = read_into(open_for(loaded, source, notes.append, given), source, notes.append)
        check_calendar(site.config, file, notes.append)
    site.config.check_routine()
    engine = site.engine()
    records = list(replay(engine, file.cases, site.config.threads))
    notes += [*remarks.strays_among(file.cases, engine.calendar).values(), *remarks.of_counts(engine, source)]
    notes += [f"note: {notice.summary}" for record in records for notice in record.notices]
    if failed := next((record for record in records if record.status == "failed"), None):
        notes.append(f"{WARNING}{failed.monitor} failed on {failed.period}: {failed.detail}")
    alarms = [alarm for record in records for alarm in record.alarms]
    return _warned(Results(alarms, records, site.regions, notes))


def _sorted_out(
    cases: Any, regions: Any, settings: dict[str, Any]
) -> tuple[Source, dict[str, Source | None], dict[str, Any], dict[str, Any]]:
    """The cases, the other files, the top-level settings, and the monitor's."""
    if (source := as_source(cases, "cases")) is None:
        raise InputError("cases must be a path or a data frame")
    files = {"file": as_source(regions, "regions")} | {
        name: as_source(settings.pop(name, None), name) for name in _FILES
    }
    options = {name: settings.pop(name) for name in ReadOptions.model_fields if name in settings}
    for key in ("column", "where"):
        if isinstance(pairs := options.get(key), Mapping):
            options[key] = [f"{name}={each}" for name, given in pairs.items() for each in _listed(given)]
    top = {name: settings.pop(name) for name in _TOP if name in settings}
    return source, files, top | {"files": validated(ReadOptions, options)}, settings


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | set) else [given]


def _warned(results: Results) -> Results:
    for note in results.notes:
        if note.startswith(WARNING):
            warnings.warn(note.removeprefix(WARNING), stacklevel=3)
    return results
