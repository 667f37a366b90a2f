"""People's verdicts: from an answer to the record for the log, and back to the page."""

from __future__ import annotations

import uuid
from typing import Any

from pydantic import ValidationError

from streamscan.base.errors import InputError
from streamscan.engine.alarms.tracking import QUIET_SCANS
from streamscan.engine.engine import Engine
from streamscan.oncall.verdicts import MOST_FOR_AN_OUTBREAK, Answer, TrackRecord, Verdict, Verdicts
from streamscan.oncall.web.outbreaks import Outbreaks, ToldCluster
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


def verdict_on(
    told: ToldCluster, answer: Answer, outbreaks: Outbreaks, engine: Engine, given: Verdicts, now: float
) -> Verdict:
    """It holds for the whole outbreak of which the cluster is a part, and for those that have merged into that."""
    outbreak_id = told.shown.outbreak_id
    if told.shown.tier != "alarm":
        raise InputError("this cluster is only on the watch list: it has paged nobody, and takes no verdict")
    if len(given.of(outbreak_id)) >= MOST_FOR_AN_OUTBREAK:
        raise InputError(f"this outbreak has {MOST_FOR_AN_OUTBREAK} verdicts, and takes no more")
    parts = outbreaks.parts[outbreak_id]
    still_open = [part for part in parts if part.open]
    busiest: dict[str, int] = {}
    for alarm in (part.shown for part in still_open or parts):  # Cases may have come since its last alarm.
        cases = engine.busiest_period(alarm, ahead=QUIET_SCANS)
        busiest[alarm.monitor] = max(cases, busiest.get(alarm.monitor, 0))
    pages = (alarm for part in parts for alarm in part.alarms if alarm.page)
    return Verdict(
        id=uuid.uuid4().hex[:16],
        outbreak_id=outbreak_id,
        state=answer.state,
        by=answer.by,
        note=answer.note or None,
        at=now,
        monitor=next(pages, told.shown).monitor,
        paged_at=given.paged_at.get(outbreak_id),
        busiest=busiest,
        covers=tuple(outbreaks.mergers.with_merged(outbreak_id)[1:]),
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
