"""Shows a worker's state on the on-call page."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from functools import lru_cache

from aiohttp import web

from streamscan.config.web import WebSettings
from streamscan.health.faults import Assessment
from streamscan.service.follower import Follower
from streamscan.service.replica import Replica
from streamscan.web.access import Access
from streamscan.web.board import Board
from streamscan.web.server import Pages

log = logging.getLogger(__name__)


def page_routes(
    settings: WebSettings, follower: Callable[[], Follower | None], health: Callable[[], Assessment]
) -> web.Application:
    token = settings.token.get_secret_value() if settings.token else None
    access = Access(settings.host, settings.url, token, settings.behind_proxy)
    if refusal := access.refusal("localhost"):
        log.warning(refusal)

    @lru_cache(maxsize=1)
    def board_of(replica: Replica) -> Board:
        return Board(replica.engine, time.time, replica.closed_at)

    def board() -> Board | None:
        """Until the logs have been read it would show a past state, and the engine may yet be replaced."""
        current = follower()
        return board_of(current.replica) if current and current.loaded else None

    return Pages(access, board, health).application()
