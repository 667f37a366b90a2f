"""A configuration with the files that it names read in."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from streamscan.config.model import Config

if TYPE_CHECKING:
    from streamscan.base.geography.regions import Regions
    from streamscan.engine.engine import Engine
    from streamscan.engine.monitors.monitor import Denominators
    from streamscan.readers.files.text import Source
    from streamscan.readers.messages.parser import Parser


@dataclass(frozen=True)
class Site:
    """All that a command needs to read cases and to make an engine."""

    config: Config
    regions: Regions
    parser: Parser
    denominators: Denominators
    new_parser: Callable[[], Parser]
    """For another thread."""

    def engine(self, *, only_announces: bool = False) -> Engine:
        """A new, empty one. Raises `InputError` if a monitor lacks a file that it needs.

        One that `only_announces` gives the same alarms, but records without p-values for other clusters.
        """
        from streamscan.engine.clusters.effort import Purpose
        from streamscan.engine.engine import Engine
        from streamscan.readers.messages.streams.rules import rule_digests

        return Engine(
            self.config,
            self.regions,
            self.denominators,
            self.parser.classifier,
            closes=Purpose.ANNOUNCE if only_announces else Purpose.CLOSE,
            streams=self.parser.rules.streams,
            rules=rule_digests(self.config),
        )


def open_site(
    config: Config,
    regions: Regions | None = None,
    in_memory: Mapping[str, Source] | None = None,
    notes: list[str] | None = None,
) -> Site:
    """`regions` stands in for the map, and `in_memory` for other keys of `[regions]`.

    Without `notes` they are logged.
    """
    # Imported here because they load numba, which `--help` need not wait for.
    from streamscan.base.geography.regions import Regions
    from streamscan.engine.monitors.monitor import Denominators
    from streamscan.readers.files import (
        read_aliases,
        read_controls,
        read_expected,
        read_population,
        read_regions,
    )
    from streamscan.readers.files.maps.facilities import read_facilities
    from streamscan.readers.files.maps.network import read_network
    from streamscan.readers.files.text import WARNING, Notes
    from streamscan.readers.messages.parser import Parser

    options, calendar, covariates = config.files, config.calendar, config.covariates
    files = config.region_files | dict(in_memory or {})
    if regions is None and files["file"]:
        regions = read_regions(files["file"], files["adjacency"], options=options, notes=notes)
    if regions is None:
        regions = Regions.whole_area()
    aliases = (
        read_aliases(files["aliases"], regions, options=options, notes=notes) if files["aliases"] else None
    )
    if files["network"]:
        regions = read_network(files["network"], regions, options, Notes() if notes is None else notes)
    if files["facilities"]:
        regions = replace(regions, facilities=read_facilities(files["facilities"], notes))
    readers = {"population": read_population, "expected": read_expected, "controls": read_controls}
    tables = {
        name: read(file, regions, calendar, covariates=covariates, options=options, notes=notes)
        for name, read in readers.items()
        if (file := files[name])
    }
    new_parser = partial(
        Parser,
        config,
        regions,
        calendar,
        covariates=covariates,
        describe_by=tuple(dict.fromkeys((*config.describe_by, *config.group_fields))),
        aliases=aliases,
        streams=config.watched_streams,
        keeps_unplaced=config.keeps_unplaced,
    )
    parser = new_parser()
    for doubt in parser.rules.doubts:
        (Notes() if notes is None else notes).append(f"{WARNING}{doubt}")
    return Site(config, regions, parser, Denominators(**tables), new_parser)
