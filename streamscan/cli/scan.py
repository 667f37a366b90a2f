"""`streamscan scan`: one analysis of a file."""

from __future__ import annotations

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamscan.alarms.masking import mask
from streamscan.cli.flags import AsJson, CaseFiles, Threads, validated, with_flags
from streamscan.cli.inputs import check_streams, read_site_cases, without_strays
from streamscan.cli.output import note, print_clusters, print_json, say
from streamscan.config import Config, open_site
from streamscan.errors import InputError
from streamscan.formats.options import ReadOptions
from streamscan.monitors.settings import ScanSettings

if TYPE_CHECKING:
    from streamscan.engine.records import ScanRecord

_NAME = "scan"


def _file(help: str, *names: str) -> Any:
    return typer.Option(*names, metavar="FILE", help=help, show_default=False)


@with_flags(settings=ScanSettings, options=ReadOptions)
def scan(
    cases: CaseFiles,
    regions: Annotated[Path, _file("The map: GeoJSON, or a table of coordinates.")],
    adjacency: Annotated[Path | None, _file("Which regions border, if the map has no polygons.")] = None,
    population: Annotated[Path | None, _file("Population by region and date.")] = None,
    expected: Annotated[Path | None, _file("Expected counts, for the given baseline.")] = None,
    aliases: Annotated[Path | None, _file("Other names of regions, such as ZIP codes.")] = None,
    at: Annotated[
        str | None, typer.Option(metavar="DATE", help="Scan the period that holds this. Default: the last.")
    ] = None,
    period: Annotated[str, typer.Option(help="hour, day, week, month or year.")] = "day",
    timezone: Annotated[str, typer.Option(help="Of the periods, and of times without an offset.")] = "UTC",
    starter_streams: Annotated[
        bool, typer.Option("--starter-streams", help="Put visits in streams by the starter rules.")
    ] = False,
    threads: Threads = None,
    as_json: AsJson = False,
    csv: Annotated[Path | None, _file("Write the clusters as CSV.")] = None,
    geojson: Annotated[Path | None, _file("Write the clusters as GeoJSON.")] = None,
    report: Annotated[Path | None, _file("Write the map, charts and tables as one HTML file.")] = None,
    mask_below: Annotated[int, typer.Option(min=0, help="Hide counts from 1 to one less than this.")] = 0,
    null_scores: Annotated[Path | None, _file("Write the top score of each replicate, one a line.")] = None,
    *,
    settings: ScanSettings,
    options: ReadOptions,
) -> None:
    """Find the clusters in a file of cases, as of one period."""
    from streamscan.formats.results import write_file, write_results

    if settings.kind.has_baseline and "baseline" not in settings.model_fields_set:
        for flag, path, baseline in (
            ("--expected", expected, "given"),
            ("--population", population, "population"),
        ):
            if path:
                raise InputError(f"{flag} would go unused: add --baseline {baseline}")
    files = {"file": regions, "adjacency": adjacency, "aliases": aliases}
    config = validated(
        Config,
        {
            "period": period,
            "timezone": timezone,
            "mask_below": mask_below,
            "starter_streams": starter_streams,
            "regions": files | {"population": population, "expected": expected},
            "files": options,
            "monitor": [{"name": _NAME, **settings.model_dump(exclude_unset=True)}],
        },
    )
    site, file = read_site_cases(open_site(config), cases)
    engine = site.engine()
    engine.add(file.cases if at else without_strays(file.cases, config.calendar))
    check_streams(config, engine.streams(), cases)
    record, result = engine.analyse(_NAME, _period(config, at, engine.last_period()), threads)
    if record.status == "failed":
        raise InputError(str(record.detail))
    if record.status == "waiting" and engine.last_period() is not None:
        advice = "; for a short file use --baseline population, or --statistic permutation" * settings.learned
        raise InputError(f"cannot scan {record.period}: {record.detail}{advice}", cases)
    if record.timed_out:
        note(f"warning: the budget ran out after {record.replicates} replicates", "yellow")

    message = mask(record.to_dict(), mask_below)
    write_results(message["clusters"], site.regions, csv, geojson)
    if report:
        from streamscan.web.report import write_report

        engine.accept(record)
        write_report(report, engine, f"Scan of {cases.name}", one_off=True)
    if null_scores:
        null = result.outcome.judgement.null
        maxima = null.maxima.tolist() if null else []
        write_file(null_scores, "".join(f"{score}\n" for score in maxima).encode())
    if as_json:
        print_json(message)
    else:
        _print(record, message["clusters"], settings)


def _period(config: Config, at: str | None, last: int | None) -> int:
    if at is None:
        return config.calendar.period_at(time.time()) if last is None else last
    try:
        whole = f"{at}-01-01" if len(at) == 4 else f"{at}-01" if len(at) == 7 else at.replace("/", "-")
        period = config.calendar.period_of(whole)
    except (ValueError, OverflowError):
        raise InputError(
            f"--at: {at!r} is not a date such as 2020-06-17, or a time such as 2020-06-17T14:00"
        ) from None
    if last is not None and period - last > config.limits.periods:
        raise InputError(f"--at: {at} is more than {config.limits.periods:,} periods after the last case")
    return period


def _print(record: ScanRecord, clusters: list[dict[str, Any]], settings: ScanSettings) -> None:
    baseline = f", {settings.baseline} baseline" if settings.kind.has_baseline else ""
    method = f"{settings.zones} zones{baseline}, {record.replicates} replicates"
    say(f"{settings.statistic} scan of {record.period}: {method}")
    if not record.clusters:
        return say("No cluster." if record.status == "ok" else f"No cluster: {record.detail}.")
    say("")
    print_clusters(clusters)
    say("")
    for alarm in record.alarms:
        if alarm.tier == "alarm":
            say(f"Alarm: {alarm.summary}", "bold red")
        else:
            say(alarm.summary)
    if not any(alarm.tier == "alarm" for alarm in record.alarms):
        model, history = record.thresholds.model, record.thresholds.history
        needs = [
            f"p of {model:.3g} or less" if model else "",
            f"a score over {history:.1f}" if history else "",
        ]
        say(f"No alarm: that takes {' and '.join(filter(None, needs)) or 'replicates or 30 past scores'}.")
