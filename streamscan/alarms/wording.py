"""The sentences that people read on a pager."""

from __future__ import annotations

from streamscan.alarms.messages import EndReason
from streamscan.alarms.tracking import Change
from streamscan.clusters.cluster import Cluster
from streamscan.words import number, places

_NAMED = 3

_ENDINGS: dict[EndReason, str] = {
    "subsided": "is no longer unusual",
    "merged": "has merged with a cluster that is already reported",
    "withdrawn": "is gone because its cases were withdrawn or moved",
    "not_confirmed": "was not confirmed when the period closed",
}
_ABANDONED = "is no longer followed, as its monitor starts afresh. If it goes on, it will be reported anew"


def _what(cluster: Cluster) -> str:
    """The streams that carry the cluster, as in "respiratory and rash "."""
    sign = 1 if cluster.direction == "high" else -1
    excess = {name: sign * (count.observed - count.expected) for name, count in cluster.streams.items()}
    whole = abs(cluster.observed - cluster.expected)
    leading = [name for name in sorted(excess, key=lambda name: -excess[name]) if excess[name] >= whole / 4]
    return " and ".join(leading[:_NAMED])


def _when(cluster: Cluster) -> str:
    start = cluster.start[:16].replace("T", " ")
    return f"on {start}" if cluster.start == cluster.end else f"since {start}"


def summary(change: Change, mask_below: int, regions: int) -> str:
    """`regions` is how many the map has."""
    cluster = change.open.last.cluster
    if change.reason:
        ended = "Ended" if change.open.tier == "alarm" else "Off the watch list"
        ending = _ABANDONED if change.abandoned else _ENDINGS[change.reason]
        return f"{ended}: the {_subject(cluster, regions)} {ending}."
    return f"{_opening(change)} {description(cluster, mask_below, regions)}."


def description(cluster: Cluster, mask_below: int, regions: int) -> str:
    """As in "rash cluster in Perry: 9 cases on 2026-03-01 where 1.2 were expected"."""
    if 0 < cluster.observed < mask_below:
        size = f"fewer than {mask_below} cases {_when(cluster)}"
    else:
        cases = f"{cluster.observed:,} case{'' if cluster.observed == 1 else 's'}"
        size = f"{cases} {_when(cluster)} where {number(cluster.expected)} were expected"
    return f"{_subject(cluster, regions)}: {size}"


def _subject(cluster: Cluster, regions: int) -> str:
    is_high = cluster.direction == "high"
    if len(cluster.regions) == regions > 1:
        kind, where = "rise" if is_high else "fall", "over the whole map"
    else:
        kind, where = "cluster" if is_high else "shortfall", f"in {places(cluster.names)}"
    return " ".join(filter(None, [_what(cluster), kind, where]))


def _opening(change: Change) -> str:
    """To whoever is paged, a cluster that comes from the watch list is new."""
    if change.open.tier == "watch":
        return "Watching a new" if change.status == "new" else "Still watching the"
    if change.status == "new" or change.upgraded:
        return "New provisional" if change.open.provisional else "New"
    return "Confirmed" if change.confirmed else "Ongoing"
