"""Tells people when a facility, a region or a stream stops or starts reporting."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal

import numpy as np

from streamscan.base.masking import in_words
from streamscan.base.models import Message, stable_id
from streamscan.base.words import number, places
from streamscan.engine.coverage.needs import Needs
from streamscan.engine.coverage.outages import State
from streamscan.engine.coverage.sources import SourceStates

FeedState = Literal["ok", "silent", "low", "backlog", "joining"]
StreamState = Literal["ok", "silent", "low", "backlog", "unknown", "joining"]
"""`unknown`: no rule defines it, and no case has had it. `joining`: it is taken for a new feed or a new name."""
States = Mapping[str, FeedState]
"""The sources that are not well."""

_FAULTS: dict[int, FeedState] = {State.SILENT: "silent", State.LOW: "low", State.BACKLOG: "backlog"}


class Notice(Message):
    """A change in how a facility reports or, if it names `regions` or a `stream`, in how those do."""

    id: str
    facility: str
    regions: tuple[str, ...] = ()
    stream: str | None = None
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
    joining = (health.states[:, -probation:] == State.ABSENT.value).any(axis=1)
    latest = health.states[:, -1]
    faulty = np.isin(latest, list(_FAULTS))
    unwell = np.flatnonzero(joining | faulty).tolist()
    return {health.names[i]: _FAULTS.get(latest[i], "joining") for i in unwell}


def stream_states(
    watched: Sequence[str],
    health: SourceStates | None,
    known: Collection[str],
    joining: Collection[str],
    before: Mapping[str, StreamState],
) -> dict[str, StreamState]:
    """Of all that are watched. A silence does not become the usual, and a stream that was once known stays so."""
    states: dict[str, StreamState] = {}
    for source, name in enumerate(watched):
        latest = health.states[source, -1] if health else State.OK
        stays_silent = health and before.get(name) == "silent" and not health.visits[source, -1]
        if name not in known and before.get(name, "unknown") == "unknown":
            states[name] = "unknown"
        elif name in joining:
            states[name] = "joining"
        elif latest == State.SILENT or stays_silent:
            states[name] = "silent"
        else:
            states[name] = "low" if latest == State.LOW else "backlog" if latest == State.BACKLOG else "ok"
    return states


def unknown_stream(name: str, known: Collection[str]) -> str:
    """A sentence without its capital and full stop."""
    nothing = "so its monitors watch nothing"
    return (
        f"no rule defines the stream {name!r}, and no case has had it, {nothing}{nearest_stream(name, known)}"
    )


def nearest_stream(name: str, known: Collection[str]) -> str:
    return "".join(
        f"; the nearest is {each!r}" for each in get_close_matches(name, sorted(known), 1, cutoff=0)
    )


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

    def of_streams(
        self,
        health: SourceStates | None,
        now: Mapping[str, StreamState],
        before: Mapping[str, StreamState],
        known: Collection[str],
    ) -> list[Notice]:
        """Readers of earlier releases know no state `unknown`, so its notice says `silent`."""
        notices = []
        for source, (name, state) in enumerate(now.items()):
            if state == before.get(name, "ok"):
                continue
            received, usual = (
                (int(health.visits[source, -1]), float(health.usual[source, -1])) if health else (0, 0.0)
            )
            told: FeedState = "silent" if state == "unknown" else state
            summary = f"The stream {name} {self._news(told, received, usual)}"
            if state == "unknown":
                summary = unknown_stream(name, known).replace("no", "No", 1)
            elif state == "joining":
                summary += ". It began in many places at once"
                summary += ". If that is an outbreak, only a monitor that names it can page"
            elif state in ("silent", "low"):
                summary += ". Other cases come as before: ask whether senders have renamed it"
            notices.append(
                Notice(
                    id=stable_id("stream", name, self.period, state),
                    facility="",
                    stream=name,
                    state=told,
                    period=self.period,
                    received=received,
                    usual=usual,
                    summary=f"{summary}.",
                )
            )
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
            "backlog": f"seems to have sent a backlog under the wrong date, which scans allow for: {compared}",
            "joining": f"is new, and stays out of scans while it is gathering history: {sent}",
        }[state]
