"""SaTScan's table of clusters (.col.txt) and of their locations (.gis.txt), with its columns and its relative risk."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from datetime import date
from pathlib import Path, PureWindowsPath

import numpy as np

from streamscan.analysis.analysed import Analysis
from streamscan.analysis.satscan.chances import by_gumbel, chance_of
from streamscan.analysis.satscan.job import Report, SatscanJob
from streamscan.base.geography.distances import points_in_space
from streamscan.engine.clusters.search import Found
from streamscan.readers.files.results import write_file
from streamscan.readers.files.satscan.dates import GENERIC, GENERIC_ZERO
from streamscan.readers.files.satscan.paths import moved_with
from streamscan.scan.baselines.denominators import period_days, population_at_risk

Row = dict[str, str]

_WIDTH = 20
_DAYS_BETWEEN_ANALYSES = {0: None, 1: 1.0, 2: 7.0, 3: 365.25 / 12, 4: 365.25 / 4, 5: 365.25}
_CLUSTER_NAMES = ("OBSERVED", "EXPECTED", "ODE", "REL_RISK", "POPULATION")
_ENDINGS = ("OBS", "EXP", "ODE", "RR", "POP")


def table_paths(job: SatscanJob) -> list[Path]:
    """Where ResultsFile says, or in the working directory if that folder cannot be written."""
    parameters = job.parameters
    named = parameters.text("ResultsFile").strip('"') or parameters.path.name
    folder = (parameters.path.parent / named.replace("\\", "/")).parent
    if not folder.is_dir():
        cases = PureWindowsPath(parameters.text("CaseFile").strip('"'))
        folder = moved_with(PureWindowsPath(named).parent, cases, job.inputs.files["CaseFile"].path) or folder
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        folder = Path()
    return [folder / f"{PureWindowsPath(named).stem}.{table}.txt" for table in ("col", "gis")]


def write_tables(job: SatscanJob, report: Report) -> list[Path]:
    """As in SaTScan, the strongest cluster is there even if its p-value is 1."""
    tables, paths = _Tables(job, report.analysis), table_paths(job)
    clusters, locations = list[Row](), list[Row]()
    for found, is_gini in zip(report.found, report.are_gini, strict=True):
        if not clusters or found.cluster.p_value != 1:
            number, ending = len(clusters) + 1, {"GINI_CLUST": "T" if is_gini else "F"}
            clusters.append(tables.of_cluster(number, found) | ending)
            locations += [row | ending for row in tables.of_locations(number, found)]
    if job.parameters.is_on("PrintAsciiColumnHeaders") and clusters:
        clusters.insert(0, {name: name for name in clusters[0]})
        locations.insert(0, {name: name for name in locations[0]})
    for path, rows in zip(paths, (clusters, locations), strict=True):
        lines = (" ".join(cell.ljust(_WIDTH) for cell in row.values()).rstrip() + "\n" for row in rows)
        write_file(path, "".join(lines).encode())
    return paths


def _figure(value: float, digits: int = 2) -> str:
    """So many decimals, or below 1 so many significant ones."""
    if 0 < abs(value) < 1:
        digits += math.ceil(-math.log10(abs(value))) - 1
    return "infinity" if value == math.inf else f"{value:.{digits}f}"


class _Tables:
    """Works out the rows of one analysis."""

    def __init__(self, job: SatscanJob, analysis: Analysis) -> None:
        self._job, self._monitor = job, analysis.result.job.inputs.monitor
        self._data, self._null = analysis.result.job.study().input, analysis.result.outcome.judgement.null
        self._points = points_in_space(self._monitor.regions, self._monitor.settings.earth_radius)
        self._mean_population = np.zeros(0)
        if table := self._monitor.denominators.population:
            span = self._monitor.calendar, job.plan.periods[0], job.plan.periods[-1]
            people = population_at_risk(table, len(job.inputs.regions), *span, holding=job.inputs.holding)
            self._mean_population = np.average(people[()], axis=0, weights=period_days(*span))

    def of_cluster(self, number: int, found: Found) -> Row:
        cluster, zones, outlook = found.cluster, self._monitor.zones, found.zone.outlook
        assert outlook is not None
        centre, form = outlook % zones.region_count, zones.form_of(outlook)
        row = {"CLUSTER": str(number), "LOC_ID": self._monitor.regions.ids[centre]}
        row |= self._place(centre, ("LATITUDE", "LONGITUDE"), ("X", "Y"))
        radius = self._radius(outlook, found)
        if zones.shape == "elliptic":
            angle = math.degrees(form.angle)
            sizes = radius, radius * form.shape, angle - 180 if angle > 90 + 1e-9 else angle, form.shape
            row |= dict(zip(("E_MINOR", "E_MAJOR", "E_ANGLE", "E_SHAPE"), map(_figure, sizes), strict=True))
        else:
            row["RADIUS"] = _figure(radius)
        if "CoordinatesFile" in self._job.inputs.files:
            row["SPAN"] = _figure(self._span(found))
        row |= {"START_DATE": self._day(cluster.start), "END_DATE": self._day(cluster.end)}
        row["NUMBER_LOC"] = str(len(cluster.regions))
        if self._monitor.settings.kind.has_baseline and self._data.keeps != "periods":
            row["LLR"] = f"{cluster.score / zones.weight_of(form):.6f}"
        if "LLR" not in row or zones.shape == "elliptic":
            row["TEST_STAT"] = f"{cluster.score:.6f}"
        counts = self._counts(found, np.s_[:])
        return row | self._chances(found) | dict(zip(_CLUSTER_NAMES, counts, strict=False))

    def of_locations(self, number: int, found: Found) -> Iterator[Row]:
        shared = {"CLUSTER": str(number)} | self._chances(found)
        shared |= {
            f"CLU_{name}": each for name, each in zip(_ENDINGS, self._counts(found, np.s_[:]), strict=False)
        }
        assert found.zone.outlook is not None
        for region in self._monitor.reported_zones.regions_of(found.zone.outlook, len(found.zone.regions)):
            place = found.zone.regions.index(region)
            counts = self._counts(found, np.s_[place : place + 1])
            own = {f"LOC_{name}": each for name, each in zip(_ENDINGS, counts, strict=False)}
            own |= self._place(region, ("LOC_LAT", "LOC_LONG"), ("LOC_X", "LOC_Y"))
            yield {"LOC_ID": self._monitor.regions.ids[region]} | shared | own

    def _day(self, label: str) -> str:
        day = date.fromisoformat(label)
        if self._job.plan.precision == GENERIC:
            return str((day - GENERIC_ZERO).days)
        return f"{day.year}/{day.month}/{day.day}"

    def _place(self, region: int, in_degrees: tuple[str, str], on_a_plane: tuple[str, str]) -> Row:
        regions = self._monitor.regions
        if "CoordinatesFile" not in self._job.inputs.files:
            return {}
        names, form = (in_degrees, ".6f") if regions.geographic else (on_a_plane, ".15g")
        return {
            name: format(value, form) for name, value in zip(names, regions.coordinates[region], strict=True)
        }

    def _radius(self, outlook: int, found: Found) -> float:
        neighbourhoods = self._monitor.zones.listings.neighbourhoods
        assert neighbourhoods is not None
        radius = math.sqrt(neighbourhoods.squared_radius(outlook, found.zone.regions))
        return radius if self._monitor.settings.distance == "network" else self._along_surface(radius)

    def _span(self, found: Found) -> float:
        """The distance between the two locations that are furthest apart."""
        points = self._points[list(found.zone.regions)]
        return self._along_surface(max(np.linalg.norm(points - point, axis=1).max() for point in points))

    def _along_surface(self, straight: float) -> float:
        diameter = 2 * self._monitor.settings.earth_radius
        is_globe = self._monitor.regions.geographic
        return diameter * math.asin(min(straight / diameter, 1)) if is_globe else straight

    def _chances(self, found: Found) -> Row:
        parameters, null, score = self._job.parameters, self._null, found.cluster.score
        is_prospective = self._job.plan.kind == "prospective"
        if null is None:
            return dict.fromkeys(("P_VALUE", "RECURR_INT") if is_prospective else ("P_VALUE",), "n/a")
        p_value, is_by_rank = chance_of(parameters, null, score)
        row = {"P_VALUE": _figure(p_value, len(str(len(null.maxima))) if is_by_rank else 2)}
        if is_prospective:
            row["RECURR_INT"] = f"{self._days_between_analyses() / p_value:.0f}"
        if parameters.whole("PValueReportType", 0) in (1, 2) and parameters.is_on("ReportGumbel"):
            row["GBL_PVALUE"] = _figure(by_gumbel(null, score))
        return row

    def _days_between_analyses(self) -> float:
        parameters = self._job.parameters
        if days := parameters.choice("ProspectiveFrequencyType", 0, _DAYS_BETWEEN_ANALYSES, "0 to 5"):
            return days * parameters.whole("ProspectiveFrequency", 1, least=1)
        return self._monitor.calendar.days * self._monitor.settings.aggregate

    def _counts(self, found: Found, places: slice) -> list[str]:
        """Of some of a cluster's regions, in the order of `_CLUSTER_NAMES`. SaTScan has none for several data sets."""
        data, zone, kind = self._data, found.zone, self._monitor.settings.kind
        if len(data.observed) > 1:
            return []
        assert zone.expected_by_region is not None
        periods, regions = zone.periods(data.observed.shape[1]), list(zone.regions[places])
        cases, expected = (
            int(data.observed[0, periods][:, regions].sum()),
            zone.expected_by_region[places].sum(),
        )
        ratio = cases / expected if expected else 0.0
        figures = [str(cases), _figure(expected), _figure(ratio)]
        if not kind.has_baseline:
            return figures
        assert data.expected is not None
        total = int(data.observed[0, periods if data.keeps == "periods" else np.s_[:]].sum())
        risk = ratio * (total - expected) / (total - cases) if cases < total else math.inf
        people = (
            data.expected[0, periods][:, regions]
            if kind.expects == "trials"
            else self._mean_population[regions]
        )
        return [*figures, _figure(risk), _figure(people.sum())]
