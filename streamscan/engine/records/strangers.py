"""The monitors that have records and are not in the configuration, and which of ours is one of them renamed."""

from __future__ import annotations

from collections.abc import Mapping

from streamscan.engine.records.chain import Chain
from streamscan.engine.records.record import ScanRecord

_LAGGING = 2
"""Periods by which a monitor that is still at work may be behind the others."""


class Strangers:
    """They were removed or renamed, or only other workers have them, as while new settings roll out."""

    def __init__(self) -> None:
        self.sequences: dict[str, int] = {}
        """The number of each one's next record."""
        self._last: dict[str, ScanRecord] = {}
        """In the order in which they first wrote."""
        self._former: dict[str, set[str]] = {}

    def accept(self, record: ScanRecord) -> bool:
        if record.sequence < self.sequences.get(record.monitor, 0):
            return False
        self.sequences[record.monitor], self._last[record.monitor] = record.sequence + 1, record
        return True

    def note_renaming(self, old: str, new: str, *, is_ours: bool) -> None:
        self._former[new] = {old, *self.former_names(old), *self.former_names(new)} - {new}
        if (last := self._last.pop(old, None)) and not is_ours:
            self.accept(last.renamed(new))

    def former_names(self, monitor: str) -> set[str]:
        return self._former.get(monitor, set())

    def last_under_old_name(self, monitor: str, chains: Mapping[str, Chain]) -> ScanRecord | None:
        """Of the stranger that this monitor was: one that scans in the same way, and did so until now.

        Of several, each goes with the new monitor at its place in the order.
        """
        chain = chains[monitor]
        alike = [each for each in self._last.values() if each.method == chain.monitor.method]
        if chain.state.sequence or not alike:  # Its own name can only have come back.
            later = (each for each in alike if each.sequence >= chain.state.sequence)
            return next((each for each in later if monitor in self.former_names(each.monitor)), None)
        period_of = chain.monitor.calendar.period_of
        reached = [period_of(each.period) for each in self._last.values()]
        reached += [each.records[-1][0] for each in chains.values() if each.records]
        recent = [each for each in alike if period_of(each.period) >= max(reached) - _LAGGING]
        new = [
            name
            for name, each in chains.items()
            if not each.state.sequence and each.monitor.method == chain.monitor.method
        ]
        return dict(zip(new, recent, strict=False)).get(monitor)
