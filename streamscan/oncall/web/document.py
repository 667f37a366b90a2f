"""The page as one HTML document, with its style and script inside, and the policy that allows only those."""

from __future__ import annotations

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

import orjson

_SCRIPTS = (
    *("words.js", "elements.js", "csv.js", "charts.js", "map.js", "triage.js", "answer.js"),
    *("alarm.js", "monitor.js", "morning.js", "explorer.js", "panels.js", "routes.js", "app.js"),
)
"""They run as one module, in this order."""


@cache
def _asset(*names: str) -> str:
    return "\n".join((files(__package__) / "static" / name).read_text("utf-8") for name in names)


@cache
def policy(connect: str = "'self'") -> str:
    style, script = (
        base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
        for text in (_asset("page.css"), _asset(*_SCRIPTS))
    )
    return (
        f"default-src 'none'; script-src 'sha256-{script}'; style-src 'sha256-{style}'; img-src data:; "
        f"connect-src {connect}; form-action {connect}; base-uri 'none'; require-trusted-types-for 'script'"
    )


def _document(body: str, connect: str = "'self'") -> str:
    return _asset("frame.html").format(policy=policy(connect), style=_asset("page.css"), body=body)


def page(saved: dict[str, Any] | None = None) -> str:
    """With `saved`, the page shows that and asks no server."""
    data = orjson.dumps(saved).decode().replace("<", "\\u003c")
    body = (
        f'{_asset("page.html")}<script type="application/json" id="saved">{data}</script>\n'
        f'<script type="module">{_asset(*_SCRIPTS)}</script>'
    )
    return _document(body, "'none'" if saved else "'self'")


def sign_in(refused: bool) -> str:
    return _document(_asset("sign-in.html").format(problem="That is not the token." if refused else ""))


def not_found(front_page: str) -> str:
    return _document(_asset("not-found.html").format(front_page=front_page))
