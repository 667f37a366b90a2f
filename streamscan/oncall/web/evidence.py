"""The counts behind an alarm or a scan: by region and stream, over time, and their trend."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.errors import InputError
from streamscan.base.masking import hidden_parts, hidden_rows, is_small
from streamscan.base.table_masks import Zone, mask_map
from streamscan.engine.clusters.cluster import Member
from streamscan.engine.delays.completeness import Delays
from streamscan.engine.delays.nowcast import FinalCount
from streamscan.engine.families.family_job import FamilyJob
from streamscan.engine.job import Job
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.stages import study_of
from streamscan.engine.study.study import Waiting
from streamscan.scan import expected_counts
from streamscan.scan.baselines.past import ratio

LEAD_UP = 18
"""The periods shown before a window."""
_LACKING = 0.75
"""A region that has reported less than this share of a window is not shown as low."""
_CLEAR_CHANGE = 1.28
"""Standard deviations. With no trend, one comparison in ten reads as a rise and one as a fall."""


@dataclass(frozen=True)
class Fit:
    """What one scan scores. The arrays are [periods up to the scan's, regions]."""

    monitor: Monitor
    observed: Ints
    expected: Floats
    streams: dict[str, Ints]
    delays: Sequence[Delays]
    reported: Floats
    """The share of each cell that was reported, late reports aside."""


def fit_of(job: Job | FamilyJob, member: Member = ()) -> Fit | None:
    """`None` where there could be no scan. Safe in any thread."""
    if isinstance(job, FamilyJob):
        if not job.could_scan(member):
            return None
        job = job.of(member)
    try:
        _, coverage = job.inputs.scanned_in(job.period)
        study = study_of(job.inputs, coverage, job.memory, for_replicates=False)
        expected = expected_counts(study.input).sum(axis=0)
    except (Waiting, InputError):
        return None
    window, lengths = study.window, np.diff(study.edges)
    by_period = np.repeat(expected / lengths[:, None], lengths, axis=0)
    streams = {name: counts[-window:].round().astype(np.int64) for name, counts in study.streams.items()}
    series = coverage.series[0]
    reported = series.share if series.complete is None else ratio(series.share, series.complete, 1.0)
    return Fit(job.monitor, study.scored[-window:], by_period, streams, study.delays, reported[-window:])


def listed(values: Ints | Floats, hidden: Bools | bool = False) -> list[Any]:
    """None for those that are hidden, or NaN."""
    rounded = values if values.dtype.kind == "i" else values.round(4)
    pairs = zip(rounded.tolist(), (hidden | np.isnan(values)).tolist(), strict=True)
    return [None if hide else value for value, hide in pairs]


def lacking(reported: Floats) -> list[int]:
    """The regions that have reported too little of these [periods, regions]."""
    found: list[int] = np.flatnonzero(reported.mean(axis=0) < _LACKING).tolist()
    return found


def by_region(fit: Fit, own: Zone, others: Sequence[Zone], mapped: int, floor: int) -> dict[str, Any]:
    """The regions of a zone by stream, and a map of so many last periods. `others` are shown beside these."""
    zone, duration = own
    observed, expected = fit.observed[-duration:].sum(axis=0), fit.expected[-duration:].sum(axis=0)
    inside, regions = np.array(zone, np.int64), fit.monitor.regions
    mask = mask_map(fit.observed[-mapped:], [own, *others], floor)
    cases, usual = listed(observed, mask.in_zones), listed(expected, mask.in_zones)
    table = np.array([counts[-duration:, inside].sum(axis=0) for counts in fit.streams.values()], np.int64)
    table = table.reshape(len(fit.streams), len(inside)).T
    blank = hidden_rows(table, mask.in_zones[inside], floor)
    rows = [
        {
            "region": regions.ids[at],
            "name": regions.names[at],
            "observed": cases[at],
            "expected": usual[at],
            "streams": {name: None if hide else n for name, n in zip(fit.streams, row, strict=True)},
        }
        for at, row, hide in zip(zone, table.tolist(), blank.tolist(), strict=True)
    ]
    whole = inside if len(inside) else slice(None)
    total, by_stream = int(observed[whole].sum()), table.sum(axis=0)
    hides_streams = is_small(total, floor) or bool(is_small(by_stream, floor).any())
    return {
        "observed": None if is_small(total, floor) else total,
        "expected": None if is_small(total, floor) else round(float(expected[whole].sum()), 4),
        "streams": dict(zip(fit.streams, listed(by_stream, hides_streams), strict=True)),
        "map": {
            "observed": listed(fit.observed[-mapped:].sum(axis=0), mask.on_map),
            "expected": listed(fit.expected[-mapped:].sum(axis=0), mask.on_map),
            "lacking": lacking(fit.reported[-mapped:]),
        },
        "regions": rows,
    }


@dataclass(frozen=True)
class ZoneSeries:
    """A zone's cases, period by period."""

    labels: list[str]
    observed: Ints
    expected: Floats
    """NaN where no scan had an expectation."""
    window: slice
    """The periods whose total is shown elsewhere."""
    open: bool
    """Whether the last period is still filling."""
    finals: Sequence[FinalCount | None] = ()
    """For each period, if the monitor allows for delays. None where it is complete."""
    withheld: Bools | bool = False
    """The periods to hide for the sake of other figures."""
    rest_of_map: slice = field(default_factory=lambda: slice(0, 0))
    """The periods whose total is that on the map, less that of the `window`."""

    @classmethod
    def of(
        cls, labels: Mapping[int, str], cases: Mapping[int, int], usual: Mapping[int, float], **rest: Any
    ) -> ZoneSeries:
        observed = np.array([cases[period] for period in labels], np.int64)
        expected = np.array([usual.get(period, np.nan) for period in labels])
        return cls(list(labels.values()), observed, expected, **rest)

    def _hidden(self, floor: int) -> Bools:
        hidden: Bools = is_small(self.observed, floor) | self.withheld
        for summed in (self.window, self.rest_of_map):
            hidden[summed] = hidden_parts(self.observed[summed], floor, hidden[summed])
        return hidden

    def series(self, floor: int) -> list[dict[str, Any]]:
        unknown = np.isnan(self.expected)
        unknown[self.window] |= is_small(self.observed[self.window].sum(), floor)
        hidden, finals = self._hidden(floor), self.finals or [None] * len(self.labels)
        # Each estimate draws on its neighbours' counts too.
        gives_away = any(hide and final for hide, final in zip(hidden, finals, strict=True))
        blank = dict.fromkeys(("likely", "low", "high")) if gives_away else {}
        rows = zip(
            self.labels, listed(self.observed, hidden), listed(self.expected, unknown), finals, strict=True
        )
        return [
            {
                "period": label,
                "observed": n,
                "expected": usual,
                "open": self.open and label == self.labels[-1],
                "final": final and final.to_dict() | blank,
            }
            for label, n, usual, final in rows
        ]

    def trend(self, floor: int) -> dict[str, Any] | None:
        """The latest periods against as many before them, each relative to its expectation.

        An open period can only gain cases, so it counts if it already shows a rise, and never for a fall.
        """
        end = len(self.labels)
        latest = self._compare(end, floor)
        if not self.open or (latest and latest["direction"] == "rising"):
            return latest
        return self._compare(end - 1, floor) if self.window.start < end - 1 else None

    def _compare(self, end: int, floor: int) -> dict[str, Any] | None:
        length = math.ceil((self.window.stop - self.window.start) / 3)
        spans = slice(end - 2 * length, end - length), slice(end - length, end)
        if end < 2 * length or not all(self.expected[span].sum() > 0 for span in spans):
            return None
        before, after = (int(self.observed[span].sum()) for span in spans)
        share = self.expected[spans[1]].sum() / self.expected[end - 2 * length : end].sum()
        change = (after - (before + after) * share) / math.sqrt(max(before + after, 1) * share * (1 - share))
        # A change that the weekday's rhythm turns round would contradict the bars of the chart.
        clear = abs(change) > _CLEAR_CHANGE and change * (after - before) > 0
        hidden, unknown = self._hidden(floor), dict.fromkeys(("observed", "expected"))
        earlier, latest = (
            unknown if hidden[span].any() else {"observed": n, "expected": float(self.expected[span].sum())}
            for span, n in zip(spans, (before, after), strict=True)
        )
        return {
            "direction": "unclear" if not clear else "rising" if change > 0 else "falling",
            "periods": length,
            "period": self.labels[end - 1],
            "open": self.open and end == len(self.labels),
            "latest": latest,
            "before": earlier,
        }
