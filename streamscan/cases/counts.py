"""A copy of the counts that one scan reads, so that it can run while cases keep arriving."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.cases.case import NOT_REPORTED
from streamscan.cases.ledger import Entries, Ledger, Stratum, Tally
from streamscan.cases.reading import Selection


class Counting(NamedTuple):
    """Which cases a monitor counts."""

    streams: tuple[str, ...] = ()
    """With none, every visit counts."""
    covariates: tuple[str, ...] = ()
    streams_apart: bool = False
    controls: tuple[str, ...] = ()
    """The streams of those who were at risk beside the cases."""
    unplaced: bool = False


@dataclass(frozen=True)
class Series:
    """The cases of one stream, or of several summed."""

    name: str
    selection: Selection
    strata: list[Stratum]
    counts: Ints
    """[strata, periods, regions]"""
    missing: Floats | None = None
    """[periods, regions]: the share of each cell that is `NA`; None if no row does."""
    by_facility: Mapping[str, Entries] = field(default_factory=dict)
    """What some facilities add to `counts`. The periods are those of the calendar."""
    unplaced: Ints | None = None
    """[strata, periods]: the cases that are not on the map, if the monitor counts them."""

    def cut(self, periods: slice) -> Series:
        missing = None if self.missing is None else self.missing[periods]
        unplaced = None if self.unplaced is None else self.unplaced[:, periods]
        return replace(self, counts=self.counts[:, periods], missing=missing, unplaced=unplaced)


@dataclass(frozen=True)
class Volumes:
    """The visits of all streams, which show who was reporting. They reach further back than a scan's cases."""

    first: int
    by_region: Ints
    """[periods, regions]"""
    zero_rows: Bools
    """[periods, regions]: where a row gave the count 0."""
    facilities: list[str]
    by_facility: Ints
    """[facilities, periods]"""
    facility_zero_rows: Bools
    """[facilities, periods]"""
    earlier_dates: Ints
    """The periods before `first` that any message has named."""
    regions_served: Mapping[str, Ints] = field(default_factory=dict)
    """[regions]: the visits of some facilities, in all these periods."""

    @property
    def last(self) -> int:
        return self.first + len(self.by_region) - 1

    def up_to(self, last: int) -> Volumes:
        periods = last - self.first + 1
        return replace(
            self,
            by_region=self.by_region[:periods],
            zero_rows=self.zero_rows[:periods],
            by_facility=self.by_facility[:, :periods],
            facility_zero_rows=self.facility_zero_rows[:, :periods],
        )


@dataclass(frozen=True)
class Counts:
    """The first stage's result: one monitor's cases, from the period `first` to `last`."""

    first: int
    series: list[Series]
    """What is scored: one for each stream, or their sum."""
    parts: list[Series] = field(default_factory=list)
    """The streams of a sum, for reporting."""
    volumes: Volumes | None = None
    """None where the cases are taken as they are, as reported from `first` on."""
    at_risk: Series | None = None
    """The cases and their controls. A visit that is both counts once."""

    @property
    def last(self) -> int:
        return self.first + self.series[0].counts.shape[1] - 1

    def up_to(self, last: int) -> Counts:
        """What a scan of an earlier period reads."""
        periods = slice(max(last - self.first + 1, 0))
        return Counts(
            self.first,
            [series.cut(periods) for series in self.series],
            [part.cut(periods) for part in self.parts],
            self.volumes and self.volumes.up_to(last),
            self.at_risk and self.at_risk.cut(periods),
        )

    def total(self, regions: Sequence[int], first: int, last: int) -> int:
        """The cases of a zone in an inclusive range of periods."""
        periods = slice(first - self.first, last + 1 - self.first)
        return sum(int(series.counts[:, periods, regions].sum()) for series in self.series)


def take_volumes(ledger: Ledger, first: int, last: int) -> Volumes:
    by_region = ledger.summed(Tally(), first, last)
    facilities, by_facility = ledger.volumes(first, last)
    zero_rows, facility_zero_rows = np.zeros(by_region.shape, np.bool_), np.zeros(by_facility.shape, np.bool_)
    if ledger.has_had_count(0):
        zero_rows = ledger.summed(Tally(of="zero rows"), first, last) > 0
        said_zero = dict(zip(*ledger.volumes(first, last, of="zero rows"), strict=True))
        for i, facility in enumerate(facilities):
            facility_zero_rows[i] = said_zero.get(facility, 0) > 0
    dates = ledger.dates()
    return Volumes(
        first, by_region, zero_rows, facilities, by_facility, facility_zero_rows, dates[dates < first]
    )


