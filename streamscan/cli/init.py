"""`streamscan init`: a first configuration, from a map and a sample of cases."""

from __future__ import annotations

import os
import shlex
import tomllib
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import available_timezones

import typer

from streamscan.cases.case import named_streams
from streamscan.cases.periods import Calendar
from streamscan.cli.flags import CaseFiles, validated, with_flags
from streamscan.cli.inputs import read_site_cases
from streamscan.cli.output import note, say
from streamscan.config import Config, Site, open_site
from streamscan.config.template import Sample, period_of, render
from streamscan.errors import InputError
from streamscan.formats.options import ReadOptions
from streamscan.words import counted

if TYPE_CHECKING:
    from streamscan.formats import CaseFile

_TAKEN = "exists already: choose another --output, or replace it with --force"


@with_flags(options=ReadOptions)
def init(
    cases: CaseFiles,
    regions: Annotated[
        Path, typer.Option(metavar="FILE", help="The map: GeoJSON, or a table of coordinates.")
    ],
    adjacency: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Which regions border, if the map has no polygons.")
    ] = None,
    aliases: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Other names of regions, such as ZIP codes.")
    ] = None,
    period: Annotated[
        str | None, typer.Option(help="hour, day, week, month or year. Default: by the dates.")
    ] = None,
    timezone: Annotated[str | None, typer.Option(help="An IANA name. Default: this computer's.")] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")] = Path(
        "streamscan.toml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    *,
    options: ReadOptions,
) -> None:
    """Write a commented configuration that fits your map and a sample of your cases."""
    if os.path.lexists(output) and not force:
        raise InputError(_TAKEN, output)
    paths = {"file": regions, "adjacency": adjacency, "aliases": aliases}
    # Read by year until the period is known: no date is then too rough for it.
    trial = {"timezone": timezone or _local_zone(), "period": period or "year", "starter_streams": True}
    config = validated(Config, trial | {"regions": paths, "files": options, "monitor": [{"name": "all"}]})
    site, file = read_site_cases(open_site(config), cases)
    sample = _sample(site, file, cases, guess_period=not period)

    files = options.model_dump(mode="json", exclude_none=True)
    if order := _date_order(cases, config):
        files["date_order"] = order
    relative = {key: _seen_from(output.parent, path) for key, path in paths.items() if path}
    text = render(sample, config.timezone, relative, files)
    written = Config.model_validate(tomllib.loads(text))
    try:
        with output.open("w" if force else "x", encoding="utf-8") as target:
            target.write(text)
    except OSError as error:
        cause = _TAKEN if isinstance(error, FileExistsError) else f"cannot be written: {error.strerror}"
        raise InputError(cause, output) from None

    cases_read, span = counted(sample.cases, "case"), counted(sample.periods, sample.period)
    say(f"Read {cases_read} over {span}, and {counted(sample.regions, 'region')}.")
    say(f"Wrote {output}, with the monitors: {', '.join(monitor.name for monitor in written.monitor)}.")
    if not timezone:
        note(
            f"note: the time zone is this computer's, {config.timezone}; change it if your cases have another"
        )
    if sample.starter_streams:
        note("note: the streams come from the starter rules, which are not clinically validated")
    if sample.periods < (needed := max(each.history + each.max_duration for each in written.monitor)):
        note(f"warning: a full baseline takes {needed} {sample.period}s of cases; load that many", "yellow")
    say(f"Next: {shlex.join(['streamscan', 'replay', str(cases), '--config', str(output)])}")


def _sample(site: Site, file: CaseFile, path: Path, guess_period: bool) -> Sample:
    from streamscan.cases.ledger import Ledger

    config = site.config
    named = any(named_streams(case.labels) for case in file.cases if case.labels)
    ledger = Ledger(
        site.regions, Calendar("day", config.timezone), named_streams if named else site.parser.classifier
    )
    ledger.add(file.cases)
    days, streams = ledger.census()
    if not days:
        raise InputError("holds no case in a region of the map", path)
    unit = (
        period_of({ledger.calendar.local(ledger.calendar.start(day)).date() for day in days})
        if guess_period
        else config.period
    )
    calendar = Calendar(unit, config.timezone)
    times = [case.time for case in file.cases if case.is_dated and not case.deleted]
    by_stream: Counter[str] = Counter()
    for names, cases in streams.items():
        by_stream.update(dict.fromkeys(names, cases))
    return Sample(
        period=unit,
        periods=calendar.period_at(max(times)) - calendar.period_at(min(times)) + 1,
        cases=streams.total(),
        streams=by_stream,
        in_no_stream=streams[frozenset()],
        starter_streams=bool(by_stream) and not named,
        regions=len(site.regions),
    )


def _date_order(path: Path, config: Config) -> str | None:
    """What the sample's dates show. A later file of a few days may not show it."""
    from streamscan.formats.case_table import NEEDS
    from streamscan.formats.cases import files_at
    from streamscan.formats.message_files import file_format
    from streamscan.formats.moments import DATED, date_order
    from streamscan.formats.table import read_sheet
    from streamscan.formats.text import read_bytes

    largest = max(files_at(path), key=lambda each: each.stat().st_size)
    if file_format(data := read_bytes(largest), largest, config.files, config) != "table":
        return None
    sheet = read_sheet(largest, NEEDS, config.files, [], data)
    return date_order(sheet, [sheet.find(*DATED)])


def _seen_from(folder: Path, path: Path) -> str:
    """A path that was given whole stays so, unless it lies in the folder."""
    folder, whole = folder.resolve(), path.parent.resolve() / path.name
    if path.is_absolute() and not whole.is_relative_to(folder):
        return path.as_posix()
    return Path(os.path.relpath(whole, folder)).as_posix()


def _local_zone() -> str:
    names = [
        os.environ.get("TZ", "").lstrip(":"),
        os.path.realpath("/etc/localtime").partition("zoneinfo/")[2],
    ]
    known = available_timezones()
    return next((name for name in names if name in known), "UTC")
