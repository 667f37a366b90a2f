"""What a user should know of the cases that were read. Each remark starts with "note: " or "warning: "."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

from streamscan.base.errors import InputError
from streamscan.base.periods import Calendar
from streamscan.base.words import counted, places
from streamscan.cases.case import Case, labels_for
from streamscan.cases.ledger import Ledger
from streamscan.cases.quality import Quality, feed_quality
from streamscan.config import Site
from streamscan.engine.coverage.start import stray_dates
from streamscan.engine.engine import Engine
from streamscan.readers.files import CaseFile
from streamscan.readers.files.text import WARNING, Source, printable

_EXAMPLES = 5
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
    if count := file.ignored["no_visit"]:
        yield f"note: ignored {counted(count, 'message')} that told of no visit"
    if count := file.ignored["test_message"]:
        yield f"note: ignored {counted(count, 'message')} marked as a test; --test-messages counts those"
    if not file.refused:
        if not file.cases:
            yield f"{WARNING}{path} holds no cases"
        return
    if not file.messages_read:
        line, refusal = file.refused[0]
        raise InputError(
            f"none of its {len(file.refused):,} records can be counted: {refusal.detail}", path, line
        )
    causes = Counter(refusal.detail for _, refusal in file.refused)
    first_line = {refusal.detail: line for line, refusal in reversed(file.refused)}
    total = len(file.refused) + file.messages_read
    fate = "not counted in any region" if keeps_unplaced else "not counted"
    lines = [f"{WARNING}{len(file.refused):,} of the {total:,} records of {path} are {fate}:"]
    for detail, count in causes.most_common(_EXAMPLES):
        lines.append(
            f"  line {first_line[detail]}: {detail}" + (f" ({count:,} records)" if count > 1 else "")
        )
    if len(causes) > _EXAMPLES:
        lines.append(f"  and {len(causes) - _EXAMPLES:,} more causes")
    yield "\n".join(map(printable, lines))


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
