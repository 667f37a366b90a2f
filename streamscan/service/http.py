"""Serves /healthz, /readyz and /metrics."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable

from aiohttp import web
from mode import Service
from prometheus_client import generate_latest

from streamscan.errors import InputError
from streamscan.service.metrics import Metrics

_EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"

log = logging.getLogger(__name__)


class Http(Service):
    """On the worker's event loop, so /healthz answers only while that loop turns."""

    def __init__(
        self,
        host: str,
        port: int,
        application: web.Application,
        trouble: Callable[[], str | None],
        scrape: Callable[[], Metrics],
    ) -> None:
        super().__init__()
        self._host, self._port, self._trouble, self._scrape = host, port, trouble, scrape
        application.router.add_get("/healthz", self._healthz)
        application.router.add_get("/readyz", self._readyz)
        application.router.add_get("/metrics", self._metrics)
        self._runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)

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
        try:
            await web.TCPSite(self._runner, self._host, self._port).start()
        except OSError as error:
            raise InputError(
                f"cannot listen on {self._host}:{self._port} ({error.strerror}); choose another web.port, or set "
                "STREAMSCAN_WEB__PORT"
            ) from None
        port = self._runner.addresses[0][1]
        os.environ["STREAMSCAN_WEB__PORT"] = str(
            port
        )  # A worker that starts again keeps a port that it was given.
        log.info("listening", extra={"host": self._host, "port": port})

    async def on_stop(self) -> None:
        await self._runner.cleanup()
