"""The `[drill]` table of the configuration."""

from __future__ import annotations

from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator

from streamscan.base.settings import Seconds, Settings


class DrillSettings(Settings):
    """`[drill]`: how often the workers run a drill themselves, and whom they tell that it passed."""

    every: Seconds | None = Field(
        default=None, ge=1, description="The time from a passed drill to the next. Default: never."
    )
    timeout: Seconds = Field(default=60, gt=0, le=3600, description="How long each step may take.")
    heartbeat_url: SecretStr | None = Field(default=None, description="Fetched after each drill that passes.")

    @field_validator("heartbeat_url")
    @classmethod
    def _web_address(cls, url: SecretStr) -> SecretStr:
        parts = urlsplit(url.get_secret_value())
        if parts.scheme not in ("http", "https") or not parts.hostname or "@" in parts.netloc:
            raise ValueError("write an address such as https://example.org/ping/abc")
        return url
