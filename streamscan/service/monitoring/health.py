"""A worker's assessment of health: what its records show, and what it knows of the way to and from them."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Hashable, Iterable, Iterator

from streamscan.base.waiting import Clock
from streamscan.oncall.health.faults import Assessment, Fault, Part, Severity
from streamscan.oncall.health.scans import scan_faults
from streamscan.service.context import WorkerContext
from streamscan.service.log.topics import feeds
from streamscan.service.loop import Loop
from streamscan.service.scanning.upgrading import held_back

_SILENCE_SECONDS = 30
_STALL_SECONDS = 120
"""For a feed that is not taken in, and for a transaction that stays open."""
_MIXED_SECONDS = 900
"""How long a rolling change of the settings may take without a word."""


class _Stopwatch:
    """Tells for how long each of some conditions has held, as long as it is told of them regularly."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._since: dict[Hashable, float] = {}

    def hold(self, conditions: Iterable[Hashable]) -> None:
        now = self._clock.elapsed()
        self._since = {each: self._since.get(each, now) for each in conditions}

    def seconds(self, condition: Hashable) -> float:
        now = self._clock.elapsed()
        return now - self._since.get(condition, now)


class HealthCheck(Loop):
    """Its loop times whatever should soon pass. Other services add their own faults to `witnesses`."""

    def __init__(self, context: WorkerContext) -> None:
        super().__init__("lag", context.metrics)
        self._context, self._replica, self._log_watch = context, context.replica, context.log_watch
        self._clock, self._stopwatch = context.clock, _Stopwatch(context.clock)
        self.witnesses: list[Callable[[], Iterable[Fault]]] = []

    async def run(self) -> None:
        self._stopwatch.hold(self._waits())
        await asyncio.sleep(0.5)

    def _waits(self) -> Iterator[Hashable]:
        if self._replica.unpublished:
            yield "unpublished", self._replica.unpublished[0][0]
        if self._log_watch.peers.include_other_settings:
            yield "mixed"
        for partition, reach in self._log_watch.latest.reach.items():
            if reach.lag:
                yield partition, reach.position.taken

    def assess(self) -> Assessment:
        now = self._clock.now()
        if self._clock.elapsed() - self._log_watch.answered > _SILENCE_SECONDS:
            way = [Fault("worker", "", "blind", f"{self._context.connection.name} does not answer")]
        else:
            way = [*self._own_topics(), *self._feeds(), *self._group()]
        mishaps = [fault for each in self._replica.journal.mishaps.values() if (fault := each.as_fault(now))]
        told = [fault for witness in self.witnesses for fault in witness()]
        return Assessment(
            [*way, *self._replica_faults(now), *scan_faults(self._replica.engine, now), *told, *mishaps]
        )

    def _own_topics(self) -> Iterator[Fault]:
        topics, failing = self._context.topics, self._context.publisher.troubles()
        stakes: dict[str, tuple[Part, Severity, str]] = {
            topics.alarms: ("alarms", "blind", "alarms cannot be published"),
            topics.progress: ("alarms", "blind", "alarms cannot be delivered"),
            topics.cases: ("log", "blind", "cases cannot be taken in"),
            topics.scans: ("log", "blind", "scans cannot be recorded"),
            topics.scan_requests: ("log", "blind", "scans cannot be requested"),
            topics.dead_letters: ("feed", "open", "dead letters cannot be written"),
            topics.notices: ("log", "open", "notices cannot be published"),
        }
        if topics.is_sharded:
            stakes[topics.tallies] = "log", "blind", "the shards' counts cannot reach the scans"
            stakes[topics.questions] = "log", "open", "alarms cannot say who is affected"
        for topic, (part, severity, stake) in stakes.items():
            obstacle = self._log_watch.latest.obstacle(topic, topics.own[topic])
            if obstacle or topic in failing:
                why = obstacle or f"takes no record ({failing[topic]})"
                yield Fault(part, topic, severity, f"{stake}: the topic {topic} {why}")

    def _feeds(self) -> Iterator[Fault]:
        survey, faults = self._log_watch.latest, {}
        for partition, reach in survey.reach.items():
            if reach.position.paused:
                faults[partition.topic] = "is paused until its dead letters can be written"
            elif self._stopwatch.seconds((partition, reach.position.taken)) > _STALL_SECONDS:
                is_held = reach.position.taken >= reach.stable
                why = "behind a transaction that is still open" if is_held else "that no worker takes in"
                faults[partition.topic] = f"has records waiting {why}"
        topics, failing = feeds(self._context.config), self._context.publisher.troubles()
        unreadable = {topic: obstacle for topic in topics if (obstacle := survey.obstacle(topic, ["READ"]))}
        unwritable = {topic: cause for topic in topics if (cause := survey.unwritable or failing.get(topic))}
        for topic, obstacle in unreadable.items():
            faults[topic] = f"{obstacle}, so scans lack its cases"
        for topic, cause in unwritable.items():
            faults[topic] = f"takes no record ({cause}), so its senders are told to try again"
        is_all = survey.unwritable is not None or len(unreadable) == len(topics)
        for topic, what in faults.items():
            yield Fault("feed", topic, "blind" if is_all else "open", f"the feed {topic} {what}")

    def _group(self) -> Iterator[Fault]:
        engine, peers = self._replica.engine, self._log_watch.peers
        for name in engine.monitors:
            if why := held_back(engine, name, peers):
                text = f"monitor {name} waits until the last worker of release 0.1.0 has stopped, since {why}"
                yield Fault("group", name, "open", text)
        if self._stopwatch.seconds("mixed") > _MIXED_SECONDS:
            yield Fault("group", "", "open", "the workers differ in their monitors, period or time zone")

    def _replica_faults(self, now: float) -> Iterator[Fault]:
        replica = self._replica
        if replica.is_clock_behind(now):
            yield Fault(
                "clock", "", "blind", "this worker's clock is behind: cases have come from its future"
            )
        elif replica.is_closed_ahead_of(now):
            text = "periods were closed before they ended: the clock of another worker is ahead"
            yield Fault("clock", "", "blind", text)
        for name in replica.engine.monitors:
            if refusal := self.refusal(name):
                yield Fault("monitor", name, "blind", refusal)
        if replica.unheld:
            text = f"{replica.unheld:,} cases of the case log are not counted: a field has too many distinct values"
            yield Fault("log", "", "open", text)
        if waiting := self.unpublished_alarms():
            seconds = self._stopwatch.seconds(("unpublished", replica.unpublished[0][0]))
            if seconds > 2 * self._context.config.kafka.session_timeout + 10:
                yield Fault(
                    "alarms", "", "blind", f"the leader has not published the last {waiting:,} alarms"
                )

    def unpublished_alarms(self) -> int:
        return sum(len(record.alarms) for _, record in self._replica.unpublished)

    def refusal(self, monitor: str) -> str | None:
        period = self._replica.upcoming(monitor, self._clock.now())
        return None if period is None else self._replica.refusal(monitor, period)
