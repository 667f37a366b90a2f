"""A parameter file with its data, and its scan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from streamscan.analysis import remarks
from streamscan.analysis.analysed import NAME, Analysis, analysed
from streamscan.analysis.remarks import Tell, cases_without_population
from streamscan.analysis.satscan.chances import chance_of
from streamscan.analysis.satscan.gini import GiniRule, gini_collections, gini_rule
from streamscan.analysis.satscan.inputs import Cell, JobInputs, covariate, read_inputs
from streamscan.analysis.satscan.lacking import account_for_the_rest, refuse_lacking
from streamscan.analysis.satscan.translation import Translation, plan_of
from streamscan.base.errors import InputError
from streamscan.cases.batch import Cases
from streamscan.cases.case import STREAMS
from streamscan.config.mistakes import validated
from streamscan.engine.alarms.judging import LISTED
from streamscan.engine.clusters.search import Found
from streamscan.engine.engine import Engine
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.engine.settings import EngineSettings
from streamscan.readers.files.satscan.dates import GENERIC, GENERIC_ZERO
from streamscan.readers.files.satscan.parameters import Parameters
from streamscan.readers.files.text import some

_NO_BUDGET = 30 * 86400


@dataclass(frozen=True)
class SatscanJob:
    """A parameter file that streamscan can run, read in full."""

    parameters: Parameters
    plan: Translation
    inputs: JobInputs
    has_secondary_clusters: bool
    gini: GiniRule | None

    @property
    def settings(self) -> dict[str, Any]:
        """Those of its monitor, less the name."""
        inputs, settings = self.inputs, dict(self.plan.settings)
        settings |= {"covariates": inputs.covariates, "denominator": inputs.holding}
        return settings | ({"streams": inputs.streams} if len(inputs.streams) > 1 else {})

    def monitor(self, name: str, **more: Any) -> MonitorSettings:
        """As in SaTScan, the p-value alone decides, if there is one."""
        try:
            monitor = validated(MonitorSettings, self.settings | more | {"name": name})
        except InputError as error:
            raise InputError(
                f"as a monitor: {error.cause.removeprefix('--')}", self.parameters.path
            ) from None
        return monitor.model_copy(update={"calibration": "model"}) if monitor.replicates else monitor

    def cases(self) -> Cases:
        """With a count of 0 on the first day, since the study begins then."""
        names, streams = self.inputs.covariates, self.inputs.streams
        cells = [Cell("", self.inputs.regions.ids[0], self.plan.first_day, ()), *self.inputs.cases]
        starts = {day: self.plan.calendar.start_of_day(day) for day in {cell.day for cell in cells}}

        def labels(cell: Cell) -> dict[str, tuple[str, ...]] | None:
            own: dict[str, tuple[str, ...]] = {name: (covariate(cell, at),) for at, name in enumerate(names)}
            return {**own, STREAMS: (cell.stream,)} if cell.stream else own or None

        columns: dict[str, list[Any]] = {
            "facility": [""] * len(cells),
            "id": list(map(str, range(len(cells)))),
            "time": [starts[cell.day] for cell in cells],
            "region": [cell.region for cell in cells],
            "count": [0, *map(int, self.inputs.cases.values())],
        }
        return Cases(
            columns | {"labels": [None, *map(labels, cells[1:])]} if names or any(streams) else columns
        )


def read_job(path: Path, tell: Tell) -> SatscanJob:
    notes: list[str] = []
    parameters = Parameters(path, notes)
    refuse_lacking(parameters)
    plan = plan_of(parameters)
    inputs = read_inputs(parameters, plan)
    is_hierarchical = parameters.is_on("ReportHierarchicalClusters", default=True)
    job = SatscanJob(parameters, plan, inputs, is_hierarchical, _gini(parameters, plan))
    if plan.precision == GENERIC:
        notes.append(f"generic times are shown as days, with 0 as {GENERIC_ZERO}")
    account_for_the_rest(parameters)
    for remark in remarks.of_notes(notes):
        tell(remark)
    return job


def _gini(parameters: Parameters, plan: Translation) -> GiniRule | None:
    """SaTScan heeds the option only in a purely spatial analysis."""
    if plan.kind != "spatial" or not parameters.is_on("ReportGiniClusters"):
        return None
    if plan.settings.get("combine") == "multivariate":
        raise parameters.error(
            "ReportGiniClusters", "with several data sets it needs MultipleDataSetsPurposeType=1"
        )
    return gini_rule(parameters, plan.settings.get("report_share") or plan.settings["max_share"])


class Report(NamedTuple):
    """A job's analysis, with the clusters that it asks for."""

    analysis: Analysis
    found: list[Found]
    are_gini: list[bool]


def scan_job(
    job: SatscanJob, given: Mapping[str, Any], threads: int | None, mask_below: int, tell: Tell
) -> Report:
    """`given` are settings that take the place of the file's."""
    monitor = job.monitor(NAME, **{"budget": _NO_BUDGET, **given})
    settings = EngineSettings(period=job.plan.unit, mask_below=mask_below, monitor=[monitor])
    engine = Engine(settings, job.inputs.regions, job.inputs.denominators(job.plan))
    engine.add(job.cases())
    if without := cases_without_population(engine, NAME):
        raise job.parameters.error("PopulationFile", f"these have cases and no population: {some(without)}")
    threads = threads or job.parameters.whole("NumberParallelProcesses", 0, most=1024) or None
    analysis = analysed(engine, job.plan.periods[-1], threads, job.parameters.path, tell)
    found = analysis.result.outcome.judgement.found
    if job.gini:
        return _with_gini(job, job.gini, analysis, found if job.has_secondary_clusters else [], tell)
    if not job.has_secondary_clusters:
        analysis, found = _strongest_only(analysis), found[:1]
    return Report(analysis, found, [False] * len(found))


def _with_gini(
    job: SatscanJob, rule: GiniRule, analysis: Analysis, others: list[Found], tell: Tell
) -> Report:
    """The alarms stay those of the hierarchical clusters."""
    null = analysis.result.outcome.judgement.null
    collections = gini_collections(
        rule, analysis.result, lambda score: chance_of(job.parameters, null, score).p_value if null else None
    )
    by_zone: dict[tuple[int, ...], Found] = {}
    for each in (*others, *(each for collection in collections for each in collection.found)):
        by_zone.setdefault(each.zone.regions, each)
    found = sorted(by_zone.values(), key=lambda each: -each.zone.score)[: None if null else LISTED]
    chosen = {each.zone.regions for collection in collections for each in collection.significant}
    are_gini = [each.zone.regions in chosen for each in found]
    if numbers := [str(number) for number, is_gini in enumerate(are_gini, 1) if is_gini]:
        best = max(collections, key=lambda each: each.coefficient)
        tell(
            f"note: Gini clusters: {', '.join(numbers)}. The coefficient is highest, {best.coefficient:.4f}, "
            f"for clusters of up to {best.share * 100:g}% of the population"
        )
    else:
        tell("note: no cluster is significant, so none is a Gini cluster")
    record = analysis.record.model_copy(update={"clusters": tuple(each.cluster for each in found)})
    return Report(replace(analysis, record=record), found, are_gini)


def _strongest_only(analysis: Analysis) -> Analysis:
    record = analysis.record
    top = [cluster.regions for cluster in record.clusters[:1]]
    update = {
        "clusters": record.clusters[:1],
        "alarms": tuple(alarm for alarm in record.alarms if alarm.regions in top),
        "tracks": tuple(known for known in record.tracks if known.last.cluster.regions in top),
    }
    return replace(analysis, record=record.model_copy(update=update))
