"""Which alarms and notices lie in a receiver's `regions` and `streams`. What is not known silences nothing."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

from streamscan.config.notify import Receiver
from streamscan.oncall.notify.messages import Published, PublishedNotice

if TYPE_CHECKING:
    from streamscan.engine.engine import Engine


@dataclass(frozen=True)
class Scope:
    """The regions, facilities and streams that one receiver hears of. Where it names none, it hears of all."""

    places: frozenset[str] = frozenset()
    streams: frozenset[str] = frozenset()
    whole_map: frozenset[str] = frozenset()
    wave_monitors: frozenset[str] = frozenset()

    @classmethod
    def of(cls, receiver: Receiver, engine: Engine) -> Scope:
        waves = frozenset(monitor.name for monitor in engine.settings.monitor if monitor.zones == "all")
        return cls(
            frozenset(receiver.regions), frozenset(receiver.streams), frozenset(engine.regions.ids), waves
        )

    def has_alarm(self, alarm: Published) -> bool:
        return self._has_place_of(alarm) and self.has_streams(_streams_of(alarm))

    def has_notice(self, notice: PublishedNotice) -> bool:
        if notice.stream:
            return self.has_streams([notice.stream])
        return self.has_facility(notice.facility) if notice.facility else self.has_places(notice.regions)

    def has_streams(self, streams: Collection[str]) -> bool:
        return _may_meet(self.streams, streams)

    def has_places(self, places: Collection[str]) -> bool:
        return _may_meet(self.places, places)

    def has_facility(self, facility: str) -> bool:
        """Its patients may live in any region."""
        return not facility or self.has_places([facility]) or not self.places.isdisjoint(self.whole_map)

    def _has_place_of(self, alarm: Published) -> bool:
        if alarm.abridged or self._is_wave(alarm):
            return True
        if alarm.place == "facility" and not alarm.homes:
            return not alarm.regions or any(map(self.has_facility, alarm.regions))
        return self.has_places([*alarm.regions, *alarm.homes])

    def _is_wave(self, alarm: Published) -> bool:
        return alarm.monitor in self.wave_monitors or self.whole_map == set(alarm.regions)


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
