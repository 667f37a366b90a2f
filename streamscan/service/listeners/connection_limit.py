"""Keeps the connections to one port few enough that a new sender always gets in."""

from __future__ import annotations

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

_SWEEP_SECONDS = 0.5


@dataclass
class _Guest:
    """One connection."""

    host: str
    heard: float
    """When it connected, or last delivered a message."""
    has_delivered: bool = False


def host_of(transport: asyncio.BaseTransport) -> str:
    """Empty if the sender has gone already."""
    return str((transport.get_extra_info("peername") or [""])[0])


class ConnectionLimit:
    """Cuts off a connection that is idle for too long, and one other for each that comes beyond the limit.

    That one is of the address that has the most, and has never delivered a message, or not for longest. A sender
    that is cut off has had no acknowledgement for what it was sending, and so sends it again.
    """

    def __init__(self, most: int, idle: float) -> None:
        self._most, self._idle = most, idle
        self._guests: dict[asyncio.Transport, _Guest] = {}
        self._sweep: asyncio.TimerHandle | None = None

    def __len__(self) -> int:
        return len(self._guests)

    def admit(self, transport: asyncio.Transport) -> None:
        if len(self._guests) >= self._most:
            self._cut_off(self._least_missed())
        self._guests[transport] = _Guest(host_of(transport), monotonic())
        if self._sweep is None:
            self._cut_off_idle()

    def heard(self, transport: asyncio.BaseTransport | None) -> None:
        if isinstance(transport, asyncio.Transport) and (guest := self._guests.get(transport)):
            guest.heard, guest.has_delivered = monotonic(), True

    def leave(self, transport: asyncio.Transport) -> None:
        self._guests.pop(transport, None)

    def disperse(self, may_stay: Callable[[str], bool] = lambda host: False) -> None:
        for transport, guest in list(self._guests.items()):
            if not may_stay(guest.host):
                self._cut_off(transport)

    def _least_missed(self) -> asyncio.Transport:
        by_host = Counter(guest.host for guest in self._guests.values())

        def worth(transport: asyncio.Transport) -> tuple[int, bool, float]:
            guest = self._guests[transport]
            return -by_host[guest.host], guest.has_delivered, guest.heard

        return min(self._guests, key=worth)

    def _cut_off(self, transport: asyncio.Transport) -> None:
        self.leave(transport)
        transport.abort()

    def _cut_off_idle(self) -> None:
        for transport, guest in list(self._guests.items()):
            if monotonic() - guest.heard > self._idle:
                self._cut_off(transport)
        loop = asyncio.get_running_loop()
        self._sweep = loop.call_later(_SWEEP_SECONDS, self._cut_off_idle) if self._guests else None

    def watching(self, make: Callable[[], asyncio.Protocol]) -> Callable[[], asyncio.Protocol]:
        """For a server that does not tell of its connections itself."""
        return lambda: _Watched(self, make())


class _Watched(asyncio.Protocol):
    """Passes everything on to another protocol, and tells the limit when the connection begins and ends."""

    def __init__(self, connection_limit: ConnectionLimit, inner: asyncio.Protocol) -> None:
        self._connection_limit, self._inner = connection_limit, inner

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        self._connection_limit.admit(transport)
        self._inner.connection_made(transport)

    def connection_lost(self, error: Exception | None) -> None:
        self._connection_limit.leave(self._transport)
        self._inner.connection_lost(error)

    def data_received(self, data: bytes) -> None:
        self._inner.data_received(data)

    def eof_received(self) -> bool | None:
        return self._inner.eof_received()

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()
