"""`streamscan replay`: a file through every period in turn."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import orjson
import typer

from streamscan.base.masking import mask
from streamscan.cli.flags import AsJson, CaseFiles, ConfigFile, Threads, with_flags
from streamscan.cli.inputs import read_site_cases, site_from
from streamscan.cli.output import note, print_alarms, progress, tell
from streamscan.readers.files.options import ReadOptions

if TYPE_CHECKING:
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
    from streamscan.engine.replay import foresee, moments, play
    from streamscan.readers.files.results import write_file, write_results

    site, file = read_site_cases(site_from(config, options), cases)
    engine, floor = site.engine(), site.config.mask_below
    for path in filter(None, (scans, csv, geojson, report)):
        write_file(path, b"")  # a bad path should not cost a long run
    for remark in remarks.strays_among(file.cases, engine.calendar).values():
        tell(remark)
    records: list[ScanRecord] = []
    foresee(engine, file.cases)
    for moment in progress(list(moments(file.cases, engine.settings)), "Scanning"):
        records += play(engine, moment, threads or site.config.threads)

    alarms = [mask(alarm.to_dict(), floor) for record in records for alarm in record.alarms]
    write_results(alarms, site.regions, csv, geojson)
    if scans:
        write_file(scans, b"".join(orjson.dumps(mask(record.to_dict(), floor)) + b"\n" for record in records))
    print_alarms(alarms, as_json)
    if report:
        from streamscan.oncall.web.report import write_report

        write_report(report, engine, f"Replay of {cases.name}")
    for remark in remarks.of_counts(engine, cases):
        tell(remark)
    summarise(records)


def summarise(records: list[ScanRecord]) -> None:
    for notice in (notice for record in records for notice in record.notices):
        note(f"feed: {notice.summary}")
    for monitor in dict.fromkeys(record.monitor for record in records):
        own = [record for record in records if record.monitor == monitor]
        closes = Counter(record.status for record in own if not record.provisional)
        told = [alarm for record in own for alarm in record.alarms]
        new = len({alarm.cluster_id for alarm in told if alarm.tier == "alarm"})
        pages, watched = sum(alarm.page for alarm in told), len({alarm.cluster_id for alarm in told}) - new
        counts = [f"{closes['ok']:,} periods scanned", f"{new:,} new alarm{'' if new == 1 else 's'}"]
        counts += [f"{pages:,} of which paged"] * (pages != new)
        counts += [f"{watched:,} more on the watch list"] * bool(watched)
        counts += [f"{closes['waiting']:,} periods spent gathering history"] * bool(closes["waiting"])
        if failure := next((record for record in own if record.status == "failed"), None):
            counts.append(f"{closes['failed']:,} failed ({failure.detail})")
        note(f"{monitor}: {', '.join(counts)}.")
    if not records:
        note("There are no cases to scan.")
