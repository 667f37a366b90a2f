"""One analysis of a file of cases."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamscan.analysis import from_config, remarks
from streamscan.analysis.analysed import NAME, Analysis, analysed
from streamscan.analysis.opening import (
    NO_MAP,
    NoPlaces,
    check_calendar,
    fit_calendar,
    open_for,
    read_into,
)
from streamscan.analysis.remarks import Tell
from streamscan.base.errors import InputError
from streamscan.base.settings import word
from streamscan.config import Config, Site
from streamscan.config.mistakes import validated
from streamscan.engine.monitors.settings import ScanSettings
from streamscan.readers.files import CaseFile
from streamscan.readers.files.text import Source, rereadable, suffix
from streamscan.scan.catalog import STATISTICS, Statistic

_ONLY_HOSPITALS = (
    "`scan` scans where patients live, but the configuration has no map and the cases have no coordinates. "
    "To run the configuration's monitors of hospitals, use `streamscan replay`; to scan homes, add --regions"
)


def open_cases(
    cases: Source, files: Mapping[str, Source | None], top: Mapping[str, Any], monitors: list[Any], tell: Tell
) -> tuple[Site, CaseFile]:
    """`files` are the keys of `[regions]`, and `top` the other keys of a configuration. None leaves one open."""
    given = {name: source for name, source in files.items() if source is not None}
    paths = {"file": NO_MAP} | {name: Path(source) for name, source in given.items()}
    keys = {name: value for name, value in top.items() if value is not None} | {"regions": paths}
    # Until the period is known it is taken as a year, for which no date is too rough.
    trial = (
        keys | {"monitor": monitors}
        if "period" in keys
        else keys | {"period": "year", "monitor": _plain(monitors)}
    )
    cases = rereadable(cases)
    site, file = read_into(
        open_for(validated(Config, trial), cases, tell, given), cases, tell, lasting_ids=False
    )
    fitted = fit_calendar(site.config, file, tell, finds_period="period" not in keys)
    calendar = {"period": fitted.period, "week_start": fitted.week_start}
    return replace(site, config=validated(Config, keys | calendar | {"monitor": monitors})), file


def _plain(monitors: list[Any]) -> list[Any]:
    """What reading needs of them."""
    needed = ("name", "streams", "covariates", "unplaced")
    return [
        {key: each[key] for key in needed if key in each} | {"statistic": "permutation"} for each in monitors
    ]


def scan_file(
    cases: Source,
    files: Mapping[str, Source | None],
    top: Mapping[str, Any],
    settings: Mapping[str, Any],
    at: str | None,
    tell: Tell,
    base: Config | None = None,
) -> Analysis:
    """`settings` are those of the monitor that the user has given. `base` fills in `files` and `top`."""
    monitor = dict(settings)
    has_map = files["file"] is not None or (base is not None and base.regions is not None)
    if not has_map and not {"statistic", "baseline"} & monitor.keys():
        tell("note: with no map, the cases are scanned as points, by the permutation statistic")
        monitor["statistic"] = "permutation"
    if (population := files.get("population")) is not None and suffix(population) == ".ctl":
        tell(f"note: {Path(population).name} holds controls, so those at risk are the cases and the controls")
        files = {**files, "population": None, "controls": population}
        monitor["baseline"] = "controls"
    statistic = STATISTICS.get(str(word(monitor.get("statistic"))), Statistic())
    if files.get("controls") is not None and statistic.has_baseline:
        monitor.setdefault("baseline", "controls")
    if files.get("network") is not None:
        monitor.setdefault("distance", "network")
    scan = validated(ScanSettings, monitor)
    _refuse_unused(files, scan, names_baseline="baseline" in settings)
    keys = top
    if base:
        files, keys = from_config.region_files(base, files, scan), from_config.top_keys(base, top)
    try:
        site, file = open_cases(cases, files, keys, [{"name": NAME, **monitor}], tell)
    except NoPlaces:
        if base is None:
            raise
        raise InputError(_ONLY_HOSPITALS) from None
    config, engine = site.config, site.engine()
    if base and not (top.get("period") or top.get("week_start")):
        check_calendar(config, file, tell)
    strays = {} if at else remarks.strays_among(file.cases, config.calendar)
    engine.add([case for i, case in enumerate(file.cases) if i not in strays] if strays else file.cases)
    for remark in (*strays.values(), *remarks.of_counts(engine, cases)):
        tell(remark)

    period = _period(config, at, engine.tallies.last_period)
    for remark in remarks.of_spikes(engine, period):
        tell(remark)
    return analysed(engine, period, config.threads, cases, tell)


def _refuse_unused(files: Mapping[str, Source | None], monitor: ScanSettings, names_baseline: bool) -> None:
    if files.get("network") is not None and monitor.distance != "network":
        raise InputError("--network would go unused: leave out --distance")
    if files.get("controls") is not None and (monitor.baseline != "controls" or monitor.control_streams):
        raise InputError(
            "--controls would go unused: it is for --baseline controls, without --control-streams"
        )
    for name, baseline in (("expected", "given"), ("population", "population")):
        is_unused = files.get(name) is not None and monitor.baseline != baseline
        if is_unused and monitor.baseline == "controls":
            raise InputError(f"--{name} would go unused, as the controls say who was at risk")
        if is_unused and monitor.kind.has_baseline and not names_baseline:
            raise InputError(f"--{name} would go unused: add --baseline {baseline}")


def _period(config: Config, at: str | None, last: int | None) -> int:
    if at is None:
        return config.calendar.period_at(time.time()) if last is None else last
    try:
        whole = f"{at}-01-01" if len(at) == 4 else f"{at}-01" if len(at) == 7 else at.replace("/", "-")
        period = config.calendar.period_of(whole)
    except (ValueError, OverflowError):
        raise InputError(
            f"--at: {at!r} is not a date such as 2020-06-17, or a time such as 2020-06-17T14:00"
        ) from None
    if last is not None and period - last > config.limits.periods:
        raise InputError(f"--at: {at} is more than {config.limits.periods:,} periods after the last case")
    return period
