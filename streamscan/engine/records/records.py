"""The records of all monitors: which ones count, and what the monitors know of each other's clusters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from streamscan.engine.alarms.matching import OutbreakMatcher
from streamscan.engine.alarms.paging import OtherCluster, outgrown_by
from streamscan.engine.clusters.cluster import Member
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.monitors.presets import Pace
from streamscan.engine.records.chain import Chain, MonitorState
from streamscan.engine.records.record import ScanRecord
from streamscan.engine.records.strangers import Strangers


class Records:
    """The one place that says which scan records count. Whoever reads the same ones comes to the same state."""

    def __init__(self, monitors: Iterable[Monitor]) -> None:
        self.chains = {monitor.settings.name: Chain(monitor) for monitor in monitors}
        """In the order of the configuration."""
        self.accepted: list[ScanRecord] = []
        """Those that are still needed, in the order of their acceptance."""
        self.kept: list[ScanRecord] = []
        """With those of strangers and of renamings. While a monitor has none, and so may be found renamed, all."""
        self.strangers = Strangers()
        self.revision = 0
        """Rises with each record that is accepted."""

    def state(self, monitor: str) -> MonitorState:
        return self.chains[monitor].state

    def states(self) -> dict[str, MonitorState]:
        return {name: chain.state for name, chain in self.chains.items()}

    def since(self, monitor: str, first: int) -> list[tuple[int, ScanRecord]]:
        """One monitor's records from a period on, each with its period."""
        return [(period, record) for period, record in self.chains[monitor].records if period >= first]

    def past_scores(self, monitor: str, member: Member = ()) -> Mapping[int, float]:
        """The top score outside the open clusters, by period, those of loaded history included."""
        learned = self.chains[monitor].learned.get(member)
        return learned.scores if learned else {}

    def pace(self, monitor: str, member: Member = ()) -> Pace:
        """That of its last scan."""
        chain = self.chains[monitor]
        return (member in chain.learned and chain.learned[member].pace) or chain.paces[0]

    def paces(self) -> list[Pace]:
        """The windows and histories with which the monitors scan at present."""
        return [pace for chain in self.chains.values() for pace in chain.paces]

    def latest_close(self) -> ScanRecord | None:
        """Of any monitor. It says how the facilities and regions are reporting."""
        states = self.states().values()
        latest = max((state.closed for state in states if state.closed is not None), default=None)
        closes = [state.last_close for state in states if state.last_close and state.closed == latest]
        # They agree, unless one only marks where its monitor resumes, or its scan had fewer cases.
        return max(closes, key=lambda record: len(record.feeds) + len(record.region_feeds), default=None)

    def accept(self, record: ScanRecord) -> bool:
        """Take a record into its monitor's chain, unless another took its place first."""
        if record.renamed_from:
            self._rename(record.renamed_from, record)
            return True
        if (name := self.counts_for(record)) != record.monitor:
            record = record.renamed(name)
        chain, were_all_known = self.chains.get(name), self._have_all_begun()
        has_lost = chain is not None and (record.sequence < chain.state.sequence or self._pages_twice(record))
        if not (has_lost and were_all_known):
            self.kept.append(record)
        if chain is None:
            return self.strangers.accept(record)
        if has_lost:
            return False
        chain.append(record)
        self.accepted.append(record)
        self.revision += 1
        if record.interruption or chain.in_other_unit or were_all_known != self._have_all_begun():
            self._drop_forgotten()
        return True

    def _have_all_begun(self) -> bool:
        return all(chain.state.sequence for chain in self.chains.values())

    def counts_for(self, record: ScanRecord) -> str:
        """Workers may write under another of a monitor's names: while a new one rolls out, or before it is undone."""
        if record.monitor in self.chains:
            return record.monitor
        names = self.names_of(record.monitor)
        ours = (
            name
            for name, chain in self.chains.items()
            if name in names and chain.monitor.method == record.method
        )
        return next(ours, record.monitor)

    def renaming(self, monitor: str) -> ScanRecord | None:
        """The record that gives a monitor the records of its old name, if it has been renamed."""
        if (last := self.strangers.last_under_old_name(monitor, self.chains)) is None:
            return None
        return ScanRecord(
            monitor=monitor,
            renamed_from=last.monitor,
            period=last.period,
            unit=last.unit,
            provisional=True,
            status="waiting",
            detail=f"it was called {last.monitor}",
        )

    def names_of(self, monitor: str) -> frozenset[str]:
        return self.strangers.names_of(monitor)

    def present_name(self, monitor: str) -> str:
        """Also if the renaming has still to be recorded. That of a monitor which we lack stays as it is."""
        if monitor in self.chains:
            return monitor
        names = self.names_of(monitor)
        for name in self.chains:
            last = self.strangers.last_under_old_name(name, self.chains)
            if name in names or (last and last.monitor in names):
                return name
        return monitor

    def _rename(self, old: str, renaming: ScanRecord) -> None:
        """All are judged again, since which of two that paged at once has lost depends on knowing both monitors."""
        self.strangers.note_renaming(old, renaming.monitor)
        self.strangers.forget_records()
        self.chains.update({name: Chain(chain.monitor) for name, chain in self.chains.items()})
        earlier, self.kept, self.accepted = [*self.kept, renaming], [], []
        for record in earlier:
            if record.renamed_from:
                self.kept.append(record)
            elif record.monitor == old and old not in self.chains:
                self.accept(record.renamed(renaming.monitor))
            else:
                self.accept(record)

    def _pages_twice(self, record: ScanRecord) -> bool:
        """Rescans wait for nobody, nor do periods that are closed again. So two may page for one outbreak at once.

        The second loses, and is redone.
        """
        monitor, state = self.chains[record.monitor].monitor, self.state(record.monitor)
        is_again = state.may_close_again(monitor.calendar.period_of(record.period))
        paging = {
            alarm.cluster_id for alarm in record.alarms if alarm.page and (alarm.provisional or is_again)
        }
        if not paging:
            return False
        matcher = OutbreakMatcher(monitor.regions, monitor.calendar)
        others = [
            OtherCluster(name, known, self.chains[name].monitor.reach)
            for name in self._related(record.monitor)
            for known in self.state(name).in_tier("alarm")
        ]
        # A rescan ends an alarm only when it is outgrown. Redone, it would page again, and so must not lose to that.
        ended = [alarm for alarm in record.alarms if alarm.status == "ended"]
        for mine in (known for known in record.tracks if known.cluster_id in paging):
            lingering = {
                alarm.outbreak_id
                for alarm in ended
                if mine.meets(alarm) and alarm.member == mine.last.cluster.member
            }
            lingering |= outgrown_by(mine, others, monitor.calendar)
            rivals = (other.open for other in others if other.open.outbreak_id not in lingering)
            if any(known.raised == record.period and matcher.is_same(mine, known) for known in rivals):
                return True
        return False

    def _related(self, monitor: str) -> list[str]:
        """The monitors that could see the same outbreaks."""
        return [
            name
            for name, chain in self.chains.items()
            if chain.monitor.may_share_outbreaks(self.chains[monitor].monitor)
        ]

    def _coming_first(self, monitor: str, period: int) -> dict[str, int]:
        """For each related monitor, the last of its periods that comes before this scan."""
        order = list(self.chains)
        listed_earlier = order[: order.index(monitor)]
        return {name: period if name in listed_earlier else period - 1 for name in self._related(monitor)}

    def awaited(self, monitor: str, period: int) -> list[str]:
        """The monitors whose records could still change who pages in this scan."""
        awaited = []
        for name, its_period in self._coming_first(monitor, period).items():
            state = self.chains[name].state
            # A monitor that has never scanned begins with this period, so none before it will come.
            will_close_it = its_period == period or state.closed is not None
            if will_close_it and not state.has_closed(its_period):
                awaited.append(name)
        return awaited

    def other_clusters(self, monitor: str, period: int) -> list[OtherCluster]:
        label, found = self.chains[monitor].monitor.calendar.label(period), []
        for name, its_period in self._coming_first(monitor, period).items():
            chain = self.chains[name]
            # One that did not wait its turn may have paged already.
            ahead = [known for known in chain.state.open_clusters if known.raised == label]
            found += [
                OtherCluster(name, known, chain.monitor.reach)
                for known in (*chain.open_through(its_period), *ahead)
            ]
        return found

    def expire(self, oldest: dict[str, int]) -> None:
        """Forget each monitor's records from before its period."""
        for name, period in oldest.items():
            self.chains[name].forget_before(period)
        self._drop_forgotten()
        if oldest and self.accepted:
            first = next(at for at, record in enumerate(self.kept) if record is self.accepted[0])
            self.kept[:first] = [record for record in self.kept[:first] if record.renamed_from]

    def _drop_forgotten(self) -> None:
        chained = {id(record) for chain in self.chains.values() for _, record in chain.records}
        chained |= {id(chain.in_other_unit) for chain in self.chains.values()}
        self.accepted = [record for record in self.accepted if id(record) in chained]
        if self._have_all_begun():
            self.kept = [
                record
                for record in self.kept
                if id(record) in chained or record.renamed_from or record.monitor not in self.chains
            ]
