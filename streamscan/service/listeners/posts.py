"""`POST /api/feeds/NAME`."""

from __future__ import annotations

import asyncio
import codecs
import hashlib
from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from typing import Any

import orjson
from aiohttp import web

from streamscan.base.errors import InputError
from streamscan.base.models import json_to_keep
from streamscan.base.settings import is_loopback
from streamscan.config import Config
from streamscan.oncall.web.access import Access
from streamscan.readers.messages.settings import FeedSettings
from streamscan.service.listeners.feed_writer import ADVICE, RETRY, FeedWriter, Outcome
from streamscan.service.listeners.fhir_rest import RESOURCE, as_outcome, deletion

_ADDRESS = "/api/feeds/{name}"
_FHIR_METHODS = ("PUT", "POST", "DELETE")
_LISTED = 100
"""Refusals in one answer."""
_OUTCOMES: dict[int, Outcome] = {200: "accepted", 401: "denied", 403: "denied", 408: "retry", 503: "retry"}


def check_tokens(config: Config) -> None:
    """Not part of loading the settings, since commands that serve nothing need no token."""
    is_reachable = not is_loopback(config.web.host) or config.web.behind_proxy
    holders = {config.web.token: "web.token"}
    for number, feed in enumerate(config.feed):
        if feed.http and feed.token is None and is_reachable:
            raise InputError(
                f"feed {feed.name}: anyone who reaches the web port could send cases. Give the feed a token, in "
                f"its table or in STREAMSCAN_FEED__{number}__TOKEN"
            )
        if feed.token and (other := holders.get(feed.token)):
            raise InputError(f"feed {feed.name} needs a token of its own, not the same as {other}")
        holders[feed.token] = f"feed {feed.name}"


class Posts:
    """Answers in JSON. A status of 200 or 422 means that all of the body is durable."""

    def __init__(self, config: Config, feed_writer: FeedWriter) -> None:
        check_tokens(config)
        self._feed_writer = feed_writer
        self.take_over(config)

    def take_over(self, config: Config) -> None:
        self._feeds = {feed.name: feed for feed in config.feed if feed.http}

    def routes(self) -> list[web.RouteDef]:
        of_fhir = [web.route(method, f"{_ADDRESS}/{RESOURCE}", self._of_fhir) for method in _FHIR_METHODS]
        return [web.post(_ADDRESS, self._post), *of_fhir]

    async def _of_fhir(self, request: web.Request) -> web.Response:
        return as_outcome(await self._post(request))

    async def _post(self, request: web.Request) -> web.Response:
        if (feed := self._feeds.get(request.match_info["name"])) is None:
            return _answer(404, error="there is no feed of that name with http = true")
        denial = _denial(feed, request)
        response = await self._take(feed, request) if denial is None else denial
        self._feed_writer.count(feed, "http", _OUTCOMES.get(response.status, "refused"))
        return response

    async def _take(self, feed: FeedSettings, request: web.Request) -> web.Response:
        feed_writer = self._feed_writer
        if request.content_type.startswith("multipart/"):
            return _answer(
                415, reason="unsupported", error="send the message as the body, not as a form's file"
            )
        try:
            async with asyncio.timeout(feed_writer.limits.transfer):
                body = await _body(request, feed_writer.largest)
        except OSError:
            return _answer(408, error=f"the body did not arrive within {feed_writer.limits.transfer:g} s")
        except web.RequestPayloadError:
            return _answer(400, reason="malformed", error="the body is not in its Content-Encoding")
        if request.method == "DELETE" and "/" not in request.match_info["resource"]:
            return _answer(
                400, reason="unsupported", error="name what to delete by its id, as in Encounter/7"
            )
        if request.method == "DELETE":
            body = deletion(request.match_info["resource"], feed_writer.clock.now())
        fits, limits = partial(feed_writer.fits_one_record, feed), feed_writer.limits
        payloads = [] if body is None else list(islice(_records(body, fits), limits.batch_messages + 1))
        if body is None or len(payloads) > limits.batch_messages:
            most = f"{feed_writer.largest:,} bytes and {limits.batch_messages:,} messages"
            return _answer(413, reason="oversized", error=f"send at most {most} at a time")
        try:
            receipt = await feed_writer.take(
                feed, payloads, request.remote or "", _source(feed, request, body)
            )
        except OSError:
            return _answer(503, {"Retry-After": "5"}, error=RETRY)
        counts: dict[str, Any] = {"accepted": receipt.accepted, "refused": len(receipt.refused)}
        if receipt.warning:
            counts["warning"] = receipt.warning
        if not receipt.refused:
            return _answer(200, None, **counts)
        refusals = [{"message": place, "reason": reason} for place, reason in receipt.refused[:_LISTED]]
        reason = receipt.refused[0][1]
        return _answer(422, None, **counts, reason=reason, error=ADVICE[reason], refusals=refusals)


def _denial(feed: FeedSettings, request: web.Request) -> web.Response | None:
    if feed.token:
        if Access(token=feed.token.get_secret_value()).admits(
            request.headers.get("Authorization", ""), cookies={}
        ):
            return None
        challenge = {"WWW-Authenticate": 'Bearer realm="streamscan feed"'}
        return _answer(401, challenge, error="send the feed's token as `Authorization: Bearer TOKEN`")
    # Any site can have its visitor's browser post to this machine. And a proxy may pass on strangers.
    is_passed_on = not request.headers.keys().isdisjoint(("Origin", "Forwarded", "X-Forwarded-For"))
    if is_passed_on or Access().refusal(request.headers.get("Host", "")):
        return _answer(403, error="without a token, a feed takes posts only from programs on this machine")
    return None


async def _body(request: web.Request, largest: int) -> bytes | None:
    """None if it is too large."""
    body = bytearray()
    while chunk := await request.content.readany():
        body += chunk
        if len(body) > largest:
            return None
    return bytes(body)


def _records(body: bytes, fits: Callable[[bytes], bool]) -> Iterable[bytes]:
    """A record for each of JSON Lines, or for each event of an array that is too large for one. Else just one."""
    text = body.removeprefix(codecs.BOM_UTF8)
    if text.lstrip().startswith((b"{", b"[")):
        try:
            document = orjson.loads(text)
            if type(document) is list and document and not fits(body):
                return map(_event_or_null, document)
        except ValueError:
            lines = [line for line in map(bytes.strip, text.split(b"\n")) if line]
            if lines[0].startswith(b"{") and lines[0].endswith(b"}"):
                return lines
    return [body]


def _event_or_null(element: object) -> bytes:
    """One that is nested too deep to be written again is refused as no event."""
    try:
        return json_to_keep(element)
    except TypeError:
        return b"null"


def _source(feed: FeedSettings, request: web.Request, body: bytes) -> str | None:
    """With the body in it, so that a sender who uses one key for everything loses nothing."""
    if key := request.headers.get("Idempotency-Key"):
        return (
            f"{feed.name}:{hashlib.blake2b(key.encode(errors='replace') + body, digest_size=16).hexdigest()}"
        )
    return None


def _answer(status: int, headers: dict[str, str] | None = None, **content: Any) -> web.Response:
    body = orjson.dumps({"schema": 1, **content}, option=orjson.OPT_APPEND_NEWLINE)
    return web.Response(body=body, status=status, headers=headers, content_type="application/json")
