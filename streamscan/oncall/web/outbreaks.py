"""The alarms of all monitors, gathered into clusters and outbreaks."""

from __future__ import annotations

from dataclasses import dataclass, field

from streamscan.engine.alarms.mergers import Mergers
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.alarms.tracking import OpenCluster
from streamscan.engine.engine import Engine


@dataclass
class ToldCluster:
    """One cluster, with the alarms that have told of it."""

    alarms: list[Alarm] = field(default_factory=list)
    open: OpenCluster | None = None
    """None once it has ended."""

    @property
    def in_tier(self) -> list[Alarm]:
        """Those since it reached its present tier."""
        return [alarm for alarm in self.alarms if alarm.tier == self.alarms[-1].tier]

    @property
    def shown(self) -> Alarm:
        """An open cluster as last seen, and one that has ended at its strongest."""
        return self.alarms[-1] if self.open else max(self.in_tier, key=lambda alarm: alarm.score)


class Outbreaks:
    """The outbreaks that an engine's records tell of."""

    def __init__(self, engine: Engine) -> None:
        self._period_of, self._monitors = engine.calendar.period_of, list(engine.states())
        self._regions = len(engine.regions)
        still_open = {
            each.cluster_id: each for state in engine.states().values() for each in state.open_clusters
        }
        self.clusters: dict[str, ToldCluster] = {}
        """By the id of the cluster, and by that of each of its alarms."""
        self.parts: dict[str, list[ToldCluster]] = {}
        """The clusters of each outbreak, in the order in which they opened."""
        in_order = []
        for record in engine.records():
            for alarm in record.alarms:
                if (told := self.clusters.get(alarm.cluster_id)) is None:
                    told = self.clusters[alarm.cluster_id] = ToldCluster(
                        open=still_open.get(alarm.cluster_id)
                    )
                    in_order.append(told)
                told.alarms.append(alarm)
                self.clusters[alarm.id] = told
        for told in in_order:  # A cluster may change its outbreak when it leaves the watch list.
            self.parts.setdefault(told.shown.outbreak_id, []).append(told)
        self.mergers = Mergers(told.alarms[-1] for told in in_order)

    def leads(self) -> list[ToldCluster]:
        """One cluster for each outbreak: the open ones by urgency, then the others from the latest back."""
        leads = [max(parts, key=self._claim) for parts in self.parts.values()]
        still_open = sorted((told for told in leads if told.open), key=self._urgency, reverse=True)
        return still_open + sorted((told for told in leads if not told.open), key=self._opened, reverse=True)

    def _urgency(self, told: ToldCluster) -> tuple[bool, bool, float]:
        """An alarm before the watch list, and a place to go to before the whole map."""
        return told.shown.tier == "alarm", len(told.shown.regions) < self._regions, told.shown.score

    def _opened(self, told: ToldCluster) -> int:
        return self._period_of(self.parts[told.shown.outbreak_id][0].in_tier[0].period)

    def _claim(self, told: ToldCluster) -> tuple[bool, bool, bool, int, float]:
        """Scores of different monitors cannot be compared, so the first monitor speaks for the others."""
        shown, seen = told.shown, told.open is not None and not told.open.quiet
        return (
            told.open is not None,
            shown.tier == "alarm",
            seen,
            -self._monitors.index(shown.monitor),
            shown.score,
        )
