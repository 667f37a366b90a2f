"""The monitors that have records and are not in the configuration, and which of ours is one of them renamed."""

from __future__ import annotations

from collections.abc import Mapping

from streamscan.engine.records.chain import Chain
from streamscan.engine.records.record import ScanRecord

_LAGGING = 2
"""Closes by which a monitor that is still at work may be behind the others."""


class Strangers:
    """They were removed or renamed, or only other workers have them, as while new settings roll out."""

    def __init__(self) -> None:
        self.sequences: dict[str, int] = {}
        """The number of each one's next record."""
        self._last: dict[str, ScanRecord] = {}
        """In the order in which they first wrote."""
        self._closed: dict[str, str] = {}
        self._names: dict[str, frozenset[str]] = {}

    def accept(self, record: ScanRecord) -> bool:
        name = record.monitor
        if record.sequence < self.sequences.get(name, 0):
            return False
        self.sequences[name], self._last[name] = record.sequence + 1, record
        if not record.provisional or name not in self._closed:
            self._closed[name] = record.period
        return True

    def forget_records(self) -> None:
        self.sequences, self._last, self._closed = {}, {}, {}

    def note_renaming(self, old: str, new: str) -> None:
        names = self.names_of(old) | self.names_of(new)
        self._names |= dict.fromkeys(names, names)

    def names_of(self, monitor: str) -> frozenset[str]:
        """All that it has had."""
        return self._names.get(monitor, frozenset([monitor]))

    def last_under_old_name(self, monitor: str, chains: Mapping[str, Chain]) -> ScanRecord | None:
        """Of the stranger that a monitor without records was: one that scans in the same way, and did so until now.

        Of several, each goes with the new monitor at its place in the order.
        """
        if chains[monitor].state.sequence or not self._last:
            return None
        method, period_of = chains[monitor].monitor.method, chains[monitor].monitor.calendar.period_of
        closed = {name: period_of(label) for name, label in self._closed.items()}
        ours = (each.state.closed for each in chains.values() if each.state.closed is not None)
        now = max([*closed.values(), *ours])
        recent = [
            last
            for last in self._last_of_each()
            if last.method == method
            and closed[last.monitor] >= now - _LAGGING
            and self.names_of(last.monitor).isdisjoint(chains)
        ]
        new = [
            name for name, each in chains.items() if not each.state.sequence and each.monitor.method == method
        ]
        return dict(zip(new, recent, strict=False)).get(monitor)

    def _last_of_each(self) -> list[ScanRecord]:
        """Under whichever of its names."""
        found: dict[frozenset[str], ScanRecord] = {}
        for name, last in self._last.items():
            names = self.names_of(name)
            found[names] = max(found.get(names, last), last, key=lambda record: record.sequence)
        return list(found.values())
