"""Turns a nightly SaTScan job into the configuration of a live monitor, and says what will differ."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamscan.analysis.satscan.inputs import NETWORK, Cell, covariate
from streamscan.analysis.satscan.job import SatscanJob
from streamscan.config.template import ending, key_line, opening
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.readers.files.satscan.data_files import DataFile
from streamscan.readers.files.satscan.dates import GENERIC, UNSPECIFIED
from streamscan.readers.files.text import some

_SUFFIXES = {
    "CaseFile": ".cas",
    "CoordinatesFile": ".geo",
    "PopulationFile": ".pop",
    "ControlFile": ".ctl",
    NETWORK: ".nwk",
}
_REASONS = {
    "max_share": "the largest cluster, as a share of the expected cases",
    "max_radius": "and its radius",
    "report_share": "a smaller limit for the clusters that are listed and can alarm",
    "blend_weekdays": "SaTScan's way: a quarter of a weekday falls on each of its neighbours",
    "same_point": "locations at one point enter a cluster together",
    "max_duration": "the longest cluster, in periods",
    "min_duration": "the shortest",
    "aggregate": "periods in a time interval, counted back from the latest",
    "history": "the periods before the longest cluster: together they are the study period",
    "lag": "leaves out this many of the latest periods, for reports that come late",
    "secondary": "SaTScan's rule for the clusters after the strongest",
    "unplaced": "cases that are not on the map count in the totals",
    "calibration": 'by the p-value alone, as in SaTScan; "both" also heeds real variation, and pages less',
    "recurrence": "a cluster pages at a recurrence interval of this many days",
}


@dataclass
class Conversion:
    """A configuration, and the tables that must be written beside it."""

    text: str = ""
    tables: dict[Path, str] = field(default_factory=dict)
    cases: Path = Path()
    """The job's cases, in a file that the other commands read."""
    differences: list[str] = field(default_factory=list)


def convert(
    job: SatscanJob, output: Path, timezone: str, seen_from_output: Callable[[Path], str], *, embedded: bool
) -> Conversion:
    if job.plan.kind != "prospective":
        raise job.parameters.error("AnalysisType", "only a prospective analysis, 4, can become a monitor")
    if job.plan.precision == GENERIC:
        raise job.parameters.error("PrecisionCaseTimes", "a monitor follows the calendar, so it needs dates")
    if "CoordinatesFile" not in job.inputs.files:
        raise job.parameters.error("CoordinatesFile", "a monitor needs coordinates, to draw its alarms")
    conversion, inputs = Conversion(), job.inputs

    def readable(option: str, what: str, rows: Iterable[Sequence[object]]) -> Path:
        """SaTScan's own file if other commands read it as SaTScan does, or else a table made from it."""
        file, is_one_set = (
            inputs.files[option],
            len(inputs.streams) == 1 or option in ("CoordinatesFile", NETWORK),
        )
        if (
            file.path.suffix.lower() == _SUFFIXES[option]
            and is_one_set
            and not (file.is_mapped or _has_gaps(job, option) or _has_odd_rows(file, option))
        ):
            return file.path
        path = output.with_name(f"{output.stem}-{what}.csv")
        conversion.tables[path] = _csv(rows)
        return path

    files = {"file": readable("CoordinatesFile", "regions", _regions(job))}
    if NETWORK in inputs.files:
        files["network"] = readable(NETWORK, "network", _links(job))
    if inputs.population:
        files["population"] = readable(
            "PopulationFile", "population", _counts(job, inputs.population, "population")
        )
    if inputs.controls:
        files["controls"] = readable("ControlFile", "controls", _counts(job, inputs.controls, "controls"))
    conversion.cases = readable("CaseFile", "cases", _counts(job, inputs.cases, "count"))

    monitor = _monitor(job)
    lines = [*opening(timezone, job.plan.unit, embedded=embedded), "", "[regions]"]
    lines += [key_line(key, seen_from_output(path)) for key, path in files.items()]
    lines += ["", "[files]", key_line("coordinates", "latlon" if inputs.regions.geographic else "xy")]
    lines.append(key_line("replace_counts", True, "each night's case file replaces the counts of the last"))
    lines += [
        "",
        "# The analysis of a SaTScan parameter file. docs/satscan.md says what differs.",
        "[[monitor]]",
    ]
    lines += [key_line(key, value, _REASONS.get(key, "")) for key, value in _written(monitor, job).items()]
    conversion.text = "\n".join([*lines, ending(embedded=embedded)])
    conversion.differences = list(_differences(job, monitor))
    return conversion


def _has_gaps(job: SatscanJob, option: str) -> bool:
    """Where a location lacks a date, SaTScan takes nobody, and other commands would draw a line through it."""
    return option == "PopulationFile" and len(job.inputs.population) > len(job.inputs.files[option].rows)


