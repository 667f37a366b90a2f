"""`streamscan linelist`: the visits behind an alarm."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamscan.base.words import counted
from streamscan.cli.flags import AsJson, ConfigFile
from streamscan.cli.output import note, print_json, print_table
from streamscan.config import load_config, open_site

if TYPE_CHECKING:
    from streamscan.oncall.triage.linelist import Line

_COLUMNS = ("time", "region", "facility", "id", "streams", "count")


def linelist(
    alarm_id: Annotated[
        str, typer.Argument(help="As `streamscan alarms` shows it, or the end of the alarm's link.")
    ],
    config: ConfigFile,
    latest: Annotated[
        bool, typer.Option("--latest", help="Include what has arrived since the scan.")
    ] = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the visits as CSV.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the visits that an alarm counted. They can identify patients."""
    from streamscan.oncall.triage.linelist import trait_columns
    from streamscan.readers.files.results import write_csv
    from streamscan.service.commands.lookup import visits_behind
    from streamscan.service.log import connect

    site = open_site(load_config(config))
    with connect(site.config) as client:
        alarm, lines = visits_behind(client, site, alarm_id, latest)
    fields = trait_columns(site.config.describe_by)
    if csv:
        columns = [*_COLUMNS, *fields]
        write_csv(csv, [dict(zip(columns, _cells(line), strict=True)) for line in lines], columns)
    if as_json:
        for line in lines:
            print_json({name: getattr(line, name) for name in _COLUMNS} | _traits(fields, line))
    elif not csv:
        headers = [name.replace("_", " ").capitalize() for name in (*_COLUMNS, *fields)]
        print_table(headers, map(_cells, lines), ["Count"])

    total = sum(line.count for line in lines)
    note(f"{counted(total, 'case')}; the alarm counted {alarm.observed:,}.")
    if total != alarm.observed and not latest:
        why = "An ended alarm repeats the figures of the cluster's last sighting. " * (
            alarm.status == "ended"
        )
        note(f"warning: they differ. {why}The case log may have expired, or the settings changed.", "yellow")


def _cells(line: Line) -> list[str]:
    return [
        line.time,
        line.region,
        line.facility,
        line.id,
        ", ".join(line.streams),
        str(line.count),
        *line.traits,
    ]


def _traits(fields: list[str], line: Line) -> dict[str, str | None]:
    return {field: value or None for field, value in zip(fields, line.traits, strict=True)}
