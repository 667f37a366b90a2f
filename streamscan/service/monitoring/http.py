"""Serves /healthz, /readyz and /metrics."""

from __future__ import annotations

import asyncio
import logging
import os
from collections.abc import Callable
from functools import partial
from typing import Any

from aiohttp import web
from mode import Service
from prometheus_client import generate_latest

from streamscan.base.errors import InputError
from streamscan.config import Config
from streamscan.service.listeners.connection_limit import ConnectionLimit
from streamscan.service.listeners.open_files import ACCEPTED_AT_ONCE, lengthen_queue
from streamscan.service.monitoring.metrics import Metrics

_EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"

log = logging.getLogger(__name__)


class _Discreet(web.RequestHandler):
    """aiohttp would log, and send back, the bytes that it cannot read as HTTP. They may be a patient's."""

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        if status == 400:
            return super().handle_error(request, status, None, "this is not well-formed HTTP\n")
        return super().handle_error(request, status, exc, message)


class HttpServer(Service):
    """On the worker's event loop, so /healthz answers only while that loop turns."""

    def __init__(
        self,
        config: Config,
        application: web.Application,
        trouble: Callable[[], str | None],
        scrape: Callable[[], Metrics],
        connections: int,
    ) -> None:
        super().__init__()
        self._host, self._port = config.web.host, config.web.port
        self._trouble, self._scrape = trouble, scrape
        self._connection_limit = ConnectionLimit(connections, config.limits.idle)
        self._server: asyncio.Server | None = None
        application.on_response_prepare.append(self._answered)
        application.router.add_get("/healthz", self._healthz)
        application.router.add_get("/readyz", self._readyz)
        application.router.add_get("/metrics", self._metrics)
        self._runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)

    async def _answered(self, request: web.Request, response: web.StreamResponse) -> None:
        if response.status in (200, 422):
            self._connection_limit.heard(request.transport)

    async def _healthz(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _readyz(self, request: web.Request) -> web.Response:
        trouble = self._trouble()
        return web.Response(text=f"{trouble or 'ok'}\n", status=503 if trouble else 200)

    async def _metrics(self, request: web.Request) -> web.Response:
        return web.Response(
            body=generate_latest(self._scrape().registry), headers={"Content-Type": _EXPOSITION}
        )

    async def on_start(self) -> None:
        await self._runner.setup()
        assert self._runner.server
        loop = asyncio.get_running_loop()
        quiet: dict[str, Any] = {"access_log": None}
        protocol = self._connection_limit.watching(
            partial(_Discreet, self._runner.server, loop=loop, **quiet)
        )
        try:
            self._server = await loop.create_server(
                protocol, self._host, self._port, backlog=ACCEPTED_AT_ONCE
            )
        except OSError as error:
            raise InputError(
                f"cannot listen on {self._host}:{self._port} ({error.strerror}); choose another web.port, or set "
                "STREAMSCAN_WEB__PORT"
            ) from None
        lengthen_queue(self._server)
        self.port: int = self._server.sockets[0].getsockname()[1]
        os.environ["STREAMSCAN_WEB__PORT"] = str(self.port)  # A worker that starts again keeps its port.
        log.info("listening", extra={"host": self._host, "port": self.port})

    async def on_stop(self) -> None:
        if self._server:
            self._server.close()
        await self._runner.cleanup()
