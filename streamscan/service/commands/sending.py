"""Pushes a file's cases to the feed topics, all at once or period by period."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby

from streamscan.config import Config, Site
from streamscan.engine.replay import schedule
from streamscan.readers.files import CaseFile, FileMessage
from streamscan.readers.messages.writing import to_event
from streamscan.service.counting.replica import Replica
from streamscan.service.log.interface import Client, Poll
from streamscan.service.scanning.requests import Request, request_partitions

_REPEAT_SECONDS = 1
_IMPATIENT_SECONDS = 30


def send_messages(client: Client, messages: Iterable[FileMessage]) -> None:
    for message in messages:
        client.send(client.topics.of_feed(message.feed), message.payload)
    client.flush()


def by_period(file: CaseFile, config: Config) -> list[tuple[int, list[FileMessage]]]:
    """Each period of a replay, with the messages that arrive before it closes."""
    plan = schedule(file.cases, config.calendar, config.grace)
    place_of = {index: place for place, (_, indices) in enumerate(plan) for index in indices}
    periods: list[tuple[int, list[FileMessage]]] = [(period, []) for period, _ in plan]
    first = 0
    for message in file.messages() if plan else ():
        places = [place_of[first + i] for i in range(len(message.cases))]
        first += len(places)
        if len(set(places)) <= 1:
            periods[places[0] if places else 0][1].append(message)
            continue
        for place, case in zip(places, message.cases, strict=True):
            periods[place][1].append(FileMessage(to_event(case, config.calendar), None, [case]))
    return periods


class ManualClock:
    """Stands in for the wall clock: requests a period's scans, and waits for their records."""

    def __init__(self, client: Client, poll: Poll, replica: Replica, partitions: int) -> None:
        self._client, self._poll, self.replica = client, poll, replica
        self._partitions = request_partitions(replica.engine.monitors, partitions)
        self.on_long_wait: Callable[[str], None] = lambda what: None

    def close(self, period: int) -> None:
        engine, label = self.replica.engine, self.replica.engine.calendar.label(period)

        def open_monitors() -> list[str]:
            return [name for name, state in engine.records.states().items() if not state.has_closed(period)]

        def request() -> None:
            for name in open_monitors():
                payload = Request(name, label).to_json()
                self._client.send(
                    self._client.topics.scan_requests, payload, name.encode(), self._partitions[name]
                )
            self._client.flush()

        self._wait(lambda: not open_monitors(), f"the scans of {label}", request)

    def finish(self) -> None:
        self._wait(lambda: not self.replica.unpublished, "the last alarms to be published", lambda: None)

    def _wait(self, done: Callable[[], bool], what: str, remind: Callable[[], None]) -> None:
        next_reminder = time.monotonic()
        complaint: float | None = next_reminder + _IMPATIENT_SECONDS
        while not done():
            if time.monotonic() >= next_reminder:
                remind()
                next_reminder = time.monotonic() + _REPEAT_SECONDS
            if complaint and time.monotonic() > complaint:
                complaint = None
                self.on_long_wait(what)
            for topic, records in groupby(self._poll(0.2), key=lambda record: record.topic):
                if topic == self._client.topics.scans:
                    self.replica.read_scans(list(records))
                else:
                    self.replica.read_progress(list(records))


@contextmanager
def conduct(client: Client, site: Site) -> Iterator[ManualClock]:
    topics, existing = client.topics, client.existing()
    replica = Replica(site.engine, existing[topics.cases].id, existing[topics.scans].id)
    with client.watch([topics.scans, topics.progress], from_start=True) as poll:
        yield ManualClock(client, poll, replica, existing[topics.scan_requests].partitions)
