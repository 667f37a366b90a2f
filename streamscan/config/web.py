"""The `[web]` table of the configuration. docs/web.md describes it."""

from __future__ import annotations

from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from streamscan.base.settings import Settings, Token


class WebSettings(Settings):
    """`[web]`: where the page is served, and who may see it."""

    host: str = "127.0.0.1"
    port: int = Field(default=8080, ge=0, le=65535)
    url: str = ""
    """Where people reach the page, with no slash at the end. By default it is made of `host` and `port`."""
    token: Token = None
    behind_proxy: bool = False
    """A proxy in front lets only the right people through, so no token is needed."""
    explorer: bool = True
    """Whether readers may choose counts freely. Under `mask_below`, two choices can give a small count away."""

    @field_validator("url")
    @classmethod
    def _base_address(cls, url: str) -> str:
        parts = urlsplit(url)
        if url and (parts.scheme not in ("http", "https") or not parts.hostname or set(url) & set("?#@ ")):
            raise ValueError("give the page's address, such as https://streamscan.example.org")
        return url.rstrip("/")

    @model_validator(mode="after")
    def _default_url(self) -> Self:
        if not self.url:
            host = "localhost" if self.host in ("", "0.0.0.0", "::") else self.host
            object.__setattr__(self, "url", f"http://{f'[{host}]' if ':' in host else host}:{self.port}")
        return self
