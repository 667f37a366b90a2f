"""Who may see the page and the API."""

from __future__ import annotations

import hmac
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import sha256
from urllib.parse import urlsplit

from streamscan.base.settings import is_loopback

_COOKIE = "streamscan"
"""As release 0.2.0 named it for every service."""

_ADVICE = "Set web.token (STREAMSCAN_WEB__TOKEN), or web.behind_proxy = true if a proxy decides who gets in."


def _same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode())


@dataclass(frozen=True)
class Access:
    """Decides whether a request is answered."""

    host: str = "127.0.0.1"
    """What the server is bound to."""
    url: str = ""
    token: str | None = field(default=None, repr=False)
    behind_proxy: bool = False

    def refusal(self, host_header: str) -> str | None:
        """Why a request is refused, whatever credentials it has.

        A site can point its own name at 127.0.0.1 and have a visitor's browser read from there, so without a
        token a loopback server answers only to names that it knows.
        """
        if self.token:
            return None
        if not is_loopback(self.host):
            return (
                None
                if self.behind_proxy
                else f"The page and the API are off, as web.host is not loopback. {_ADVICE}"
            )
        name = ""
        with suppress(ValueError):
            name = urlsplit(f"//{host_header}").hostname or ""
        if is_loopback(name) or (self.behind_proxy and name == urlsplit(self.url).hostname):
            return None
        if self.behind_proxy:
            return "This is not the host name of web.url. Set web.url to the address that people use."
        return f"The page and the API answer only to localhost. {_ADVICE}"

    def is_from_elsewhere(self, headers: Mapping[str, str]) -> bool:
        """Whether a browser sent this for a page of another origin. Programs send neither header."""
        if site := headers.get("Sec-Fetch-Site"):
            return site != "same-origin"
        ours = headers.get("Host", "").lower(), urlsplit(self.url).netloc.lower()
        origin = headers.get("Origin")
        return origin is not None and origin.lower().partition("://")[2] not in filter(None, ours)

    @property
    def cookie(self) -> str:
        """Stands for the token in a browser, and ends with it."""
        return hmac.new((self.token or "").encode(), b"streamscan page", "sha256").hexdigest()

    @property
    def cookie_name(self) -> str:
        """Browsers keep cookies by host and not by port, so two services need two names."""
        return f"{_COOKIE}-{sha256(self.cookie.encode()).hexdigest()[:8]}"

    def is_token(self, given: str) -> bool:
        return self.token is not None and _same(given.strip(), self.token)

    def admits(self, authorization: str, cookies: Mapping[str, str]) -> bool:
        scheme, _, given = authorization.partition(" ")
        return (
            not self.token
            or (scheme.lower() == "bearer" and self.is_token(given))
            or any(_same(cookies.get(name, ""), self.cookie) for name in (self.cookie_name, _COOKIE))
        )
