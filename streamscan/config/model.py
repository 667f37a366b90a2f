"""Every key of the configuration. docs/configuration.md describes them."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator

from streamscan.config.kafka import KafkaSettings
from streamscan.config.web import WebSettings
from streamscan.drill.settings import DrillSettings
from streamscan.engine.settings import EngineSettings
from streamscan.feeds.settings import IntakeSettings
from streamscan.formats.options import ReadOptions
from streamscan.notify.settings import Receiver, check_receivers
from streamscan.settings import Settings


def _either_slash(path: Any) -> Any:
    return path.replace("\\", "/") if isinstance(path, str) and os.sep == "/" else path


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("base", ""), path.expanduser())


RelativePath = Annotated[Path, BeforeValidator(_either_slash), AfterValidator(_beside_the_file)]


class RegionFiles(Settings):
    """`[regions]`: the map, and the files that go with it."""

    file: RelativePath
    adjacency: RelativePath | None = None
    aliases: RelativePath | None = None
    population: RelativePath | None = None
    expected: RelativePath | None = None
    controls: RelativePath | None = None
    network: RelativePath | None = None


class Config(EngineSettings, IntakeSettings):
    """A whole configuration file."""

    state_dir: RelativePath = Field(default=Path(".streamscan"), validate_default=True)
    threads: int | None = Field(default=None, ge=1)
    regions: RegionFiles
    files: ReadOptions = ReadOptions()
    kafka: KafkaSettings = KafkaSettings()
    web: WebSettings = WebSettings()
    notify: list[Receiver] = []
    drill: DrillSettings = DrillSettings()

    @field_validator("notify")
    @classmethod
    def _receivers_fit(cls, receivers: list[Receiver], info: ValidationInfo) -> list[Receiver]:
        check_receivers(receivers, [monitor.name for monitor in info.data.get("monitor", ())])
        return receivers
