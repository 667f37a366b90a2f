"""Runs one drill: sends the made-up outbreak, and watches it pass each step. It blocks."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable, Collection
from contextlib import suppress

from streamscan.base.errors import InputError
from streamscan.config import Config
from streamscan.service import certificates
from streamscan.service.drill.messages import DrillOutcome, DrillReceipt, Order, Step
from streamscan.service.drill.outbreak import message
from streamscan.service.drill.progress import scan_key
from streamscan.service.journal import DRILL_ORDER, DRILL_OUTCOME, RECEIPT
from streamscan.service.log import connect
from streamscan.service.log.interface import Client
from streamscan.service.log.peers import Peers
from streamscan.service.log.records import header
from streamscan.service.log.survey import Survey
from streamscan.service.log.topics import DRILL_HEADER, Topics, feeds

_WAITS = 4
"""For intake, the scans, the alarm and the receivers."""


def run_drill(config: Config, tell: Callable[[Step], None], *, page: bool = False) -> DrillOutcome:
    """`tell` hears of each step as it ends. The drill stops after the first kind of step that fails."""
    failed: list[Step] = []

    def note(step: Step) -> None:
        failed.extend([step] if step.error else [])
        tell(step)

    began = time.monotonic()
    try:
        with connect(config) as client:
            _Run(config, client, client.survey(), note, page).walk()
    except InputError as error:
        note(Step(step="broker", seconds=time.monotonic() - began, error=str(error)))
    outcome = DrillOutcome(at=time.time(), failed=failed[0] if failed else None)
    if not failed or failed[0].step not in ("broker", "workers"):
        with suppress(InputError), connect(config) as client:
            client.send(client.topics.progress, outcome.to_json(), DRILL_OUTCOME, 0)
    return outcome


class _Run:
    """One drill, and what has been seen of it in the topics."""

    def __init__(
        self, config: Config, client: Client, survey: Survey, tell: Callable[[Step], None], page: bool
    ) -> None:
        self._config, self._client, self._survey, self._tell, self._page = config, client, survey, tell, page
        self._topics, self._id = Topics(config.kafka.prefix), uuid.uuid4().hex[:16]
        self._seen: set[tuple[str, bytes | None]] = set()
        """The topic and key of each of its records."""
        self._receipts: dict[str, DrillReceipt] = {}
        self._began, self._failed = time.monotonic(), False

    def walk(self) -> None:
        self._end("workers", "", self._workers_trouble())
        if self._failed:
            return
        topics = self._topics
        watched = [topics.cases, topics.scans, topics.alarms, topics.progress]
        readable = [topic for topic in watched if not self._survey.obstacle(topic, ["READ"])]
        with self._client.watch(readable, from_start=False) as self._next_records:
            for stage in (
                self._send,
                self._intake,
                self._scans,
                self._alarm,
                self._receivers,
                self._certificates,
            ):
                self._began = time.monotonic()
                stage()
                if self._failed:
                    return

    def _end(self, step: str, name: str, error: str | None) -> None:
        self._failed |= error is not None
        self._tell(Step(step=step, name=name, seconds=round(time.monotonic() - self._began, 3), error=error))

    def _workers_trouble(self) -> str | None:
        if not self._survey.workers:
            return f"none is running {'on this log' if self._config.log else 'under this kafka.prefix'}"
        if Peers(self._config, self._survey.workers).include_first_release:
            return "one of release 0.1.0 is running, and would page for a drill: finish the upgrade first"
        return self._obstacle(self._topics.progress, "READ", "WRITE")

    def _obstacle(self, topic: str, *operations: str) -> str | None:
        obstacle = self._survey.obstacle(topic, operations)
        return obstacle and f"the topic {topic} {obstacle}"

    def _sources(self, topic: str) -> list[bytes]:
        return [f"{topic}:{number}".encode() for number in range(self._survey.topics[topic].partitions)]

    # The steps

    def _send(self) -> None:
        """To every partition, since each may be another worker's."""
        names, timeout = list(feeds(self._config)), self._config.drill.timeout
        for topic in names:
            if obstacle := self._obstacle(topic, "WRITE"):
                self._end("feed", topic, obstacle)
        if self._failed:
            return
        partitions = sum(len(self._sources(topic)) for topic in names)
        order = Order(id=self._id, page=self._page, partitions=partitions, seconds=_WAITS * timeout)
        self._client.send(self._topics.progress, order.to_json(), DRILL_ORDER, 0)
        self._client.flush()
        outbreak = message(self._id, self._config.calendar.local(time.time() - 86_400).date())
        for topic in names:
            self._end("feed", topic, self._write_to_all(topic, outbreak))

    def _write_to_all(self, topic: str, outbreak: bytes) -> str | None:
        try:
            with connect(self._config) as client:
                for number in range(self._survey.topics[topic].partitions):
                    client.send(topic, outbreak, b"drill", number, [(DRILL_HEADER, self._id.encode())])
        except InputError as error:
            return str(error)
        return None

    def _intake(self) -> None:
        def is_logged(feed: str) -> bool:
            return all((self._topics.cases, source) in self._seen for source in self._sources(feed))

        self._await(
            "intake", feeds(self._config), self._topics.cases, is_logged, "it did not reach the case log"
        )

    def _scans(self) -> None:
        def is_scanned(monitor: str) -> bool:
            return (self._topics.scans, scan_key(monitor)) in self._seen

        monitors = [monitor.name for monitor in self._config.monitor]
        self._await("scan", monitors, self._topics.scans, is_scanned, "the monitor's worker did not find it")

    def _alarm(self) -> None:
        def is_published(topic: str) -> bool:
            return any(seen == topic for seen, _ in self._seen)

        alarms = self._topics.alarms
        self._await("alarms", [alarms], alarms, is_published, "its alarm did not reach the alarm topic")

    def _receivers(self) -> None:
        names = [receiver.name for receiver in self._config.notify if receiver.drills]
        missed = "it was not delivered, and may be waiting behind other messages"
        self._await("receiver", names, self._topics.progress, self._receipts.__contains__, missed)

    def _certificates(self) -> None:
        """The outbreak was written to the log, and so has passed no listener."""
        for name, why in certificates.lockouts(certificates.of_all(self._config), time.time()):
            self._end("certificate", name, why)

    def _await(
        self, step: str, names: Collection[str], topic: str, is_done: Callable[[str], bool], missed: str
    ) -> None:
        waiting, timeout = list(names), self._config.drill.timeout
        obstacle = self._obstacle(topic, "READ")
        while waiting and not obstacle and time.monotonic() - self._began < timeout:
            self._poll()
            for name in [name for name in waiting if is_done(name)]:
                self._end(step, name, self._receipts[name].error if step == "receiver" else None)
                waiting.remove(name)
        for name in waiting:
            self._end(
                step, name, obstacle or f"{missed} within {timeout:g} s; a worker's /readyz may say why"
            )

    def _poll(self) -> None:
        for record in self._next_records(0.05):
            if header(record, DRILL_HEADER) == self._id:
                self._seen.add((record.topic, record.key))
            elif record.topic == self._topics.progress and (record.key or b"").startswith(RECEIPT):
                with suppress(ValueError):
                    if (receipt := DrillReceipt.from_json(record.value or b"")).drill == self._id:
                        self._receipts.setdefault(receipt.receiver, receipt)
