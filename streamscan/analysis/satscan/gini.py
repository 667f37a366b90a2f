"""The clusters of the size limit that gives the highest Gini coefficient (Han and others, 2016)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, takewhile

import numpy as np

from streamscan.engine.alarms.judging import LISTED
from streamscan.engine.clusters.search import MOST_CLUSTERS, Found
from streamscan.engine.job import Result
from streamscan.readers.files.satscan.parameters import Parameters
from streamscan.scan import find_clusters
from streamscan.scan.significance import p_value_of

_PERCENTAGES = "1,2,3,4,5,6,8,10,12,15,20,25,30,40,50"


@dataclass(frozen=True)
class GiniRule:
    """What a parameter file asks of Gini clusters."""

    shares: Sequence[float]
    """The size limits, smallest first."""
    cutoff: float
    of_every_limit: bool


@dataclass(frozen=True)
class Collection:
    """The clusters without overlap under one size limit."""

    share: float
    found: list[Found]
    significant: list[Found]
    coefficient: float


def gini_rule(parameters: Parameters, largest: float) -> GiniRule:
    try:
        percentages = [float(each) for each in (parameters.text("SpatialMaxima") or _PERCENTAGES).split(",")]
    except ValueError:
        percentages = [0]
    if not all(0 < each <= 100 for each in percentages):
        raise parameters.error("SpatialMaxima", "must be percentages with commas between them")
    return GiniRule(
        sorted({each / 100 for each in percentages if each / 100 <= largest}) or [largest],
        parameters.number("GiniIndexClustersPValueCutOff", 0.05, most=1),
        parameters.choice("GiniIndexClusterReportingType", 0, {0: False, 1: True}, "0 and 1"),
    )


def gini_collections(
    rule: GiniRule, result: Result, p_of: Callable[[float], float | None]
) -> list[Collection]:
    """Those to report. `p_of` gives a score's p-value. Without any, every cluster counts as significant."""
    monitor, study, null = result.job.monitor, result.job.study(), result.outcome.judgement.null
    total, collections = int(study.input.observed.sum()), []
    for share in rule.shares:
        zones = find_clusters(
            replace(study.input, max_share=share), monitor.reported_zones, secondary="no_overlap"
        )
        found = [
            Found(zone, p_value_of(zone, null, study.input) if null else None, monitor, study)
            for zone in islice(zones, MOST_CLUSTERS)
        ]
        significant = [each for each in found if (p_of(each.zone.score) or 0) < rule.cutoff]
        counts = [(sum(each.zone.observed), sum(each.zone.expected)) for each in significant]
        listed = list(takewhile(lambda each: each.p_value != 1, found)) if null else found[:LISTED]
        collections.append(Collection(share, listed or found[:1], significant, coefficient(counts, total)))
    if rule.of_every_limit:
        return collections
    best = max(collections, key=lambda each: each.coefficient)
    return [best] if best.coefficient > 0 else [each for each in collections if each.found][-1:]


def coefficient(clusters: Sequence[tuple[float, float]], total: int) -> float:
    """Of the Lorenz curve through the clusters' observed and expected cases, and those of the rest of the map."""
    if not clusters:
        return 0.0
    parts = np.array([*clusters, total - np.sum(clusters, axis=0)]) / total
    observed, expected = parts[np.argsort(np.arctan2(parts[:, 0], parts[:, 1]))].T
    return float(1 - (expected * (2 * observed.cumsum() - observed)).sum())