def _has_odd_rows(file: DataFile, option: str) -> bool:
    """Other commands take a line that begins with # for a comment, want as many values in each row, and have no
    study period whose first day could stand for an unspecified one."""
    is_ragged = option != NETWORK and len({len(cells) for _, cells in file.rows}) > 1
    return is_ragged or any(
        cells[0].startswith("#") or UNSPECIFIED in map(str.lower, cells[1:2]) for _, cells in file.rows
    )


def _unplaced(job: SatscanJob) -> list[str]:
    """Departments put the cases without an address at 0, 0. A monitor's map leaves that place out."""
    regions = job.inputs.regions
    at_zero = (
        region for region, point in zip(regions.ids, regions.coordinates, strict=True) if not point.any()
    )
    return list(at_zero) if regions.geographic else []


def _monitor(job: SatscanJob) -> MonitorSettings:
    settings = job.monitor("any")
    counts_unplaced = bool(_unplaced(job)) and (settings.adjustable or not settings.kind.has_baseline)
    history = max(len(job.plan.periods) - settings.max_duration, 1)
    return job.monitor(job.parameters.path.stem[:100] or "satscan", history=history, unplaced=counts_unplaced)


def _written(monitor: MonitorSettings, job: SatscanJob) -> dict[str, Any]:
    given = monitor.model_dump(mode="json", exclude_defaults=True)
    recurrence = round(job.plan.calendar.days / monitor.alpha(job.plan.calendar))
    always = {
        "max_duration": monitor.max_duration,
        "history": monitor.history,
        "lag": 0,
        "recurrence": recurrence,
    }
    return {"name": monitor.name} | given | always


def _differences(job: SatscanJob, monitor: MonitorSettings) -> Iterator[str]:
    plan, inputs, unit = job.plan, job.inputs, job.plan.unit
    yield f"The study period moves: each scan takes the last {len(plan.periods):,} {unit}s."
    if not any(cell.day <= plan.first_day for cell in inputs.cases):
        yield "Until it has moved that far, it begins with the first case. Send a count of 0 to begin earlier."
    yield f"It scans once a {unit}, when that has ended and `grace` has passed, and gives no early alarms."
    yield "Each file that you send must give whole counts, which replace earlier ones: see `replace_counts`."
    if monitor.aggregate > 1:
        yield f"It scans every {unit}, in intervals of {monitor.aggregate}. Recurrence intervals allow for that."
    yield "An outbreak pages once, when it reaches `recurrence`. SaTScan lists it anew in each run."
    yield "Clusters that have alarmed are cut out of later study periods, so scores differ after an outbreak."
    yield "A facility or region that seems to have stopped reporting is allowed for, which changes scores."
    if monitor.direction != "high":
        yield "So a region whose cases drop abruptly to under 30% is NO low cluster, even after a few chance zeros."
    yield "The top-level `feed_health = false` takes all counts as they are, as SaTScan does."
    yield "P-values have other random numbers, and go below 1 in (replicates + 1) by a fitted tail."
    if not job.has_secondary_clusters:
        yield "Secondary clusters can raise alarms too."
    if monitor.distance == "network":
        yield "Distances along the network are true shortest paths. SaTScan's can be longer."
    if unplaced := _unplaced(job):
        fate = "count in the totals, and are in no cluster" if monitor.unplaced else "are left out"
        yield f"Cases at 0, 0 ({some(unplaced)}) or not on the map {fate}."
        if inputs.population:
            yield "The population at 0, 0 is left out."
    if inputs.covariates:
        yield f"Each case must bring its covariates, as the fields {', '.join(inputs.covariates)}."
        yield "Values of a covariate that differ only in letter case are one."
    if len(inputs.streams) > 1:
        yield f"Each data set is a stream, which its cases must name: {', '.join(inputs.streams)}."
    live = "For live ones, set `control_streams`."
    if inputs.controls:
        yield f"The controls are read when the service starts, and scans fail past their last date. {live}"
    elif inputs.holding == "daily" and len({cell.day for cell in inputs.population}) > len(plan.periods) / 2:
        yield f"The denominators are read when the service starts, and their last day then holds. {live}"


def _csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def _regions(job: SatscanJob) -> Iterator[Sequence[object]]:
    regions = job.inputs.regions
    yield ("region", "latitude", "longitude") if regions.geographic else ("region", "x", "y")
    yield from (
        (region, *point) for region, point in zip(regions.ids, regions.coordinates.tolist(), strict=True)
    )


def _links(job: SatscanJob) -> Iterator[Sequence[object]]:
    regions = job.inputs.regions
    yield "region", "neighbor", "distance"
    yield from (
        (regions.ids[one], regions.ids[other], length) for one, other, length in regions.network or ()
    )


def _counts(job: SatscanJob, counts: dict[Cell, float], name: str) -> Iterator[Sequence[object]]:
    covariates, has_streams = job.inputs.covariates, len(job.inputs.streams) > 1
    yield ["region", "date", name, *covariates, *(["stream"] if has_streams else [])]
    for cell, count in sorted(counts.items()):
        labels = [covariate(cell, place) for place in range(len(covariates))]
        yield [cell.region, cell.day, count, *labels, *([cell.stream] if has_streams else [])]
