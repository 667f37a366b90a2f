"""What all tables of settings share: their base class, and the ways to write durations, lists and words."""

from __future__ import annotations

import re
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict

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


Seconds = Annotated[float, BeforeValidator(_seconds)]
Names = Annotated[tuple[str, ...], BeforeValidator(listed)]


class Settings(BaseModel):
    """A table of the configuration. It cannot change, and a key that it does not know is an error."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True, defer_build=True
    )
