"""Every key of the configuration. docs/configuration.md describes them."""

from __future__ import annotations

from pathlib import Path
from typing import Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from streamscan.base.errors import InputError
from streamscan.base.settings import RelativePath, Settings
from streamscan.config.drill import DrillSettings
from streamscan.config.kafka import KafkaSettings
from streamscan.config.notify import Receiver, check_receivers
from streamscan.config.web import WebSettings
from streamscan.engine.settings import EngineSettings
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.messages.settings import IntakeSettings


class RegionFiles(Settings):
    """`[regions]`: the map, and the files that go with it."""

    file: RelativePath = Field(description="The map: outlines, or a table of coordinates.")
    adjacency: RelativePath | None = Field(
        default=None, description="Which regions border, for flexible zones."
    )
    aliases: RelativePath | None = Field(
        default=None, description="Other names of regions, such as ZIP codes."
    )
    population: RelativePath | None = Field(default=None, description="For the `population` baseline.")
    expected: RelativePath | None = Field(default=None, description="For the `given` baseline.")
    controls: RelativePath | None = Field(default=None, description="For the `controls` baseline.")
    network: RelativePath | None = Field(default=None, description="Links to measure distance along.")
    facilities: RelativePath | None = Field(default=None, description="The hospitals' coordinates.")


class Config(EngineSettings, IntakeSettings):
    """A whole configuration file."""

    state_dir: RelativePath = Field(
        default=Path(".streamscan"),
        validate_default=True,
        description="Holds the worker's checkpoint, which is only a cache.",
    )
    log: RelativePath | None = Field(
        default=None, description="The file of an embedded log, in place of Kafka."
    )
    threads: int | None = Field(default=None, ge=1, description="Threads of one scan. Default: all cores.")
    regions: RegionFiles | None = Field(
        default=None,
        validate_default=True,
        description="The map and its files. Leave it out if all monitors scan facilities.",
    )
    files: ReadOptions = Field(default=ReadOptions(), description="How to read files that are ambiguous.")
    kafka: KafkaSettings = Field(
        default=KafkaSettings(), description="The brokers, how to sign in, and how to lay out new topics."
    )
    web: WebSettings = Field(
        default=WebSettings(), description="Where the page is served, and who may see it."
    )
    notify: list[Receiver] = Field(default=[], description="A receiver: who is told, how, and of what.")
    drill: DrillSettings = Field(
        default=DrillSettings(), description="A scheduled test, from the feeds to the receivers."
    )

    @property
    def region_files(self) -> dict[str, Path | None]:
        """Each key of `[regions]`."""
        return dict(self.regions) if self.regions else dict.fromkeys(RegionFiles.model_fields)

    @field_validator("regions")
    @classmethod
    def _map_if_needed(cls, regions: RegionFiles | None, info: ValidationInfo) -> RegionFiles | None:
        by_home = [monitor.name for monitor in info.data.get("monitor", ()) if monitor.place != "facility"]
        if regions is None and by_home:
            raise ValueError(
                f'is missing: monitor {by_home[0]!r} needs a map, since it does not have place = "facility"'
            )
        return regions

    @field_validator("notify")
    @classmethod
    def _receivers_fit(cls, receivers: list[Receiver], info: ValidationInfo) -> list[Receiver]:
        check_receivers(receivers, [monitor.name for monitor in info.data.get("monitor", ())])
        return receivers

    @property
    def shards(self) -> int:
        """Of a new case log. An embedded one has one."""
        return 1 if self.log else self.kafka.shards

    def check_shards(self) -> None:
        """Raises `InputError`. It is no concern of a replay or a scan."""
        crossing = {
            'count_once with per = "household"': any(rule.per == "household" for rule in self.count_once),
            'patient_scope = "global"': self.patient_scope == "global",
        }
        for setting, is_set in crossing.items():
            if is_set and self.shards > 1:
                raise InputError(
                    f"{setting} ties together the visits of different hospitals, which shards keep apart: "
                    "set kafka.shards = 1, or do without it"
                )

    @model_validator(mode="after")
    def _folders_hold_nothing_of_ours(self, info: ValidationInfo) -> Self:
        """Every file in a watched folder is moved away."""
        files = [self.log, *self.region_files.values()]
        files += [path for feed in self.feed for path in (feed.cert_file, feed.key_file, feed.client_ca_file)]
        ours = {path.parent.resolve() for path in files if path} | {self.state_dir.resolve()}
        if info.context:
            ours.add(Path(info.context["base"]).resolve())
        for feed in self.feed:
            if feed.folder and feed.folder.resolve() in ours:
                raise ValueError(
                    f"the folder of feed {feed.name} holds streamscan's own files, and they would be moved away: "
                    'give it one of its own, such as "incoming"'
                )
        return self
