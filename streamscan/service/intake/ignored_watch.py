"""Notices a feed of which every message is acknowledged and ignored. It does no I/O."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from streamscan.oncall.health.faults import Mishap
from streamscan.readers.messages.reading import Ignored
from streamscan.service.intake.sorting import Sorted

_IN_A_ROW = 100
_REPORT_SECONDS = 3600
_WHOLE_FEED = ("",)


class IgnoredWatch:
    """As when a hospital goes live with its messages still marked as tests, or sends the wrong kind."""

    def __init__(self, earlier: Iterable[Mishap] = ()) -> None:
        self._open = {each.name: each for each in earlier if each.facilities}
        self._runs = Counter[str]()
        """Both by topic."""

    def news(self, done: Sorted, now: float) -> Iterator[Mishap]:
        ignored: dict[str, Counter[Ignored]] = defaultdict(Counter)
        for (topic, what), messages in done.ignored.items():
            ignored[topic][what] = messages
        for topic, messages in (+done.received).items():
            if ignored[topic].total() < messages:
                self._runs[topic] = 0
                if ended := self._open.pop(topic, None):
                    yield ended.model_copy(update={"at": now, "facilities": ()})
                continue
            self._runs[topic] += messages
            was_just_told = topic in self._open and abs(now - self._open[topic].at) < _REPORT_SECONDS
            if self._runs[topic] >= _IN_A_ROW and not was_just_told:
                text = _text(topic, ignored[topic].most_common(1)[0][0])
                self._open[topic] = Mishap(part="feed", name=topic, text=text, at=now, facilities=_WHOLE_FEED)
                yield self._open[topic]


def _text(topic: str, usual: Ignored) -> str:
    why = "they are marked as tests" if usual.reason == "test_message" else f"{usual.kind} tells of no visit"
    return f"{_IN_A_ROW} messages in a row of the feed {topic} were acknowledged and ignored, since {why}"
