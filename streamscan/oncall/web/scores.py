"""How a monitor's scores have run, on the whole map or at one outbreak."""

from __future__ import annotations

from typing import Any

from streamscan.base.masking import is_small
from streamscan.engine.clusters.cluster import Cluster, member_of
from streamscan.engine.engine import Engine
from streamscan.engine.records.record import ScanRecord
from streamscan.oncall.outbreaks import Outbreak
from streamscan.oncall.web.explainer import Subject

_SHOWN = 40
_BLANK = {"here": False, "passed": False, "provisional": False, "threshold": None, "p_limit": None}


def scores(
    engine: Engine,
    subject: Subject,
    last: int,
    outbreak: Outbreak | None = None,
    regions: tuple[str, ...] = (),
) -> list[dict[str, Any]]:
    """Each period's strongest listed cluster of the outbreak or of its `regions`, or else its strongest anywhere."""
    first, monitor, floor = last - _SHOWN + 1, subject.monitor, engine.settings.mask_below
    is_family = bool(engine.monitors[monitor].settings.each)
    # A family lists only the clusters that pass, so nothing says whether another score would betray a small count.
    past = {} if is_family and floor > 1 else engine.records.past_scores(*subject)
    found: dict[int, dict[str, Any]] = {at: _BLANK | {"score": score} for at, score in past.items()}
    for period, record in engine.records.since(monitor, first):
        if (record.status != "ok" and not record.clusters) or period > last:
            continue
        own = [each for each in record.clusters if member_of(each.member) == subject.member]
        here = _here(record, own, outbreak, regions) if outbreak else None
        if (record.provisional and outbreak and not here) or (is_family and not own):
            continue
        cluster = here or next(iter(own), None)
        limits = record.thresholds_of(cluster) if cluster else record.thresholds
        hidden, speaking = cluster and is_small(cluster.observed, floor), here if outbreak else cluster
        found[period] = {
            "score": None if hidden else cluster.score if cluster else 0.0,
            "here": here is not None,
            "passed": speaking is not None and record.tier_of(speaking) == "alarm",
            "provisional": record.provisional,
            "threshold": limits.history,
            "p_limit": limits.model,
        }
    return [{"period": engine.calendar.label(at)} | found[at] for at in sorted(found) if first <= at <= last]


def _here(
    record: ScanRecord, clusters: list[Cluster], outbreak: Outbreak, regions: tuple[str, ...]
) -> Cluster | None:
    """Another outbreak may have had the same regions."""
    ours = {told.shown.cluster_id for each in (outbreak, *outbreak.merged) for told in each.clusters}
    theirs = [known.last.cluster for known in record.tracks if known.cluster_id not in ours]
    return next(
        (each for each in clusters if each not in theirs and not set(regions).isdisjoint(each.regions)), None
    )
