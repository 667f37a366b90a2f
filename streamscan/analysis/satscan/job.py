"""A parameter file with its data, and its scan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from streamscan.analysis import remarks
from streamscan.analysis.one_scan import NAME, Analysis, analysed
from streamscan.analysis.opening import Tell
from streamscan.analysis.remarks import cases_without_population
from streamscan.analysis.satscan.inputs import JobInputs, covariate, read_inputs
from streamscan.analysis.satscan.lacking import account_for_the_rest, refuse_lacking
from streamscan.analysis.satscan.translation import Translation, plan_of
from streamscan.base.errors import InputError
from streamscan.cases.case import STREAMS, Case
from streamscan.config.mistakes import validated
from streamscan.engine.engine import Engine
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.engine.settings import EngineSettings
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

    def cases(self) -> list[Case]:
        """With a count of 0 on the first day, since the study begins then."""
        start_of_day, names = self.plan.calendar.start_of_day, self.inputs.covariates
        cases = [Case("", "start", start_of_day(self.plan.first_day), self.inputs.regions.ids[0], count=0)]
        starts = {day: start_of_day(day) for day in {cell.day for cell in self.inputs.cases}}
        for number, (cell, count) in enumerate(self.inputs.cases.items()):
            labels: dict[str, tuple[str, ...]] = {name: (covariate(cell, i),) for i, name in enumerate(names)}
            if cell.stream:
                labels[STREAMS] = (cell.stream,)
            cases.append(
                Case("", str(number), starts[cell.day], cell.region, 0, int(count), None, labels or None)
            )
        return cases


def read_job(path: Path, tell: Tell) -> SatscanJob:
    notes: list[str] = []
    parameters = Parameters(path, notes)
    refuse_lacking(parameters)
    plan = plan_of(parameters)
    inputs = read_inputs(parameters, plan)
    job = SatscanJob(parameters, plan, inputs, parameters.is_on("ReportHierarchicalClusters", default=True))
    account_for_the_rest(parameters)
    for remark in remarks.of_notes(notes):
        tell(remark)
    return job


def scan_job(
    job: SatscanJob, given: Mapping[str, Any], threads: int | None, mask_below: int, tell: Tell
) -> Analysis:
    """`given` are settings that take the place of the file's."""
    monitor = job.monitor(NAME, **{"budget": _NO_BUDGET, **given})
    settings = EngineSettings(period=job.plan.unit, mask_below=mask_below, monitor=[monitor])
    engine = Engine(settings, job.inputs.regions, job.inputs.denominators(job.plan))
    engine.add(job.cases())
    if without := cases_without_population(engine, NAME):
        raise job.parameters.error("PopulationFile", f"these have cases and no population: {some(without)}")
    threads = threads or job.parameters.whole("NumberParallelProcesses", 0, most=1024) or None
    analysis = analysed(engine, job.plan.periods[-1], threads, job.parameters.path, tell)
    return analysis if job.has_secondary_clusters else _strongest_only(analysis)


def _strongest_only(analysis: Analysis) -> Analysis:
    record = analysis.record
    top = [cluster.regions for cluster in record.clusters[:1]]
    update = {
        "clusters": record.clusters[:1],
        "alarms": tuple(alarm for alarm in record.alarms if alarm.regions in top),
        "tracks": tuple(known for known in record.tracks if known.last.cluster.regions in top),
    }
    return replace(analysis, record=record.model_copy(update=update))
