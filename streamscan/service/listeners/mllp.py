"""HL7 over MLLP: each message comes between a start byte and two end bytes, and waits for its answer."""

from __future__ import annotations

import asyncio
import codecs
import logging
import socket
import ssl
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from time import monotonic

from mode import Service

from streamscan.base.errors import InputError, cause_of
from streamscan.base.waiting import in_thread
from streamscan.oncall.health.faults import Fault
from streamscan.readers.messages.settings import FeedSettings
from streamscan.service.certificates import expiry_faults
from streamscan.service.listeners import acknowledgements
from streamscan.service.listeners.connection_limit import ConnectionLimit, host_of
from streamscan.service.listeners.feed_tls import FeedTls
from streamscan.service.listeners.feed_writer import FeedWriter
from streamscan.service.listeners.open_files import ACCEPTED_AT_ONCE, lengthen_queue

_START, _END, _CLOSING = b"\x0b", b"\x1c", b"\r"
_HANDSHAKE_SECONDS = 10
_BEFORE_TEXT = codecs.BOM_UTF8 + codecs.BOM_UTF16 + b"\0 \t\r\n"
_HEADER_BYTES = 8192
_WARNING_SECONDS = 10
_RENEWAL_SECONDS = 60
_RETRY_SECONDS = 1
"""A sender that repeats at once is held to this pace."""
_LINGER = struct.Struct("HH" if sys.platform == "win32" else "ii")

log = logging.getLogger(__name__)


