"""Scan statistics: arrays in, clusters and their null distribution out.

Names are imported on first use, so that reading the catalog does not load the compiler.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamscan.scan.catalog import STATISTICS, unsupported
from streamscan.scan.inputs import ScanInput, ScanTimeout, ZoneCluster
from streamscan.scan.significance import NullDistribution
from streamscan.scan.threads import available_threads
from streamscan.scan.zones import Zones, build_zones

if TYPE_CHECKING:
    from streamscan.scan.clusters import expected_counts, find_clusters
    from streamscan.scan.replicates import simulate_null
    from streamscan.scan.zone_baselines import find_clusters_by_zone

__all__ = [
    "STATISTICS",
    "NullDistribution",
    "ScanInput",
    "ScanTimeout",
    "ZoneCluster",
    "Zones",
    "available_threads",
    "build_zones",
    "expected_counts",
    "find_clusters",
    "find_clusters_by_zone",
    "simulate_null",
    "unsupported",
]

_COMPILED = {
    "expected_counts": "clusters",
    "find_clusters": "clusters",
    "find_clusters_by_zone": "zone_baselines",
    "simulate_null": "replicates",
}


def __getattr__(name: str) -> Any:
    if name not in _COMPILED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_COMPILED[name]}"), name)
