"""Looks things up in the log: an alarm, to list its visits or give it a verdict, and the names in the cases."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from streamscan.base.errors import InputError
from streamscan.cases.case import Case, named_streams
from streamscan.config import Site
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.records.record import ScanRecord
from streamscan.oncall.triage.linelist import Line, line_list
from streamscan.oncall.verdicts import Answer, Verdict
from streamscan.oncall.web.answers import verdict_on
from streamscan.service.counting.position import CaseLogMark
from streamscan.service.counting.replica import Replica, scan_record
from streamscan.service.intake import caselog
from streamscan.service.journal import verdict_key
from streamscan.service.log.interface import Client

_RECORDS_AT_ONCE = 20
_NO_SUCH_ALARM = "no alarm has the id {!r}; `streamscan alarms` lists them"


def visits_behind(
    client: Client, site: Site, alarm_id: str, latest: bool = False
) -> tuple[Alarm, list[Line]]:
    """The visits as the alarm's scan saw them; with `latest`, after all corrections since."""
    alarm, mark = _find(client, site, alarm_id)
    end = mark.offset if mark and not latest else None
    return alarm, line_list(site.engine(), alarm, _cases(client, site, end))


def give_verdict(client: Client, site: Site, alarm_id: str, answer: Answer) -> Verdict:
    """As a worker's page would, from the scan records and the verdicts so far."""
    topics, existing = client.topics, client.existing()
    scans, notes = list(client.read(topics.scans)), list(client.read(topics.progress))
    replica = Replica(site.engine, existing[topics.cases].id, existing[topics.scans].id)
    if scans and notes:
        replica.read_progress(notes)
        replica.read_scans(scans)
    if answer.state == "dismissed":  # It must say how large the outbreak is.
        records = client.read(topics.cases)
        while batch := list(islice(records, _RECORDS_AT_ONCE)):
            replica.read_cases(batch)
        replica.engine.ledger.tally()
    if (told := replica.outbreaks.cluster(alarm_id)) is None:
        raise InputError(_NO_SUCH_ALARM.format(alarm_id))
    verdict = verdict_on(replica.outbreaks, told, answer, time.time())
    client.send(topics.progress, verdict.to_json(), verdict_key(verdict), 0)
    return verdict


class CaseNames(NamedTuple):
    """The streams and facilities that cases have named."""

    streams: frozenset[str] = frozenset()
    facilities: frozenset[str] = frozenset()


def names_in_cases(client: Client, is_enough: Callable[[CaseNames], bool]) -> CaseNames | None:
    """Reads the log until it has found enough. None if it has no cases."""
    names: CaseNames | None = None
    for record in client.read(client.topics.cases) if client.topics.cases in client.existing() else ():
        if not (cases := caselog.unpack(record.value)):
            continue
        before = names or CaseNames()
        names = CaseNames(
            before.streams.union(*(named_streams(case.labels) for case in cases if case.labels)),
            before.facilities.union(case.facility for case in cases),
        )
        if names != before and is_enough(names):
            break
    return names


def accepted_records(client: Client, site: Site) -> Iterator[tuple[ScanRecord, CaseLogMark | None]]:
    """Those that count, as a worker would have it. One that lost to another may hold alarms with the same ids."""
    records = site.engine().records
    for message in client.read(client.topics.scans):
        if (record := scan_record(message)) and records.accept(record):
            yield record, CaseLogMark.among(message.headers)


def _find(client: Client, site: Site, alarm_id: str) -> tuple[Alarm, CaseLogMark | None]:
    """For the id of a cluster, its last alarm before its end."""
    found = None
    for record, mark in accepted_records(client, site):
        for alarm in record.alarms:
            if alarm.id == alarm_id:
                return alarm, mark
            if alarm.cluster_id == alarm_id and alarm.status != "ended":
                found = alarm, mark
    if found is None:
        raise InputError(_NO_SUCH_ALARM.format(alarm_id))
    return found


def _cases(client: Client, site: Site, end: int | None) -> Iterator[Case]:
    for record in client.read(client.topics.cases):
        if end is not None and record.offset >= end:
            return
        yield from caselog.unpack(record.value, site.config.calendar) or ()
