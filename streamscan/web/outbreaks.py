"""The alarms of all monitors, gathered into clusters and outbreaks."""

from __future__ import annotations

from dataclasses import dataclass, field

from streamscan.alarms.messages import Alarm
from streamscan.alarms.tracking import Track
from streamscan.engine.engine import Engine


@dataclass
class Story:
    """What has been said of one cluster."""

    alarms: list[Alarm] = field(default_factory=list)
    track: Track | None = None
    """While the cluster is open."""

    @property
    def shown(self) -> Alarm:
        """An open cluster as last seen, and one that has ended at its strongest."""
        return self.alarms[-1] if self.track else max(self.alarms, key=lambda alarm: alarm.score)


class Outbreaks:
    def __init__(self, engine: Engine) -> None:
        self._period_of, self._monitors = engine.calendar.period_of, list(engine.monitors)
        tracks = {track.cluster_id: track for chain in engine.chains.values() for track in chain.tracks}
        self.stories: dict[str, Story] = {}
        """By the id of the cluster, and by that of each of its alarms."""
        self.parts: dict[str, list[Story]] = {}
        """The clusters of each outbreak, in the order in which they opened."""
        for record in engine.records():
            for alarm in record.alarms:
                if (story := self.stories.get(alarm.cluster_id)) is None:
                    story = self.stories[alarm.cluster_id] = Story(track=tracks.get(alarm.cluster_id))
                    self.parts.setdefault(alarm.outbreak_id, []).append(story)
                story.alarms.append(alarm)
                self.stories[alarm.id] = story

    def leads(self) -> list[Story]:
        """One cluster for each outbreak: the open ones by strength, then the others from the latest back."""

        def urgency(story: Story) -> tuple[bool, float]:
            opened = self.parts[story.shown.outbreak_id][0].alarms[0].period
            return (True, story.shown.score) if story.track else (False, self._period_of(opened))

        return sorted(
            (max(parts, key=self._claim) for parts in self.parts.values()), key=urgency, reverse=True
        )

    def _claim(self, story: Story) -> tuple[bool, bool, int, float]:
        """Scores of different monitors cannot be compared, so the first monitor speaks for the others."""
        seen = story.track is not None and not story.track.quiet
        return story.track is not None, seen, -self._monitors.index(story.shown.monitor), story.shown.score
