"""Which outbreaks have merged into which."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Protocol


class Told(Protocol):
    """An alarm, from a scan record or from the topic."""

    @property
    def cluster_id(self) -> str: ...
    @property
    def outbreak_id(self) -> str: ...
    @property
    def tier(self) -> str: ...
    @property
    def merged_into(self) -> str | None: ...


class Mergers:
    """Made from alarms in the order in which they were raised. The watch list has no part in it."""

    def __init__(self, alarms: Iterable[Told]) -> None:
        latest = {alarm.cluster_id: alarm for alarm in alarms}
        self._absorbed: dict[str, set[str]] = defaultdict(set)
        for alarm in latest.values():
            if alarm.tier == "alarm" and (heir := latest.get(alarm.merged_into or "")):
                self._absorbed[heir.outbreak_id].add(alarm.outbreak_id)

    def with_merged(self, outbreak_id: str) -> list[str]:
        """Its id, and those of the outbreaks that have merged into it."""
        found = [outbreak_id]
        for each in found:
            found += sorted(self._absorbed.get(each, set()).difference(found))
        return found
