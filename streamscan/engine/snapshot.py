"""A copy of the counts that one scan reads, so that it can run while cases keep arriving."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from streamscan.alarms.feed_health import Health, State
from streamscan.arrays import Bools, Ints
from streamscan.cases.ledger import Entries, Ledger, Stratum, Tally
from streamscan.cases.reading import Selection
from streamscan.monitors.settings import ScanSettings


@dataclass(frozen=True)
class Series:
    """The cases of one stream, or of several summed."""

    name: str
    selection: Selection
    strata: list[Stratum]
    counts: Ints
    """[strata, periods, regions]"""
    shares: dict[str, Entries] = field(default_factory=dict)
    """What each troubled facility adds to `counts`, indexed as they are."""


@dataclass(frozen=True)
class Feeds:
    names: list[str]
    first: int
    volumes: Ints
    """[facilities, periods from `first`]"""
    health: Health

    def troubled(self, first: int) -> list[str]:
        ailing = (self.health.states[:, max(first - self.first, 0) :] != State.OK).any(axis=1)
        return [self.names[i] for i in np.flatnonzero(ailing)]


@dataclass(frozen=True)
class Snapshot:
    first: int
    began: int
    """The first period for which there is data. Earlier zeros mean "unknown"."""
    series: list[Series]
    """What is scored: one for each stream, or their sum."""
    parts: list[Series]
    """The streams of a sum, for reporting."""
    alarmed: Bools
    """[periods, regions]: the cells of past alarms."""
    feeds: Feeds | None = None


def take_snapshot(
    ledger: Ledger,
    settings: ScanSettings,
    first: int,
    last: int,
    began: int,
    alarmed: Bools,
    feeds: Feeds | None,
) -> Snapshot:
    troubled = feeds.troubled(first) if feeds else []
    rows = ledger.rows_from(troubled, first, last) if troubled else {}

    def series(name: str, selection: Selection) -> Series:
        tally = Tally(selection, settings.covariates)
        counts = ledger.counts(tally, first, last)
        strata = list(counts) or [("",) * len(settings.covariates)]
        shares = {}
        for facility, own in rows.items():
            layers, entries = ledger.share(tally, own)
            layer = np.array(
                [strata.index(stratum) if stratum in counts else 0 for stratum in layers], np.int64
            )
            shares[facility] = entries._replace(layer=layer[entries.layer], period=entries.period - first)
        stacked = np.stack(list(counts.values())) if counts else np.zeros((1, *alarmed.shape), np.int64)
        return Series(name, selection, strata, stacked, shares)

    streams = [
        series(name, frozenset([name])) for name in dict.fromkeys(settings.streams or ledger.streams())
    ]
    if not settings.streams:
        streams = [stream for stream in streams if stream.counts.any()]
    if settings.combine != "sum" and streams:
        return Snapshot(first, began, streams, [], alarmed, feeds)
    return Snapshot(first, began, [series("", settings.selection)], streams, alarmed, feeds)
