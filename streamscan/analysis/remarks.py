"""What a user should know of the cases that were read. Each remark starts with "note: " or "warning: "."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streamscan.base.errors import InputError
from streamscan.base.periods import Calendar
from streamscan.base.words import counted, places
from streamscan.cases.case import Case, labels_for
from streamscan.cases.ledger import Ledger
from streamscan.cases.quality import Quality, feed_quality
from streamscan.config import Site
from streamscan.engine.coverage.start import stray_dates
from streamscan.engine.engine import Engine
from streamscan.readers.files.text import WARNING, Source, printable, some
from streamscan.readers.messages.reading import Ignored

if TYPE_CHECKING:
    from streamscan.readers.files import CaseFile

Tell = Callable[[str], None]
"""Takes each remark."""

_EXAMPLES = 5
_SPIKE, _SHORTEST_HISTORY = 20, 7
_MOST_NOTES = 40


def of_notes(notes: Iterable[str]) -> Iterator[str]:
    listed = list(dict.fromkeys(notes))
    for note in map(printable, listed[:_MOST_NOTES]):
        yield note if note.startswith(WARNING) else f"note: {note}"
    if len(listed) > _MOST_NOTES:
        yield f"{WARNING}and {len(listed) - _MOST_NOTES:,} more notes"


def of_reading(file: CaseFile, path: Source, keeps_unplaced: bool = False) -> Iterator[str]:
    """Raises `InputError` if every record was refused."""
    yield from of_notes(file.notes)
    yield from _of_ignored(file, path)
    if not file.refused:
        if not file.cases and (unmet := next((note for note in file.notes if "--where names" in note), None)):
            raise InputError(unmet.partition(f"{Path(path).name}: ")[2] or unmet.removeprefix(WARNING), path)
        if not file.cases:
            yield f"{WARNING}{path} holds no cases"
        return
    causes, refused = file.causes, file.causes.total()
    if not file.messages_read:
        line, refusal = file.refused[0]
        raise InputError(f"none of its {refused:,} records can be counted: {refusal.detail}", path, line)
    first_line = {refusal.detail: f"line {line}: " for line, refusal in reversed(file.refused)}
    total = refused + file.messages_read
    fate = "not counted in any region" if keeps_unplaced else "not counted"
    lines = [f"{WARNING}{refused:,} of the {total:,} records of {path} are {fate}:"]
    for detail, count in causes.most_common(_EXAMPLES):
        lines.append(
            f"  {first_line.get(detail, '')}{detail}" + (f" ({count:,} records)" if count > 1 else "")
        )
    if len(causes) > _EXAMPLES:
        lines.append(f"  and {len(causes) - _EXAMPLES:,} more causes")
    yield "\n".join(map(printable, lines))


def _of_ignored(file: CaseFile, path: Source) -> Iterator[str]:
    kinds = Counter({each.kind: count for each, count in file.ignored.items() if each.reason == "no_visit"})
    named = some((kind for kind, _ in kinds.most_common()), 4)
    are_other = any(kind.startswith("HL7") and "ADT" not in kind for kind in kinds)
    if are_other and not file.messages_read:
        raise InputError(
            f"holds {named}, and of HL7 only ADT messages are read: give the cases as a table", path
        )
    if kinds:
        lead = WARNING if are_other else "note: "
        yield f"{lead}ignored {counted(kinds.total(), 'message')} that told of no visit: {named}"
    if count := file.ignored[Ignored("test_message")]:
        yield f"note: ignored {counted(count, 'message')} marked as a test; --test-messages counts those"


def of_the_whole(file: CaseFile, path: Source) -> Iterator[str]:
    """The last word on a reading."""
    name = Path(path).name
    cases, merged, moved = file.census.folded()
    if file.census.has_parts:
        ledger = Ledger(file.parser.regions, file.calendar)
        ledger.add(file.cases)
        cases = ledger.tally().census()[1].total()
    elif moved:
        yield (
            f"{WARNING}{name}: {counted(moved, 'row')} with the id of a row of another date counted as one visit "
            "with that. If the ids start again, say --daily-ids"
        )
    elif merged and file.count_columns:
        rows = file.messages_read
        yield f"note: {name}: rows with the same id count as one visit, which leaves {rows - merged:,} of {rows:,}"
    sources = [
        f"from the column {each!r}" if each else "one for each row"
        for each in dict.fromkeys(file.count_columns)
    ]
    source = " or ".join(sources) or f"from {counted(file.messages_read, 'message')}"
    said = f"counted {counted(cases, 'case')}, {source}"
    if ignored := [repr(each[:40]) for each in dict.fromkeys(file.ignored_columns)]:
        said += f", and ignored {some(ignored, 30)}"
        said += "; --column count=NAME says where counts are" * (not any(file.count_columns))
    yield printable(f"note: {name}: {said}")


def of_spikes(engine: Engine, period: int) -> Iterator[str]:
    """A backlog in the history of a single scan raises what is expected of its region, and can hide a rise there."""
    (monitor,) = engine.monitors.values()
    last, began = period - monitor.settings.max_duration, engine.tallies.first_period
    if (
        not monitor.settings.learned
        or monitor.settings.each
        or began is None
        or last - began < _SHORTEST_HISTORY
    ):
        return
    first = max(began, last - monitor.settings.history + 1)
    counts = engine.tallies.summed(frozenset(monitor.settings.streams) or None, first, last)
    peaks = counts.max(axis=0)
    others = counts.sum(axis=0) - peaks
    for region in np.flatnonzero((peaks > others) & (peaks >= _SPIKE))[:_EXAMPLES].tolist():
        when = engine.calendar.label(first + int(counts[:, region].argmax()))
        yield printable(
            f"{WARNING}most of the earlier cases of {engine.regions.names[region]} are dated {when}, so far more are "
            "expected there than are usual. If that is a backlog, give its count as NA"
        )


def quality_of(site: Site, file: CaseFile) -> list[Quality]:
    ledger = Ledger(site.regions, site.config.calendar)
    ledger.add(file.cases)
    return feed_quality(ledger.reading)


def of_waiting_visits(site: Site, file: CaseFile) -> Iterator[str]:
    if all(case.region and case.is_dated for case in file.cases):
        return
    facilities = quality_of(site, file)
    for noun, lack, counts in (
        ("visit", "without a region", {each.facility: each.without_region for each in facilities}),
        ("update", "without a time of the visit", {each.facility: each.undated for each in facilities}),
    ):
        if largest := (+Counter(counts)).most_common():
            where = places(
                [f"{name or 'no named facility'} ({count:,})" for name, count in largest], noun="facilities"
            )
            yield printable(
                f"{WARNING}{counted(sum(counts.values()), noun)} {lack}, and not counted: from {where}"
            )


def of_counts(engine: Engine, path: Source) -> Iterator[str]:
    """A misspelt stream would be a monitor that never speaks."""
    found = engine.tallies.streams
    for field in dict.fromkeys((*engine.settings.describe_by, *engine.settings.group_fields)):
        if not any(
            value for label in labels_for(field) for value in engine.ledger.visits.known_values(label)
        ):
            yield printable(
                f"{WARNING}no case in {path} has the field {field!r}, so alarms cannot be described or split by it"
            )
    if (positions := engine.regions.facilities) and (
        lacking := sorted(set(filter(None, engine.tallies.facilities)) - set(positions.ids))
    ):
        yield printable(
            f"note: no position is given for {places(lacking, 8, 'facilities')}, so each is scanned alone"
        )
    for monitor in engine.settings.monitor:
        for stream in sorted({*monitor.streams, *monitor.control_streams} - set(found)):
            known = f"its streams are {', '.join(found[:20])}" if found else "it names no streams"
            yield printable(f"{WARNING}{path} has no case in the stream {stream!r}; {known}")
        if cases := cases_without_population(engine, monitor.name):
            names = dict(zip(engine.regions.ids, engine.regions.names, strict=True))
            where = places(
                [f"{names[region]} ({region}, {counted(count, 'case')})" for region, count in cases.items()],
                8,
            )
            yield printable(
                f"{WARNING}the population is 0 or missing in {where}, so those cases are left out"
            )


def cases_without_population(engine: Engine, name: str) -> dict[str, int]:
    """By region. The monitor leaves them out."""
    tallies, monitor = engine.tallies, engine.monitors[name]
    if tallies.first_period is None or tallies.last_period is None or not monitor.uninhabited:
        return {}
    selection = frozenset(monitor.settings.streams) or None
    cases = tallies.summed(selection, tallies.first_period, tallies.last_period).sum(axis=0)
    return {engine.regions.ids[i]: int(cases[i]) for i in monitor.uninhabited if cases[i]}


def strays_among(cases: list[Case], calendar: Calendar) -> dict[int, str]:
    """By its place, a warning of each case whose date is far from all others."""
    return {
        stray: f"{WARNING}one row is dated {calendar.local(cases[stray].time).date()}, far from all others; "
        "is it mistyped? No scan counts it"
        for stray in sorted(stray_dates(cases, calendar), key=lambda stray: cases[stray].time)
    }
