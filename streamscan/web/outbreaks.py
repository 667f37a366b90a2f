"""The alarms of all monitors, gathered into clusters and outbreaks."""

from __future__ import annotations

from dataclasses import dataclass, field

from streamscan.alarms.messages import Alarm
from streamscan.alarms.tracking import OpenCluster
from streamscan.engine.engine import Engine


@dataclass
class ToldCluster:
    """One cluster, with the alarms that have told of it."""

    alarms: list[Alarm] = field(default_factory=list)
    open: OpenCluster | None = None
    """None once it has ended."""

    @property
    def shown(self) -> Alarm:
        """An open cluster as last seen, and one that has ended at its strongest."""
        return self.alarms[-1] if self.open else max(self.alarms, key=lambda alarm: alarm.score)


class Outbreaks:
    """The outbreaks that an engine's records tell of."""

    def __init__(self, engine: Engine) -> None:
        self._period_of, self._monitors = engine.calendar.period_of, list(engine.states())
        still_open = {
            each.cluster_id: each for state in engine.states().values() for each in state.open_clusters
        }
        self.clusters: dict[str, ToldCluster] = {}
        """By the id of the cluster, and by that of each of its alarms."""
        self.parts: dict[str, list[ToldCluster]] = {}
        """The clusters of each outbreak, in the order in which they opened."""
        for record in engine.records():
            for alarm in record.alarms:
                if (told := self.clusters.get(alarm.cluster_id)) is None:
                    told = self.clusters[alarm.cluster_id] = ToldCluster(
                        open=still_open.get(alarm.cluster_id)
                    )
                    self.parts.setdefault(alarm.outbreak_id, []).append(told)
                told.alarms.append(alarm)
                self.clusters[alarm.id] = told

    def leads(self) -> list[ToldCluster]:
        """One cluster for each outbreak: the open ones by strength, then the others from the latest back."""

        def urgency(told: ToldCluster) -> tuple[bool, float]:
            opened = self.parts[told.shown.outbreak_id][0].alarms[0].period
            return (True, told.shown.score) if told.open else (False, self._period_of(opened))

        return sorted(
            (max(parts, key=self._claim) for parts in self.parts.values()), key=urgency, reverse=True
        )

    def _claim(self, told: ToldCluster) -> tuple[bool, bool, int, float]:
        """Scores of different monitors cannot be compared, so the first monitor speaks for the others."""
        seen = told.open is not None and not told.open.quiet
        return told.open is not None, seen, -self._monitors.index(told.shown.monitor), told.shown.score
