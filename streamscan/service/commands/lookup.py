"""Looks things up in the log: an alarm, to list its visits or give it a verdict, and the names in the cases."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

from streamscan.base.errors import InputError
from streamscan.base.waiting import REAL_TIME
from streamscan.cases.case import named_streams
from streamscan.config import Config, Site
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.records.record import ScanRecord
from streamscan.oncall.triage.linelist import Line, line_list
from streamscan.oncall.verdicts import Answer, Verdict
from streamscan.oncall.web.answers import verdict_on
from streamscan.service.counting.position import CaseLogMark
from streamscan.service.counting.replica import Replica, scan_record
from streamscan.service.intake import caselog
from streamscan.service.journal import layout_in, verdict_key
from streamscan.service.log.interface import Client
from streamscan.service.log.records import Record
from streamscan.service.shards.layout import ShardLayout
from streamscan.service.shards.replica import ShardedReplica

_RECORDS_AT_ONCE = 20
_NO_SUCH_ALARM = "no alarm has the id {!r}; `streamscan alarms` lists them"


def visits_behind(
    client: Client, site: Site, alarm_id: str, latest: bool = False
) -> tuple[Alarm, list[Line]]:
    """The visits as the alarm's scan saw them; with `latest`, after all corrections since."""
    alarm, scan = _find(client, site, alarm_id)
    records = client.read(client.topics.cases)
    if not latest and (mark := CaseLogMark.among(scan.headers)):
        records = filter(partial(_was_seen, layout_of(client, site.config), mark, scan.timestamp), records)
    cases = (case for record in records for case in caselog.unpack(record.value, site.config.calendar) or ())
    return alarm, line_list(site.engine(), alarm, cases)


def _was_seen(layout: ShardLayout, mark: CaseLogMark, scanned: int, record: Record) -> bool:
    """Records that were copied to new shards after the scan have other offsets, and the same times."""
    offsets = mark.offsets or (mark.offset,)
    if layout.starts and all(offset <= start for offset, start in zip(offsets, layout.starts, strict=False)):
        return record.timestamp <= scanned
    return record.offset < mark.of(record.partition).offset


def layout_of(client: Client, config: Config) -> ShardLayout:
    """As its note has it. Without one, no worker has yet run on a log of several partitions."""
    cases = client.existing()[client.topics.cases]
    notes = client.read(client.topics.progress) if cases.partitions > 1 else ()
    if layout := layout_in(notes, cases.id):
        return layout
    used = {record.partition for record in client.read(client.topics.cases)} if cases.partitions > 1 else {0}
    return ShardLayout.without_a_note(config, cases.id, [n in used for n in range(cases.partitions)])


def give_verdict(client: Client, site: Site, alarm_id: str, answer: Answer) -> Verdict:
    """As a worker's page would, from the scan records and the verdicts so far."""
    topics, existing = client.topics, client.existing()
    scans, notes = list(client.read(topics.scans)), list(client.read(topics.progress))
    layout, scan_log = layout_of(client, site.config), existing[topics.scans].id
    replica = (Replica if layout.shards == 1 else ShardedReplica)(site.engine, layout, scan_log, REAL_TIME)
    if scans and notes:
        replica.read_progress(notes)
        replica.read_scans(scans)
    if answer.state == "dismissed":  # It must say how large the outbreak is.
        _count(client, replica)
    if (told := replica.outbreaks.cluster(alarm_id)) is None:
        raise InputError(_NO_SUCH_ALARM.format(alarm_id))
    verdict = verdict_on(replica.outbreaks, told, answer, time.time())
    client.send(topics.progress, verdict.to_json(), verdict_key(verdict), 0)
    return verdict


def _count(client: Client, replica: Replica) -> None:
    read: Callable[[list[Record]], object]
    if isinstance(replica, ShardedReplica):
        records, read = client.read(client.topics.tallies), replica.shared.read
    else:
        records, read = client.read(client.topics.cases), replica.shard.read
    while batch := list(islice(records, _RECORDS_AT_ONCE)):
        read(batch)
    replica.engine.counted.tally()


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
    return ((record, CaseLogMark.among(message.headers)) for record, message in _accepted(client, site))


def _accepted(client: Client, site: Site) -> Iterator[tuple[ScanRecord, Record]]:
    """Each under the present name of its monitor."""
    records = site.engine().records
    scans = [
        (record, message) for message in client.read(client.topics.scans) if (record := scan_record(message))
    ]
    for renaming in (record for record, _ in scans if record.renamed_from):
        records.accept(renaming)
    for record, message in scans:
        if record.monitor not in records.chains and (
            ours := records.chains.keys() & records.names_of(record.monitor)
        ):
            record = record.renamed(min(ours))
        if not record.renamed_from and records.accept(record):
            yield record, message


def _find(client: Client, site: Site, alarm_id: str) -> tuple[Alarm, Record]:
    """With its scan's record. For the id of a cluster, its last alarm before its end."""
    found = None
    for record, message in _accepted(client, site):
        for alarm in record.alarms:
            if alarm.id == alarm_id:
                return alarm, message
            if alarm.cluster_id == alarm_id and alarm.status != "ended":
                found = alarm, message
    if found is None:
        raise InputError(_NO_SUCH_ALARM.format(alarm_id))
    return found
