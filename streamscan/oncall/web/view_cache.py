"""Keeps the documents that were costly to make, so that no number of readers can slow the worker much."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

from streamscan.base.waiting import RightOfWay
from streamscan.engine.engine import Engine

T = TypeVar("T")

_PATIENCE = 20
"""While cases stream in, a view is reused for this many times as long as all that are open take to make."""
_LONGEST_REUSE_SECONDS = 60
_OPEN_SECONDS = 10
_KEPT_VIEWS = 64


@dataclass
class _View:
    """A document, with the revisions that it was made from. Times are on the monotonic clock."""

    document: Any
    records: int
    counts: int
    made: float
    took: float
    asked: float


class ViewCache:
    """One view is made at a time. A new scan record shows at once, and new cases after a while."""

    def __init__(self, engine: Engine, right_of_way: RightOfWay | None = None) -> None:
        self._engine, self._right_of_way = engine, right_of_way or RightOfWay()
        self._views: dict[Hashable, _View] = {}
        self._busy = asyncio.Lock()

    async def get(self, key: Hashable, make: Callable[[], Awaitable[T]]) -> T:
        """None stands for what could not be had, and is tried again even if nothing has changed."""
        view = self._good(key)
        if view is None:
            async with self._busy:
                view = self._good(key) or await self._make(make)
        view.asked = time.monotonic()
        self._views.pop(key, None)
        self._views[key] = view
        if len(self._views) > _KEPT_VIEWS:
            del self._views[next(iter(self._views))]
        document: T = view.document
        return document

    def _good(self, key: Hashable) -> _View | None:
        view, now = self._views.get(key), time.monotonic()
        if view is None or view.records != self._engine.records.revision:
            return None
        if view.counts == self._engine.tallies.revision and view.document is not None:
            return view
        others = (
            each for each in self._views.values() if each is not view and now - each.asked < _OPEN_SECONDS
        )
        reuse = _PATIENCE * (view.took + sum(each.took for each in others))
        return view if now - view.made < min(reuse, max(_LONGEST_REUSE_SECONDS, view.took)) else None

    async def _make(self, make: Callable[[], Awaitable[Any]]) -> _View:
        records, counts, began = (
            self._engine.records.revision,
            self._engine.tallies.revision,
            time.monotonic(),
        )
        with self._right_of_way.taken():
            document = await make()
        now = time.monotonic()
        return _View(document, records, counts, made=now, took=now - began, asked=now)
