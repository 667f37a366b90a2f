"""What one scan takes from a configuration. What its user has given comes first."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from streamscan.config import Config
from streamscan.engine.monitors.settings import ScanSettings
from streamscan.readers.files.text import Source

_NOT_CARRIED = {"monitor", "notify", "regions", "false_pages"}


def top_keys(config: Config, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keys beside `[regions]` and the monitors. None in `given` leaves one to the configuration."""
    # The service never takes its calendar from the dates, so these hold even where they are defaults.
    calendar = {"period", "week_start"} if config.period == "week" else {"period"}
    keys = {name: getattr(config, name) for name in (config.model_fields_set | calendar) - _NOT_CARRIED}
    keys |= {name: value for name, value in given.items() if value is not None}
    if options := given.get("files"):
        keys["files"] = config.files.overridden_by(options)
    return keys


def region_files(
    config: Config, given: Mapping[str, Source | None], scan: ScanSettings
) -> dict[str, Source | None]:
    """The keys of `[regions]`, without the configuration's files that this scan would not use."""
    baseline = scan.baseline if scan.kind.has_baseline else None
    is_needed = {
        "population": baseline == "population",
        "expected": baseline == "given",
        "controls": baseline == "controls" and not scan.control_streams,
        "network": scan.distance == "network",
    }
    own = {name: path for name, path in config.region_files.items() if is_needed.get(name, True)}
    return own | {name: source for name, source in given.items() if source is not None}
