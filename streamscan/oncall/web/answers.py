"""People's verdicts: from an answer to the record for the log, and back to the page."""

from __future__ import annotations

import uuid
from typing import Any, TypeVar

from pydantic import ValidationError

from streamscan.base.errors import InputError
from streamscan.engine.alarms.tracking import QUIET_SCANS
from streamscan.engine.engine import Engine
from streamscan.oncall.outbreaks import Outbreaks, ToldCluster
from streamscan.oncall.verdicts import MOST_FOR_AN_OUTBREAK, Answer, Review, Signed, TrackRecord, Verdict
from streamscan.oncall.web.status import local_time

Given = TypeVar("Given", bound=Signed)


def answer_from(fields: object) -> Answer:
    return _validated(Answer, fields, "a verdict is an object with `state`, `by` and, if you wish, `note`")


def signed_from(fields: object) -> Signed:
    return _validated(Signed, fields, "a review is an object with `by` and, if you wish, `note`")


def _validated(kind: type[Given], fields: object, form: str) -> Given:
    """Its error repeats nothing of what was given."""
    try:
        return kind.model_validate(fields)
    except ValidationError as invalid:
        first = invalid.errors()[0]
        if not first["loc"] or first["type"] == "extra_forbidden":
            raise InputError(form) from None
        raise InputError(f"{first['loc'][0]}: {first['msg'].removeprefix('Value error, ').lower()}") from None


def review_of(outbreaks: Outbreaks, told: ToldCluster, signed: Signed, now: float) -> Review:
    outbreak = outbreaks.of(told)
    if outbreak.tier != "watch":
        raise InputError("this has become an alarm, and needs a verdict")
    return Review(
        outbreak_id=outbreak.id, by=signed.by, note=signed.note or None, at=now, excess=outbreak.excess
    )


def verdict_on(outbreaks: Outbreaks, told: ToldCluster, answer: Answer, now: float) -> Verdict:
    """It holds for the whole outbreak of which the cluster is a part, and for those that have merged into that."""
    outbreak, given = outbreaks.of(told), outbreaks.verdicts
    if told.shown.tier != "alarm":
        raise InputError("this cluster is only on the watch list: it has paged nobody, and takes no verdict")
    if len(given.of(outbreak.id)) >= MOST_FOR_AN_OUTBREAK:
        raise InputError(f"this outbreak has {MOST_FOR_AN_OUTBREAK} verdicts, and takes no more")
    standing = outbreaks.standing_verdict(outbreak.id)
    if answer.unless_confirmed and standing and standing.state == "confirmed":
        raise InputError(f"{standing.by} has confirmed this outbreak, and this would take that back")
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


def shown(verdict: Verdict | Review, engine: Engine) -> dict[str, Any]:
    return {
        "state": verdict.state if isinstance(verdict, Verdict) else "reviewed",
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
