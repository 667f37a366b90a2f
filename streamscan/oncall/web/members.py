"""The streams that a family watches, for the page."""

from __future__ import annotations

from typing import Any

from streamscan.base.masking import is_small
from streamscan.engine.alarms.wording import member_words
from streamscan.engine.clusters.cluster import group_in
from streamscan.engine.families.family_job import FamilyJob
from streamscan.engine.records.record import ScanRecord


def member_rows(job: FamilyJob, close: ScanRecord | None, floor: int) -> list[dict[str, Any]]:
    """One for each whole stream, those with the most cases first. It may run in any thread."""
    shares, rows = job.members.shares, []
    waiting = [each.member for each in (close.members if close else ()) if each.status != "ok"]
    for member in (member for member in shares if not group_in(member)):
        settings, cases = job.of(member).monitor.settings, job.cases_in_window(member)
        row = {
            "stream": dict(member).get("stream"),
            "name": member_words(member),
            "groups": sum(set(member) < set(other) for other in shares),
            "observed": None if is_small(cases, floor) else cases,
            "is_scanned": dict(member) not in waiting,
        }
        rows.append(row | settings.model_dump(include={"max_duration", "history", "delays"}))
    return sorted(
        rows, key=lambda row: -(1 if row["observed"] is None else row["observed"]) / row["max_duration"]
    )
