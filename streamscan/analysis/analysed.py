"""One scan of an engine's cases, whether a file of cases or a SaTScan job gave them."""

from __future__ import annotations

from dataclasses import dataclass

from streamscan.analysis.remarks import Tell
from streamscan.base.errors import InputError
from streamscan.engine.engine import Engine
from streamscan.engine.job import Result
from streamscan.engine.records.record import ScanRecord
from streamscan.readers.files.text import WARNING, Source

NAME = "scan"
"""Of its monitor."""


@dataclass(frozen=True)
class Analysis:
    """A finished scan, and the engine that made it."""

    engine: Engine
    record: ScanRecord
    result: Result


def analysed(engine: Engine, period: int, threads: int | None, cases: Source, tell: Tell) -> Analysis:
    """The scan of an engine's one monitor. Raises `InputError` if there could be none."""
    (monitor,) = engine.settings.monitor
    record, result = engine.analyse(monitor.name, period, threads)
    if record.status == "failed":
        raise InputError(str(record.detail))
    if record.status == "waiting" and engine.tallies.last_period is not None:
        advice = "; for a short file use --baseline population, or --statistic permutation" * monitor.learned
        raise InputError(f"cannot scan {record.period}: {record.detail}{advice}", cases)
    if record.timed_out:
        tell(f"{WARNING}the budget ran out after {record.replicates} replicates")
    return Analysis(engine, record, result)
