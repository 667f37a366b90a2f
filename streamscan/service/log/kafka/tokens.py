"""Bearer tokens: one at a time serves every client, thread and event loop of the process."""

from __future__ import annotations

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

import aiokafka.abc
import kafka.errors
import kafka.net.sasl.oauth

from streamscan.base.errors import InputError

_RENEW_AT = 0.75
"""Of a token's lifetime. It is before 0.85, from which kafka-python signs in again and needs the next one."""
_PAUSE_SECONDS = 2
"""After a failure. The clients reconnect ten times a second, and the issuer must not feel that."""

log = logging.getLogger(__name__)


class IssuerDown(ConnectionError):
    """Whoever issues the tokens does not answer as it should. That may pass."""


@dataclass(frozen=True)
class Token:
    """What an issuer gives: the token, and the seconds for which it is good."""

    text: str = field(repr=False)
    seconds: float


class Issuer(Protocol):
    """A source of tokens."""

    def issue(self) -> Token:
        """Raises `IssuerDown`, or `InputError` if it is refused."""


class Tokens:
    """Keeps a token, and replaces it when it is asked for late in its life.

    The issuer's errors are passed on only once the old token has expired.
    """

    def __init__(self, issuer: Issuer, clock: Callable[[], float] = time.time) -> None:
        self._issuer, self._clock = issuer, clock
        self._renewing = threading.Lock()
        self._text = ""
        self._expiry = 0.0
        self._next_attempt = 0.0
        self._failure: IssuerDown | InputError | None = None

    def current(self) -> str:
        """A token that has not expired. A thread that has one does not wait for another thread's renewal."""
        if not self._renewing.acquire(blocking=self._expired()):
            return self._text
        try:
            if self._clock() >= self._next_attempt:
                self._renew()
            if self._failure and self._expired():
                raise self._failure.with_traceback(None)
            return self._text
        finally:
            self._renewing.release()

    def _expired(self) -> bool:
        return self._clock() >= self._expiry

    def _renew(self) -> None:
        asked = self._clock()
        try:
            token = self._issuer.issue()
        except (IssuerDown, InputError) as error:
            self._failure = error
            self._next_attempt = self._clock() + _PAUSE_SECONDS
            if self._text:
                log.warning("cannot renew the token for Kafka", extra={"error": str(error)})
            return
        self._text = token.text
        self._expiry = asked + token.seconds
        self._next_attempt = asked + token.seconds * _RENEW_AT
        self._failure = None


class AsyncProvider(aiokafka.abc.AbstractTokenProvider):
    """Tokens for aiokafka, and so for Faust. It belongs to no event loop.

    aiokafka outlasts an `OSError` here. Any other error would end the task that keeps its metadata.
    """

    def __init__(self, tokens: Tokens, extensions: Iterable[tuple[str, str]]) -> None:
        self._tokens, self._extensions = tokens, dict(extensions)

    async def token(self) -> str:
        try:
            return await asyncio.to_thread(self._tokens.current)
        except (IssuerDown, InputError) as error:
            raise ConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._extensions


class BlockingProvider(kafka.net.sasl.oauth.AbstractTokenProvider):
    """Tokens for kafka-python, which tries again after a connection error of its own."""

    def __init__(self, tokens: Tokens, extensions: Iterable[tuple[str, str]]) -> None:
        self._tokens, self._extensions = tokens, dict(extensions)

    def token(self) -> str:
        try:
            return self._tokens.current()
        except (IssuerDown, InputError) as error:
            raise kafka.errors.KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._extensions
