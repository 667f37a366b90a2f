"""When a rescan would only repeat the last."""

from __future__ import annotations

from dataclasses import dataclass, replace

from streamscan.cases.tallies import Tallies

_LOOKED_BACK = 60
"""Periods."""


@dataclass(frozen=True)
class QuietRescan:
    """One that had nothing to tell.

    It holds while the monitor's own counts stay. But a source that it left out for an outage may be taken in once its
    backlog has come, in whichever streams.
    """

    read: object
    period: int
    facilities: tuple[str, ...] = ()
    regions: tuple[int, ...] = ()
    earlier_visits: int = 0
    """Of those sources."""

    @classmethod
    def of(
        cls, read: object, period: int, tallies: Tallies, facilities: list[str], regions: list[int]
    ) -> QuietRescan:
        rescan = cls(read, period, tuple(facilities), tuple(regions))
        return replace(rescan, earlier_visits=rescan._visits_in(tallies))

    def has_the_same_sources(self, tallies: Tallies) -> bool:
        return self.earlier_visits == self._visits_in(tallies)

    def holds(self, read: object, tallies: Tallies) -> bool:
        return self.read == read and self.has_the_same_sources(tallies)

    def _visits_in(self, tallies: Tallies) -> int:
        periods, visits = (self.period - _LOOKED_BACK, self.period - 1), 0
        if self.facilities:
            by_facility = tallies.by_facility(tallies.visits, *periods)
            visits += sum(int(by_facility[name].sum()) for name in self.facilities if name in by_facility)
        if self.regions:
            visits += int(tallies.summed(None, *periods)[:, self.regions].sum())
        return visits
