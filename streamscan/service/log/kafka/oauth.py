"""Tokens from an identity provider, by OAuth's client credentials grant (RFC 6749, section 4.4)."""

from __future__ import annotations

import base64
import http.client
import json
import math
import re
import ssl
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import quote_plus, urlencode, urlsplit

from streamscan.base.errors import InputError
from streamscan.config.kafka import KafkaSettings
from streamscan.oncall.notify.deadline import Deadline
from streamscan.service.log.kafka.key_files import read_secret, trusting
from streamscan.service.log.kafka.tokens import IssuerDown, Token

_TIMEOUT_SECONDS = 8
_LONGEST_ANSWER = 1 << 20
_UNSTATED_SECONDS = 60
"""How long a token is kept if the endpoint does not say."""

_ADVICE = {
    "invalid_client": "mend kafka.oauth_client_id or kafka.oauth_client_secret",
    "invalid_scope": "mend kafka.oauth_scope",
    "invalid_request": "check kafka.oauth_scope and kafka.oauth_token_url",
    "unauthorized_client": "allow kafka.oauth_client_id the client credentials grant",
    "unsupported_grant_type": "allow kafka.oauth_client_id the client credentials grant",
}
"""For the standard errors. No other word of an answer is repeated, since it could quote the secret."""


class _AsItComes(urllib.request.HTTPErrorProcessor):
    """Hands back every answer, so that no redirect takes the secret elsewhere."""

    def http_response(self, request: Any, response: Any) -> Any:
        return response

    https_response = http_response


class TokenEndpoint:
    """Trades the client's id and secret for a token."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        address = urlsplit(str(settings.oauth_token_url))
        self._name = f"the token endpoint at {address.netloc}"
        self._tls = trusting(settings.oauth_ca_file, "kafka.oauth_ca_file")
        self._secret()  # A worker that has none should not start.

    def issue(self) -> Token:
        status, answer = self._post()
        if status >= 500 or status in (408, 429):
            raise IssuerDown(f"{self._name} answered {status}")
        if 300 <= status < 400:
            raise InputError(f"{self._name} redirects; set kafka.oauth_token_url to the endpoint itself")
        code = str(answer.get("error"))
        if code in _ADVICE or status in (400, 401, 403):
            reason = code if code in _ADVICE else status
            raise InputError(
                f"authentication failed: {self._name} refused the client {self._settings.oauth_client_id!r} "
                f"({reason}); {_ADVICE.get(code, _ADVICE['invalid_client'])}"
            )
        text = answer.get("access_token")
        if status != 200 or not isinstance(text, str) or not re.fullmatch(r"[!-~]+", text):
            raise InputError(f"{self._name} answered {status} with no token; check kafka.oauth_token_url")
        return Token(text, _lifetime(answer))

    def _secret(self) -> str:
        settings = self._settings
        return read_secret(
            settings.oauth_client_secret, settings.oauth_client_secret_file, "oauth_client_secret"
        )

    def _request(self) -> urllib.request.Request:
        form = {"grant_type": "client_credentials"}
        if self._settings.oauth_scope:
            form["scope"] = self._settings.oauth_scope
        pair = f"{quote_plus(str(self._settings.oauth_client_id))}:{quote_plus(self._secret())}"
        headers = {
            "Authorization": f"Basic {base64.b64encode(pair.encode()).decode()}",
            "Accept": "application/json",
            "User-Agent": "streamscan",
        }
        return urllib.request.Request(str(self._settings.oauth_token_url), urlencode(form).encode(), headers)

    def _post(self) -> tuple[int, dict[str, Any]]:
        """The status, and the JSON object if one came with it."""
        try:
            with (
                Deadline(_TIMEOUT_SECONDS) as deadline,
                deadline.open(self._request(), self._tls, _AsItComes()) as response,
            ):
                body = response.read(_LONGEST_ANSWER)
                deadline.check()
                if response.length and len(body) < _LONGEST_ANSWER:
                    raise http.client.IncompleteRead(b"")
                return response.status, _json_object(body)
        except (OSError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise InputError(
                f"cannot trust the TLS certificate of {self._name} ({cause.verify_message}); "
                "mend kafka.oauth_ca_file or kafka.oauth_token_url"
            )
        why = getattr(cause, "strerror", None) or type(cause).__name__
        raise IssuerDown(f"cannot reach {self._name} ({why}). Is kafka.oauth_token_url right?")


def _json_object(body: bytes) -> dict[str, Any]:
    try:
        answer = json.loads(body)
    except (ValueError, RecursionError):
        return {}
    return answer if isinstance(answer, dict) else {}


def _lifetime(answer: dict[str, Any]) -> float:
    """Some providers write the number as a string."""
    try:
        seconds = float(answer["expires_in"])
    except (KeyError, TypeError, ValueError, OverflowError):
        return _UNSTATED_SECONDS
    return seconds if 0 < seconds < math.inf else _UNSTATED_SECONDS
