"""What all tables of settings share: their base class, and the ways to write durations, paths, lists and words."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, SecretStr, ValidationInfo

_SHORTEST_TOKEN = 16
_SECONDS = {"ms": 0.001, "s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
_SECONDS |= {"h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}


def _seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    parts = re.findall(r"(\d+(?:\.\d+)?)\s*([a-z]*)\s*", text := value.strip().lower())
    units = [_SECONDS.get(unit or "s") or _SECONDS.get(unit.removesuffix("s")) for _, unit in parts]
    if not re.fullmatch(r"(\d+(\.\d+)?\s*([a-z]+\s*|$))+", text) or None in units:
        raise ValueError('write seconds, or a number with a unit such as "30s", "15m", "2h" or "1d"')
    return sum(float(amount) * (unit or 0) for (amount, _), unit in zip(parts, units, strict=True))


def listed(value: Any) -> Any:
    return tuple(filter(None, map(str.strip, value.split(",")))) if isinstance(value, str) else value


def word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _either_slash(path: Any) -> Any:
    return path.replace("\\", "/") if isinstance(path, str) and os.sep == "/" else path


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("base", ""), path.expanduser())


def _trimmed(token: Any) -> Any:
    """A secret from a file ends in a line break, and an unset one comes as empty text."""
    return token.strip() or None if isinstance(token, str) else token


def _hard_to_guess(token: SecretStr | None) -> SecretStr | None:
    if token and len(token.get_secret_value()) < _SHORTEST_TOKEN:
        raise ValueError(f"use {_SHORTEST_TOKEN} characters or more, as from `openssl rand -hex 16`")
    return token


def is_loopback(host: str | None) -> bool:
    if host is None:
        return False
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host.lower().rstrip(".") == "localhost"


RelativePath = Annotated[Path, BeforeValidator(_either_slash), AfterValidator(_beside_the_file)]
Token = Annotated[SecretStr | None, BeforeValidator(_trimmed), AfterValidator(_hard_to_guess)]
Seconds = Annotated[float, BeforeValidator(_seconds)]
Names = Annotated[tuple[str, ...], BeforeValidator(listed)]


class Settings(BaseModel):
    """A table of the configuration. It cannot change, and a key that it does not know is an error."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True, defer_build=True
    )
