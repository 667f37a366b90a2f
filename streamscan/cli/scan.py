"""`streamscan scan`: one analysis of a file."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamscan.base.errors import InputError
from streamscan.base.masking import mask
from streamscan.cli.flags import (
    MAP_HELP,
    AsJson,
    CaseFiles,
    Period,
    Threads,
    WeekStart,
    is_parameter_file,
    refuse_beside_parameters,
    with_flags,
)
from streamscan.cli.output import print_clusters, print_json, say, tell
from streamscan.config import load_config
from streamscan.engine.monitors.settings import ScanSettings
from streamscan.readers.files.options import ReadOptions

if TYPE_CHECKING:
    from streamscan.analysis.analysed import Analysis
    from streamscan.engine.records.record import ScanRecord

_BESIDE_PARAMETERS = ("replicates", "seed", "recurrence", "budget")


def _file(help: str, *names: str) -> Any:
    return typer.Option(*names, metavar="FILE", help=help, show_default=False)


@with_flags(settings=ScanSettings, options=ReadOptions)
def scan(
    cases: CaseFiles,
    regions: Annotated[Path | None, _file(f"{MAP_HELP} Without it, the cases are scanned as points.")] = None,
    config: Annotated[
        Path | None,
        _file(
            "Take the map, rules, files and calendar from this configuration, but no monitor.",
            "--config",
            "-c",
        ),
    ] = None,
    adjacency: Annotated[Path | None, _file("Which regions border, if the map has no polygons.")] = None,
    population: Annotated[Path | None, _file("Population by region and date.")] = None,
    expected: Annotated[Path | None, _file("Expected counts, for the given baseline.")] = None,
    controls: Annotated[Path | None, _file("Those who were at risk and are no cases.")] = None,
    network: Annotated[Path | None, _file("Links and their lengths, to measure distances along.")] = None,
    aliases: Annotated[Path | None, _file("Other names of regions, such as ZIP codes.")] = None,
    at: Annotated[
        str | None, typer.Option(metavar="DATE", help="Scan the period that holds this. Default: the last.")
    ] = None,
    period: Period = None,
    week_start: WeekStart = None,
    timezone: Annotated[
        str | None, typer.Option(help="Of the periods, and of times without an offset. Default: UTC.")
    ] = None,
    starter_streams: Annotated[
        bool, typer.Option("--starter-streams", help="Put visits in streams by the starter rules.")
    ] = False,
    threads: Threads = None,
    as_json: AsJson = False,
    csv: Annotated[Path | None, _file("Write the clusters as CSV.")] = None,
    geojson: Annotated[Path | None, _file("Write the clusters as GeoJSON.")] = None,
    report: Annotated[Path | None, _file("Write the map, charts and tables as one HTML file.")] = None,
    describe_by: Annotated[
        str | None,
        typer.Option(metavar="FIELDS", help="Say in the report who is affected: age_group,sex,facility."),
    ] = None,
    mask_below: Annotated[
        int | None, typer.Option(min=0, help="Hide counts from 1 to one less than this.")
    ] = None,
    null_scores: Annotated[Path | None, _file("Write the top score of each replicate, one a line.")] = None,
    satscan_output: Annotated[
        bool, typer.Option("--satscan-output", help="For a .prm: write SaTScan's .col.txt and .gis.txt.")
    ] = False,
    *,
    settings: dict[str, Any],
    options: ReadOptions,
) -> None:
    """Find the clusters in a file of cases, as of one period, or run a SaTScan parameter file (.prm)."""
    from streamscan.readers.files.results import write_file, write_results

    files = {
        "file": regions,
        "adjacency": adjacency,
        "aliases": aliases,
        "population": population,
        "expected": expected,
        "controls": controls,
        "network": network,
    }
    top = {"period": period, "week_start": week_start, "timezone": timezone, "mask_below": mask_below}
    more = {
        "starter_streams": starter_streams or None,
        "threads": threads,
        "files": options,
        "describe_by": describe_by,
    }
    if is_parameter_file(cases):
        others = {
            "config": config,
            "regions": regions,
            "at": at,
            "timezone": timezone not in (None, "UTC"),
            "starter_streams": starter_streams,
            "describe_by": describe_by,
        }
        others |= {"period": period, "week_start": week_start, **dict(options), **files, "file": None}
        refuse_beside_parameters(others | {name: name not in _BESIDE_PARAMETERS for name in settings})
        analysis = _scan_parameters(cases, settings, threads, mask_below or 0, satscan_output, report)
    elif satscan_output:
        raise InputError("--satscan-output is for a parameter file; --csv writes the clusters of any scan")
    elif describe_by and not report:
        raise InputError("--describe-by would go unused: add --report FILE")
    else:
        from streamscan.analysis.one_scan import scan_file

        _check_report(report, settings)
        base = load_config(config) if config else None
        analysis = scan_file(cases, files, top | more, settings, at, tell, base)
    engine, record, result = analysis.engine, analysis.record, analysis.result

    message = mask(record.to_dict(), engine.settings.mask_below)
    write_results(message["clusters"], engine.regions, csv, geojson)
    if report:
        from streamscan.oncall.web.report import write_report

        engine.records.accept(record)
        write_report(report, engine, f"Scan of {cases.name}", one_off=True)
    if null_scores:
        null = result.outcome.judgement.null
        maxima = null.maxima.tolist() if null else []
        write_file(null_scores, "".join(f"{score}\n" for score in maxima).encode())
    if as_json:
        print_json(message)
    else:
        _print(record, message["clusters"], engine.settings.monitor[0])


def _check_report(report: Path | None, settings: dict[str, Any]) -> None:
    if report and settings.get("retrospective"):
        raise InputError("--report shows the latest periods, so it suits no retrospective or spatial scan")


def _scan_parameters(
    path: Path,
    settings: dict[str, Any],
    threads: int | None,
    mask_below: int,
    with_tables: bool,
    report: Path | None,
) -> Analysis:
    from streamscan.analysis.satscan.job import read_job, scan_job
    from streamscan.analysis.satscan.tables import write_tables

    if with_tables and mask_below:
        raise InputError("SaTScan's tables give every count, so --satscan-output rules out --mask-below")
    job = read_job(path, tell)
    _check_report(report, job.settings)
    scanned = scan_job(job, settings, threads, mask_below, tell)
    if with_tables:
        tell(f"note: wrote {' and '.join(map(str, write_tables(job, scanned)))}")
    return scanned.analysis


def _print(record: ScanRecord, clusters: list[dict[str, Any]], settings: ScanSettings) -> None:
    baseline = f", {settings.baseline} baseline" if settings.kind.has_baseline else ""
    method = f"{settings.zones} zones{baseline}, {record.replicates} replicates"
    say(f"{settings.statistic} scan of {record.period}: {method}")
    if not record.clusters:
        return say("No cluster." if record.status == "ok" else f"No cluster: {record.detail}.")
    say("")
    print_clusters(clusters, with_ends=settings.retrospective)
    if settings.retrospective:
        return None
    say("")
    for alarm in record.alarms:
        if alarm.tier == "alarm":
            say(f"Alarm: {alarm.summary}", "bold red")
            say(f"       {alarm.why}")
        else:
            say(alarm.summary)
    if not any(alarm.tier == "alarm" for alarm in record.alarms):
        model, history = record.thresholds.model, record.thresholds.history
        is_hidden = clusters[0]["score"] is None
        needs = [
            f"p of {model:.3g} or less" if model else "",
            "" if history is None else "a higher score" if is_hidden else f"a score over {history:.1f}",
        ]
        say(f"No alarm: for the first cluster, that takes {' and '.join(filter(None, needs))}.")
