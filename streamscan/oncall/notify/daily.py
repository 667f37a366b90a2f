"""The daily message, which says "ran successfully" only if the assessment of health bears it out."""

from __future__ import annotations

from datetime import date, timedelta

from streamscan.base.models import stable_id
from streamscan.base.periods import Calendar
from streamscan.config.notify import Receiver
from streamscan.engine.alarms.wording import description
from streamscan.oncall.health.faults import Assessment, Fault
from streamscan.oncall.notify.messages import Notification
from streamscan.oncall.notify.wording import compose
from streamscan.oncall.outbreaks import Outbreaks

_LISTED = 20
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
    day = due_day(receiver, engine.calendar, now)
    monitors = list(filter(receiver.hears, engine.monitors))
    faults = [fault for fault in health.faults if fault.part != "monitor" or fault.name in monitors]
    worries = [fault for fault in faults if fault.part != "newcomers"]
    alarms = len({known.outbreak_id for name in monitors for known in outbreaks.open_clusters(name, "alarm")})
    standing = {0: "No alarm is open", 1: "1 alarm is open"}.get(alarms, f"{alarms} alarms are open")
    watched = [known for name in monitors for known in outbreaks.open_clusters(name, "watch")]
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
        if (record := engine.records.state(name).last_close) and record.status == "ok"
    ]
    return compose(
        stable_id("daily", receiver.name, str(day)),
        "daily",
        f"{day}: streamscan {_verdict(worries)}. {standing}.",
        [*(fault.sentence for fault in faults), *watch_list, *scanned],
        f"{page}/",
        ok=not worries,
    )


def _verdict(worries: list[Fault]) -> str:
    if any(fault.part not in _INCOMPLETE for fault in worries):
        return "did NOT run as it should"
    return "ran, but on incomplete feeds" if worries else "ran successfully"
