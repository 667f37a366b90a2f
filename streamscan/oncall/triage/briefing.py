"""What the page, the report and the notifications say of an alarm's cases. Small counts are masked."""

from __future__ import annotations

import re

import numpy as np

from streamscan.base.masking import hidden_parts
from streamscan.base.models import Model
from streamscan.base.words import counted, group_words
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.engine import Engine
from streamscan.oncall.triage.doubts import doubts
from streamscan.oncall.triage.mix import Mix, mix_of, standing_out
from streamscan.oncall.triage.summary import CaseSummary, first_usual, summarise

_LISTED = 8
"""Groups of one field. The smaller ones are added up."""
_FEW_UNKNOWN = 0.1
_THE_REST = "all others"


class Group(Model):
    """The cases that have one value of a field. `None` is hidden, or for `usual_share` also not known."""

    name: str
    observed: int | None
    share: float | None
    usual_share: float | None
    stands_out: bool


class Breakdown(Model):
    """A cluster's cases by one field."""

    groups: list[Group]
    unknown: int | None
    """Cases whose messages do not say."""


class Briefing(Model):
    """Its fields are those of `/api/alarms/<id>`."""

    who: dict[str, Breakdown] = {}
    who_summary: str | None = None
    doubts: list[dict[str, str]] = []

    def sentences(self) -> list[str]:
        return [*filter(None, [self.who_summary]), *(doubt["text"] for doubt in self.doubts)]

    def comparisons(self) -> list[str]:
        """A line for each field."""
        return [
            f"By {field.replace('_', ' ')}: {'; '.join(map(_compared, breakdown.groups))}.{_missing(breakdown)}"
            for field, breakdown in self.who.items()
            if breakdown.groups
        ]


def briefing_of(engine: Engine, alarm: Alarm) -> Briefing | None:
    """Who is affected, and whether it is real. None once its visits have gone. It goes through all visits."""
    first = first_usual(engine, alarm, engine.ledger.visits.held_from)
    return (
        None
        if first is None
        else briefing_from(engine, alarm, summarise(engine, engine.ledger, alarm, first))
    )


def briefing_from(engine: Engine, alarm: Alarm, summary: CaseSummary) -> Briefing:
    settled = {*alarm.member, alarm.place} if len(alarm.regions) == 1 else alarm.member
    mask_below = engine.settings.mask_below
    fields = [field for field in engine.settings.describe_by if field not in settled]
    mixes = [mix_of(field, summary.groups.get(field, ())) for field in fields]
    found = standing_out(mixes)
    who = {mix.field: _breakdown(mix, found.get(mix.field), mask_below) for mix in mixes}
    told = [mix for mix in mixes if any(group.stands_out for group in who[mix.field].groups)]
    phrases = [_phrase(mix, found[mix.field]) for mix in told]
    return Briefing(
        who=who,
        who_summary=f"The cases are {', and '.join(phrases)}." if phrases else None,
        doubts=[doubt._asdict() for doubt in doubts(summary, alarm, engine.calendar)],
    )


def _phrase(mix: Mix, group: int) -> str:
    name = mix.groups[group]
    if mix.field == "facility":
        name = f"from {name}"
    elif mix.field != "sex":
        name = re.sub("^the ", "of the ", group_words(mix.field, name))
    phrase = f"mostly {name}" if mix.share[group] > 0.5 else f"more often {name} than usual"
    return f"{phrase} (where that is known)" if mix.unknown > _FEW_UNKNOWN * mix.observed.sum() else phrase


def _breakdown(mix: Mix, outstanding: int | None, mask_below: int) -> Breakdown:
    largest = np.lexsort((-mix.usual, -mix.observed)).tolist()
    if len(largest) > _LISTED:  # Among many values, one that only a single visit has could name its patient.
        shared = [group for group in largest if mix.observed[group] + mix.usual[group] > 1]
    else:
        shared = largest
    listed = sorted({*shared[:_LISTED], *([] if outstanding is None else [outstanding])})
    members = {mix.groups[group]: [group] for group in listed}
    if rest := sorted(set(largest) - set(listed)):
        members[_THE_REST] = rest
    observed = np.array([*(mix.observed[each].sum() for each in members.values()), mix.unknown], np.int64)
    usual = np.array([mix.usual[each].sum() for each in members.values()], np.int64)
    hidden, usual_hidden = hidden_parts(observed, mask_below), hidden_parts(usual, mask_below)
    hides_shares = hidden[-1] or not mix.observed.any()  # A share would give the known total away.
    # To name a group says that it is not small. Among few hidden cases, that would tell what the others are.
    may_be_named = (observed >= mask_below) & (~hidden | (observed[hidden].sum() >= 2 * mask_below))
    groups = [
        Group(
            name=name,
            observed=None if hidden[i] else int(observed[i]),
            share=None if hidden[i] or hides_shares else round(float(mix.share[each].sum()), 3),
            usual_share=None
            if usual_hidden[i] or not usual.any()
            else round(float(mix.usual_share[each].sum()), 3),
            stands_out=each == [outstanding] and bool(may_be_named[i]),
        )
        for i, (name, each) in enumerate(members.items())
    ]
    return Breakdown(groups=groups, unknown=None if hidden[-1] else mix.unknown)


def _compared(group: Group) -> str:
    share = "hidden" if group.share is None else f"{group.share:.0%}"
    usual = "" if group.usual_share is None else f" (usually {group.usual_share:.0%})"
    return f"{group.name}, {share}{usual}"


def _missing(breakdown: Breakdown) -> str:
    if breakdown.unknown is None:
        return " For some cases it may not be known."
    return (
        f" That leaves out {counted(breakdown.unknown, 'case')} for which it is not known."
        if breakdown.unknown
        else ""
    )
