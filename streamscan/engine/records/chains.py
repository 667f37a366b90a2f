"""The records of all monitors: which ones count, and what the monitors know of each other's clusters."""

from __future__ import annotations

from collections.abc import Iterable

from streamscan.engine.alarms.matching import OutbreakMatcher
from streamscan.engine.alarms.paging import OtherCluster
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.records.chain import Chain
from streamscan.engine.records.record import ScanRecord


class Chains(dict[str, Chain]):
    """Each monitor's chain, in the order of the configuration."""

    def __init__(self, monitors: Iterable[Monitor]) -> None:
        super().__init__((monitor.settings.name, Chain(monitor)) for monitor in monitors)
        self.accepted: list[ScanRecord] = []

    def accept(self, record: ScanRecord) -> bool:
        """Take a record into its monitor's chain, unless another took its place first."""
        chain = self.get(record.monitor)
        if chain is None or record.sequence < chain.state.sequence or self._pages_twice(record):
            return False
        chain.append(record)
        self.accepted.append(record)
        if record.interruption or chain.in_other_unit:
            self._drop_forgotten()
        return True

    def _pages_twice(self, record: ScanRecord) -> bool:
        """Rescans wait for nobody, so two may page for one outbreak at once. The second loses, and is redone."""
        paging = {alarm.cluster_id for alarm in record.alarms if alarm.page and alarm.provisional}
        if not paging:
            return False
        monitor = self[record.monitor].monitor
        matcher = OutbreakMatcher(monitor.regions, monitor.calendar)
        others = [
            known for name in self._related(record.monitor) for known in self[name].state.in_tier("alarm")
        ]
        return any(
            known.raised == record.period and matcher.is_same(mine, known)
            for mine in record.tracks
            if mine.cluster_id in paging
            for known in others
        )

    def _related(self, monitor: str) -> list[str]:
        """The monitors that could see the same outbreaks."""
        return [
            name for name, chain in self.items() if chain.monitor.may_share_outbreaks(self[monitor].monitor)
        ]

    def _coming_first(self, monitor: str, period: int) -> dict[str, int]:
        """For each related monitor, the last of its periods that comes before this scan."""
        order = list(self)
        listed_earlier = order[: order.index(monitor)]
        return {name: period if name in listed_earlier else period - 1 for name in self._related(monitor)}

    def awaited(self, monitor: str, period: int) -> list[str]:
        """The monitors whose records could still change who pages in this scan."""
        awaited = []
        for name, its_period in self._coming_first(monitor, period).items():
            state = self[name].state
            # A monitor that has never scanned begins with this period, so none before it will come.
            will_close_it = its_period == period or state.closed is not None
            if will_close_it and not state.has_closed(its_period):
                awaited.append(name)
        return awaited

    def other_clusters(self, monitor: str, period: int) -> list[OtherCluster]:
        label, found = self[monitor].monitor.calendar.label(period), []
        for name, its_period in self._coming_first(monitor, period).items():
            chain = self[name]
            # One that did not wait its turn may have paged already.
            ahead = [known for known in chain.state.open_clusters if known.raised == label]
            found += [OtherCluster(name, known) for known in (*chain.open_through(its_period), *ahead)]
        return found

    def expire(self, oldest: dict[str, int]) -> None:
        """Forget each monitor's records from before its period."""
        for name, period in oldest.items():
            self[name].forget_before(period)
        self._drop_forgotten()

    def _drop_forgotten(self) -> None:
        kept = {id(record) for chain in self.values() for _, record in chain.records}
        kept |= {id(chain.in_other_unit) for chain in self.values()}
        self.accepted = [record for record in self.accepted if id(record) in kept]
