"""The settings that an evaluation compares."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

from pydantic import ValidationError

from streamscan.base.errors import InputError
from streamscan.base.periods import PeriodUnit
from streamscan.engine.monitors.settings import MonitorSettings

DEFAULT_VARIATIONS = {"statistic": ("emerging", "persistent"), "max_duration": ("1", "3", "7")}

_TELLING = {"statistic", "baseline"}
"""Settings whose values need no name in a label."""
_ZONE_SETTINGS = {"zones", "max_regions", "max_radius", "max_share", "grid_size", "earth_radius"}


@dataclass(frozen=True)
class Method:
    """One row of the comparison."""

    label: str
    settings: MonitorSettings
    kind: Literal["monitor", "variant", "comparison"]

    def toml(self) -> str:
        """A block for the configuration file."""
        given = self.settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        given |= {key: float(f"{value:.10g}") for key, value in given.items() if isinstance(value, float)}
        lines = [
            f"{key} = {json.dumps(value, ensure_ascii=False)}"
            for key, value in ({"name": ""} | given).items()
        ]
        return "\n".join(["[[monitor]]", *lines])


def variants(
    base: MonitorSettings, variations: Mapping[str, Sequence[str]], unit: PeriodUnit
) -> tuple[list[Method], list[str]]:
    """`base` with each combination of the variations, and the reasons for those that make no sense."""
    for name in variations:
        if name not in MonitorSettings.model_fields or name == "name":
            raise InputError(f"--vary: {name!r} is not a monitor setting")
    methods, refused = [], []
    for values in product(*variations.values()) if variations else ():
        changes = dict(zip(variations, values, strict=True))
        label = ", ".join(value if name in _TELLING else f"{name} {value}" for name, value in changes.items())
        try:
            settings = MonitorSettings.model_validate(base.model_dump(exclude_unset=True) | changes)
            settings.check_period(unit)
        except ValidationError as invalid:
            refused.append(f"{label}: {invalid.errors()[0]['msg'].removeprefix('Value error, ')}")
        except ValueError as error:
            refused.append(f"{label}: {error}")
        else:
            methods.append(Method(label, settings, "variant"))
    return methods, refused


def comparisons(base: MonitorSettings) -> list[Method]:
    """Neill's two straw men, on the streams of `base`."""
    common: dict[str, Any] = {"name": base.name, "max_duration": 1, "streams": base.streams}
    zones = {} if base.zones == "all" else base.model_dump(include=_ZONE_SETTINGS, exclude_unset=True)
    temporal = MonitorSettings(**common, statistic="persistent", zones="all", baseline="all_mean")
    spatial = MonitorSettings(**common, **zones, statistic="kulldorff", baseline="population", history=0)
    return [
        Method("purely temporal", temporal, "comparison"),
        Method("purely spatial", spatial, "comparison"),
    ]


def scoring_key(settings: MonitorSettings) -> str:
    """Equal for settings that give the same scores. Over one period, emerging is persistent."""
    values = settings.model_dump(
        exclude={"name", "replicates", "seed", "recurrence", "watch", "min_rise", "calibration", "budget"}
    )
    if settings.max_duration == 1 and settings.kind.stepwise:
        values["statistic"] = "persistent"
    return repr(values)
