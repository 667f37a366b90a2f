"""The routes of the page and of its API. docs/messages.md describes them."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

import orjson
from aiohttp import web

from streamscan.base.errors import InputError
from streamscan.oncall.health.faults import Assessment
from streamscan.oncall.verdicts import Review, Verdict
from streamscan.oncall.web import answers, document
from streamscan.oncall.web.access import Access
from streamscan.oncall.web.answers import Given
from streamscan.oncall.web.board import Board
from streamscan.oncall.web.entries import Document
from streamscan.oncall.web.series import choice_from, choices

Handler = Callable[[web.Request], Awaitable[web.Response]]

_LIMIT, _MOST = 100, 1000
_LARGEST_BODY, _BODY_SECONDS = 32_768, 30
_SIGNED_IN_SECONDS = 90 * 86400


class _Problem(Exception):
    """Ends a request with this status and message."""

    def __init__(self, status: int, message: str) -> None:
        self.status, self.message = status, message


def _json(content: Document, status: int = 200) -> web.Response:
    return web.Response(
        body=orjson.dumps({"schema": 1} | content), status=status, content_type="application/json"
    )


def _html(text: str, status: int = 200) -> web.Response:
    return web.Response(text=text, status=status, content_type="text/html")


def _redirect(status: int, path: str, request: web.Request) -> web.Response:
    """The path is relative, so that it holds behind a proxy that serves the page under a path of its own."""
    query = request.rel_url.raw_query_string
    return web.Response(status=status, headers={"Location": f"{path}?{query}" if query else path})


async def _without_its_slash(request: web.Request) -> web.Response:
    return _redirect(308, f"../{request.rel_url.raw_parts[-2]}", request)


@web.middleware
async def _not_found(request: web.Request, handler: Any) -> web.StreamResponse:
    if not isinstance(request.match_info.http_exception, web.HTTPNotFound):
        response: web.StreamResponse = await handler(request)
        return response
    if request.path.startswith("/api/"):
        return _json({"error": "the API has no such route"}, 404)
    return _html(document.not_found("../" * (len(request.rel_url.raw_parts) - 2) or "./"), 404)


def _limit(request: web.Request) -> int:
    given = request.query.get("limit", str(_LIMIT))
    if not (given.isdecimal() and len(given) < 9 and int(given) <= _MOST):
        raise _Problem(400, f"limit must be a whole number from 0 to {_MOST}")
    return int(given)


async def _given_in(request: web.Request, read: Callable[[object], Given]) -> Given:
    if request.content_type != "application/json":
        raise _Problem(415, "send JSON, with `Content-Type: application/json`")
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            body = await request.clone(client_max_size=_LARGEST_BODY).read()
        return read(orjson.loads(body))
    except web.HTTPRequestEntityTooLarge:
        raise _Problem(413, f"a verdict has at most {_LARGEST_BODY:,} bytes") from None
    except InputError as error:
        raise _Problem(400, str(error)) from None
    except (ValueError, OSError, web.RequestPayloadError):
        raise _Problem(400, "the body is not JSON, or did not arrive") from None


class Pages:
    """`board` gives `None` until there is something to show.

    `record` returns once a verdict is durable and on the board, and else raises an `OSError`.
    """

    def __init__(
        self,
        access: Access,
        board: Callable[[], Board | None],
        health: Callable[[], Assessment],
        record: Callable[[Verdict | Review], Awaitable[None]],
        note: Callable[[], str | None] = lambda: None,
        explorer: bool = True,
    ) -> None:
        self.access, self._current, self._health, self._note = access, board, health, note
        self._record, self._has_explorer = record, explorer

    def application(self) -> web.Application:
        """Routes that are added to it later, such as health and metrics, are not guarded."""
        application = web.Application(middlewares=[_not_found])
        routes: dict[str, Handler] = {
            "/": self._page,
            "/morning": self._page,
            "/explore": self._page,
            "/alarms/{id}": self._page,
            "/api/alarms": self._alarms,
            "/api/alarms/{id}": self._alarm,
            "/api/scans": self._scans,
            "/api/monitors": self._monitors,
            "/api/overview": self._overview,
            "/api/morning": self._morning,
            "/api/series": self._series,
            "/api/choices": self._choices,
            "/api/map": self._map,
        }
        for path, handler in routes.items():
            application.router.add_get(path, self._guarded(handler))
            if path != "/":
                application.router.add_get(f"{path}/", _without_its_slash)
            if not path.startswith("/api/"):
                application.router.add_post(path, self._guarded(self._sign_in, needs_token=False))
        for name, handler in (("verdict", self._verdict), ("review", self._review)):
            application.router.add_post(f"/api/alarms/{{id}}/{name}", self._guarded(handler))
            application.router.add_post(f"/api/alarms/{{id}}/{name}/", _without_its_slash)
        return application

    def _guarded(self, handler: Handler, needs_token: bool = True) -> Handler:
        async def guarded(request: web.Request) -> web.Response:
            response = await self._answer(request, partial(handler, request), needs_token)
            response.headers.update(
                {
                    "Content-Security-Policy": f"{document.policy()}; frame-ancestors 'none'",
                    "X-Content-Type-Options": "nosniff",
                    "Referrer-Policy": "no-referrer",
                    "Cache-Control": "no-store",
                }
            )
            if response.status == 401:
                response.headers["WWW-Authenticate"] = 'Bearer realm="streamscan"'
            if response.body:
                response.enable_compression()
            return response

        return guarded

    async def _answer(
        self, request: web.Request, handle: Callable[[], Awaitable[web.Response]], needs_token: bool
    ) -> web.Response:
        api, access = request.path.startswith("/api/"), self.access
        if refusal := access.refusal(request.headers.get("Host", "")):
            return _json({"error": refusal}, 403) if api else web.Response(text=f"{refusal}\n", status=403)
        if needs_token and not access.admits(request.headers.get("Authorization", ""), request.cookies):
            advice = "send web.token in the header `Authorization: Bearer TOKEN`"
            return _json({"error": advice}, 401) if api else _html(document.sign_in(refused=False), 401)
        try:
            return await handle()
        except _Problem as problem:
            return _json({"error": problem.message}, problem.status)

    async def _sign_in(self, request: web.Request) -> web.Response:
        if not self.access.token:
            raise _Problem(405, "there is no web.token to sign in with")
        try:
            given = (await request.post()).get("token")
        except (ValueError, LookupError):
            given = None
        if not (isinstance(given, str) and self.access.is_token(given)):
            return _html(document.sign_in(refused=True), 401)
        response = _redirect(303, f"./{request.rel_url.raw_name}", request)
        response.set_cookie(
            self.access.cookie_name,
            self.access.cookie,
            max_age=_SIGNED_IN_SECONDS,
            httponly=True,
            samesite="Lax",
            secure=request.headers.get("X-Forwarded-Proto") == "https"
            or self.access.url.startswith(f"https://{request.host}"),
        )
        return response

    @property
    def _board(self) -> Board:
        if (board := self._current()) is None:
            raise _Problem(503, self._health().trouble or "starting")
        return board

    def _monitor(self, request: web.Request) -> str | None:
        name = request.query.get("monitor")
        if name is not None and name not in self._board.engine.monitors:
            raise _Problem(404, "there is no monitor of that name")
        return name

    async def _page(self, request: web.Request) -> web.Response:
        return _html(document.page())

    async def _alarms(self, request: web.Request) -> web.Response:
        return _json(self._board.alarms(_limit(request)))

    async def _alarm(self, request: web.Request) -> web.Response:
        if (found := await self._board.alarm(request.match_info["id"])) is None:
            raise _Problem(404, "there is no alarm with that id")
        return _json(found)

    async def _verdict(self, request: web.Request) -> web.Response:
        self._check_origin(request)
        answer, key = await _given_in(request, answers.answer_from), request.match_info["id"]
        return _json({"verdict": await self._recorded(self._board.verdict_on(key, answer))})

    async def _review(self, request: web.Request) -> web.Response:
        self._check_origin(request)
        signed, key = await _given_in(request, answers.signed_from), request.match_info["id"]
        return _json({"review": await self._recorded(self._board.review_of(key, signed))})

    def _check_origin(self, request: web.Request) -> None:
        if self.access.is_from_elsewhere(request.headers):
            raise _Problem(403, "a page of another origin cannot give a verdict")

    async def _recorded(self, making: Awaitable[Verdict | Review | None]) -> Document:
        try:
            if (given := await making) is None:
                raise _Problem(404, "there is no alarm with that id")
            await self._record(given)
        except InputError as error:
            raise _Problem(409, str(error)) from None
        except OSError:
            raise _Problem(503, "the log did not confirm the verdict; give it again") from None
        return answers.shown(given, self._board.engine)

    async def _scans(self, request: web.Request) -> web.Response:
        return _json(self._board.scans(self._monitor(request), _limit(request)))

    async def _monitors(self, request: web.Request) -> web.Response:
        return _json(
            {"note": self._note(), "explorer": self._has_explorer}
            | await self._board.monitors(self._health())
        )

    async def _overview(self, request: web.Request) -> web.Response:
        board = self._board
        monitor = self._monitor(request) or next(iter(board.engine.monitors))
        rank = request.query.get("rank")
        if rank is not None and not (rank.isdecimal() and len(rank) < 9):
            raise _Problem(400, "rank must be a whole number")
        return _json(await board.overview(monitor, request.query.get("stream"), int(rank) if rank else None))

    async def _morning(self, request: web.Request) -> web.Response:
        return _json(await self._board.morning())

    @property
    def _explored(self) -> Board:
        if not self._has_explorer:
            raise _Problem(403, "the explorer is turned off, by web.explorer")
        return self._board

    async def _series(self, request: web.Request) -> web.Response:
        board = self._explored
        try:
            choice = choice_from(board.engine, list(request.query.items()))
        except InputError as error:
            raise _Problem(400, str(error)) from None
        return _json(await board.series(choice))

    async def _choices(self, request: web.Request) -> web.Response:
        return _json(choices(self._explored.engine))

    async def _map(self, request: web.Request) -> web.Response:
        return _json(await self._board.map())
