"""The order in which the page lists outbreaks, and the cluster that speaks for each."""

from __future__ import annotations

from streamscan.oncall.outbreaks import Outbreaks, ToldCluster


def leads(outbreaks: Outbreaks) -> list[ToldCluster]:
    """One cluster for each outbreak: the open ones by urgency, then the others from the latest back."""
    engine = outbreaks.engine
    monitors = list(engine.monitors)

    def claim(told: ToldCluster) -> tuple[bool, bool, bool, int, float]:
        """Scores of different monitors cannot be compared, so the first monitor speaks for the others."""
        shown, seen = told.shown, told.open is not None and not told.open.quiet
        return told.open is not None, shown.tier == "alarm", seen, -monitors.index(shown.monitor), shown.score

    def urgency(told: ToldCluster) -> tuple[bool, bool, float]:
        """An alarm before the watch list, and a place to go to before the whole map."""
        is_local = told.shown.place == "facility" or len(told.shown.regions) < len(engine.regions)
        return told.shown.tier == "alarm", is_local, told.shown.score

    def opened(told: ToldCluster) -> int:
        return engine.calendar.period_of(outbreaks.of(told).clusters[0].in_tier[0].period)

    found = [max(outbreak.clusters, key=claim) for outbreak in outbreaks.all()]
    still_open = sorted((told for told in found if told.open), key=urgency, reverse=True)
    return still_open + sorted((told for told in found if not told.open), key=opened, reverse=True)
