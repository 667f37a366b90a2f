"""The sentences that people read on a pager."""

from __future__ import annotations

from collections.abc import Sequence

from streamscan.base.masking import in_words, is_small
from streamscan.base.words import group_words, number, places, recurrence
from streamscan.engine.alarms.messages import EndReason
from streamscan.engine.alarms.tracking import Change
from streamscan.engine.clusters.cluster import Cluster, Member, group_in, member_of

_NAMED = 3

_ENDINGS: dict[EndReason, str] = {
    "subsided": "is no longer unusual",
    "merged": "has merged with a cluster that is already reported",
    "withdrawn": "is gone because its cases were withdrawn or moved",
    "not_confirmed": "was not confirmed when the period closed",
}
_ABANDONED = "is no longer followed, as its monitor starts afresh. If it goes on, it will be reported anew"


def _what(cluster: Cluster) -> str:
    """The streams that carry the cluster, as in "respiratory and rash"."""
    return " and ".join(filter(None, cluster.carried_by[:_NAMED]))


def _among(cluster: Cluster) -> str:
    group = group_in(member_of(cluster.member))
    return f"among {group_words(*group)}" if group else ""


def member_words(member: Member) -> str:
    """As in "respiratory among ages 0 to 4"."""
    stream, group = dict(member).get("stream"), group_in(member)
    whole = "all cases" if stream is None else stream or "the cases in no stream"
    return f"{whole} among {group_words(*group)}" if group else whole


def _minute(label: str) -> str:
    return label[:16].replace("T", " ")


def _when(cluster: Cluster) -> str:
    start = _minute(cluster.start)
    return f"on {start}" if cluster.start == cluster.end else f"since {start}"


def summary(change: Change, mask_below: int, regions: int, parts: Sequence[Cluster] = ()) -> str:
    """`regions` is how many the map has. `parts` are the clusters of its outbreak that this scan has raised."""
    cluster = change.open.last.cluster
    if change.reason:
        ended = "Ended" if change.open.tier == "alarm" else "Off the watch list"
        ending = _ABANDONED if change.abandoned else _ENDINGS[change.reason]
        if not change.open.last.any_case:
            return f"{ended}: the {_subject(cluster, regions)} {ending}."
        ending = "has had no more cases" if change.reason == "subsided" else ending
        return f"{ended}: the {_subject(cluster, regions, 'episode')} {ending}."
    if change.open.last.any_case:
        size = f"{in_words(cluster.observed, 'case', mask_below)} {_when(cluster)}"
        return f"{_opening(change)} {_subject(cluster, regions, 'episode')}: {size}."
    told = f"{_opening(change)} {description(cluster, mask_below, regions)}."
    return f"{told}{_also_in(cluster, parts)}{_to_come(change, mask_below)}"


def _also_in(cluster: Cluster, parts: Sequence[Cluster]) -> str:
    members = [member_of(part.member) for part in parts if part.member != cluster.member]
    as_a_whole = " as a whole" if group_in(member_of(cluster.member)) else ""
    others = dict.fromkeys(member_words(each) + ("" if group_in(each) else as_a_whole) for each in members)
    return (
        f" That is where it is strongest. It also shows in {places(list(others), noun='groups')}."
        if others
        else ""
    )


def _to_come(change: Change, mask_below: int) -> str:
    """An entry of the watch list is mostly chance, and so will not go on."""
    cluster = change.open.last.cluster
    if (final := cluster.final) is None:
        return ""
    share = f" Reports are about {final.complete:.0%} complete"
    if change.open.tier == "watch" or is_small(cluster.observed, mask_below):
        return f"{share}."
    return (
        f"{share}: if it goes on, this is likely to reach {final.likely:,} ({final.low:,} to {final.high:,})."
    )


def why(change: Change, mask_below: int) -> str | None:
    """Why the cluster passed. It never gives the cases, of which a part's could betray a small rest."""
    rare = change.open.last
    if change.reason:
        return None
    if rare.any_case:
        return "This monitor pages for any case, once for each episode in a place."
    if (grounds := rare.grounds) is None:
        return _by_the_model(rare.thresholds.model)
    cluster = rare.cluster
    names = [name for region, name in zip(cluster.regions, cluster.names, strict=True) if region in rare.core]
    where = "there" if len(names) == len(cluster.names) else f"{_at(cluster, names)} alone"
    where += f" since {_minute(grounds.start)}"
    anywhere = "anywhere on the map" if cluster.place == "region" else "at any facility"
    if cluster.member:
        anywhere += f", for {member_words(member_of(cluster.member))}"
    seldom = f"by chance less than once in {recurrence(grounds.days)}, {anywhere}"
    if grounds.ordinary + 1 < mask_below or is_small(cluster.observed, mask_below):
        return f"The cases {where} are beyond the usual ups and downs. Such a cluster comes {seldom}."
    limit = f"{'up to' if cluster.direction == 'high' else 'as few as'} {grounds.ordinary:,}"
    expected = "next to no" if grounds.expected < 0.01 else number(grounds.expected)
    return (
        f"With {expected} cases expected {where}, {limit} would be within the usual ups and downs. "
        f"A cluster that goes further comes {seldom}."
    )


def _by_the_model(alpha: float | None) -> str | None:
    if alpha is None:
        return None
    return f"Simulated counts without an outbreak give so strong a cluster in at most 1 of {1 / alpha:,.0f} scans."


def description(cluster: Cluster, mask_below: int, regions: int) -> str:
    """As in "rash cluster in Perry: 9 cases on 2026-03-01 where 1.2 were expected"."""
    size = f"{in_words(cluster.observed, 'case', mask_below)} {_when(cluster)}"
    if not is_small(cluster.observed, mask_below):
        size += f" where {number(cluster.expected)} were expected{' by now' if cluster.final else ''}"
    return f"{_subject(cluster, regions)}: {size}"


def _subject(cluster: Cluster, regions: int, noun: str | None = None) -> str:
    is_high = cluster.direction == "high"
    if len(cluster.regions) == regions > 1 and cluster.place == "region":
        kind, where = "rise" if is_high else "fall", "over the whole map"
    else:
        kind, where = noun or ("cluster" if is_high else "shortfall"), _at(cluster, cluster.names)
    return " ".join(filter(None, [_what(cluster), kind, _among(cluster), where]))


def _at(cluster: Cluster, names: Sequence[str]) -> str:
    return f"in {places(names)}" if cluster.place == "region" else f"at {places(names, noun='facilities')}"


def _opening(change: Change) -> str:
    """To whoever is paged, a cluster that comes from the watch list is new."""
    if change.open.tier == "watch":
        return "Watching a new" if change.status == "new" else "Still watching the"
    if change.status == "new" or change.upgraded:
        return "New provisional" if change.open.provisional else "New"
    return "Confirmed" if change.confirmed else "Ongoing"
