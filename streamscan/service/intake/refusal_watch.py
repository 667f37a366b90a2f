"""Notices a facility of which nearly all messages are refused. It does no I/O."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

from streamscan.base.words import places
from streamscan.cases.case import Mark
from streamscan.oncall.health.faults import Mishap
from streamscan.service.intake.sorting import Sorted

_ENOUGH, _PER_ACCEPTED = 10, 2
"""A refusal adds one to a facility's score, and an accepted message takes two off. So it takes two in three."""
_REPORT_SECONDS = 60
_MOST_FACILITIES = 10_000


class RefusalWatch:
    """Messages that were refused before their facility could be read count as those of one more."""

    def __init__(self, earlier: Iterable[Mishap] = ()) -> None:
        self._open = {each.name: each for each in earlier if each.facilities}
        """By topic."""
        self._scores = {name: _ENOUGH for each in self._open.values() for name in each.facilities}

    def news(self, done: Sorted, now: float) -> Iterator[Mishap]:
        """What there is to report after this batch. It goes on until the facilities' messages are accepted."""
        if not (done.refused or self._scores):
            return
        refusals = [(record.topic, each) for record, own in done.refused for each in own]
        self._score(Counter(each.facility for _, each in refusals), done)
        failing = [(topic, each) for topic, each in refusals if self._is_failing(each.facility)]
        for topic in {*self._open, *(topic for topic, _ in failing)}:
            own = [each for its_topic, each in failing if its_topic == topic]
            before = self._open.get(topic) or Mishap(part="feed", name=topic, text="", at=now)
            names = {*filter(self._is_failing, before.facilities), *(each.facility for each in own)}
            facilities = tuple(sorted(names))
            if facilities == before.facilities and not (own and abs(now - before.at) > _REPORT_SECONDS):
                continue
            reasons = Counter(each.reason for each in own)
            text = _text(topic, facilities, reasons.most_common(1)[0][0]) if own else before.text
            self._open[topic] = Mishap(part="feed", name=topic, text=text, at=now, facilities=facilities)
            yield self._open[topic]

    def _is_failing(self, facility: str) -> bool:
        return self._scores.get(facility, 0) >= _ENOUGH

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


def _text(topic: str, facilities: tuple[str, ...], reason: str) -> str:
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
