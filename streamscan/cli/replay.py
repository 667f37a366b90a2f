"""`streamscan replay`: a file through every period in turn."""

from __future__ import annotations

import os
import sys
from collections import Counter
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamscan.base.masking import mask
from streamscan.cli.flags import AsJson, CaseFiles, ConfigFile, Threads, with_flags
from streamscan.cli.inputs import read_site_cases, site_from
from streamscan.cli.meter import Meter
from streamscan.cli.output import note, print_alarms, tell
from streamscan.readers.files.options import ReadOptions

if TYPE_CHECKING:
    from streamscan.engine.alarms.messages import Alarm
    from streamscan.engine.records.record import ScanRecord


@with_flags(options=ReadOptions)
def replay(
    cases: CaseFiles,
    config: ConfigFile,
    scans: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a scan record a line.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the alarms as CSV.")] = None,
    geojson: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the alarms as GeoJSON.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the alarms' maps and charts as one HTML file.")
    ] = None,
    threads: Threads = None,
    as_json: AsJson = False,
    *,
    options: ReadOptions,
) -> None:
    """Scan every period of a file in turn, as the service would have."""
    from streamscan.analysis import remarks
    from streamscan.analysis.cores import played
    from streamscan.engine.replay import foresee, moments
    from streamscan.readers.files.results import json_lines, write_file, write_results
    from streamscan.service.memory import reuse_what_is_freed

    reuse_what_is_freed()
    site, file = read_site_cases(site_from(config, options), cases)
    engine, floor = site.engine(only_announces=scans is None), site.config.mask_below
    outputs = [path for path in (scans, csv, geojson, report) if path]
    for path in outputs:
        write_file(path, b"")  # a bad path should not cost a long run
    for remark in remarks.strays_among(file.cases, engine.calendar).values():
        tell(remark)

    summary = ReplaySummary()
    alarms: list[dict[str, Any]] = []
    steps = list(moments(file.cases, engine.settings))
    foresee(engine, file.cases)
    try:
        with (
            json_lines(scans) if scans else nullcontext() as write_scan,
            Meter("Scanning", len(steps)) as meter,
            closing(played(engine, steps, threads or site.config.threads)) as each_moment,
        ):
            for moment, records in zip(steps, each_moment, strict=True):
                for record in records:
                    summary.add(record)
                    if write_scan:
                        write_scan(mask(record.to_dict(), floor))
                    if news := [mask(alarm.to_dict(), floor) for alarm in record.alarms]:
                        alarms += news
                        with meter.hidden():
                            _print(news, as_json=as_json, has_files=bool(outputs))
                meter.advance(engine.calendar.label(moment.period))
    except KeyboardInterrupt:
        write_results(alarms, site.regions, csv, geojson)
        note("Interrupted: the results are not complete.")
        raise

    write_results(alarms, site.regions, csv, geojson)
    if report:
        from streamscan.oncall.web.report import write_report

        write_report(report, engine, f"Replay of {cases.name}")
    for remark in remarks.of_counts(engine, cases):
        tell(remark)
    summarise(summary)


def _print(alarms: list[dict[str, Any]], *, as_json: bool, has_files: bool) -> None:
    """When the reader has gone, as `head` does, the replay goes on only to finish its files."""
    try:
        print_alarms(alarms, as_json)
    except (BrokenPipeError, SystemExit):  # rich turns the first into the second
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        if not has_files:
            raise typer.Exit(1) from None


@dataclass
class MonitorSummary:
    """What `summarise` needs of one monitor's scans."""

    closes: Counter[str] = field(default_factory=Counter)
    """By status."""
    alarms: list[Alarm] = field(default_factory=list)
    first_failure: ScanRecord | None = None


@dataclass
class ReplaySummary:
    """What `summarise` needs of a replay's scan records, which are too many to keep."""

    notices: list[str] = field(default_factory=list)
    monitors: dict[str, MonitorSummary] = field(default_factory=dict)

    def add(self, record: ScanRecord) -> None:
        self.notices += [notice.summary for notice in record.notices]
        own = self.monitors.setdefault(record.monitor, MonitorSummary())
        own.alarms += record.alarms
        if not record.provisional:
            own.closes[record.status] += 1
        if record.status == "failed" and own.first_failure is None:
            own.first_failure = record


def summarise(summary: ReplaySummary) -> None:
    for notice in summary.notices:
        note(f"feed: {notice}")
    for monitor, own in summary.monitors.items():
        closes, told = own.closes, own.alarms
        new = len({alarm.cluster_id for alarm in told if alarm.tier == "alarm"})
        pages, watched = sum(alarm.page for alarm in told), len({alarm.cluster_id for alarm in told}) - new
        counts = [f"{closes['ok']:,} periods scanned", f"{new:,} new alarm{'' if new == 1 else 's'}"]
        counts += [f"{pages:,} of which paged"] * (pages != new)
        counts += [f"{watched:,} more on the watch list"] * bool(watched)
        counts += [f"{closes['waiting']:,} periods spent gathering history"] * bool(closes["waiting"])
        if failure := own.first_failure:
            counts.append(f"{closes['failed']:,} failed ({failure.detail})")
        note(f"{monitor}: {', '.join(counts)}.")
    if not summary.monitors:
        note("There are no cases to scan.")
