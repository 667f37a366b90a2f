"""Finds the mistakes in receivers' `regions` and `streams` through which an outbreak would page nobody."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches

from streamscan.base.errors import InputError
from streamscan.base.geography.regions import Regions
from streamscan.base.words import places
from streamscan.config import Config
from streamscan.config.notify import Receiver
from streamscan.engine.coverage.notices import nearest_stream
from streamscan.engine.monitors.settings import MonitorSettings


def check_regions(config: Config, regions: Regions) -> None:
    """Raises `InputError`. Facilities are not known beforehand, so with a monitor of them any name may be one."""
    if any(monitor.place == "facility" for monitor in config.monitor):
        return
    for receiver in config.notify:
        if unknown := _off_the_map(receiver, regions):
            raise InputError(
                f"receiver {receiver.name!r} names the region {unknown[0]!r}, which is no id of the map"
                + _nearest_region(unknown[0], regions)
            )


def region_warnings(config: Config, regions: Regions) -> Iterator[str]:
    for receiver in config.notify:
        if unknown := _off_the_map(receiver, regions):
            yield f"receiver {receiver.name!r} names {places(unknown)}: not on the map, so taken for facilities"
    if not any(receiver.regions or receiver.streams for receiver in config.notify):
        return
    local = [monitor for monitor in config.monitor if monitor.zones != "all"]
    unheard, partly_heard = [], []
    for region, name in zip(regions.ids, regions.names, strict=True):
        receivers = [each for each in config.notify if not each.regions or region in each.regions]
        if not receivers:
            unheard.append(name)
        elif not all(_is_heard(monitor, receivers) for monitor in local):
            partly_heard.append(name)
    if unheard:
        yield f"no receiver is paged for an outbreak in {places(unheard)}"
    if partly_heard:
        yield f"receivers are paged for only some monitors or streams in {places(partly_heard)}"


def stream_warnings(config: Config, known: Collection[str]) -> Iterator[str]:
    for receiver in config.notify:
        for stream in receiver.streams:
            if stream not in known:
                yield (
                    f"receiver {receiver.name!r} names the stream {stream!r}, which is not known yet"
                    + nearest_stream(stream, known)
                )


def _is_heard(monitor: MonitorSettings, receivers: Sequence[Receiver]) -> bool:
    """Whether every alarm of it reaches one of them."""
    hearing = [receiver for receiver in receivers if receiver.hears(monitor.name)]
    if any(not receiver.streams for receiver in hearing):
        return True
    streams = {stream for receiver in hearing for stream in receiver.streams}
    return bool(monitor.streams) and streams.issuperset(monitor.streams)


def _off_the_map(receiver: Receiver, regions: Regions) -> list[str]:
    return [region for region in receiver.regions if region not in regions.position]


def _nearest_region(given: str, regions: Regions) -> str:
    ids = dict(zip(regions.names, regions.ids, strict=True)) | {id: id for id in regions.ids}
    return "".join(f"; the nearest is {ids[each]!r}" for each in get_close_matches(given, ids, 1))
