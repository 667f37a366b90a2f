"""The daily message, which says "ran successfully" only if the scan records bear it out."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, timedelta

from streamscan.alarms.wording import description
from streamscan.cases.periods import Calendar
from streamscan.engine.engine import Engine
from streamscan.models import stable_id
from streamscan.notify.messages import Notification
from streamscan.notify.settings import Receiver
from streamscan.notify.wording import compose
from streamscan.words import places

_DAY = 86_400
_LISTED = 20
_SCAN_SECONDS = 900
"""A period that has been due for less than this may still be in its scan."""
_FEED_TROUBLE = {
    "silent": "Silent",
    "low": "Reporting far less than usual",
    "backlog": "Sent a misdated backlog",
}


def due_day(receiver: Receiver, calendar: Calendar, now: float) -> date | None:
    """The latest day whose message is due."""
    if receiver.daily is None:
        return None
    local = calendar.local(now)
    return local.date() - timedelta(days=local.time() < receiver.daily)


def daily(receiver: Receiver, engine: Engine, page: str, now: float) -> Notification:
    day = due_day(receiver, engine.calendar, now)
    monitors = list(filter(receiver.hears, engine.states()))
    faults = [f"Monitor {name} {fault}." for name in monitors for fault in _faults(engine, name, now)]
    feeds = list(_feed_faults(engine, monitors))
    ran = "ran, but on incomplete feeds" if feeds else "ran successfully"
    verdict = "did NOT run as it should" if faults else ran
    outbreaks = len({each.outbreak_id for name in monitors for each in engine.state(name).in_tier("alarm")})
    standing = {0: "No alarm is open", 1: "1 alarm is open"}.get(outbreaks, f"{outbreaks} alarms are open")
    watched = [known for name in monitors for known in engine.state(name).in_tier("watch")]
    if watched:
        standing += (
            f", and {len(watched)} {'cluster is' if len(watched) == 1 else 'clusters are'} on the watch list"
        )
    watched.sort(key=lambda known: -known.last.cluster.score)
    regions, floor = len(engine.regions), engine.settings.mask_below
    watch_list = [
        f"Watch list: {description(known.last.cluster, floor, regions)}." for known in watched[:_LISTED]
    ]
    scanned = [
        f"Monitor {name} has scanned {record.period}."
        for name in monitors
        if (record := engine.state(name).last_close) and record.status == "ok"
    ]
    return compose(
        stable_id("daily", receiver.name, str(day)),
        "daily",
        f"{day}: streamscan {verdict}. {standing}.",
        [*faults, *feeds, *watch_list, *scanned],
        f"{page}/",
        ok=not (faults or feeds),
    )


def _faults(engine: Engine, monitor: str, now: float) -> Iterator[str]:
    """Of the periods that fell due in the last day, or else of the latest."""
    label = engine.calendar.label
    due = engine.settings.last_due(now - _SCAN_SECONDS)
    first = engine.settings.last_due(now - _SCAN_SECONDS - _DAY) + 1
    if not engine.state(monitor).has_closed(due):
        yield f"has not scanned {label(engine.next_period(monitor) or due)}, which is overdue"
    closes = [
        record for _, record in engine.records_since(monitor, min(first, due)) if not record.provisional
    ]
    for status, what in (("failed", "failed on"), ("waiting", "could not scan")):
        if found := [record for record in closes if record.status == status]:
            yield f"{what} {found[-1].period}: {(found[-1].detail or status).rstrip('.')}"
    if cut := [record for record in closes if record.timed_out and record.status == "ok"]:
        yield f"ran out of time on {cut[-1].period}, after {cut[-1].replicates} replicates"
    if first <= due and (late := [record for record in closes if record.late]):
        yield f"scanned {late[-1].period} late"


def _feed_faults(engine: Engine, monitors: list[str]) -> Iterator[str]:
    closes = [record for name in monitors if (record := engine.state(name).last_close)]
    regions = engine.regions
    states = {facility or "the feed": state for record in closes for facility, state in record.feeds.items()}
    for record in closes:
        on_map = {
            region: at for region in record.region_feeds if (at := regions.position.get(region)) is not None
        }
        states |= {regions.names[at]: record.region_feeds[region] for region, at in on_map.items()}
    for state, what in _FEED_TROUBLE.items():
        if names := [name for name, its in states.items() if its == state]:
            yield f"{what}: {places(names)}."
    if closes:
        # A feed that stays silent becomes the usual, and feed health may be switched off.
        last = max(engine.calendar.period_of(record.period) for record in closes)
        first = last - max(engine.state(name).settings.max_duration for name in monitors) + 1
        if not engine.count_cases(None, list(range(len(engine.regions))), first, last):
            yield f"No case at all has come for {engine.calendar.label(first)} or later."
