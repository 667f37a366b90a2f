"""A limit on a whole answer. A socket's own timeout is for each read, and a byte a second never reaches it."""

from __future__ import annotations

import socket
import threading
import urllib.request
from contextlib import suppress
from http.client import HTTPConnection, HTTPResponse
from ssl import SSLContext
from types import TracebackType
from typing import Any, Self
from urllib.parse import urlsplit

from streamscan.base.settings import is_loopback


class Deadline:
    """Cuts its connection once so many seconds have passed since it was made, or since `renew`.

    Whatever error that causes leaves the `with` block as a `TimeoutError`.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds, self._has_passed = seconds, False
        self._socket: socket.socket | None = None
        self._timer: threading.Timer | None = None

    def connect(self, address: tuple[str, int], *_: object) -> socket.socket:
        connection = socket.create_connection(address, self._seconds)
        self._socket = connection.dup()  # TLS takes the other over.
        self.renew()
        return connection

    def renew(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = threading.Timer(self._seconds, self._cut)
        self._timer.daemon = True
        self._timer.start()

    def check(self) -> None:
        """For an answer that may look whole although it was cut."""
        if self._has_passed:
            raise TimeoutError

    def open(
        self, request: urllib.request.Request, tls: SSLContext | None, redirects: urllib.request.BaseHandler
    ) -> HTTPResponse:
        """One request. A proxy is passed by on the way to this machine."""
        proxies = urllib.request.ProxyHandler(
            {} if is_loopback(urlsplit(request.full_url).hostname) else None
        )
        opener = urllib.request.build_opener(
            proxies, redirects, _HttpWithin(self), _HttpsWithin(self, context=tls)
        )
        response: HTTPResponse = opener.open(request)
        return response

    def _cut(self) -> None:
        assert self._socket
        self._has_passed = True
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._timer and self._socket:
            self._timer.cancel()
            self._timer.join()
            self._socket.close()
        if self._has_passed and isinstance(error, Exception):
            raise TimeoutError from None


class _Within(urllib.request.AbstractHTTPHandler):
    """Has a deadline make the connections."""

    def __init__(self, deadline: Deadline, **options: Any) -> None:
        super().__init__(**options)
        self._deadline = deadline

    def do_open(self, http_class: Any, req: urllib.request.Request, **options: Any) -> HTTPResponse:
        def connection(*arguments: Any, **more: Any) -> HTTPConnection:
            made = http_class(*arguments, **more)
            made._create_connection = self._deadline.connect
            return made

        return super().do_open(connection, req, **options)


class _HttpWithin(_Within, urllib.request.HTTPHandler):
    """For http."""


class _HttpsWithin(_Within, urllib.request.HTTPSHandler):
    """For https."""
