"""The map, the cases and the denominators of a parameter file, read by SaTScan's rules.

Those are stricter than for other files: an id must match letter for letter, and nothing is guessed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from streamscan.analysis.satscan.translation import Translation
from streamscan.base.geography.regions import Regions
from streamscan.base.words import counted
from streamscan.engine.monitors.monitor import Denominators
from streamscan.readers.files.maps.geojson import MOST_REGIONS, too_many
from streamscan.readers.files.maps.network import links_of
from streamscan.readers.files.satscan.data_files import DataFile, data_file
from streamscan.readers.files.satscan.dates import (
    DAY,
    GENERIC,
    NO_TIME,
    UNSPECIFIED,
    YEAR,
    Span,
    generic_span,
    span_of,
)
from streamscan.readers.files.satscan.parameters import Parameters
from streamscan.readers.files.text import WARNING, some
from streamscan.scan.baselines.denominators import Holding, Table

NETWORK = "LocationsNetworkFilename"


class Cell(NamedTuple):
    """What a count of cases, controls or people is of."""

    stream: str
    region: str
    day: date
    covariates: tuple[str, ...]


@dataclass
class JobInputs:
    """All data of one analysis. Each data set is a stream, and the only one has no name."""

    regions: Regions
    streams: list[str]
    cases: dict[Cell, float] = field(default_factory=dict)
    controls: dict[Cell, float] = field(default_factory=dict)
    population: dict[Cell, float] = field(default_factory=dict)
    holding: Holding | None = None
    files: dict[str, DataFile] = field(default_factory=dict)
    """By the names of their options."""

    @property
    def covariates(self) -> list[str]:
        most = max(map(len, {cell.covariates for cell in (*self.cases, *self.population)}), default=0)
        return [f"covariate{number}" for number in range(1, most + 1)]

    def denominators(self, plan: Translation) -> Denominators:
        baseline, names = plan.settings.get("baseline"), self.covariates
        if baseline is None:
            return Denominators()
        counts = self.population if baseline == "population" else self.controls
        starts = {day: plan.calendar.start_of_day(day) for day in {cell.day for cell in counts}}
        labels = {name: [covariate(cell, i) for cell in counts] for i, name in enumerate(names)}
        if len(self.streams) > 1:
            labels["stream"] = [cell.stream for cell in counts]
        table = Table(
            np.array([self.regions.position[cell.region] for cell in counts], np.int64),
            np.array([starts[cell.day] for cell in counts], np.int64),
            np.array(list(counts.values()), np.float64),
            labels=dict(labels),
            is_complete=True,
        )
        return Denominators(**{baseline: table})


def covariate(cell: Cell, place: int) -> str:
    """One data set may have fewer covariates than another."""
    return cell.covariates[place] if place < len(cell.covariates) else "-"


def read_inputs(parameters: Parameters, plan: Translation) -> JobInputs:
    reader, endings = _Reader(parameters, plan), parameters.data_sets()
    names = [parameters.text(f"DataSet{ending or 1}-Name") for ending in endings]
    if not all(names) or len(set(names)) < len(names):
        names = [ending or "1" for ending in endings]
    inputs = JobInputs(reader.regions, names if len(endings) > 1 else [""], files=reader.files)
    for ending, stream in zip(endings, inputs.streams, strict=True):
        covariates = None
        if plan.settings.get("baseline") == "population":
            inputs.population |= (people := reader.population(f"PopulationFile{ending}", stream))
            covariates = len(next(iter(people)).covariates)
        if plan.settings.get("baseline") == "controls":
            inputs.controls |= reader.counts(f"ControlFile{ending}", stream, covariates)
            inputs.controls.setdefault(Cell(stream, reader.regions.ids[0], plan.first_day, ()), 0)
        inputs.cases |= (cases := reader.counts(f"CaseFile{ending}", stream, covariates))
        if not cases:
            raise parameters.error(f"CaseFile{ending}", "holds no case on the map within the study period")
    if inputs.population:
        inputs.holding = "daily" if reader.census_precisions == {DAY} else "census"
    return inputs


def _count(file: DataFile, line: int, text: str) -> int:
    if (count := file.number(line, text, "count")) % 1 or count >= 2**31:
        raise file.error(line, f"the count {text[:40]!r} must be a whole number under two billion")
    return int(count)


class _Reader:
    """Reads the files of one analysis against its map and study period."""

    def __init__(self, parameters: Parameters, plan: Translation) -> None:
        self._parameters, self._plan = parameters, plan
        self.files: dict[str, DataFile] = {}
        self.census_precisions: set[int] = set()
        self._spans: dict[str, Span] = {}
        choices = {0: True, 1: False}
        self._strict_places = parameters.choice("GeographicalCoordinatesCheckType", 0, choices, "0 and 1")
        self._strict_dates = parameters.choice("StudyPeriodCheckType", 0, choices, "0 and 1")
        self.regions = self._map()

    def _file(self, name: str) -> DataFile:
        self.files[name] = data_file(self._parameters, name)
        return self.files[name]

    def _map(self) -> Regions:
        if self._plan.settings.get("distance") != "network":
            return self._coordinates()
        file = self._file(NETWORK)
        if self._parameters.text("CoordinatesFile"):
            regions = self._coordinates()
        else:
            ids = sorted({region for _, cells in file.rows for region in cells[:2]})
            regions = Regions.build(ids, np.zeros((len(ids), 2)))
            for line in (line for line, cells in file.rows if len(cells) == 2):
                raise file.error(line, "has no length, and there is no CoordinatesFile to measure one")
        links = links_of(
            file.rows, regions, lambda text: text if text in regions.position else None, file.path
        )
        if absent := set(regions.ids) - {region for _, cells in file.rows for region in cells[:2]}:
            self._parameters.notes.append(f"{file.path.name} leaves these as islands: {some(sorted(absent))}")
        return replace(regions, network=links)

    def _coordinates(self) -> Regions:
        geographic = self._parameters.choice("CoordinatesType", 1, {0: False, 1: True}, "0 and 1")
        file, points = self._file("CoordinatesFile"), dict[str, list[float]]()
        names = ["location", "latitude", "longitude"] if geographic else ["location", "x", "y"]
        for line, cells in file.rows:
            file.check_width(line, cells, names)
            point = [file.number(line, cell, "coordinate", least=-1e15) for cell in cells[1:]]
            if geographic and (abs(point[0]) > 90 or abs(point[1]) > 180):
                raise file.error(line, "is no latitude and longitude; for x and y, set CoordinatesType=0")
            if points.setdefault(cells[0], point) != point:
                raise file.error(line, f"gives the location {cells[0][:40]!r} a second pair of coordinates")
        if not points:
            raise self._parameters.error("CoordinatesFile", "is empty")
        if len(points) > MOST_REGIONS:
            raise too_many(len(points), file.path)
        return Regions.build(list(points), list(points.values()), geographic=geographic)

    def _span(self, file: DataFile, line: int, text: str) -> Span:
        if text not in self._spans:
            is_generic = self._plan.precision == GENERIC
            try:
                self._spans[text] = generic_span(text) if is_generic else span_of(text, self._plan.last_day)
            except ValueError:
                form = (
                    "whole number, as generic times are"
                    if is_generic
                    else "date such as 2024/12/31 or 12/31/2024"
                )
                raise file.error(line, f"{text[:40]!r} is no {form}") from None
        return self._spans[text]

    def _on_the_map(self, file: DataFile) -> Iterator[tuple[int, list[str]]]:
        unknown = [(line, cells[0]) for line, cells in file.rows if cells[0] not in self.regions.position]
        if unknown and self._strict_places:
            line, region = unknown[0]
            cause = "has no coordinates; GeographicalCoordinatesCheckType=1 leaves such rows out"
            raise file.error(line, f"the location {region[:40]!r} {cause}")
        if unknown:
            named = some(dict.fromkeys(repr(region[:40]) for _, region in unknown))
            rows = counted(len(unknown), "row")
            self._parameters.notes.append(
                f"{WARNING}{file.path.name}: left out {rows} without coordinates: {named}"
            )
        return (row for row in file.rows if row[1][0] in self.regions.position)

    def counts(self, name: str, stream: str, covariates: int | None) -> dict[Cell, float]:
        """Of cases or controls. `covariates` is their number, if the population has settled it."""
        file, plan, counts, outside = self._file(name), self._plan, dict[Cell, float](), 0
        numbers, days = dict[str, int](), {"": plan.last_day} if plan.precision == NO_TIME else {}
        names = ["location", "count"] + (["date"] if plan.precision != NO_TIME else [])
        if covariates is None:
            covariates = max(len(file.rows[0][1]) - len(names), 0) if file.rows else 0
        uses_covariates, all_names = (
            plan.settings.get("baseline") != "controls",
            names + ["covariate"] * covariates,
        )
        for line, cells in self._on_the_map(file):
            if cells[1:2] == ["0"]:
                continue
            if len(cells) != len(all_names):
                file.check_width(line, cells, all_names)
            if (count := numbers.get(cells[1])) is None:
                count = numbers[cells[1]] = _count(file, line, cells[1])
            text = "" if plan.precision == NO_TIME else cells[2]
            if (day := days.get(text)) is None:
                day = days[text] = self._day(file, line, text)
            if plan.first_day <= day <= plan.last_day:
                cell = Cell(stream, cells[0], day, tuple(cells[len(names) :]) if uses_covariates else ())
                counts[cell] = counts.get(cell, 0) + count
            elif self._strict_dates:
                raise file.error(
                    line, f"{cells[2]} is outside the study period; StudyPeriodCheckType=1 allows that"
                )
            else:
                outside += count
        if outside:
            self._parameters.notes.append(f"{file.path.name}: {outside:,} are dated outside the study period")
        if covariates and not uses_covariates:
            self._parameters.notes.append(f"{file.path.name}: the Bernoulli model takes no covariates")
        return {cell: count for cell, count in counts.items() if count}

    def _day(self, file: DataFile, line: int, text: str) -> date:
        if (span := self._span(file, line, text)).precision < min(self._plan.precision, DAY):
            raise file.error(line, f"the date {text} is less precise than PrecisionCaseTimes says")
        return span.middle

    def population(self, name: str, stream: str) -> dict[Cell, float]:
        """A location that has no row for one of the file's dates had nobody then."""
        file, people = self._file(name), dict[Cell, float]()
        covariates = max(len(file.rows[0][1]) - 3, 0) if file.rows else 0
        for line, cells in self._on_the_map(file):
            file.check_width(line, cells, ["location", "date", "population"] + ["covariate"] * covariates)
            if cells[1].lower() == UNSPECIFIED:
                day, precision = self._plan.first_day, YEAR
            else:
                span = self._span(file, line, cells[1])
                day, precision = span.middle, YEAR if self._plan.precision == GENERIC else span.precision
            self.census_precisions.add(precision)
            if DAY in self.census_precisions and len(self.census_precisions) > 1:
                raise file.error(line, "streamscan needs all populations dated to the day, or none")
            cell = Cell(stream, cells[0], day, tuple(cells[3:]))
            people[cell] = people.get(cell, 0) + file.number(line, cells[2], "population")
        if not people:
            raise self._parameters.error(name, "has no row for a location on the map")
        stratum, days = next(iter(people)).covariates, {cell.day for cell in people}
        for region in {cell.region for cell in people}:
            for day in days:
                people.setdefault(Cell(stream, region, day, stratum), 0)
        return people
