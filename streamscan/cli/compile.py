"""`streamscan compile`: every kernel, ahead of its first use."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

from streamscan.cli.output import note, progress
from streamscan.scan.catalog import SHAPES, STATISTICS, unsupported


def compile() -> None:
    """Compile all kernels into numba's cache, so that no later run on this kind of CPU waits for them."""
    from streamscan.base.geography.regions import Regions
    from streamscan.engine.engine import Engine
    from streamscan.engine.settings import EngineSettings
    from streamscan.engine.warm_up import warm_up

    regions = Regions.build(["a", "b"], [(0, 0), (0, 1)], population=[1, 1]).with_borders([("a", "b")])
    for monitor in progress(list(_monitors()), "Compiling"):
        settings = EngineSettings.model_validate({"monitor": [{"name": "any", **monitor}]})
        warm_up(Engine(settings, regions).monitors.values())
    note("The kernels are compiled.")


def _monitors() -> Iterator[dict[str, Any]]:
    """Between them, these call each kernel with each type of argument."""
    for statistic, zones, combine in product(STATISTICS, SHAPES, ("sum", "multivariate")):
        if not unsupported(statistic, zones, combine=combine):
            yield {"statistic": statistic, "zones": zones, "combine": combine}
    for statistic, kind in STATISTICS.items():
        if kind.has_baseline:
            yield {"statistic": statistic, "baseline": "population", "direction": "both", "restrict": 0.2}
        if kind.zone_level:
            yield {"statistic": statistic, "level": "zone"}
    yield {"baseline": "share"}
    yield {"max_share": 0.5}
