"""Hides in a cluster's chart and map what would undo the masking of its outbreak's table, on the same page."""

from __future__ import annotations

from collections.abc import Mapping

from streamscan.base.periods import Calendar
from streamscan.oncall.web.entries import Document

_UNKNOWN = dict.fromkeys(("observed", "expected"))


def beside_table(
    counts: Document, table: Document, position: Mapping[str, int], calendar: Calendar
) -> Document:
    """The table was masked with the cluster's own window in view. What lies around that gives way to the table."""
    own = _within(table["series"], table, calendar)
    hidden = {
        (row["region"], each["period"])
        for row in table["regions"]
        for each, cases in zip(own, row["cases"], strict=False)
        if cases is None
    }
    if not hidden:
        return counts
    zone = {row["region"] for row in counts["regions"]}
    is_whole = zone == {row["region"] for row in table["regions"]}
    shown_anyway = {each["period"] for each in own if is_whole and each["observed"] is not None}
    window = {each["period"] for each in _within(own, counts, calendar)}
    periods = {period for region, period in hidden if region in zone} - window - shown_anyway
    regions = {region for region, period in hidden if period in window} - zone
    if counts["map"]:
        counts = counts | {"map": _map_without(counts["map"], {position[each] for each in regions})}
    return counts | _chart_without(counts, periods) if periods else counts


def _within(series: list[Document], span: Document, calendar: Calendar) -> list[Document]:
    first, last = calendar.period_of(span["start"]), calendar.period_of(span["end"])
    return [each for each in series if first <= calendar.period_of(each["period"]) <= last]


def _map_without(drawn: Document, places: set[int]) -> Document:
    return drawn | {
        name: [None if at in places else value for at, value in enumerate(drawn[name])] for name in _UNKNOWN
    }


def _chart_without(counts: Document, periods: set[str]) -> Document:
    """The estimates and the trend draw on these periods too."""
    blank = dict.fromkeys(("likely", "low", "high"))
    series = [
        each
        | {
            "observed": None if each["period"] in periods else each["observed"],
            "final": each["final"] and each["final"] | blank,
        }
        for each in counts["series"]
    ]
    return {
        "series": series,
        "trend": counts["trend"] and counts["trend"] | {"latest": _UNKNOWN, "before": _UNKNOWN},
    }
