"""`streamscan init`: a first configuration, from a map and a sample of cases."""

from __future__ import annotations

import os
import tomllib
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import available_timezones

import typer

from streamscan.base.errors import InputError
from streamscan.base.words import as_typed, counted, places
from streamscan.cases.case import AGE_TRAIT, TRAIT, Case, Selection, named_streams
from streamscan.cli.flags import (
    MAP_HELP,
    CaseFiles,
    Period,
    WeekStart,
    is_parameter_file,
    refuse_beside_parameters,
    with_flags,
)
from streamscan.cli.output import note, say, tell
from streamscan.cli.watching import watched
from streamscan.config import Config, Site
from streamscan.config.mistakes import validated
from streamscan.config.template import DESCRIBED, Sample, render
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.columns import bare, candidates

if TYPE_CHECKING:
    from streamscan.readers.files import CaseFile
    from streamscan.readers.files.tables.table import Sheet

_TAKEN = "exists already: choose another --output, or replace it with --force"


@with_flags(options=ReadOptions)
def init(
    cases: CaseFiles,
    regions: Annotated[Path | None, typer.Option(metavar="FILE", help=MAP_HELP)] = None,
    adjacency: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Which regions border, if the map has no polygons.")
    ] = None,
    aliases: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Other names of regions, such as ZIP codes.")
    ] = None,
    period: Period = None,
    week_start: WeekStart = None,
    timezone: Annotated[str | None, typer.Option(help="An IANA name. Default: this computer's.")] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")] = Path(
        "streamscan.toml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    embedded: Annotated[
        bool, typer.Option("--embedded", help="Keep the log in a file, and do without Kafka.")
    ] = False,
    *,
    options: ReadOptions,
) -> None:
    """Write a commented configuration that fits your map and a sample of your cases, or a SaTScan .prm."""
    from streamscan.analysis.one_scan import open_cases
    from streamscan.readers.files.tables.diseases import stream_column
    from streamscan.readers.files.tables.moments import DATED, date_order

    if os.path.lexists(output) and not force:
        raise InputError(_TAKEN, output)
    if is_parameter_file(cases):
        flags = {"regions": regions, "adjacency": adjacency, "aliases": aliases, "period": period}
        refuse_beside_parameters(flags | {"week_start": week_start, **dict(options)})
        return _from_parameters(cases, output, timezone, force=force, embedded=embedded)
    if regions is None:
        raise InputError("name the map with --regions")
    paths = {"file": regions, "adjacency": adjacency, "aliases": aliases}
    top = {"timezone": timezone or _local_zone(), "period": period, "week_start": week_start}

    def read(options: ReadOptions, tell: Callable[[str], None]) -> tuple[Site, Sample]:
        keys = top | {"starter_streams": True, "describe_by": DESCRIBED, "files": options}
        site, file = open_cases(cases, paths, keys, [{"name": "all"}], tell)
        return site, _sample(site, file, cases)

    remarks: list[str] = []
    try:
        site, sample = read(options, remarks.append)
        config, sheet = site.config, _largest_table(cases, site)
        if sheet and (column := stream_column(sheet)):
            remarks = [f"note: {column!r} is taken for the stream"]
            options = _with_column(options, f"stream={column}")
            site, sample = read(options, remarks.append)
    finally:
        for remark in remarks:
            tell(remark)
    if sheet and (column := _report_date(sheet)):
        with suppress(InputError):
            by_report = _with_column(options, f"updated={column}")
            _, late = read(by_report, lambda remark: None)
            if late.is_late and late.cases == sample.cases:
                options, sample = by_report, late
                note(f"note: {column!r} is taken for the day on which each case became known")

    files = options.model_dump(mode="json", exclude_none=True)
    if bare(site.regions.id_name) != "region":
        files["region_id"] = site.regions.id_name
    if sheet and (
        order := date_order(sheet, [sheet.find(*DATED)])
    ):  # A later file of a few days may not show it.
        files["date_order"] = order
    relative = {key: _seen_from(output.parent, path) for key, path in paths.items() if path}
    text = render(sample, config.timezone, relative, files, embedded=embedded)
    written = Config.model_validate(tomllib.loads(text))
    _write(output, text, force)

    cases_read, span = counted(sample.cases, "case"), counted(sample.periods, sample.period)
    say(f"Read {cases_read} over {span}, and {counted(sample.regions, 'region')}.")
    say(f"Wrote {output}, with the monitors: {', '.join(monitor.name for monitor in written.monitor)}.")
    for line in watched(sample, written):
        say(line)
    if not timezone:
        _note_zone(config.timezone)
    if written.holidays:
        note(f"note: the holidays are those of {written.holidays}, as the time zone suggests")
    if late_ones := [name or "all cases" for name, pace in sample.paces.items() if pace.delays]:
        note(
            f"note: cases are reported late, and the monitors allow for that: {places(late_ones, 8, 'streams')}"
        )
    if sample.describe_by:
        note(
            f"note: alarms will say who is affected, so these are kept of each case: {', '.join(sample.describe_by)}"
        )
    if lacking := [
        role for field, role in (("age_group", "age"), ("sex", "sex")) if field not in sample.describe_by
    ]:
        naming = " ".join(f"--column {role}=NAME" for role in lacking)
        note(
            f"note: no {' or '.join(lacking)} was found; if a column has it, run this again with --force {naming}"
        )
    if sample.starter_streams:
        note("note: the streams come from the starter rules, which are not clinically validated")
    if sample.periods < (needed := max(each.history + each.max_duration for each in sample.paces.values())):
        note(f"warning: a full baseline takes {needed} {sample.period}s of cases; load that many", "yellow")
    say(f"Next: {as_typed('streamscan', 'replay', str(cases), '--config', str(output))}")


