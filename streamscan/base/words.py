"""Lists and numbers as people read them."""

from __future__ import annotations

import re
import shlex
import sys
import unicodedata
from collections.abc import Sequence

CHECKED_P = 1e-4
"""The fitted tail of the replicates has been checked down to this p-value. A smaller one is worded as under it."""


def places(names: Sequence[str], named: int = 3, noun: str = "regions") -> str:
    shown = (
        list(names) if len(names) <= named + 1 else [*names[:named], f"{len(names) - named:,} more {noun}"]
    )
    separator = "; " if any("," in name for name in shown) else ", "
    return shown[0] if len(shown) == 1 else f"{separator.join(shown[:-1])} and {shown[-1]}"


def spelling(name: str) -> str:
    """A name without regard to letter case, width and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def group_words(field: str, name: str) -> str:
    """The cases with one value of a field, to follow "among"."""
    if field in ("age", "age_group") and name[0] in "<>0123456789":
        return "ages " + re.sub(r"(?<=\d) ?[-\u2013] ?(?=\d)", " to ", name)
    return f"{name} patients" if field == "sex" else f"the {field.replace('_', ' ')} {name}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 0.95 else f"{value:.2g}"


def duration(seconds: float) -> str:
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 2 * 86_400 else f"{seconds / 86_400:.1f} days"


def chance(p_value: float) -> str:
    return f"under {CHECKED_P:g}" if p_value < CHECKED_P else f"{p_value:.3g}"


def recurrence(days: float, p_value: float | None = None) -> str:
    if p_value is not None and p_value < CHECKED_P:
        return f"over {recurrence(days * p_value / CHECKED_P).removeprefix('over ')}"
    if days > 1000 * 365.25:
        return "over 1,000 years"
    if days >= 2 * 365.25:
        return f"{days / 365.25:,.0f} years"
    return f"{days:,.0f} days" if days >= 2 else counted(round(days * 24), "hour")


def as_typed(*arguments: str) -> str:
    """For this system's shell. That of Windows knows no single quotes, and reads < and > even within a word."""
    if sys.platform != "win32":
        return shlex.join(arguments)
    return " ".join(map(_for_windows, arguments))


def _for_windows(argument: str) -> str:
    if re.fullmatch(r"[\w.:\\/=!+-]+", argument):
        return argument
    doubled = re.sub(r'\\+(?="|$)|"', lambda found: 2 * found[0], argument)
    return f'"{doubled}"'
