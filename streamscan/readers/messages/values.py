"""The values of an event's fields, however a sender's tools typed them."""

from __future__ import annotations

import math
import re
import unicodedata
from functools import lru_cache
from typing import Any

from streamscan.base.errors import Refusal
from streamscan.cases.case import NOT_REPORTED

MISSING = frozenset(
    {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "<NA>", ".", "NaT"}
)
"""How R, SAS, pandas, databases and spreadsheets write that a value is absent."""

_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1", "wahr", "ja", "vrai", "oui"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0", "falsch", "nein", "faux", "non"), False
)
_WHOLE = re.compile(r"(-?\d+)[.,]0+")
_AGE = re.compile(r"(\d{1,5}(?:[.,]\d+)?)\+?\s*([a-z]*).*", re.ASCII)
_YEARS_IN = {
    "": 1,
    "a": 1,
    "y": 1,
    "mo": 1 / 12,
    "m": 1 / 12,
    "w": 7 / 365.25,
    "d": 1 / 365.25,
    "h": 1 / 8766,
}


@lru_cache(maxsize=4096)
def field_key(name: str) -> str:
    """A field's or column's name without regard to case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def scalar(value: Any) -> Any:
    """One value, or None if blank. R writes one value as a list of one, and a missing one as {}."""
    if type(value) is list and len(value) == 1:
        value = value[0]
    if type(value) is str:
        value = value.strip()
        return None if value in MISSING else value
    return None if value == [] or value == {} else value


def text_of(value: Any, field: str, limit: int) -> str | None:
    """An id or a category."""
    if type(value) is str and value.isascii() and len(value) <= limit:
        return None if (value := value.strip()) in MISSING else value
    value = scalar(value)
    if value is None:
        return None
    if type(value) is bool:
        return str(value).lower()
    if type(value) is int or type(value) is float:
        if type(value) is float and abs(value) > 2**53:
            raise Refusal("malformed", f"{field} is a number too long to keep its digits; send it as text")
        value = str(int(value) if value == int(value) else value)
    if type(value) is not str:
        raise Refusal("malformed", f"{field} must be text")
    if len(value) > limit:
        raise Refusal("oversized", f"{field} has {len(value):,} characters, and the limit is {limit:,}")
    return unicodedata.normalize("NFC", value).replace("\xa0", " ")


def texts_of(value: Any, field: str, limit: int) -> list[str]:
    """A field that may hold one value or several."""
    items = value if type(value) is list else [value]
    return [text for item in items if (text := text_of(item, field, limit)) is not None]


def category(text: str) -> str:
    """A covariate's value: 2 and 2.0 are the same."""
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def split_streams(text: str) -> list[str]:
    return [name for part in text.replace("|", ";").split(";") if (name := part.strip())]


def count_of(value: Any, limit: int) -> int | None:
    """None for a blank, which stands for one case. `NA` and its like say that the count is not known."""
    if type(value) is str and value.strip() and value.strip() in MISSING:
        return NOT_REPORTED
    value = scalar(value)
    if value is None:
        return None
    if type(value) is str and re.fullmatch(r"\+?\d{1,18}(\.0{1,2})?", value):
        value = float(value)
    if type(value) not in (int, float) or value < 0 or value != int(value):
        raise Refusal("malformed", "count must be a whole number, 0 or more")
    if value > limit:
        raise Refusal("oversized", f"count is above the limit of {limit:,}")
    return int(value)


def truth_of(value: Any, field: str) -> bool | None:
    text = text_of(value, field, 100)
    if text is None:
        return None
    if text.casefold() not in _TRUTH:
        raise Refusal("malformed", f"{field} must be true or false")
    return _TRUTH[text.casefold()]


def age_of(value: Any) -> int | None:
    """Completed years, from a number of years or text such as "6 mo". An age that is unclear is absent."""
    value = scalar(value)
    if type(value) is str and (found := _AGE.fullmatch(value.lower())) and "-" not in value:
        unit = found[2]
        years = 0 if unit.startswith("min") else _YEARS_IN.get(unit[:1])
        value = None if years is None else float(found[1].replace(",", ".")) * years
    if type(value) not in (int, float) or not 0 <= value < 150:
        return None
    return math.floor(value + 1e-9)


def years_between(born: str, day: str) -> int | None:
    """Completed years from a date of birth (19800517, 1980-05-17, 1980) to an ISO date."""
    found = re.match(r"(\d{4})-?(\d\d)?-?(\d\d)?", born)
    if not found:
        return None
    birthday = f"{found[2] or '07'}-{found[3] or '01'}"
    return max(int(day[:4]) - int(found[1]) - (day[5:10] < birthday), 0 if found[1] <= day[:4] else -1)
