"""Finds an alarm in the scan records, and the visits behind it in the case log."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from streamscan.alarms.messages import Alarm
from streamscan.cases.case import Case
from streamscan.config import Site
from streamscan.engine.linelist import Line
from streamscan.engine.records import ScanRecord
from streamscan.errors import InputError
from streamscan.log.seam import Client
from streamscan.service import caselog
from streamscan.service.history import Mark
from streamscan.service.replica import Sequences


def visits_behind(
    client: Client, site: Site, alarm_id: str, latest: bool = False
) -> tuple[Alarm, list[Line]]:
    """The visits as the alarm's scan saw them; with `latest`, after all corrections since."""
    alarm, mark = _find(client, alarm_id)
    end = mark.offset if mark and not latest else None
    return alarm, site.engine().line_list(alarm, _cases(client, site, end))


def _find(client: Client, alarm_id: str) -> tuple[Alarm, Mark | None]:
    """A record that lost to another may hold the same id, so the chains are followed as a worker would."""
    sequences = Sequences()
    for message in client.read(client.topics.scans):
        with suppress(ValueError):
            record = ScanRecord.from_json(message.value or b"")
            for alarm in record.alarms if sequences.admit(record) else ():
                if alarm.id == alarm_id:
                    return alarm, Mark.among(message.headers)
    raise InputError(f"no alarm has the id {alarm_id!r}; `streamscan alarms` lists them")


def _cases(client: Client, site: Site, end: int | None) -> Iterator[Case]:
    for record in client.read(client.topics.cases):
        if end is not None and record.offset >= end:
            return
        yield from caselog.unpack(record.value, site.config.calendar) or ()