class MllpListener(Service):
    """A connection has one message under way at a time, so each sender gets its turn.

    A message that cannot be stored gets no answer, and its connection is reset. Only that makes the common senders
    repeat it: Mirth Connect moves on after `AR`, and takes an orderly close for a delivery.
    """

    def __init__(self, feed: FeedSettings, feed_writer: FeedWriter, connections: int) -> None:
        super().__init__()
        self._feed, self._feed_writer, self._tls = feed, feed_writer, FeedTls.load(feed)
        self._connection_limit = ConnectionLimit(connections, feed_writer.limits.idle)
        self._unloadable: str | None = None
        self._server: asyncio.Server | None = None
        self._next_warning = 0.0
        feed_writer.meters.connections.labels(feed.name).set_function(lambda: len(self._connection_limit))

    async def on_start(self) -> None:
        feed, (host, port) = self._feed, self._feed.mllp_address
        try:
            self._server = await asyncio.start_server(
                self._serve, host, port, limit=self._feed_writer.largest, backlog=ACCEPTED_AT_ONCE
            )
        except OSError as error:
            raise InputError(
                f"feed {feed.name} cannot listen on {feed.mllp} ({cause_of(error)}); mend its mllp"
            ) from None
        lengthen_queue(self._server)
        self.port: int = self._server.sockets[0].getsockname()[1]
        log.info("taking HL7 by MLLP", extra={"feed": feed.name, "host": host, "port": self.port})

    def take_over(self, feed: FeedSettings, tls: FeedTls) -> None:
        """Connections stay, unless their address is no longer allowed."""
        self._feed, self._tls, self._unloadable = feed, tls, None
        self._connection_limit.disperse(may_stay=feed.allows)

    def faults(self) -> Iterator[Fault]:
        yield from expiry_faults(self._tls.validities, self._feed_writer.clock.now())
        if self._unloadable:
            yield Fault(
                "feed", self._feed.name, "open", f"{self._unloadable}; the earlier certificates serve on"
            )

    @Service.task
    async def _follow_renewals(self) -> None:
        while True:
            await asyncio.sleep(_RENEWAL_SECONDS)
            if (feed := self._feed).cert_file:
                try:
                    tls, trouble = await in_thread(partial(FeedTls.load, feed)), None
                except InputError as error:
                    tls, trouble = self._tls, str(error)
                if feed is self._feed:
                    self._tls, self._unloadable = tls, trouble

    async def on_stop(self) -> None:
        if self._server:
            self._server.close()
        self._connection_limit.disperse()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        transport = writer.transport
        assert isinstance(transport, asyncio.Transport)
        host = host_of(transport)
        if not host or not self._feed.allows(host):
            self._deny(host, "its address is not in allow")
            return transport.abort()
        self._connection_limit.admit(transport)
        _end_by_reset(transport, is_on=True)  # Also if the worker is killed.
        try:
            with suppress(OSError, asyncio.LimitOverrunError):
                if self._tls.context:
                    await self._shake_hands(writer, self._tls.context, host)
                # What lies between frames is passed over. But any site can have a browser post a frame here.
                while b" HTTP/1." not in await reader.readuntil(_START):
                    await self._exchange(reader, writer, host)
                    self._connection_limit.heard(transport)
                self._deny(host, "it speaks HTTP")
        except asyncio.IncompleteReadError:
            # The sender has finished, and may still be reading its answers.
            _end_by_reset(transport, is_on=False)
        finally:
            self._connection_limit.leave(transport)
            transport.abort()

    async def _shake_hands(self, writer: asyncio.StreamWriter, tls: ssl.SSLContext, host: str) -> None:
        plain = writer.transport
        try:
            await writer.start_tls(tls, ssl_handshake_timeout=_HANDSHAKE_SECONDS)
        except ssl.SSLError as error:
            self._deny(host, f"TLS failed ({error.reason})")
            raise
        except AttributeError:
            # We cut it off meanwhile. asyncio leaves the writer without a transport, which its finalizer needs.
            writer._transport = plain  # type: ignore[attr-defined]
            raise ConnectionAbortedError from None

    def _deny(self, host: str, why: str) -> None:
        self._feed_writer.count(self._feed, "mllp", "denied")
        if monotonic() > self._next_warning:
            self._next_warning = monotonic() + _WARNING_SECONDS
            log.warning(f"turned a sender away: {why}", extra={"feed": self._feed.name, "sender": host})

    async def _exchange(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, host: str) -> None:
        async with asyncio.timeout(self._feed_writer.limits.transfer):
            message, is_whole = await _rest_of_frame(reader)
        # An event without an id would count again after a retry.
        is_json = message.lstrip(_BEFORE_TEXT).startswith((b"{", b"["))
        if is_whole and not is_json:
            answer = await self._take(message, host)
        else:
            self._feed_writer.count(self._feed, "mllp", "refused")
            answer = acknowledgements.refused(message, "unsupported" if is_json else "oversized")
        writer.write(_START + answer + _END + _CLOSING)
        if writer.transport.get_write_buffer_size():  # It is not reading its answers.
            await asyncio.wait_for(writer.drain(), self._feed_writer.limits.transfer)

    async def _take(self, message: bytes, host: str) -> bytes:
        try:
            receipt = await self._feed_writer.take(self._feed, [message], host)
        except OSError:
            self._feed_writer.count(self._feed, "mllp", "retry")
            await asyncio.sleep(_RETRY_SECONDS)
            raise
        self._feed_writer.count(self._feed, "mllp", "refused" if receipt.refused else "accepted")
        if receipt.refused:
            return acknowledgements.refused(message, reason=receipt.refused[0][1])
        return acknowledgements.accepted(message)


def _end_by_reset(transport: asyncio.Transport, *, is_on: bool) -> None:
    with suppress(OSError):  # It is closed already.
        transport.get_extra_info("socket").setsockopt(
            socket.SOL_SOCKET, socket.SO_LINGER, _LINGER.pack(is_on, 0)
        )


async def _rest_of_frame(reader: asyncio.StreamReader) -> tuple[bytes, bool]:
    """The message, or only the beginning of one that is too large; and whether it is whole."""
    beginning = None
    while True:
        try:
            frame = await reader.readuntil(_END)
            break
        except asyncio.LimitOverrunError as error:
            passed = await reader.readexactly(error.consumed)
            beginning = beginning or passed[:_HEADER_BYTES]
    if beginning:
        return beginning, False
    # A sender that broke off in the middle of a message begins the next with a new start byte.
    restart = frame.rfind(_START + b"MSH")
    return frame[restart + 1 : -1], True