def take_counts(
    ledger: Ledger,
    counting: Counting,
    first: int,
    last: int,
    volumes: Volumes | None = None,
    facilities: Sequence[str] = (),
) -> Counts:
    """The visits of `facilities` are also given apart. That takes a pass over all visits, so name few."""
    rows: dict[str, Ints] = {}
    if volumes and facilities:
        rows = ledger.rows_from(facilities, min(first, volumes.first), last)
        volumes = replace(volumes, regions_served={name: _by_region(ledger, rows[name]) for name in rows})

    def series(name: str, selection: Selection) -> Series:
        tally = Tally(selection, counting.covariates)
        return _series(ledger, name, tally, first, last, rows, counting.unplaced)

    streams = [
        series(name, frozenset([name])) for name in dict.fromkeys(counting.streams or ledger.streams())
    ]
    if not counting.streams:
        streams = [stream for stream in streams if stream.counts.any()]
    if counting.streams_apart and streams:
        return Counts(first, streams, [], volumes)
    whole = series("", frozenset(counting.streams) or None)
    at_risk = series("", frozenset(counting.streams + counting.controls)) if counting.controls else None
    return Counts(first, [_missing_by_cases(whole, streams)], streams, volumes, at_risk)


def _missing_by_cases(whole: Series, streams: list[Series]) -> Series:
    """A stream's `NA` takes away that stream's usual part of a region's cases, which may be a small one."""
    gaps = [stream.missing for stream in streams if stream.missing is not None]
    if whole.missing is None or not gaps:
        return whole
    usual = [
        stream.counts.sum(axis=(0, 1)) / np.maximum((1 - gap).sum(axis=0), 1)
        for stream, gap in zip(streams, gaps, strict=True)
    ]
    usual_of_all = np.maximum(np.sum(usual, axis=0), whole.counts.sum(axis=0).mean(axis=0))
    lost = np.sum([gap * own for gap, own in zip(gaps, usual, strict=True)], axis=0)
    in_part = np.any(gaps, axis=0) & (whole.missing < 1) & (usual_of_all > 0)
    return replace(whole, missing=np.where(in_part, lost / np.maximum(usual_of_all, 1e-9), whole.missing))


def _by_region(ledger: Ledger, rows: Ints) -> Ints:
    _, entries = ledger.share(Tally(), rows)
    return np.bincount(entries.region, entries.count, len(ledger.regions)).astype(np.int64)


def _series(
    ledger: Ledger, name: str, tally: Tally, first: int, last: int, rows: dict[str, Ints], with_unplaced: bool
) -> Series:
    by_stratum = ledger.counts(tally, first, last)
    off_map = ledger.counts(tally._replace(of="unplaced cases"), first, last) if with_unplaced else {}
    strata = sorted({*by_stratum, *off_map}) or [("",) * len(tally.covariates)]

    def stacked(layers: dict[Stratum, Ints], columns: int) -> Ints:
        nothing = np.zeros((last - first + 1, columns), np.int64)
        found = [layers.get(stratum, nothing) for stratum in strata]
        return found[0][None] if len(found) == 1 else np.stack(found)

    by_facility = {}
    for facility, its_rows in rows.items():
        layers, entries = ledger.share(tally, its_rows)
        # A stratum that is not among `strata` has no case in these periods, so its place is never read.
        place = np.array([strata.index(each) if each in strata else 0 for each in layers], np.int64)
        by_facility[facility] = entries._replace(layer=place[entries.layer])

    missing = None
    if ledger.has_had_count(NOT_REPORTED):
        missing_rows = ledger.summed(Tally(tally.selection, of="missing rows"), first, last)
        all_rows = ledger.summed(Tally(tally.selection, of="rows"), first, last)
        missing = missing_rows / np.maximum(all_rows, 1)
    counts = stacked(by_stratum, len(ledger.regions))
    unplaced = stacked(off_map, 1)[..., 0] if with_unplaced else None
    return Series(name, tally.selection, strata, counts, missing, by_facility, unplaced)
