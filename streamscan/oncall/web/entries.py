"""The page's list of outbreaks: their order, the cluster that speaks for each, and what it says."""

from __future__ import annotations

from typing import Any

from streamscan.base.masking import mask
from streamscan.base.models import Model
from streamscan.engine.engine import Engine
from streamscan.oncall.outbreaks import Outbreaks, ToldCluster

Document = dict[str, Any]


def masked(engine: Engine, message: Model) -> Document:
    return mask(message.to_dict(), engine.settings.mask_below)


def entry_of(outbreaks: Outbreaks, told: ToldCluster) -> Document:
    parts, last = outbreaks.of(told).clusters, told.alarms[-1]
    alarming = [part for part in parts if part.open and part.open.tier == "alarm"]
    return masked(outbreaks.engine, told.shown) | {
        "active": told.open is not None,
        "quiet_scans": told.open.quiet if told.open else 0,
        "opened": told.in_tier[0].period,
        "ended": last.period if last.status == "ended" else None,
        "monitors": list(dict.fromkeys(part.shown.monitor for part in parts)),
        "active_in": list(dict.fromkeys(part.shown.monitor for part in alarming)),
    }


def leads(outbreaks: Outbreaks) -> list[ToldCluster]:
    """One cluster for each outbreak: the open ones by urgency, then the others from the latest back."""
    engine = outbreaks.engine
    monitors = list(engine.monitors)

    def claim(told: ToldCluster) -> tuple[bool, bool, bool, int, float]:
        """Scores of different monitors cannot be compared, so the first monitor speaks for the others."""
        shown, seen = told.shown, told.open is not None and not told.open.quiet
        return told.open is not None, shown.tier == "alarm", seen, -monitors.index(shown.monitor), shown.score

    def urgency(told: ToldCluster) -> tuple[bool, bool, bool, float]:
        """An alarm before the watch list, what nobody has answered first, and a place before the whole map."""
        outbreak, is_alarm = outbreaks.of(told), told.shown.tier == "alarm"
        answer = outbreaks.standing_verdict(outbreak.id) if is_alarm else outbreaks.standing_review(outbreak)
        is_local = told.shown.place == "facility" or len(told.shown.regions) < len(engine.regions)
        return is_alarm, answer is None, is_local, told.shown.score

    def opened(told: ToldCluster) -> int:
        return engine.calendar.period_of(outbreaks.of(told).clusters[0].in_tier[0].period)

    found = [max(outbreak.clusters, key=claim) for outbreak in outbreaks.all()]
    still_open = sorted((told for told in found if told.open), key=urgency, reverse=True)
    return still_open + sorted((told for told in found if not told.open), key=opened, reverse=True)
