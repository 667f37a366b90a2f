"""The `[[notify]]` tables of the configuration. docs/configuration.md describes each key."""

from __future__ import annotations

import base64
import datetime
import re
from collections.abc import Collection, Sequence
from typing import Any, Literal, Self
from urllib.parse import SplitResult, urlsplit

from pydantic import Field, SecretStr, ValidationInfo, field_validator, model_validator

from streamscan.base.settings import Names, RelativePath, Seconds, Settings, is_loopback

_SHORTEST_SECRET = 16
_LONGEST_GROUPING = 300
"""Pages that wait are a backlog, of which the Prometheus rules warn after ten minutes."""
_ADDRESS = re.compile(r"[\w.!#$%&'*+/^`{|}~-]+@[A-Za-z0-9]([A-Za-z0-9.-]*[A-Za-z0-9])?", re.ASCII)

_NEEDS = {"webhook": ("secret",), "email": ("to", "sender")}
_ONLY_FOR = {
    "secret": ("webhook",),
    "token": ("webhook", "alertmanager"),
    "username": ("webhook", "alertmanager", "email"),
    "to": ("email",),
    "sender": ("email",),
    "starttls": ("email",),
    "labels": ("alertmanager",),
    "notices": ("webhook", "slack", "email"),
    "daily": ("webhook", "slack", "email"),
}


