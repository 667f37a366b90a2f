"""SaTScan's table of clusters (.col.txt) and of their locations (.gis.txt), with its columns and its relative risk."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from datetime import date
from pathlib import Path, PureWindowsPath

import numpy as np

from streamscan.analysis.one_scan import Analysis
from streamscan.analysis.satscan.job import SatscanJob
from streamscan.engine.clusters.search import Found
from streamscan.readers.files.results import write_file
from streamscan.readers.files.satscan.parameters import Parameters
from streamscan.scan.baselines.denominators import period_days, population_at_risk

Row = dict[str, str]

_WIDTH = 20
_GUMBEL_RANKS = 10
"""By default, SaTScan takes the Gumbel p-value for a cluster that ranks higher than this."""
_DAYS_BETWEEN_ANALYSES = {0: None, 1: 1.0, 2: 7.0, 3: 365.25 / 12, 4: 365.25 / 4, 5: 365.25}
_CLUSTER_NAMES = ("OBSERVED", "EXPECTED", "ODE", "REL_RISK", "POPULATION")
_ENDINGS = ("OBS", "EXP", "ODE", "RR", "POP")


def table_paths(parameters: Parameters) -> list[Path]:
    """Where ResultsFile says, or in the working directory if that folder cannot be written."""
    named = parameters.text("ResultsFile").strip('"') or parameters.path.name
    folder = (parameters.path.parent / named.replace("\\", "/")).parent
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        folder = Path()
    return [folder / f"{PureWindowsPath(named).stem}.{table}.txt" for table in ("col", "gis")]


def write_tables(job: SatscanJob, analysis: Analysis) -> list[Path]:
    tables, paths = _Tables(job, analysis), table_paths(job.parameters)
    listed = analysis.result.outcome.judgement.found[: len(analysis.record.clusters)]
    reported = list(enumerate((found for found in listed if found.cluster.p_value != 1), 1))
    clusters = [tables.of_cluster(number, found) for number, found in reported]
    locations = [row for number, found in reported for row in tables.of_locations(number, found)]
    if job.parameters.is_on("PrintAsciiColumnHeaders") and listed:
        clusters.insert(0, {name: name for name in tables.of_cluster(1, listed[0])})
        locations.insert(0, {name: name for name in next(tables.of_locations(1, listed[0]))})
    for path, rows in zip(paths, (clusters, locations), strict=True):
        lines = (" ".join(cell.ljust(_WIDTH) for cell in row.values()).rstrip() + "\n" for row in rows)
        write_file(path, "".join(lines).encode())
    return paths


def _figure(value: float, decimals: int = 2) -> str:
    """A small number keeps two significant digits."""
    if 0 < abs(value) < 1:
        decimals = min(max(decimals, 1 - math.floor(math.log10(abs(value)))), 17)
    return "infinity" if value == math.inf else f"{value:.{decimals}f}"


def _day(label: str) -> str:
    day = date.fromisoformat(label)
    return f"{day.year}/{day.month}/{day.day}"


class _Tables:
    """Works out the rows of one analysis."""

    def __init__(self, job: SatscanJob, analysis: Analysis) -> None:
        self._job, self._monitor = job, analysis.result.job.inputs.monitor
        self._data, self._null = analysis.result.job.study().input, analysis.result.outcome.judgement.null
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
        row |= {"START_DATE": _day(cluster.start), "END_DATE": _day(cluster.end)}
        row["NUMBER_LOC"] = str(len(cluster.regions))
        if self._monitor.settings.kind.has_baseline:
            row["LLR"] = f"{cluster.score / zones.weight_of(form):.6f}"
        if "LLR" not in row or zones.shape == "elliptic":
            row["TEST_STAT"] = f"{cluster.score:.6f}"
        counts = self._counts(found, np.s_[:])
        return (
            row | self._chances(found) | dict(zip(_CLUSTER_NAMES, counts, strict=False)) | {"GINI_CLUST": "F"}
        )

    def of_locations(self, number: int, found: Found) -> Iterator[Row]:
        shared = {"CLUSTER": str(number)} | self._chances(found)
        shared |= {
            f"CLU_{name}": each for name, each in zip(_ENDINGS, self._counts(found, np.s_[:]), strict=False)
        }
        for place, region in enumerate(found.zone.regions):
            counts = self._counts(found, np.s_[place : place + 1])
            own = {f"LOC_{name}": each for name, each in zip(_ENDINGS, counts, strict=False)}
            own |= self._place(region, ("LOC_LAT", "LOC_LONG"), ("LOC_X", "LOC_Y"))
            yield {"LOC_ID": self._monitor.regions.ids[region]} | shared | own | {"GINI_CLUST": "F"}

    def _place(self, region: int, in_degrees: tuple[str, str], on_a_plane: tuple[str, str]) -> Row:
        regions = self._monitor.regions
        if "CoordinatesFile" not in self._job.inputs.files:
            return {}
        names, form = (in_degrees, ".6f") if regions.geographic else (on_a_plane, ".15g")
        return {
            name: format(value, form) for name, value in zip(names, regions.coordinates[region], strict=True)
        }

    def _radius(self, outlook: int, found: Found) -> float:
        """On a globe, along its surface."""
        neighbourhoods, settings = self._monitor.zones.listings.neighbourhoods, self._monitor.settings
        assert neighbourhoods is not None
        radius = math.sqrt(neighbourhoods.squared_radius(outlook, found.zone.regions))
        if not self._monitor.regions.geographic or settings.distance == "network":
            return radius
        return 2 * settings.earth_radius * math.asin(min(radius / (2 * settings.earth_radius), 1))

    def _chances(self, found: Found) -> Row:
        """The p-value that PValueReportType asks for. All replicates are drawn, so there is no early end."""
        parameters, null, score = self._job.parameters, self._null, found.cluster.score
        if null is None:
            return {}
        kind, p_value = parameters.whole("PValueReportType", 0), null.p_by_rank(score)
        row = {"P_VALUE": f"{p_value:.{len(str(len(null.maxima)))}f}"}
        if kind == 3 or (kind == 0 and p_value * (len(null.maxima) + 1) < _GUMBEL_RANKS - 0.5):
            p_value = max(null.p_by_gumbel(score), 1e-17)
            row = {"P_VALUE": _figure(p_value, 3)}
        if self._job.plan.kind == "prospective":
            row["RECURR_INT"] = f"{self._days_between_analyses() / p_value:.0f}"
        if kind in (1, 2) and parameters.is_on("ReportGumbel"):
            row["GUMBEL_P"] = _figure(max(null.p_by_gumbel(score), 1e-17))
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
