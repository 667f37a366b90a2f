"""Works out what to write so that the topic holds a shard's tallies. It does no I/O."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from streamscan.cases.pages import Numbering, changed_periods, negated, page_of, size_of, split, with_pages
from streamscan.cases.tallies import Tallies
from streamscan.service.shards.records import FACTS, RECENT, ShardFacts, period_in

_PAGE_CELLS = 100_000
_RECENT_SHARE, _FEWEST_RECENT = 1 / 8, 500
"""The recent page holds what a period has gained since its other pages were written, until it is this large."""

Records = Mapping[str, bytes]
"""One shard's, by name."""


class TallyWriter:
    """It starts from what the topic holds, whoever wrote that. So it also mends what another writer has left."""

    def __init__(self) -> None:
        self._last: tuple[Tallies, Records] | None = None

    def wanted(self, tallies: Tallies, found: Records) -> dict[str, bytes]:
        """The pages and facts that the topic should hold, if it holds those `found`."""
        before, written = self._last or (Tallies(tallies.calendar, tallies.regions), {})
        unlike = {period_in(name) for name in {*found, *written} if found.get(name) != written.get(name)}
        periods = changed_periods(before, tallies) | {period for period in unlike if period is not None}
        pages: dict[int | None, dict[str, bytes]] = defaultdict(dict)
        for name, value in found.items():
            pages[period_in(name)][name] = value
        numbering = Numbering(tallies.groups, tallies.facilities)
        for period in periods:
            pages[period] = _pages(tallies, period, pages[period], numbering)
        pages[None] = {FACTS: _facts(tallies).to_json()}
        wanted = {name: value for own in pages.values() for name, value in own.items()}
        self._last = tallies, wanted
        return wanted


def _pages(tallies: Tallies, period: int, found: Records, numbering: Numbering) -> dict[str, bytes]:
    if not (whole := page_of(tallies, period)):
        return {}
    older = {name: value for name, value in found.items() if not name.endswith(RECENT)}
    try:
        pages = [negated(numbering.read(period, value)) for value in older.values()]
    except ValueError:
        older, pages = {}, []
    recent = page_of(with_pages(Tallies(tallies.calendar, tallies.regions), [whole, *pages]), period)
    if size_of(recent) <= min(max(_RECENT_SHARE * size_of(whole), _FEWEST_RECENT), _PAGE_CELLS):
        return older | ({f"{period}/{RECENT}": numbering.write(recent)} if recent else {})
    return {f"{period}/{n}": numbering.write(page) for n, page in enumerate(split(whole, _PAGE_CELLS))}


def _facts(tallies: Tallies) -> ShardFacts:
    return ShardFacts(
        dates=tuple(tallies.dates.tolist()),
        first_period=tallies.first_period,
        named_streams=tuple(sorted(tallies.named_streams)),
        ever_said=tuple(sorted(tallies.ever_said)),
        facilities=tuple(sorted(tallies.facilities)),
    )
