"""What the log knows: when each region joined the map, and when each stream's rule took effect."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.base.models import Message, Model

_LOADED_PERIODS = 14
_LOADED_VISITS = 10
_UNDO_SECONDS = 3600
"""A change that is undone within this much of the feed has classified too few visits to matter."""


class RuleInForce(Model):
    """The rule by which intake now puts visits in one stream."""

    digest: str
    """Empty if the stream's rule was removed."""
    since: int | None = None
    replaces_cases: bool = False
    """Whether the stream had cases before, which were chosen in another way."""
    before: RuleInForce | None = None
    """The rule that it replaced, in case the change is undone."""


class InForce(Message):
    """The map and the stream rules, each with the time of the newest case that was taken in without it.

    That time is None for what has held as long as the log can tell. So is anything that is not listed.
    """

    regions: dict[str, int | None] = {}
    streams: dict[str, RuleInForce] = {}

    def changed_to(
        self,
        regions: Collection[str],
        rules: Mapping[str, str],
        with_cases: Collection[str],
        newest: int | None,
    ) -> InForce:
        """The record once intake uses this map and these digests of rules.

        `with_cases` are the streams that have had a case, and `newest` is the time of the log's newest case.
        """
        # Of the time before the first record nothing is known, so what it lists is taken to have always held.
        since = newest if self.regions else None
        streams = dict(self.streams)
        for name in sorted({*rules, *self.streams}):
            digest = rules.get(name, "")
            old = streams.get(name)
            if old and old.digest == digest:
                continue
            if (
                old
                and old.before
                and old.before.digest == digest
                and (since or 0) - (old.since or 0) <= _UNDO_SECONDS
            ):
                streams[name] = old.before
                continue
            before = old and old.model_copy(update={"before": None})
            streams[name] = RuleInForce(
                digest=digest, since=since, replaces_cases=name in with_cases, before=before
            )
        return InForce(
            regions={region: self.regions.get(region, since) for region in regions}, streams=streams
        )


def unless_loaded(since: int, visits: Ints, first: int) -> int:
    """The data outrank the log: a history that was sent later counts. `visits` begin with the period `first`."""
    loaded = _start_of_loaded_history(visits[: max(since - first, 0)])
    return since if loaded is None else first + loaded


def _start_of_loaded_history(visits: Ints) -> int | None:
    """Where a history begins that was sent after the fact, given the visits of the periods before coming into force.

    Late updates of earlier visits also fall into those periods, but they thin out with age.
    """
    if visits.sum() < _LOADED_VISITS:
        return None
    start = int(np.flatnonzero(visits)[0])
    if len(visits) - start < _LOADED_PERIODS:
        return None
    older, newer = np.array_split(visits[start:], 2)
    return start if older.mean() >= newer.mean() / 2 else None
