"""All the listeners of a worker."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from itertools import product
from typing import get_args

from aiohttp import web
from mode import Service

from streamscan.base.waiting import REAL_TIME, Clock, in_thread
from streamscan.base.words import places
from streamscan.config import Config, Site
from streamscan.oncall.health.faults import Fault
from streamscan.service.listeners.feed_tls import FeedTls
from streamscan.service.listeners.feed_writer import FeedWriter, Meters, Outcome, Publish, Report, Way
from streamscan.service.listeners.folder import FolderListener
from streamscan.service.listeners.mllp import MllpListener
from streamscan.service.listeners.open_files import connections_allowed
from streamscan.service.listeners.posts import Posts, check_tokens

log = logging.getLogger(__name__)


def shared_ids(config: Config) -> str | None:
    """A warning. A feed's name is no part of a visit's identity, so that a visit may come by any way."""
    names = [
        feed.name
        for feed in config.feed
        if (feed.http or feed.folder) and feed.format != "hl7" and not feed.facility
    ]
    if len(names) < 2:
        return None
    return (
        f"the feeds {places(names, noun='feeds')} have no `facility`. Unless their messages name one, two visits with "
        "the same id, or equal rows without one, count as one visit"
    )


class Listeners(Service):
    """It listens from the start, and tells senders to try again until it is opened."""

    def __init__(
        self, site: Site, publish: Publish, report: Report, meters: Meters, clock: Clock = REAL_TIME
    ) -> None:
        super().__init__()
        feeds, feed_writer = site.config.feed, FeedWriter(site, publish, report, meters, clock)
        self._feed_writer, self._posts = feed_writer, Posts(site.config, feed_writer)
        self.handover = feed_writer.handover
        self.connections = connections_allowed(site.config)
        """On each port."""
        self.mllp = [MllpListener(feed, feed_writer, self.connections) for feed in feeds if feed.mllp]
        self._folders = [
            FolderListener(feed, feed.folder, feed_writer, site) for feed in feeds if feed.folder
        ]
        if warning := shared_ids(site.config):
            log.warning(warning)
        for feed, way, outcome in product(feeds, get_args(Way), get_args(Outcome)):
            if getattr(feed, way):
                feed_writer.count(feed, way, outcome, 0)

    def routes(self) -> list[web.RouteDef]:
        return self._posts.routes()

    def open(self) -> None:
        self._feed_writer.is_open = True

    def faults(self) -> Iterator[Fault]:
        for port in self.mllp:
            yield from port.faults()
        for folder in self._folders:
            yield from folder.faults()

    async def take_over(self, config: Config) -> None:
        """The tokens, addresses and certificates of the same feeds. After an `InputError` nothing has changed."""
        check_tokens(config)
        feeds = [feed for feed in config.feed if feed.mllp]
        loaded = await in_thread(lambda: list(map(FeedTls.load, feeds)))
        for listener, feed, tls in zip(self.mllp, feeds, loaded, strict=True):
            listener.take_over(feed, tls)
        self._posts.take_over(config)

    async def on_start(self) -> None:
        for listener in (*self.mllp, *self._folders):
            await self.add_runtime_dependency(listener)

    async def on_stop(self) -> None:
        self._feed_writer.is_open = False
