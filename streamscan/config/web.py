"""The `[web]` table of the configuration."""

from __future__ import annotations

from pydantic import Field

from streamscan.engine.settings import Settings


class WebSettings(Settings):
    host: str = "127.0.0.1"
    port: int = Field(default=8080, ge=0, le=65535)
