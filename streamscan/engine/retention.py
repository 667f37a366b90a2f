"""How far back the monitors need visits and scan records."""

from __future__ import annotations

import math
from collections.abc import Mapping

from streamscan.engine.monitors.monitor import DRIFT_MEMORY, Monitor
from streamscan.engine.records.records import Records
from streamscan.engine.settings import EngineSettings


class Retention:
    """It follows from the settings, and from where the monitors stand."""

    def __init__(self, settings: EngineSettings, monitors: Mapping[str, Monitor]) -> None:
        self._settings, self._calendar, self._monitors = settings, settings.calendar, monitors
        episode_days = max((rule.days for rule in settings.episode_rules), default=0)
        self._episode_periods = math.ceil(episode_days / self._calendar.days)

    def oldest_needed(self, monitor: str, period: int) -> int:
        """The time of the oldest case that this scan's window and history hold."""
        return self._calendar.start(period - self._monitors[monitor].span + 1)

    def lookback_seconds(self) -> float:
        periods = max(monitor.lookback for monitor in self._monitors.values()) + self._episode_periods + 1
        return periods * self._calendar.days * 86400 + self._settings.grace

    def records_needed(self, monitor: str) -> int:
        """How many periods back a monitor's records still bear on its next scan."""
        return max(DRIFT_MEMORY, self._monitors[monitor].lookback)

    def oldest_visits(self, records: Records) -> int | None:
        """The first period whose visits some monitor's next scan needs. None until all have scanned."""
        if not (upcoming := _upcoming(records)):
            return None
        oldest = min(period - self._monitors[name].lookback for name, period in upcoming.items())
        return oldest - self._episode_periods

    def expire(self, records: Records) -> None:
        """Forget the records that no monitor's next scan needs."""
        records.expire(
            {name: period - self.records_needed(name) for name, period in _upcoming(records).items()}
        )


def _upcoming(records: Records) -> dict[str, int]:
    """Each monitor's next period, once all have one."""
    states = records.states()
    upcoming = {name: state.next_period for name, state in states.items() if state.next_period is not None}
    return upcoming if len(upcoming) == len(states) else {}
