"""Notices a facility of which nearly all messages are refused. It does no I/O."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from streamscan.base.words import places
from streamscan.cases.case import Mark
from streamscan.service.intake.sorting import Sorted

OPEN_SECONDS = 3600
"""For how long after its last report it counts as going on."""
_ENOUGH, _PER_ACCEPTED = 10, 2
"""A refusal adds one to a facility's score, and an accepted message takes two off. So it takes two in three."""
_REPORT_SECONDS = 60
_MOST_FACILITIES = 10_000


class RefusalWatch:
    """Messages that were refused before their facility could be read count as those of one more."""

    def __init__(self) -> None:
        self._scores: dict[str, int] = {}
        self._reported: dict[str, tuple[float, frozenset[str]]] = {}
        """By topic: when, and of which facilities."""

    def news(self, done: Sorted, now: float) -> Iterator[tuple[str, str]]:
        """Each topic that has something to report after this batch, with the fault's text."""
        if not (done.refused or self._scores):
            return
        refusals = [(record.topic, each) for record, own in done.refused for each in own]
        self._score(Counter(each.facility for _, each in refusals), done)
        failing = [(topic, each) for topic, each in refusals if self._scores.get(each.facility, 0) >= _ENOUGH]
        for topic in dict.fromkeys(topic for topic, _ in failing):
            own = [each for its_topic, each in failing if its_topic == topic]
            at, before = self._reported.get(topic, (0.0, frozenset()))
            still = {name for name in before if self._scores.get(name, 0) >= _ENOUGH}
            facilities = frozenset(still | {each.facility for each in own})
            if facilities != before or abs(now - at) > _REPORT_SECONDS:
                self._reported[topic] = now, facilities
                ((reason, _),) = Counter(each.reason for each in own).most_common(1)
                yield topic, _text(topic, facilities, reason)

    def _score(self, refused: Counter[str], done: Sorted) -> None:
        pairs = zip(done.cases.columns["facility"], done.cases.columns["marks"], strict=True)
        accepted = Counter(facility for facility, marks in pairs if not marks & Mark.RIDER)
        accepted[""] = accepted.total()
        if len(self._scores) > _MOST_FACILITIES:
            self._scores.clear()
        for facility in {*refused, *(self._scores.keys() & accepted.keys())}:
            score = self._scores.pop(facility, 0) + refused[facility] - _PER_ACCEPTED * accepted[facility]
            if score > 0:
                self._scores[facility] = min(score, 2 * _ENOUGH)


def _text(topic: str, facilities: frozenset[str], reason: str) -> str:
    named = sorted(filter(None, facilities))
    whose = f"from {places(named, noun='facilities')}" if named else f"of the feed {topic}"
    why = {
        "unknown_region": "as their regions are not on the map",
        "missing_region": "as they give no region",
    }
    return (
        f"nearly all messages {whose} were refused, {why.get(reason, f'mostly as {reason}')}: "
        "`streamscan dead-letters` shows them"
    )
