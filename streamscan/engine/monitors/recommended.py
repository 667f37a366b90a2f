"""What the presets come to for one stream, as plain monitors with every setting spelt out."""

from __future__ import annotations

from typing import Any

from streamscan.base.periods import PeriodUnit
from streamscan.engine.monitors.presets import FEWEST_REGIONS, PRESETS, pace_for, rarities
from streamscan.engine.monitors.settings import largest_cluster


def recommended_monitors(
    name: str, unit: PeriodUnit, gap: float, regions: int, delay: int | None = None, **more: Any
) -> list[dict[str, Any]]:
    """As tables of a configuration, each with `more` settings. The one for local outbreaks comes first."""
    recurrence, watch = rarities(unit)
    shared = pace_for(unit, gap, delay).to_dict() | {"recurrence": recurrence}
    local = {"name": name, "max_regions": largest_cluster(regions), "watch": watch} | shared
    if unit in ("month", "year"):
        return [local | {"statistic": "kulldorff"} | more]
    if regions < FEWEST_REGIONS:
        return [local | more]
    return [
        {**local, **PRESETS["local"], **more},
        {"name": f"{name}-wave", **shared, **PRESETS["wave"], **more},
    ]
