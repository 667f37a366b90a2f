"""The faults that an engine's scan records show: of its monitors, and of the sources of its cases."""

from __future__ import annotations

from collections.abc import Iterator

from streamscan.base.words import places
from streamscan.engine.alarms.wording import member_words
from streamscan.engine.clusters.cluster import group_in, member_of
from streamscan.engine.coverage.notices import unknown_stream
from streamscan.engine.engine import Engine
from streamscan.engine.records.record import ScanRecord
from streamscan.oncall.health.faults import Fault
from streamscan.oncall.health.sources import sources_now

_DAY = 86_400
_SCAN_SECONDS = 900
"""A period that has been due for less than this may still be in its scan."""
_MOST_NEWCOMERS = 100
_REPORTS = {"silent": "are missing", "low": "are far fewer than usual", "backlog": "are misdated"}


def scan_faults(engine: Engine, now: float | None) -> list[Fault]:
    """`now` is None in a report, where nothing is due."""
    if engine.settings.clock == "manual":
        now = None
    of_monitors = [fault for name in engine.monitors for fault in _monitor_faults(engine, name, now)]
    of_the_present = [] if now is None else [*_drought(engine), *_unscanned(engine, now)]
    return [*of_monitors, *_source_faults(engine), *of_the_present]


def is_overdue(engine: Engine, monitor: str, now: float | None) -> bool:
    upcoming = engine.records.state(monitor).next_period
    if now is None or upcoming is None or engine.settings.clock == "manual":
        return False
    return now > engine.settings.due_at(upcoming) + _SCAN_SECONDS


def _monitor_faults(engine: Engine, name: str, now: float | None) -> Iterator[Fault]:
    state = engine.records.state(name)
    if state.closed is None or state.last_close is None:
        yield Fault("monitor", name, "open", f"monitor {name} has not scanned yet")
        return
    if is_overdue(engine, name, now):
        waiting = engine.calendar.label(state.closed + 1)
        due = engine.calendar.local(engine.settings.due_at(state.closed + 1))
        text = f"monitor {name} has not scanned {waiting}, which is overdue since {due:%H:%M on %Y-%m-%d}"
        is_all = all(is_overdue(engine, other, now) for other in engine.monitors)
        yield Fault("monitor", name, "blind" if is_all else "open", text)
    if failure := _failure(state.last_close):
        yield Fault("monitor", name, "open", f"monitor {name} {failure}")
    elif members := [each.member for each in state.last_close.members if each.status == "waiting"]:
        names = [member_words(member_of(member)) for member in members if not group_in(member_of(member))]
        if names:
            text = f"monitor {name} is gathering history for {places(names, noun='streams')}, and cannot scan there yet"
            yield Fault("newcomers", name, "open", text)
    if now is not None:
        for mishap in _of_the_last_day(engine, name, now):
            yield Fault("monitor", name, "past", f"monitor {name} {mishap}")


def _failure(record: ScanRecord) -> str | None:
    if record.status == "ok":
        return None
    what = "failed on" if record.status == "failed" else "could not scan"
    return f"{what} {record.period}: {record.detail or record.status}"


def _of_the_last_day(engine: Engine, name: str, now: float) -> Iterator[str]:
    """Of the periods that fell due in the last day, or else of the latest."""
    due = engine.settings.last_due(now - _SCAN_SECONDS)
    first = engine.settings.last_due(now - _SCAN_SECONDS - _DAY) + 1
    records = engine.records.since(name, min(first, due))
    closes = list({at: each for at, each in records if not (each.provisional or each.interruption)}.values())
    if closes and closes[-1].status == "ok":
        yield from [failure for record in closes if (failure := _failure(record))][-1:]
    if cut := [record for record in closes if record.timed_out and record.status == "ok"]:
        yield f"ran out of time on {cut[-1].period}, after {cut[-1].replicates} replicates"
    # A monitor's first scan is of a period that ended before it began.
    if first <= due and (late := [record for record in closes if record.late and record.sequence]):
        yield f"scanned {late[-1].period} late"


def _source_faults(engine: Engine) -> Iterator[Fault]:
    if (record := engine.records.latest_close()) is None:
        return
    sources = sources_now(engine)
    facilities = {facility or "the feed": state for facility, state in sources.facilities.items()}
    regions = {
        engine.regions.names[at]: state
        for region, state in sorted(sources.regions.items())
        if (at := engine.regions.position.get(region)) is not None
    }
    for wanted, what in _REPORTS.items():
        if names := [name for name, state in (facilities | regions).items() if state == wanted]:
            yield Fault("sources", wanted, "open", f"reports from {places(names, noun='sources')} {what}")
    if (joining := list(facilities.values()).count("joining")) > _MOST_NEWCOMERS:
        text = (
            f"{joining:,} facilities are new, and stay out of scans: a feed may have other ids in that field"
        )
        yield Fault("sources", "joining", "open", text)
    known = engine.detector.streams | engine.tallies.named_streams
    for stream, state in record.stream_feeds.items():
        if state == "unknown" and stream not in known:
            yield Fault("stream", stream, "open", unknown_stream(stream, known))
        elif state in _REPORTS:
            yield Fault(
                "stream", stream, "open", f"cases of the stream {stream} {_REPORTS[state]}, while others come"
            )
    if names := [name for name, state in regions.items() if state == "joining"]:
        who = f"the regions {places(names)} are" if len(names) > 1 else f"the region {names[0]} is"
        yield Fault("newcomers", "", "open", f"{who} new, and gathering history")


def _unscanned(engine: Engine, now: float) -> Iterator[Fault]:
    """Of sources that caught up after the close, where no rescan reads their cases before the next."""
    if (record := engine.records.latest_close()) is None:
        return
    sources = sources_now(engine)
    if (len(sources.facilities), len(sources.regions)) == (len(record.feeds), len(record.region_feeds)):
        return
    if not any(engine.schedule.open_period(name, now) for name in engine.monitors):
        due = engine.calendar.local(engine.settings.due_at(engine.calendar.period_of(record.period) + 1))
        text = f"many cases of {record.period} came after its scan, and wait for the next, at {due:%H:%M on %Y-%m-%d}"
        yield Fault("sources", "unscanned", "open", text)


def _drought(engine: Engine) -> Iterator[Fault]:
    """A feed that stays silent becomes the usual, and feed health may be switched off."""
    states = engine.records.states().values()
    last = max((state.closed for state in states if state.closed is not None), default=None)
    if last is None:
        return
    first = last - max(pace.max_duration for pace in engine.records.paces()) + 1
    if not engine.tallies.total(None, None, first, last):
        text = f"no case at all has come for {engine.calendar.label(first)} or later"
        yield Fault("sources", "none", "open", text)
