"""Shows a worker's state on the on-call page."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from functools import lru_cache

from streamscan.base.waiting import Clock
from streamscan.config.web import WebSettings
from streamscan.oncall.health.faults import Assessment
from streamscan.oncall.verdicts import Review, Verdict
from streamscan.oncall.web.access import Access
from streamscan.oncall.web.board import Board
from streamscan.oncall.web.server import Pages
from streamscan.service.counting.follower import Follower
from streamscan.service.counting.replica import Replica
from streamscan.service.journal import verdict_key
from streamscan.service.log.records import Outgoing
from streamscan.service.publisher import Publisher

_RECORDING_SECONDS = 10

log = logging.getLogger(__name__)


def access_by(settings: WebSettings) -> Access:
    token = settings.token.get_secret_value() if settings.token else None
    access = Access(settings.host, settings.url, token, settings.behind_proxy)
    if refusal := access.refusal("localhost"):
        log.warning(refusal)
    return access


def worker_pages(
    settings: WebSettings,
    follower: Callable[[], Follower | None],
    health: Callable[[], Assessment],
    publisher: Publisher,
    clock: Clock,
) -> Pages:
    @lru_cache(maxsize=1)
    def board_of(replica: Replica) -> Board:
        return Board(
            replica.outbreaks,
            clock.now,
            replica.closed_at,
            replica.ledger_lock,
            visits=replica.visits,
            right_of_way=replica.right_of_way,
        )

    def board() -> Board | None:
        """Until the logs have been read it would show a past state, and the engine may yet be replaced."""
        current = follower()
        return board_of(current.replica) if current and current.loaded else None

    async def record(verdict: Verdict | Review) -> None:
        current = follower()
        assert current
        replica, topic = current.replica, current.progress.partition.topic
        async with asyncio.timeout(_RECORDING_SECONDS):
            offset = await publisher.publish(Outgoing(topic, verdict_key(verdict), verdict.to_json(), 0))
            await replica.changes.until(lambda: replica.progress_offset > offset)

    return Pages(access_by(settings), board, health, record, explorer=settings.explorer)
