"""The receivers that take JSON over HTTP."""

from __future__ import annotations

import base64
import hmac
import http.client
import re
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

import orjson

from streamscan.config.notify import signing_key
from streamscan.oncall.notify.deadline import Deadline
from streamscan.oncall.notify.delivery import Channel, Undelivered, connection_failure
from streamscan.oncall.notify.groups import bounded
from streamscan.oncall.notify.messages import Notification
from streamscan.oncall.notify.wording import headline, one_line

_FIRING_SECONDS = 7 * 86_400
"""How long an alert outlasts the workers' last word of it. Their outage must not look like its end."""
_TEST_SECONDS = 300
_ENDED_SECONDS_AGO = 600
"""Alertmanager ignores an end that lies ahead of its own clock, in favour of the later end that it was given."""
_ALERT_NAMES = {"test": "StreamscanTest", "drill": "StreamscanDrill"}
_REFUSALS = frozenset({400, 403, 404, 406, 409, 410, 412, 413, 415, 422, 451, 500})

_SLACK = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", "@": "@\u200b"}
    | {mark: chr(ord(mark) + 0xFEE0) for mark in "*~`[]|\\"}
)
"""Slack has escapes for three characters. Mentions, emoji and links are broken up, and marks set full-width."""


class _StayPut(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, whose success means nothing."""

    def redirect_request(self, *arguments: Any, **more: Any) -> None:
        return None


def call(request: urllib.request.Request, timeout: float, tls: ssl.SSLContext | None = None) -> None:
    """Raises `Undelivered` unless the answer is a success."""
    try:
        with Deadline(timeout) as deadline:
            deadline.open(request, tls, _StayPut()).close()
            deadline.check()
    except urllib.error.HTTPError as answer:
        with answer:
            wait = re.fullmatch(r"[0-9]{1,9}", answer.headers.get("Retry-After", ""))
        status = f"{answer.code} {http.client.responses.get(answer.code, '')}".strip()
        seconds = int(wait[0]) if wait else 0
        raise Undelivered(f"it answered {status}", seconds, refused=answer.code in _REFUSALS) from None
    except urllib.error.URLError as error:
        raise connection_failure(error.reason if isinstance(error.reason, OSError) else error) from None
    except (OSError, http.client.HTTPException) as error:
        raise connection_failure(error) from None


class HttpChannel(Channel):
    """A channel that posts JSON. Its subclasses say what the body is."""

    def post(self, url: str, body: bytes, headers: dict[str, str] | None = None) -> None:
        receiver = self.receiver
        headers = {"Content-Type": "application/json", "User-Agent": "streamscan", **(headers or {})}
        if receiver.token:
            headers["Authorization"] = f"Bearer {receiver.token.get_secret_value()}"
        elif receiver.password:
            pair = f"{receiver.username}:{receiver.password.get_secret_value()}"
            headers["Authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
        call(urllib.request.Request(url, body, headers), receiver.timeout, self.tls)


class Webhook(HttpChannel):
    """Posts each notification as JSON, with a signature."""

    def send(self, notification: Notification) -> None:
        assert self.receiver.secret
        body, now = bounded(notification).to_json(), int(time.time())
        headers = {
            "webhook-id": notification.id,
            "webhook-timestamp": str(now),
            "webhook-signature": signature(
                self.receiver.secret.get_secret_value(), notification.id, now, body
            ),
        }
        self.post(self.receiver.url.get_secret_value(), body, headers)


def signature(secret: str, id: str, timestamp: int, body: bytes) -> str:
    """As Standard Webhooks has it."""
    digest = hmac.digest(signing_key(secret), f"{id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


class Slack(HttpChannel):
    """Only `text`, which is what all compatible services read."""

    def send(self, notification: Notification) -> None:
        is_of_alarm = notification.alarm or notification.kind in ("update", "verdict")
        label = "Open the alarm" if is_of_alarm and not notification.group else "Open streamscan"
        title = _as_text(headline(notification))
        text = "\n".join(filter(None, [title, *_detail_lines(notification), f"<{notification.url}|{label}>"]))
        self.post(self.receiver.url.get_secret_value(), orjson.dumps({"text": text, "unfurl_links": False}))


def _detail_lines(notification: Notification) -> Iterator[str]:
    """Lists keep their lines, and a line that ends in an outbreak's address gets it as a link."""
    if not (notification.group or notification.kind == "daily"):
        yield _as_text(" ".join(notification.details))
        return
    links = {member.url for member in notification.group}
    for line in notification.details:
        text, _, last = line.rpartition(" ")
        yield f"{_as_text(text)} <{last}|Open>" if last in links else _as_text(line)


def _as_text(line: str) -> str:
    """An underscore inside a word is no mark, and nor is a colon before a space or in a time."""
    line = re.sub(r":(?![ \d])", ":\u200b", line)
    return re.sub(r"(?<![^\W_])_|_(?![^\W_])", "\uff3f", line).translate(_SLACK)


class Alertmanager(HttpChannel):
    """One alert for each outbreak. Alertmanager keeps alerts in memory only, so they are repeated."""

    def send(self, notification: Notification) -> None:
        self.remind([notification])

    def remind(self, outbreaks: Sequence[Notification]) -> None:
        address = self.receiver.address
        path = address.path.rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2/alerts"
        self.post(address._replace(path=path).geturl(), orjson.dumps(list(map(self._alert, outbreaks))))

    def _alert(self, notification: Notification) -> dict[str, Any]:
        outbreak, now = notification.outbreak, time.time()
        assert outbreak
        ends = now + _lifetime(notification)
        return {
            "labels": {
                "alertname": _ALERT_NAMES.get(notification.kind, "StreamscanOutbreak"),
                "severity": "critical",
                **self.receiver.labels,
                "monitor": one_line(outbreak.monitor),
                "outbreak": outbreak.id,
            },
            "annotations": {"summary": notification.summary, "description": " ".join(notification.details)},
            "startsAt": datetime.fromtimestamp(min(outbreak.since, now, ends), UTC),
            "endsAt": datetime.fromtimestamp(ends, UTC),
            "generatorURL": notification.url,
        }


def _lifetime(notification: Notification) -> float:
    """Alertmanager takes an alert that has already ended, and tells nobody of it."""
    if notification.kind in ("end", "drill"):
        return -_ENDED_SECONDS_AGO
    return _TEST_SECONDS if notification.kind == "test" or notification.drill else _FIRING_SECONDS
