"""Public holidays, and the days after them on which people catch up."""

from __future__ import annotations

from datetime import date, timedelta
from difflib import get_close_matches
from functools import lru_cache
from importlib.resources import files

Holidays = str | tuple[date, ...]
"""A country such as "US", a part of one such as "DE-NW", or the dates themselves."""

_DAY = timedelta(days=1)
_FRIDAY = 4


def is_holiday(holidays: Holidays, day: date) -> bool:
    return day in (_of_year(holidays, day.year) if isinstance(holidays, str) else holidays)


@lru_cache(maxsize=4096)
def is_holiday_or_after(holidays: Holidays, day: date) -> bool:
    """The days after one last until the next working day. If that is a Friday, many take it off as well."""
    while not is_holiday(holidays, day):
        day -= _DAY
        if day.weekday() < _FRIDAY and not is_holiday(holidays, day):
            return False
        if day.weekday() == _FRIDAY and not is_holiday(holidays, day):
            return is_holiday(holidays, day - _DAY)
    return True


@lru_cache(maxsize=64)
def _of_year(place: str, year: int) -> frozenset[date]:
    import holidays

    country, _, part = place.partition("-")
    return frozenset(holidays.country_holidays(country, subdiv=part or None, years=year))


def known_place(place: str) -> str:
    """As the library spells it. Raises `ValueError`."""
    import holidays

    countries = holidays.list_supported_countries()
    country, _, part = place.strip().partition("-")
    if (country := country.upper()) not in countries:
        near = "".join(f"; the nearest is {each!r}" for each in get_close_matches(country, countries, 1))
        raise ValueError(
            f'{place!r} is no country: use a code such as "US" or "DE-NW", or a list of dates{near}'
        )
    parts = {each.upper(): each for each in countries[country]}
    if part and part.upper() not in parts:
        raise ValueError(f"{country} has no part {part!r}: it has {', '.join(parts.values()) or 'none'}")
    return f"{country}-{parts[part.upper()]}" if part else country


def country_of(timezone: str) -> str | None:
    """The one that the time zone database names, if its holidays are known."""
    import holidays

    table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    country = next((row[0] for row in rows if row[2] == timezone), None)
    return country if country in holidays.list_supported_countries() else None
