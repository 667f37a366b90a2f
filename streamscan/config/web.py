"""The `[web]` table of the configuration. docs/configuration.md describes it."""

from __future__ import annotations

from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from streamscan.base.settings import Settings, Token


class WebSettings(Settings):
    """`[web]`: where the page is served, and who may see it."""

    host: str = Field(default="127.0.0.1", description="The address to listen on.")
    port: int = Field(default=8080, ge=0, le=65535, description="Also serves metrics and HTTP feeds.")
    url: str = Field(
        default="", description="The page's address in notifications. Default: from `host` and `port`."
    )
    token: Token = Field(default=None, description="Guards the page; 16 characters or more.")
    behind_proxy: bool = Field(
        default=False, description="A proxy decides who gets in, so the page needs no token."
    )
    explorer: bool = Field(
        default=True, description="Let readers choose counts freely, which can give a masked count away."
    )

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
