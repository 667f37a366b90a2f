"""Tells people when a facility or region stops or starts reporting."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamscan.base.masking import in_words
from streamscan.base.models import Message, stable_id
from streamscan.base.words import number, places
from streamscan.engine.coverage.needs import Needs
from streamscan.engine.coverage.outages import State
from streamscan.engine.coverage.sources import SourceStates

FeedState = Literal["ok", "silent", "low", "backlog", "joining"]
States = Mapping[str, FeedState]
"""The sources that are not well."""

_FAULTS: dict[int, FeedState] = {State.SILENT: "silent", State.LOW: "low", State.BACKLOG: "backlog"}


class Notice(Message):
    """A change in how a facility reports or, if it lists `regions`, in how those do."""

    id: str
    facility: str
    regions: tuple[str, ...] = ()
    state: FeedState
    period: str
    received: int
    usual: float
    summary: str


def latest_states(health: SourceStates | None, needs: Needs) -> dict[str, FeedState]:
    """The sources that are not well in the last period. A new one is `joining` until it enters scans."""
    if health is None:
        return {}
    probation = needs.settled + needs.window
    joining = (health.states[:, -probation:] == State.ABSENT).any(axis=1)
    latest = health.states[:, -1]
    faulty = np.isin(latest, list(_FAULTS))
    unwell = np.flatnonzero(joining | faulty).tolist()
    return {health.names[i]: _FAULTS.get(latest[i], "joining") for i in unwell}


@dataclass(frozen=True)
class Announcer:
    """Words the changes of one period."""

    needs: Needs
    period: str
    mask_below: int

    def of_facilities(self, health: SourceStates, before: States) -> list[Notice]:
        notices = []
        for source, state in self._changes(health, before):
            facility = health.names[source]
            who = f"Facility {facility}" if facility else "The feed"
            notices.append(self._notice(health, [source], state, who, facility, regions=()))
        return notices

    def of_regions(self, health: SourceStates, before: States) -> list[Notice]:
        """Regions often stop or start together, so there is one notice for each new state."""
        by_state: dict[FeedState, list[int]] = {}
        for source, state in self._changes(health, before):
            by_state.setdefault(state, []).append(source)
        notices = []
        for state, sources in by_state.items():
            who = f"The feed from {places([self.needs.regions.names[i] for i in sources])}"
            regions = tuple(health.names[i] for i in sources)
            notices.append(self._notice(health, sources, state, who, facility="", regions=regions))
        return notices

    def _changes(self, health: SourceStates, before: States) -> list[tuple[int, FeedState]]:
        now = latest_states(health, self.needs)
        return [
            (source, now.get(name, "ok"))
            for source, name in enumerate(health.names if now or before else ())
            if now.get(name, "ok") != before.get(name, "ok")
        ]

    def _notice(
        self,
        health: SourceStates,
        sources: list[int],
        state: FeedState,
        who: str,
        facility: str,
        regions: tuple[str, ...],
    ) -> Notice:
        received, usual = int(health.visits[sources, -1].sum()), float(health.usual[sources, -1].sum())
        return Notice(
            id=stable_id(regions or facility, self.period, state),
            facility=facility,
            regions=regions,
            state=state,
            period=self.period,
            received=received,
            usual=usual,
            summary=f"{who} {self._news(state, received, usual)}.",
        )

    def _news(self, state: FeedState, received: int, usual: float) -> str:
        sent = f"{in_words(received, 'visit', self.mask_below)} for {self.period}"
        compared = f"{sent}, where about {number(usual)} are usual"
        if state == "ok" and not received:
            return f"counts in scans again, although it sent {sent}"
        return {
            "ok": f"reports as usual and counts in scans: {sent}",
            "silent": f"is silent: {compared}",
            "low": f"reports far less than usual: {compared}",
            "backlog": f"seems to have sent a backlog under the wrong date, which scans leave out: {compared}",
            "joining": f"is new, and stays out of scans while it is gathering history: {sent}",
        }[state]
