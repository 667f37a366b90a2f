"""What the log knows: when each region joined the map, and when each stream's rule took effect."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.base.models import Message, Model

_LOADED_PERIODS = 14
_LOADED_VISITS = 10
_RESENT_SHARE = 0.9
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
    editions: dict[str, int] = {}
    """Of the streams whose rules have changed: see `cases/editions.py`."""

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
        streams, editions = dict(self.streams), dict(self.editions)
        for name in sorted({*rules, *self.streams}):
            digest = rules.get(name, "")
            old = streams.get(name)
            if old and old.digest == digest:
                continue
            if since is not None:
                editions[name] = max(self.editions.values(), default=0) + 1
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
            regions={region: self.regions.get(region, since) for region in regions},
            streams=streams,
            editions=editions,
        )


def sorted_since(since: int, anew: Ints, visits: Ints, first: int) -> int:
    """From when a rule that took effect in `since` has sorted the visits, some of which were sent again.

    `anew` are those of `visits` that it has sorted, from the period `first` on. Some visits have nothing to search, so
    their share is held against that of the later periods. A history that lacks a hospital would be too low.
    """
    before = min(max(since - first, 0), len(visits))
    later = slice(before, None) if visits[before:].sum() >= _LOADED_VISITS else slice(before)
    share = anew[later].sum() / max(visits[later].sum(), 1)
    # Going back, each period adds what it lacks beyond a tenth. The history begins where that sum is least.
    lacking = np.append(0, (_RESENT_SHARE * share * visits - anew)[:before][::-1].cumsum())
    periods = before - int(lacking[::-1].argmin())
    return (
        first + before - periods
        if periods >= _LOADED_PERIODS and anew[: max(before - _LOADED_PERIODS + 1, 0)].any()
        else since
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
