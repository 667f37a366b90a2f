"""Finds the mistakes in receivers' `regions` and `streams` through which an outbreak would page nobody."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches

from streamscan.base.errors import InputError
from streamscan.base.geography.regions import Regions
from streamscan.base.words import places, spelling
from streamscan.config import Config
from streamscan.config.notify import Receiver
from streamscan.engine.coverage.notices import nearest_stream
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.oncall.notify.scope import on_the_map, spellings


def check_regions(config: Config, regions: Regions) -> None:
    """Raises `InputError`. Facilities are not known beforehand, so with a monitor of them any name may be one."""
    if any(monitor.place == "facility" for monitor in config.monitor):
        return
    for receiver in config.notify:
        if unknown := off_the_map(receiver, regions):
            raise InputError(
                f"receiver {receiver.name!r} names the region {unknown[0]!r}, which is no id of the map"
                + _nearest_place(unknown[0], regions)
            )


def coverage_warnings(config: Config, regions: Regions) -> Iterator[str]:
    """Of the places in which an outbreak may page nobody."""
    if not any(receiver.regions or receiver.streams for receiver in config.notify):
        return
    local = [monitor for monitor in config.monitor if monitor.zones != "all"]
    named = {each.name: set(on_the_map(each, regions).values()) for each in config.notify}
    unheard, partly_heard = [], []
    for region, name in zip(regions.ids, regions.names, strict=True):
        receivers = [each for each in config.notify if not each.regions or region in named[each.name]]
        if not receivers:
            unheard.append(name)
        elif not all(_is_heard(monitor, receivers) for monitor in local):
            partly_heard.append(name)
    if unheard:
        yield f"no receiver is paged for an outbreak {_where(unheard, config, regions)}"
    if partly_heard:
        yield f"receivers are paged for only some monitors or streams {_where(partly_heard, config, regions)}"


def _where(names: Sequence[str], config: Config, regions: Regions) -> str:
    """Without a map only facilities are scanned, and the one region stands for those that no receiver names."""
    if not regions.catch_all:
        return f"in {places(names)}"
    named = sorted({name for receiver in config.notify for name in receiver.regions})
    return f"at facilities other than {places(named, noun='facilities')}" if named else "at any facility"


def unknown_places(receiver: Receiver, regions: Regions, heard_of: Collection[str] | None) -> Iterator[str]:
    """`heard_of` are the facilities that cases have named, or None if no case has been read."""
    facilities = known_facilities(regions, heard_of or ())
    for name in unmatched(off_the_map(receiver, regions), facilities):
        if heard_of is None and regions.catch_all and not facilities:
            continue  # There is nothing to compare it with.
        if heard_of is None:
            what = "taken for a facility" if regions.catch_all else "not on the map, so taken for a facility"
        else:
            what = "no known facility" if regions.catch_all else "neither on the map nor a known facility"
        nearest = _nearest_place(name, regions, facilities)
        yield f"receiver {receiver.name!r} names {name!r}, which is {what}{nearest}"


def unknown_streams(receiver: Receiver, known: Collection[str]) -> Iterator[str]:
    for stream in unmatched(receiver.streams, known):
        yield (
            f"receiver {receiver.name!r} names the stream {stream!r}, which is not known yet"
            + nearest_stream(stream, known)
        )


def known_facilities(regions: Regions, heard_of: Collection[str]) -> set[str]:
    listed = regions.facilities.ids if regions.facilities else ()
    return {*listed, *heard_of} - {""}


def unmatched(names: Collection[str], known: Collection[str]) -> list[str]:
    known_spellings = spellings(known)
    return [name for name in names if spelling(name) not in known_spellings]


def off_the_map(receiver: Receiver, regions: Regions) -> list[str]:
    found = on_the_map(receiver, regions)
    return [name for name in receiver.regions if name not in found]


def _is_heard(monitor: MonitorSettings, receivers: Sequence[Receiver]) -> bool:
    """Whether every alarm of it reaches one of them."""
    hearing = [receiver for receiver in receivers if receiver.hears(monitor.name)]
    if any(not receiver.streams for receiver in hearing):
        return True
    streams = {stream for receiver in hearing for stream in receiver.streams}
    return bool(monitor.streams) and not unmatched(monitor.streams, streams)


def _nearest_place(given: str, regions: Regions, facilities: Collection[str] = ()) -> str:
    meanings = {name: name for name in sorted(facilities)}
    if not regions.catch_all:
        meanings |= dict(zip(regions.names, regions.ids, strict=True)) | {id: id for id in regions.ids}
    spelt = {spelling(name): meaning for name, meaning in meanings.items()}
    return "".join(
        f"; the nearest is {spelt[each]!r}" for each in get_close_matches(spelling(given), spelt, 1)
    )
