"""The daily message, which says "ran successfully" only if the assessment of health bears it out."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from streamscan.base.masking import mask
from streamscan.base.models import stable_id
from streamscan.base.periods import Calendar
from streamscan.base.words import places
from streamscan.config.notify import Receiver
from streamscan.engine.alarms.messages import Tier
from streamscan.engine.alarms.tracking import OpenCluster
from streamscan.engine.alarms.wording import description
from streamscan.engine.engine import Engine
from streamscan.oncall.health.faults import Assessment, Fault
from streamscan.oncall.health.sources import sources_now
from streamscan.oncall.notify.messages import Notification, Published
from streamscan.oncall.notify.scope import Scope, spellings
from streamscan.oncall.notify.scope_checks import known_facilities, unknown_places, unknown_streams
from streamscan.oncall.notify.wording import compose
from streamscan.oncall.outbreaks import Outbreaks

_LISTED = 10
_INCOMPLETE = ("sources", "stream", "feed")


def due_day(receiver: Receiver, calendar: Calendar, now: float) -> date | None:
    """The latest day whose message is due."""
    if receiver.daily is None:
        return None
    local = calendar.local(now)
    return local.date() - timedelta(days=local.time() < receiver.daily)


def daily(
    receiver: Receiver, outbreaks: Outbreaks, health: Assessment, page: str, now: float
) -> Notification:
    engine = outbreaks.engine
    day, scope = due_day(receiver, engine.calendar, now), Scope.of(receiver, engine)
    monitors = list(filter(receiver.hears, engine.monitors))
    faults = [fault for fault in health.faults if _concerns(fault, monitors, scope, engine)]
    worries = [fault for fault in faults if fault.part != "newcomers"]
    alarms = {known.outbreak_id for known in _open_clusters(outbreaks, monitors, scope, "alarm")}
    entries = _open_clusters(outbreaks, monitors, scope, "watch")
    watched = _ranked([known for known in entries if known.outbreak_id not in alarms])
    is_watched = _watches_a_place(scope, monitors, engine) and _watches_a_stream(scope, monitors, engine)
    sentences = [fault.sentence for fault in (*faults, *_unknown_names(receiver, engine))]
    return compose(
        stable_id("daily", receiver.name, str(day)),
        "daily",
        f"{day}: streamscan {_verdict(worries, is_watched=is_watched)}. {_standing(len(alarms), len(watched))}.",
        [*sentences, *_watch_list(watched, engine), *_scanned(monitors, engine)],
        f"{page}/",
        ok=is_watched and not worries,
    )


def _known_streams(engine: Engine) -> set[str]:
    return {*engine.detector.streams, *engine.tallies.named_streams, *engine.settings.watched_streams}


def _unknown_names(receiver: Receiver, engine: Engine) -> list[Fault]:
    """By themselves they are no worry: a rare disease or a new hospital may have had no case yet."""
    texts = list(unknown_places(receiver, engine.regions, engine.tallies.facilities))
    if streams := _known_streams(engine):
        texts += unknown_streams(receiver, streams)
    return [Fault("receiver", receiver.name, "open", text) for text in texts]


def _watches_a_place(scope: Scope, monitors: Sequence[str], engine: Engine) -> bool:
    """Whether one of the monitors scans a region or facility of the scope."""
    if scope.regions or not scope.places:
        return True
    scans_facilities = any(engine.monitors[name].settings.place == "facility" for name in monitors)
    facilities = known_facilities(engine.regions, engine.tallies.facilities)
    return scans_facilities and not scope.places.isdisjoint(spellings(facilities))


def _watches_a_stream(scope: Scope, monitors: Sequence[str], engine: Engine) -> bool:
    """Where cases have no streams, every alarm passes."""
    known = _known_streams(engine)
    return any(scope.has_streams(engine.monitors[name].settings.streams or known) for name in monitors)


def _concerns(fault: Fault, monitors: Sequence[str], scope: Scope, engine: Engine) -> bool:
    if fault.part == "monitor":
        return fault.name in monitors
    if fault.part == "stream":
        return scope.has_streams([fault.name])
    if fault.part == "sources":
        return _has_source(scope, engine, fault.name)
    return fault.part != "newcomers" or _has_source(scope, engine, "joining")


def _has_source(scope: Scope, engine: Engine, state: str) -> bool:
    """Whether a region or facility in this state may be the receiver's. With none, the fault is of the whole feed."""
    sources = sources_now(engine)
    regions = [region for region, its_state in sources.regions.items() if its_state == state]
    facilities = [facility for facility, its_state in sources.facilities.items() if its_state == state]
    if not regions and not facilities:
        return True
    return any(scope.has_regions([region]) for region in regions) or any(map(scope.has_facility, facilities))


def _open_clusters(
    outbreaks: Outbreaks, monitors: Sequence[str], scope: Scope, tier: Tier
) -> Iterator[OpenCluster]:
    floor = outbreaks.engine.settings.mask_below
    for name in monitors:
        for known in outbreaks.open_clusters(name, tier):
            told = outbreaks.cluster(known.cluster_id)
            if told and scope.has_alarm(Published.model_validate(mask(told.shown.to_dict(), floor))):
                yield known


def _ranked(entries: Sequence[OpenCluster]) -> list[OpenCluster]:
    """The strongest of each outbreak, the strongest first."""
    strongest: dict[str, OpenCluster] = {}
    for known in sorted(entries, key=_beyond_its_bar, reverse=True):
        strongest.setdefault(known.outbreak_id, known)
    return list(strongest.values())


def _beyond_its_bar(known: OpenCluster) -> float:
    """The scores of different monitors, or of a family's members, cannot be compared."""
    bar = known.last.thresholds.history
    return known.last.cluster.score / bar if bar and bar > 0 else math.inf


def _standing(alarms: int, watched: int) -> str:
    standing = {0: "No alarm is open", 1: "1 alarm is open"}.get(alarms, f"{alarms} alarms are open")
    if not watched:
        return standing
    return f"{standing}, and {watched} {'cluster is' if watched == 1 else 'clusters are'} on the watch list"


def _watch_list(watched: Sequence[OpenCluster], engine: Engine) -> Iterator[str]:
    regions, floor = len(engine.regions), engine.settings.mask_below
    for known in watched[:_LISTED]:
        yield f"Watch list: {description(known.last.cluster, floor, regions)}."
    if len(watched) > _LISTED:
        yield f"And {len(watched) - _LISTED:,} more on the watch list."


def _scanned(monitors: Sequence[str], engine: Engine) -> Iterator[str]:
    by_period: dict[str, list[str]] = {}
    for name in monitors:
        if (record := engine.records.state(name).last_close) and record.status == "ok":
            by_period.setdefault(record.period, []).append(name)
    for period, names in by_period.items():
        if len(names) == 1:
            yield f"Monitor {names[0]} has scanned {period}."
        elif len(names) == len(monitors):
            yield f"All {len(names)} monitors have scanned {period}."
        else:
            yield f"{len(names)} monitors have scanned {period}: {places(names, noun='monitors')}."


def _verdict(worries: list[Fault], *, is_watched: bool) -> str:
    if any(fault.part not in _INCOMPLETE for fault in worries):
        return "did NOT run as it should"
    if not is_watched:
        return "ran, but found nothing to watch in this receiver's regions and streams"
    return "ran, but on incomplete feeds" if worries else "ran successfully"