def _with_column(options: ReadOptions, pair: str) -> ReadOptions:
    return options.model_copy(update={"column": (*(options.column or ()), pair)})


def _from_parameters(path: Path, output: Path, timezone: str | None, *, force: bool, embedded: bool) -> None:
    from streamscan.analysis.satscan.conversion import convert
    from streamscan.analysis.satscan.job import read_job

    zone = timezone or _local_zone()
    conversion = convert(
        read_job(path, tell), output, zone, partial(_seen_from, output.parent), embedded=embedded
    )
    (monitor,) = validated(Config, tomllib.loads(conversion.text)).monitor
    for table in (table for table in conversion.tables if os.path.lexists(table) and not force):
        raise InputError(_TAKEN, table)
    for target, text in (conversion.tables | {output: conversion.text}).items():
        _write(target, text, force)
    say(f"Wrote {', '.join(map(str, [output, *conversion.tables]))}, with the monitor {monitor.name}.")
    say("What differs from the SaTScan job:")
    for difference in conversion.differences:
        say(f"- {difference}")
    if not timezone:
        _note_zone(zone)
    say(f"Next: {as_typed('streamscan', 'replay', str(conversion.cases), '--config', str(output))}")


def _write(path: Path, text: str, force: bool) -> None:
    try:
        with path.open("w" if force else "x", encoding="utf-8", newline="") as target:
            target.write(text)
    except OSError as error:
        cause = _TAKEN if isinstance(error, FileExistsError) else f"cannot be written: {error.strerror}"
        raise InputError(cause, path) from None


def _note_zone(zone: str) -> None:
    note(f"note: the time zone is this computer's, {zone}; change it if your cases have another")


def _sample(site: Site, file: CaseFile, path: Path) -> Sample:
    from streamscan.cases.ledger import Ledger
    from streamscan.engine.monitors.presets import pace_for, usual_delay, usual_gap

    named = any(named_streams(case.labels) for case in file.cases if case.labels)
    classifier = named_streams if named else site.parser.classifier
    ledger = Ledger(site.regions, site.config.calendar, classifier, grace=site.config.grace)
    ledger.add(file.cases)
    tallies = ledger.tally()
    periods, streams = tallies.census()
    if not periods:
        raise InputError("holds no case in a region of the map", path)
    by_stream: Counter[str] = Counter()
    for names, cases in streams.items():
        by_stream.update(dict.fromkeys(names, cases))
    has_rest = named and streams[frozenset()]
    watched_streams = [*by_stream, ""] if has_rest else list(by_stream)
    selections: dict[str, Selection] = {name: frozenset([name]) for name in watched_streams} or {"": None}
    return Sample(
        period=site.config.period,
        week_start=site.config.week_start,
        periods=max(periods) - min(periods) + 1,
        cases=streams.total(),
        streams=by_stream,
        paces={
            name: pace_for(
                site.config.period, usual_gap(tallies, each, periods), usual_delay(tallies, each, periods)
            )
            for name, each in selections.items()
        },
        in_no_stream=streams[frozenset()],
        starter_streams=bool(by_stream) and not named,
        regions=len(site.regions),
        facilities=sum(map(bool, tallies.facilities)),
        describe_by=_described(file.cases),
    )


def _described(cases: list[Case]) -> tuple[str, ...]:
    """A field must tell cases apart, and a quarter of the messages must have it. Not each of a visit's does."""

    def trait(*names: str) -> list[object]:
        return [next(filter(None, map((case.labels or {}).get, names)), None) for case in cases]

    given: dict[str, Sequence[object]] = {
        "age_group": trait(f"{TRAIT}age_group", AGE_TRAIT),
        "sex": trait(f"{TRAIT}sex"),
        "facility": [case.facility for case in cases],
    }
    known = {field: list(filter(None, values)) for field, values in given.items()}
    return tuple(
        field for field in DESCRIBED if len(set(known[field])) > 1 and 4 * len(known[field]) >= len(cases)
    )


def _largest_table(path: Path, site: Site) -> Sheet | None:
    from streamscan.readers.files.cases import files_at
    from streamscan.readers.files.message_files import file_format
    from streamscan.readers.files.tables.case_parts import case_sheet
    from streamscan.readers.files.text import read_bytes

    config, largest = site.config, max(files_at(path), key=os.path.getsize)
    if file_format(data := read_bytes(largest), largest, config.files, config) != "table":
        return None
    return case_sheet(largest, data, site.parser, config.files, [])


def _report_date(sheet: Sheet) -> str | None:
    """A column that could stand in for `updated`."""
    from streamscan.readers.files.tables.moments import DATED

    others = [at for at in candidates(sheet.header, "reported", sheet.options) if at != sheet.find(*DATED)]
    return sheet.header[others[0]] if others and sheet.find("updated") is None else None


def _seen_from(folder: Path, path: Path) -> str:
    """A path that was given whole stays so, unless it lies in the folder."""
    folder, whole = folder.resolve(), path.parent.resolve() / path.name
    if path.is_absolute() and not whole.is_relative_to(folder):
        return path.as_posix()
    if whole.drive != folder.drive:
        return whole.as_posix()
    return Path(os.path.relpath(whole, folder)).as_posix()


def _local_zone() -> str:
    """Windows has names of its own for zones, which tzlocal translates."""
    from tzlocal import get_localzone_name

    name, known = os.environ.get("TZ", "").lstrip(":"), available_timezones()
    if name not in known:
        with suppress(LookupError, OSError, ValueError), warnings.catch_warnings(action="ignore"):
            name = get_localzone_name()
    return name if name in known else "UTC"
