"""Reads the configuration and a file of cases for a command, and tells what was left out."""

from __future__ import annotations

import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from streamscan.cases.case import Case
from streamscan.cases.periods import Calendar
from streamscan.cli.output import note
from streamscan.config import Config, Site, load_config, open_site
from streamscan.errors import InputError
from streamscan.formats.options import ReadOptions
from streamscan.words import counted, places

if TYPE_CHECKING:
    from streamscan.cases.quality import Quality
    from streamscan.formats import CaseFile

_EXAMPLES = 5


def site_from(path: Path, options: ReadOptions) -> Site:
    """The flags for reading files override the configuration's `[files]`."""
    config = load_config(path)
    files = config.files.model_copy(
        update={name: getattr(options, name) for name in options.model_fields_set}
    )
    return open_site(config.model_copy(update={"files": files}))


def read_site_cases(site: Site, path: Path) -> tuple[Site, CaseFile]:
    """The cases, and the site with the expected counts or population that FleXScan's case files hold."""
    from streamscan.formats import read_cases

    file = read_cases(path, site.parser, now=time.time(), options=site.config.files)
    report_reading(file, path)
    if any(not case.region or not case.is_dated for case in file.cases):
        _report_waiting(site, file)
    if table := file.denominators:
        given = site.denominators
        both = replace(given, population=given.population or table, expected=given.expected or table)
        site = replace(site, denominators=both)
    return site, file


def check_streams(config: Config, found: list[str], path: Path) -> None:
    """A misspelt stream would be a monitor that never speaks."""
    for monitor in config.monitor:
        for stream in sorted(set(monitor.streams) - set(found)):
            known = f"its streams are {', '.join(found[:20])}" if found else "it names no streams"
            note(f"warning: {path} has no case in the stream {stream!r}; {known}", "yellow")


def without_strays(cases: list[Case], calendar: Calendar) -> list[Case]:
    """Warns of a case whose date is far from all others."""
    from streamscan.coverage.start import stray_dates

    strays = stray_dates(cases, calendar)
    for day in sorted(calendar.local(cases[stray].time).date() for stray in strays):
        note(
            f"warning: one row is dated {day}, far from all others; is it mistyped? No scan counts it",
            "yellow",
        )
    return [case for i, case in enumerate(cases) if i not in strays]


def report_reading(file: CaseFile, path: Path) -> None:
    for remark in file.notes:
        note(f"note: {remark}")
    for warning in file.warnings:
        note(f"warning: {warning}", "yellow")
    if count := file.ignored["no_visit"]:
        note(f"note: ignored {counted(count, 'message')} that told of no visit")
    if count := file.ignored["test_message"]:
        note(f"note: ignored {counted(count, 'message')} marked as a test; --test-messages counts those")
    if file.refused:
        _report_refusals(file, path)


def quality_of(site: Site, file: CaseFile) -> list[Quality]:
    from streamscan.cases.ledger import Ledger
    from streamscan.cases.quality import feed_quality

    ledger = Ledger(site.regions, site.config.calendar)
    ledger.add(file.cases)
    return feed_quality(ledger.reading)


def _report_waiting(site: Site, file: CaseFile) -> None:
    facilities = quality_of(site, file)
    for noun, lack, counts in (
        ("visit", "without a region", {each.facility: each.without_region for each in facilities}),
        ("update", "without a time of the visit", {each.facility: each.undated for each in facilities}),
    ):
        if largest := (+Counter(counts)).most_common():
            where = places(
                [f"{name or 'no named facility'} ({count:,})" for name, count in largest], noun="facilities"
            )
            note(
                f"warning: {counted(sum(counts.values()), noun)} {lack}, and not counted: from {where}",
                "yellow",
            )


def _report_refusals(file: CaseFile, path: Path) -> None:
    causes = Counter(refusal.detail for _, refusal in file.refused)
    first_line = {refusal.detail: line for line, refusal in reversed(file.refused)}
    if not file.messages_read:
        line, refusal = file.refused[0]
        raise InputError(
            f"none of its {len(file.refused):,} records can be counted: {refusal.detail}", path, line
        )
    total = len(file.refused) + file.messages_read
    note(f"warning: {len(file.refused):,} of the {total:,} records of {path} are not counted:", "yellow")
    for detail, count in causes.most_common(_EXAMPLES):
        note(f"  line {first_line[detail]}: {detail}" + (f" ({count:,} records)" if count > 1 else ""))
    if len(causes) > _EXAMPLES:
        note(f"  and {len(causes) - _EXAMPLES:,} more causes")
