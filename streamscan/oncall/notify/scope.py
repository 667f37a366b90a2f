"""Which alarms and notices lie in a receiver's `regions` and `streams`. What is not known silences nothing."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from streamscan.base.geography.matching import RegionMatcher
from streamscan.base.geography.regions import Regions
from streamscan.base.words import spelling
from streamscan.cases.case import OFF_MAP
from streamscan.config.notify import Receiver
from streamscan.oncall.notify.messages import Published, PublishedNotice

if TYPE_CHECKING:
    from streamscan.engine.engine import Engine


@dataclass(frozen=True)
class Scope:
    """The regions, facilities and streams that one receiver hears of. Where it names none, it hears of all."""

    places: frozenset[str] = frozenset()
    """The spellings of the receiver's `regions`. Any of them may be a facility's."""
    regions: frozenset[str] = frozenset()
    """The ids of those that are on the map."""
    streams: frozenset[str] = frozenset()
    """As spellings."""
    whole_map: frozenset[str] = frozenset()
    wave_monitors: frozenset[str] = frozenset()

    @classmethod
    def of(cls, receiver: Receiver, engine: Engine) -> Scope:
        return cls(
            places=spellings(receiver.regions),
            regions=frozenset(on_the_map(receiver, engine.regions).values()),
            streams=spellings(receiver.streams),
            whole_map=frozenset(engine.regions.ids),
            wave_monitors=frozenset(each.name for each in engine.settings.monitor if each.zones == "all"),
        )

    def has_alarm(self, alarm: Published) -> bool:
        return self._has_place_of(alarm) and self.has_streams(_streams_of(alarm))

    def has_notice(self, notice: PublishedNotice) -> bool:
        if notice.stream:
            return self.has_streams([notice.stream])
        return self.has_facility(notice.facility) if notice.facility else self.has_regions(notice.regions)

    def has_streams(self, streams: Collection[str]) -> bool:
        return _may_meet(self.streams, spellings(streams))

    def has_regions(self, ids: Collection[str]) -> bool:
        return not self.places or not ids or not self.regions.isdisjoint(ids)

    def has_facility(self, facility: str) -> bool:
        """Its patients may live in any region."""
        return not facility or self._names_one_of([facility]) or bool(self.regions)

    def _names_one_of(self, facilities: Collection[str]) -> bool:
        return _may_meet(self.places, spellings(facilities))

    def _has_place_of(self, alarm: Published) -> bool:
        if alarm.abridged or OFF_MAP in alarm.regions or self._is_wave(alarm):
            return True
        if alarm.place != "facility":
            return self.has_regions(alarm.regions)
        if alarm.homes:
            return self._names_one_of(alarm.regions) or self.has_regions(alarm.homes)
        return not alarm.regions or any(map(self.has_facility, alarm.regions))

    def _is_wave(self, alarm: Published) -> bool:
        return alarm.monitor in self.wave_monitors or self.whole_map == set(alarm.regions)


def spellings(names: Collection[str]) -> frozenset[str]:
    return frozenset(map(spelling, names))


def on_the_map(receiver: Receiver, regions: Regions) -> dict[str, str]:
    """The id of each of its `regions` that the map has, matched as a case's region is."""
    if not receiver.regions:
        return {}
    matcher = RegionMatcher(replace(regions, catch_all=None))  # Or a facility would stand for the whole area.
    return {name: region for name in receiver.regions if (region := matcher.match(name))}


def _may_meet(wanted: frozenset[str], found: Collection[str]) -> bool:
    return not wanted or not found or not wanted.isdisjoint(found)


def _streams_of(alarm: Published) -> list[str]:
    """A masked count may stand for cases, and a shortfall needs none."""
    if stream := alarm.member.get("stream"):
        return [stream]
    if alarm.direction == "low":
        return list(alarm.streams)
    with_cases = [name for name, count in alarm.streams.items() if count.get("observed") != 0]
    return with_cases or list(alarm.streams)
