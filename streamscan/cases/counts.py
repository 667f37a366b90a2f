"""The counts that one scan reads, as arrays taken from the tallies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.cases.case import Selection
from streamscan.cases.cells import Cells
from streamscan.cases.tallies import Entries, Said, Stratum, Tallies


class Counting(NamedTuple):
    """Which cases a monitor counts."""

    streams: tuple[str, ...] = ()
    """With none, every visit counts."""
    covariates: tuple[str, ...] = ()
    streams_apart: bool = False
    controls: tuple[str, ...] = ()
    """The streams of those who were at risk beside the cases."""
    unplaced: bool = False


class Served(NamedTuple):
    """What some facilities add to a series. The periods are those of the calendar."""

    facilities: Sequence[str] = ()
    entries: Entries = Entries(*[np.zeros(0, np.int64)] * 5)

    def of(self, facilities: Sequence[str], first: int, periods: int) -> Entries:
        """Facilities and periods are numbered as they are asked for."""
        wanted = {name: at for at, name in enumerate(facilities)}
        places = np.array([wanted.get(name, -1) for name in self.facilities], np.int64)
        found = self.entries._replace(
            facility=places[self.entries.facility], period=self.entries.period - first
        )
        is_wanted = (found.facility >= 0) & (found.period >= 0) & (found.period < periods)
        return Entries(*(values[is_wanted] for values in found))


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
    served: Served = field(default_factory=Served)
    unplaced: Ints | None = None
    """[strata, periods]: the cases that are not on the map, if the monitor counts them."""

    def cut(self, periods: slice) -> Series:
        missing = None if self.missing is None else self.missing[periods]
        unplaced = None if self.unplaced is None else self.unplaced[:, periods]
        return replace(self, counts=self.counts[:, periods], missing=missing, unplaced=unplaced)


@dataclass(frozen=True)
class Counts:
    """The first stage's result: one monitor's cases, from the period `first` to `last`."""

    first: int
    series: list[Series]
    """What is scored: one for each stream, or their sum."""
    parts: list[Series] = field(default_factory=list)
    """The streams of a sum, for reporting."""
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
            self.at_risk and self.at_risk.cut(periods),
        )

    def total(self, regions: Sequence[int], first: int, last: int) -> int:
        """The cases of a zone in an inclusive range of periods."""
        periods = slice(first - self.first, last + 1 - self.first)
        return sum(int(series.counts[:, periods, regions].sum()) for series in self.series)


def take_counts(
    tallies: Tallies, counting: Counting, first: int, last: int, facilities: Sequence[str] = ()
) -> Counts:
    """The cases of `facilities` are also given apart."""
    served = tallies.served_by(facilities, first, last)
    series = partial(_series, tallies, counting, first, last, facilities, served)
    streams = [series(name, frozenset([name])) for name in dict.fromkeys(counting.streams or tallies.streams)]
    if not counting.streams:
        streams = [stream for stream in streams if stream.counts.any()]
    if counting.streams_apart and streams:
        return Counts(first, streams)
    is_alone = len(counting.streams) == 1
    whole = replace(streams[0], name="") if is_alone else series("", frozenset(counting.streams) or None)
    at_risk = series("", frozenset(counting.streams + counting.controls)) if counting.controls else None
    return Counts(first, [_missing_by_cases(whole, streams)], streams, at_risk)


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


def _series(
    tallies: Tallies,
    counting: Counting,
    first: int,
    last: int,
    facilities: Sequence[str],
    served: Cells,
    name: str,
    selection: Selection,
) -> Series:
    covariates = counting.covariates
    by_stratum = tallies.counts(selection, first, last, covariates)
    off_map = tallies.unplaced(selection, first, last, covariates) if counting.unplaced else {}
    strata = sorted({*by_stratum, *off_map}) or [("",) * len(covariates)]

    def stacked(layers: dict[Stratum, Ints], columns: int) -> Ints:
        nothing = np.zeros((last - first + 1, columns), np.int64)
        found = [layers.get(stratum, nothing) for stratum in strata]
        return found[0][None] if len(found) == 1 else np.stack(found)

    apart = Served()
    if facilities:
        layers, entries = tallies.share(served, selection, covariates)
        place = np.array([strata.index(each) for each in layers], np.int64)
        apart = Served(facilities, entries._replace(layer=place[entries.layer]))

    missing = None
    if Said.MISSING in tallies.ever_said:
        all_rows = tallies.rows_saying([Said.SOME, Said.ZERO, Said.MISSING], selection, first, last)
        missing = tallies.rows_saying([Said.MISSING], selection, first, last) / np.maximum(all_rows, 1)
    unplaced = stacked(off_map, 1)[..., 0] if counting.unplaced else None
    return Series(name, selection, strata, stacked(by_stratum, tallies.regions), missing, apart, unplaced)
