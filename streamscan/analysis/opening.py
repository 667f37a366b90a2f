"""Reads the map and the cases, and lets each settle what the user has left open about the other."""

from __future__ import annotations

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from streamscan.analysis import remarks, spacing
from streamscan.analysis.remarks import Tell
from streamscan.base.errors import InputError
from streamscan.base.geography.regions import Regions
from streamscan.config import Config, Site, open_site
from streamscan.readers.files import CaseFile, read_cases, read_regions
from streamscan.readers.files.cases import files_at
from streamscan.readers.files.maps.geojson import MOST_REGIONS
from streamscan.readers.files.message_files import file_format
from streamscan.readers.files.tables.case_parts import NEEDS
from streamscan.readers.files.tables.columns import candidates
from streamscan.readers.files.tables.opening import is_typed, read_sheet
from streamscan.readers.files.tables.places import points_of
from streamscan.readers.files.text import WARNING, Source, read_bytes, some, wide_encoding

NO_MAP = Path("(the cases' own points)")
"""As the file of `[regions]`."""

_SAMPLE_BYTES = 128 << 10


class NoPlaces(InputError):
    """There is no map, and the cases have no coordinates to make one of."""


def open_for(
    config: Config, cases: Source, tell: Tell, in_memory: Mapping[str, Source] | None = None
) -> Site:
    """The site, with those ids of the map that the cases use."""
    files, notes = config.region_files | dict(in_memory or {}), list[str]()
    try:
        if files["file"] is None:
            regions = None
        elif files["file"] == NO_MAP:
            regions = _map_of_points(config, cases)
        else:
            named = _regions_named(config, cases)
            regions = read_regions(
                files["file"], files["adjacency"], options=config.files, notes=notes, in_the_cases=named
            )
        return open_site(config, regions, in_memory, notes)
    finally:
        for remark in remarks.of_notes(notes):
            tell(remark)


def read_into(
    site: Site, path: Source, tell: Tell, lasting_ids: bool = True, into: CaseFile | None = None
) -> tuple[Site, CaseFile]:
    """The cases, and the site with the expected counts or population that FleXScan's case files hold."""
    file = read_cases(
        path, site.parser, now=time.time(), options=site.config.files, lasting_ids=lasting_ids, into=into
    )
    for remark in remarks.of_reading(file, path, site.config.keeps_unplaced):
        tell(remark)
    for remark in remarks.of_waiting_visits(site, file):
        tell(remark)
    for remark in remarks.of_the_whole(file, path):
        tell(remark)
    if table := file.denominators:
        given = site.denominators
        both = replace(given, population=given.population or table, expected=given.expected or table)
        site = replace(site, denominators=both)
    return site, file


def fit_calendar(config: Config, file: CaseFile, tell: Tell, *, finds_period: bool) -> Config:
    """With the period that the dates show, if asked, and with their weeks unless `week_start` is set."""
    days = spacing.usual_days(file.census.days)
    is_telling = spacing.is_telling(file.census.days)
    period = config.period
    if finds_period:
        period = spacing.period_of(days) if is_telling else "day"
        if period != "day":
            tell(f"note: the dates are a {period} apart, so that is the period; --period sets another")
    if period in ("week", "month"):
        _warn_of_strays(file, days, period, tell)
    changes: dict[str, str] = {"period": period}
    weekday = spacing.shared_weekday(days) if period == "week" and is_telling else None
    if weekday and weekday != config.week_start and "week_start" not in config.model_fields_set:
        tell(
            f"note: every date is a {weekday.capitalize()}, so weeks start then; --week-start sets another day"
        )
        changes["week_start"] = weekday
    return Config.model_validate({name: getattr(config, name) for name in config.model_fields_set} | changes)


def check_calendar(config: Config, file: CaseFile, tell: Tell) -> None:
    """For a configuration, which is not changed behind its user's back."""
    days = spacing.usual_days(file.census.days)
    if not spacing.is_telling(file.census.days):
        return
    if config.period in ("week", "month"):
        _warn_of_strays(file, days, config.period, tell)
    weekday, shown = spacing.shared_weekday(days), spacing.period_of(days)
    if config.period == "week" and weekday and weekday != config.week_start:
        tell(
            f'{WARNING}every date is a {weekday.capitalize()}; if weeks start then, set week_start = "{weekday}"'
        )
    elif config.period == "day" and shown != "day":
        tell(f'{WARNING}the dates are a {shown} apart; if each stands for one, set period = "{shown}"')


def _warn_of_strays(file: CaseFile, usual: set[date], period: str, tell: Tell) -> None:
    if strays := sorted(file.census.days.keys() - usual):
        tell(
            f"{WARNING}the dates are a {period} apart, but for {some(map(str, strays), 4)}. "
            f"Such a row counts in the {period} that holds its date: check that it belongs there"
        )


def _regions_named(config: Config, cases: Source) -> set[str]:
    """In the first rows of a table. Whatever is wrong with it is said when it is read."""
    with suppress(InputError):
        path = files_at(cases)[0]
        data = read_bytes(path)
        if file_format(data, path, config.files, config) != "table":
            return set()
        if len(data) > _SAMPLE_BYTES and not is_typed(data) and not wide_encoding(data):
            data = data[: data.rfind(b"\n", 0, _SAMPLE_BYTES)]
        sheet = read_sheet(path, NEEDS[1:], config.files, [], data)
        columns = (
            candidates(sheet.header, "region", config.files)
            or [
                i
                for i in range(len(sheet.header))
                if not any(
                    i in candidates(sheet.header, role, config.files) for role in ("count", "id", "period")
                )
            ][:5]
        )
        return {*sheet.header, *(cell for column in columns for cell in sheet.texts(column))}
    return set()


def _map_of_points(config: Config, cases: Source) -> Regions:
    """Each place is a region, named after the first line that has it. No id or name gives the place away."""
    names: dict[tuple[float, float], str] = {}
    are_degrees, paths = True, files_at(cases)
    for path in paths:
        sheet = None
        with suppress(InputError):
            sheet = read_sheet(path, [("latitude", "y"), ("longitude", "x")], config.files, [])
            sheet.odd = {}
        if sheet is None or (found := points_of(sheet)) is None:
            raise NoPlaces(
                "name the map with --regions, or give each row of a table a latitude and a longitude", path
            )
        are_degrees = found.are_degrees
        for row in np.flatnonzero(np.isfinite(found.points).all(axis=1)).tolist():
            where = f" of {Path(path).name}" if len(paths) > 1 else ""
            names.setdefault(
                tuple(found.points[row].tolist()), f"the place of line {sheet.lines[row]}{where}"
            )
    if not 0 < len(names) <= MOST_REGIONS:
        raise InputError(
            f"has {len(names):,} different places, and a scan of points takes 1 to {MOST_REGIONS:,}", cases
        )
    points = sorted(names)
    ids = [f"point-{number:0{len(str(len(points)))}}" for number in range(1, len(points) + 1)]
    coordinates = np.array(points)[:, ::-1] if are_degrees else points
    return Regions.build(ids, coordinates, geographic=are_degrees, names=[names[point] for point in points])