class Receiver(Settings):
    """A `[[notify]]`: who is told, how, and of what."""

    name: str = Field(min_length=1, max_length=100, description="Under a new name it is a new receiver.")
    type: Literal["webhook", "slack", "alertmanager", "email"] = Field(description="How it is told.")
    url: SecretStr = Field(description="`http(s)://...`, or for email `smtp(s)://host:port`.")
    timeout: Seconds = Field(default=10, gt=0, le=120, description="For connecting, and for the answer.")
    ca_file: RelativePath | None = Field(
        default=None, description="PEM authorities to trust. Default: the system's."
    )

    secret: SecretStr | None = Field(
        default=None, description="Signs requests; 16 characters or more. A webhook requires it."
    )
    token: SecretStr | None = Field(
        default=None, description="A bearer token, for a webhook or Alertmanager."
    )
    username: str | None = Field(default=None, description="For basic authentication or SMTP.")
    password: SecretStr | None = Field(default=None, description="Goes with `username`.")

    to: Names = Field(default=(), description="The recipients. Email requires them.")
    sender: str | None = Field(default=None, description="The From address. Email requires it.")
    starttls: bool | None = Field(
        default=None, description="Require encryption over `smtp://`. Default: true, except on loopback."
    )
    labels: dict[str, str] = Field(
        default={}, description="More labels for Alertmanager, or another `severity`."
    )

    monitors: Names = Field(default=(), description="Those that it hears. Default: all.")
    regions: Names = Field(
        default=(), description="The regions and facilities that it hears of. Default: all."
    )
    streams: Names = Field(default=(), description="Those that it hears of. Default: all.")
    min_recurrence: float | None = Field(
        default=None,
        gt=0,
        description="The least `recurrence_days` that it hears. A cluster without one passes.",
    )
    min_cases: int | None = Field(
        default=None,
        ge=1,
        description="The fewest cases that it hears. Masked counts pass a limit under `mask_below`.",
    )
    escalate_after: Seconds | None = Field(
        default=None, gt=0, description="Send only pages that stay unanswered so long."
    )
    group_pages: Seconds | None = Field(
        default=None,
        gt=0,
        le=_LONGEST_GROUPING,
        description="Hold a page so long, up to `5m`, for others to join. Not for Alertmanager.",
    )
    updates: bool = Field(default=True, description="With `false`, send only an outbreak's page and its end.")
    notices: bool = Field(default=False, description="Send changes in feed health. Not for Alertmanager.")
    drills: bool = Field(default=True, description="Take part in drills.")
    daily: datetime.time | None = Field(
        default=None, description="The local time of a daily message, such as `08:00`. Not for Alertmanager."
    )

    @field_validator("url")
    @classmethod
    def _usable_address(cls, url: SecretStr, info: ValidationInfo) -> SecretStr:
        """No message repeats the address, since a Slack webhook's is its password."""
        text = url.get_secret_value().strip()
        mail = info.data.get("type") == "email"
        try:
            parts = urlsplit(text)
            sound = bool(parts.hostname and parts.hostname.encode("idna") and parts.port != 0)
        except ValueError:
            sound = False
        schemes = ("smtp", "smtps") if mail else ("http", "https")
        if not (sound and re.fullmatch(r"[!-~]+", text) and parts.scheme in schemes):
            example = "smtp://mail.example.org:587 or smtps://..." if mail else "https://example.org/path"
            raise ValueError(f"write an address such as {example}")
        if "@" in parts.netloc:
            raise ValueError("give the username and password in keys of their own")
        return SecretStr(text)

    @field_validator("secret")
    @classmethod
    def _hard_to_guess(cls, secret: SecretStr) -> SecretStr:
        if len(signing_key(secret.get_secret_value())) < _SHORTEST_SECRET:
            raise ValueError(f"use {_SHORTEST_SECRET} characters or more, as from `openssl rand -hex 16`")
        return secret

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr) -> SecretStr:
        if not re.fullmatch(r"[!-~]+", token.get_secret_value()):
            raise ValueError("should be ASCII, without spaces or line breaks")
        return token

    @field_validator("to", "sender")
    @classmethod
    def _mail_addresses(cls, given: Any) -> Any:
        for address in [given] if isinstance(given, str) else given:
            if not _ADDRESS.fullmatch(address):
                raise ValueError(f"{address!r} is not a plain address such as on-call@example.org")
        return given

    @field_validator("labels")
    @classmethod
    def _label_names(cls, labels: dict[str, str]) -> dict[str, str]:
        for name in labels:
            if name in ("alertname", "monitor", "outbreak"):
                raise ValueError(f"streamscan sets the label {name} itself")
            if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
                raise ValueError(f"{name!r} should be letters, digits and _, and not start with a digit")
        return labels

    @field_validator("daily", mode="before")
    @classmethod
    def _time_of_day(cls, given: Any) -> datetime.time:
        if not (found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(given).strip())):
            raise ValueError('write a time of day such as "08:00"')
        return datetime.time(int(found[1]), int(found[2]))

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for key in _NEEDS.get(self.type, ()):
            if not getattr(self, key):
                raise ValueError(f"a receiver of type {self.type} needs the key `{key}`")
        if self.group_pages and self.type == "alertmanager":
            raise ValueError(
                "a receiver of type alertmanager has no use for the key `group_pages`: "
                "Alertmanager groups alerts itself, by the group_by and group_wait of its route"
            )
        for key, types in _ONLY_FOR.items():
            if key in self.model_fields_set and self.type not in types:
                raise ValueError(f"a receiver of type {self.type} has no use for the key `{key}`")
        if bool(self.username) != bool(self.password):
            raise ValueError("give both username and password, or neither")
        if self.username and self.token:
            raise ValueError("give a token or a password, not both")
        if self.starttls is not None and self.address.scheme == "smtps":
            raise ValueError("smtps:// is encrypted from the start, so it takes no starttls")
        if self.password and self.starttls is False and not self.on_loopback:
            raise ValueError("with starttls = false the password would travel unencrypted")
        return self

    @property
    def address(self) -> SplitResult:
        return urlsplit(self.url.get_secret_value())

    @property
    def on_loopback(self) -> bool:
        return is_loopback(self.address.hostname)

    def hears(self, monitor: str) -> bool:
        return not self.monitors or monitor in self.monitors


def signing_key(secret: str) -> bytes:
    """A secret of Standard Webhooks is `whsec_` and the key in base64. Any other is the key itself."""
    if not secret.startswith("whsec_"):
        return secret.encode()
    try:
        return base64.b64decode(secret.removeprefix("whsec_").rstrip("=") + "==")
    except ValueError:
        raise ValueError("what follows whsec_ should be base64") from None


def check_receivers(receivers: Sequence[Receiver], monitors: Collection[str]) -> None:
    """A misspelt monitor would be a receiver that never hears. `monitors` is empty if they are wrong too."""
    names = [receiver.name for receiver in receivers]
    for receiver in receivers:
        if names.count(receiver.name) > 1:
            raise ValueError(f"two receivers are named {receiver.name!r}")
        if monitors and (unknown := set(receiver.monitors) - set(monitors)):
            raise ValueError(
                f"receiver {receiver.name!r} names the monitor {min(unknown)!r}, but the monitors are "
                + ", ".join(monitors)
            )
