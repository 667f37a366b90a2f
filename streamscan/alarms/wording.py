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


def summary(change: Change, mask_below: int) -> str:
    cluster = change.open.last.cluster
    if change.reason:
        return _ending(cluster, change.reason)
    if change.status == "new":
        opening = "New provisional" if change.open.provisional else "New"
    else:
        opening = "Confirmed" if change.confirmed else "Ongoing"
    kind = "cluster" if cluster.direction == "high" else "shortfall"
    subject = " ".join(filter(None, [opening, _what(cluster), kind]))
    if 0 < cluster.observed < mask_below:
        size = f"fewer than {mask_below} cases {_when(cluster)}"
    else:
        cases = f"{cluster.observed:,} case{'' if cluster.observed == 1 else 's'}"
        size = f"{cases} {_when(cluster)} where {number(cluster.expected)} were expected"
    return f"{subject} in {places(cluster.names)}: {size}."


def _ending(cluster: Cluster, reason: EndReason) -> str:
    kind = "cluster" if cluster.direction == "high" else "shortfall"
    subject = " ".join(filter(None, ["Ended: the", _what(cluster), kind]))
    return f"{subject} in {places(cluster.names)} {_ENDINGS[reason]}."
