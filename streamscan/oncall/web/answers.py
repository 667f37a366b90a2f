"""People's verdicts: from an answer to the record for the log, and back to the page."""

from __future__ import annotations

import uuid
from typing import Any

from pydantic import ValidationError

from streamscan.base.errors import InputError
from streamscan.engine.alarms.tracking import QUIET_SCANS
from streamscan.engine.engine import Engine
from streamscan.oncall.outbreaks import Outbreaks, ToldCluster
from streamscan.oncall.verdicts import MOST_FOR_AN_OUTBREAK, Answer, TrackRecord, Verdict
from streamscan.oncall.web.status import local_time


def answer_from(fields: object) -> Answer:
    """Its error repeats nothing of what was given."""
    try:
        return Answer.model_validate(fields)
    except ValidationError as invalid:
        first = invalid.errors()[0]
        if not first["loc"] or first["type"] == "extra_forbidden":
            raise InputError("a verdict is an object with `state`, `by` and, if you wish, `note`") from None
        raise InputError(f"{first['loc'][0]}: {first['msg'].removeprefix('Value error, ').lower()}") from None


def verdict_on(outbreaks: Outbreaks, told: ToldCluster, answer: Answer, now: float) -> Verdict:
    """It holds for the whole outbreak of which the cluster is a part, and for those that have merged into that."""
    outbreak, given = outbreaks.of(told), outbreaks.verdicts
    if told.shown.tier != "alarm":
        raise InputError("this cluster is only on the watch list: it has paged nobody, and takes no verdict")
    if len(given.of(outbreak.id)) >= MOST_FOR_AN_OUTBREAK:
        raise InputError(f"this outbreak has {MOST_FOR_AN_OUTBREAK} verdicts, and takes no more")
    still_open = [part for part in outbreak.clusters if part.open]
    busiest: dict[str, int] = {}
    for alarm in (part.shown for part in still_open or outbreak.clusters):
        cases = outbreaks.busiest_period(
            alarm, ahead=QUIET_SCANS
        )  # Cases may have come since its last alarm.
        busiest[alarm.monitor] = max(cases, busiest.get(alarm.monitor, 0))
    return Verdict(
        id=uuid.uuid4().hex[:16],
        outbreak_id=outbreak.id,
        state=answer.state,
        by=answer.by,
        note=answer.note or None,
        at=now,
        monitor=(outbreak.page or told.shown).monitor,
        paged_at=given.paged_at.get(outbreak.id),
        busiest=busiest,
        covers=tuple(outbreaks.with_merged(outbreak.id)[1:]),
    )


def shown(verdict: Verdict, engine: Engine) -> dict[str, Any]:
    return {
        "state": verdict.state,
        "by": verdict.by,
        "note": verdict.note,
        "at": local_time(engine, verdict.at),
    }


def shown_record(record: TrackRecord) -> dict[str, Any]:
    return {
        **{state: record.outbreaks[state] for state in ("acknowledged", "confirmed", "dismissed")},
        "confirmed_share": record.confirmed_share,
        "seconds_to_acknowledge": record.seconds_to_acknowledge,
    }
