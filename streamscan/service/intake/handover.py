"""Spares intake the parsing of what a listener of the same worker has just parsed."""

from __future__ import annotations

from collections import OrderedDict

from streamscan.cases.case import Case
from streamscan.readers.messages.parser import Outcome, Parser
from streamscan.readers.messages.settings import FeedSettings

_KEPT, _LARGEST_BYTES = 2000, 16_384
_NO_SOURCE = "\0"


class Handover:
    """Keeps only cases that depend on nothing but the payload and the feed, so intake gets what it would have."""

    def __init__(self, parser: Parser) -> None:
        self.parser = parser
        self._kept: OrderedDict[tuple[str, bytes | None], list[Outcome]] = OrderedDict()

    def parse_ahead(self, payload: bytes, *, now: float, feed: FeedSettings) -> list[Outcome]:
        """Before the payload has its place in the log, from which an event without an id gets one."""
        outcomes = self.parser.parse(payload, source=_NO_SOURCE, now=now, feed=feed)
        if len(payload) <= _LARGEST_BYTES and all(map(_is_settled, outcomes)):
            self._kept[feed.name, payload] = outcomes
            if len(self._kept) > _KEPT:  # Other workers have taken them in.
                self._kept.popitem(last=False)
        return outcomes

    def parse(
        self, payload: bytes | None, *, source: str, now: float, feed: FeedSettings | None
    ) -> list[Outcome]:
        if feed and self._kept and (outcomes := self._kept.pop((feed.name, payload), None)):
            return outcomes
        return self.parser.parse(payload, source=source, now=now, feed=feed)


def _is_settled(outcome: Outcome) -> bool:
    return isinstance(outcome, Case) and outcome.is_dated and not outcome.id.startswith(_NO_SOURCE)
