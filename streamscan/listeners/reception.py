"""All the listeners of a worker."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import get_args

from aiohttp import web
from mode import Service

from streamscan.config import Site
from streamscan.health.faults import Fault
from streamscan.listeners.desk import Desk, Meters, Outcome, Publish, Report, Way
from streamscan.listeners.folder import FolderListener
from streamscan.listeners.mllp import MllpListener
from streamscan.listeners.posts import Posts


class Reception(Service):
    """It listens from the start, and tells senders to try again until it is opened."""

    def __init__(self, site: Site, publish: Publish, report: Report, meters: Meters) -> None:
        super().__init__()
        feeds, desk = site.config.feed, Desk(site, publish, report, meters)
        self._desk, self._posts = desk, Posts(site.config, desk)
        self.handover = desk.handover
        self.mllp = [MllpListener(feed, desk) for feed in feeds if feed.mllp]
        self._folders = [FolderListener(feed, feed.folder, desk, site) for feed in feeds if feed.folder]
        for feed, way, outcome in product(feeds, get_args(Way), get_args(Outcome)):
            if getattr(feed, way):
                desk.count(feed, way, outcome, 0)

    def routes(self) -> list[web.RouteDef]:
        return self._posts.routes()

    def open(self) -> None:
        self._desk.is_open = True

    def faults(self) -> Iterator[Fault]:
        for folder in self._folders:
            yield from folder.faults()

    async def on_start(self) -> None:
        for listener in (*self.mllp, *self._folders):
            await self.add_runtime_dependency(listener)

    async def on_stop(self) -> None:
        self._desk.is_open = False
