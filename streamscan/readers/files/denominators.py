"""Files of populations, of expected counts and of controls."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path

import numpy as np

from streamscan.base.errors import InputError
from streamscan.base.geography.matching import RegionMatcher
from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.satscan import sheets
from streamscan.readers.files.tables.moments import DATED, date_order, moments, when_cells
from streamscan.readers.files.tables.numbers import amounts
from streamscan.readers.files.tables.opening import read_sheet
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import Notes, Source, some, suffix
from streamscan.readers.messages.dates import span_in_days
from streamscan.readers.messages.values import category, field_key
from streamscan.scan.baselines.denominators import Table


def read_population(
    path: Source,
    regions: Regions,
    calendar: Calendar,
    *,
    covariates: Sequence[str] = (),
    options: ReadOptions | None = None,
    notes: list[str] | None = None,
) -> Table:
    """A year alone means 1 July, and a month its 15th. Without dates the population is constant."""
    return _read(path, "population", regions, calendar, covariates, options, notes)


def read_expected(
    path: Source,
    regions: Regions,
    calendar: Calendar,
    *,
    covariates: Sequence[str] = (),
    options: ReadOptions | None = None,
    notes: list[str] | None = None,
) -> Table:
    return _read(path, "expected", regions, calendar, covariates, options, notes)


def read_controls(
    path: Source,
    regions: Regions,
    calendar: Calendar,
    *,
    covariates: Sequence[str] = (),
    options: ReadOptions | None = None,
    notes: list[str] | None = None,
) -> Table:
    """It has the layout of a file of cases with counts."""
    options, notes = options or ReadOptions(), Notes() if notes is None else notes
    if suffix(path) in (".ctl", ".cas"):
        sheet = sheets.case_sheet(path, (), options.model_copy(update={"format": "satscan"}), notes)
    else:
        sheet = read_sheet(path, [("region",), ("controls", "count")], options, notes)
    role = "count" if sheet.find("controls") is None else "controls"
    return denominators(sheet, role, RegionMatcher(regions), regions, calendar, ())


def _read(
    path: Source,
    role: str,
    regions: Regions,
    calendar: Calendar,
    covariates: Sequence[str],
    options: ReadOptions | None,
    notes: list[str] | None,
) -> Table:
    options, notes = options or ReadOptions(), Notes() if notes is None else notes
    if suffix(path) == ".ctl":
        raise InputError("holds controls, who are only a part of those at risk: give it as controls", path)
    if suffix(path) == ".cas":
        sheet = sheets.case_sheet(path, (), options.model_copy(update={"format": "flexscan"}), notes)
    elif suffix(path) == ".pop":
        sheet = sheets.population_sheet(path, covariates, options, notes)
    else:
        needs = [("region",), (role,), *([DATED] if role == "expected" else [])]
        sheet = read_sheet(path, needs, options, notes)
    if sheet.header_line is None:  # The peers' files do not say which of the two they hold.
        sheet.header[2] = role
    return denominators(sheet, role, RegionMatcher(regions), regions, calendar, covariates)


def denominators(
    sheet: Sheet,
    role: str,
    matcher: RegionMatcher,
    regions: Regions,
    calendar: Calendar,
    covariates: Sequence[str],
) -> Table:
    places = sheet.texts(sheet.region_column(matcher))
    matched = {text: matcher.match(text) for text in dict.fromkeys(places)}
    unknown = [repr(text[:40]) for text, region in matched.items() if region is None]
    rows = [row for row, text in enumerate(places) if matched[text]]
    if not rows:
        raise InputError(
            f"none of its regions is on the map: {some(unknown)}" if unknown else "has no rows", sheet.path
        )
    if unknown:
        sheet.note(
            f"{len(places) - len(rows):,} rows were left out, as these are not on the map: {some(unknown)}"
        )
    for note in matcher.notes():
        sheet.note(note)

    def filled(name: str, values: Sequence[float | None]) -> list[float]:
        for row in rows:
            if values[row] is None:
                raise sheet.error(row, f"{name} is blank")
        return [values[row] or 0 for row in rows]

    value = amounts(sheet, sheet.need(role), "whole" if role != "expected" and sheet.header_line else "real")
    phi = sheet.find("phi") if role == "expected" else None
    labels: dict[str, Sequence[str]] = {}
    for name in ("stream", *covariates):
        column = sheet.find(field_key(name))
        if column is not None and any(cells := sheet.values(column)):
            labels[name] = [cells[row] if name == "stream" else category(cells[row]) for row in rows]
    return Table(
        np.array([regions.position[matched[places[row]] or ""] for row in rows], dtype=np.int64),
        np.array(filled("date", _instants(sheet, calendar, midway=role == "population")), dtype=np.int64),
        np.array(filled(role, value), dtype=np.float64),
        phi=None if phi is None else np.array(filled("phi", amounts(sheet, phi, "real"))),
        labels=labels,
        source=Path(sheet.path).name,
    )


def _instants(sheet: Sheet, calendar: Calendar, *, midway: bool) -> list[int | None]:
    if sheet.find(*DATED) is None:
        return [calendar.start_of_day(date.fromisoformat(sheets.UNDATED))] * len(sheet.rows)
    column, cells = when_cells(sheet, calendar.unit)
    order = date_order(sheet, [column], None if sheet.header_line else "mdy")
    known: dict[str, int | None] = {}
    for cell, moment in zip(cells, moments(sheet, column, cells, order), strict=True):
        if cell in known or moment is None:
            continue
        if isinstance(moment, datetime):
            known[cell] = int(moment.replace(tzinfo=moment.tzinfo or calendar.zone).timestamp())
            continue
        if midway and (days := span_in_days(cell)):
            moment = moment.replace(month=7) if days == 365 else moment.replace(day=15)
        known[cell] = calendar.start_of_day(moment)
    return [known.get(cell) for cell in cells]
