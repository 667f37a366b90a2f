"""What coverage must know of the scan that it serves."""

from __future__ import annotations

from dataclasses import dataclass, field

from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.engine.coverage.in_force import InForce

_ACCEPT_AFTER = 28


@dataclass(frozen=True)
class Known:
    """What is known of the reporting apart from the counts."""

    in_force: InForce = field(default_factory=InForce)
    scanned_since: int | None = None
    """The first period of the data on which the monitor has scanned, if it has."""
    scanned_until: int | None = None
    """The last period that it has scanned."""
    last_is_open: bool = False
    streams: frozenset[str] = frozenset()
    """Those that exist, whether they have had a case or not."""
    cut_short: int | None = None
    """The last period of a file, if the file ends before its reports could arrive."""


@dataclass(frozen=True)
class Needs:
    """The periods that a monitor reads, and which gaps in them its statistic can bear."""

    regions: Regions
    calendar: Calendar
    window: int
    history: int
    settled: int
    """The periods of history that a new source needs before it enters scans."""
    compares_with_past: bool = True
    """Whether a region's expected counts come from its own history."""
    whole_sources: bool = False
    """The statistic has no expected counts to lower, so a source with a gap in the window is left out."""
    hears_shortfalls: bool = False
    """A silence that is too short to prove an outage could still raise an alarm."""
    feed_health: bool = True
    """Whether to infer outages and starts from the counts."""
    delays: bool = False
    """Whether it expects only the cases that should have arrived."""
    streams: tuple[str, ...] = ()
    """Those whose health is followed."""
    expected_from: int | None = None
    """The first period of a file of expected counts."""
    looked_for: bool = False
    """Whether cases were looked for from `expected_from` on, even before the first was found."""
    at_facilities: bool = False
    """Whether its `regions` are facilities."""
    may_begin: bool = False
    """Whether its cases may have begun to be reported later than the feed's."""

    @property
    def accepts_after(self) -> int:
        """The periods after which an outage becomes the new level."""
        return max(self.history, _ACCEPT_AFTER)

    def start_given(self, first_date: int | None, last: int) -> int:
        """Where the data themselves say that they begin, or the period after `last` if there are none."""
        if first_date is None:
            return last + 1
        if self.expected_from is None or self.expected_from > last:
            return first_date
        return self.expected_from if self.looked_for else max(first_date, self.expected_from)
