"""Dates and times as people and programs spell them."""

from __future__ import annotations

import re
import unicodedata
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo

from streamscan.readers.messages.streams.text import fold


class AmbiguousDate(ValueError):
    """Day and month could be either way round."""


_MONTH_NAMES = (
    "january januar janvier enero janner",
    "february februar fevrier febrero",
    "march marz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "edt": -4, "est": -5, "cdt": -5, "cst": -6}
_ZONES |= {"mdt": -6, "mst": -7, "pdt": -7, "pst": -8}

_ZONE = r"(?:\s*(?P<zone>[a-z]{1,4})?\s*(?P<offset>[+-]\d{1,2}(?::?\d\d)?)?)"
_CLOCK = re.compile(
    r"(?:^|[\st,:_]\s*(?:at )?)(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r"|(?=\s*[ap]\.?m))\s*(?:(?P<half>[ap])\.?m\.?)?" + _ZONE + "$"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t ]?(\d\d)(\d\d)?(\d\d)?(?:\.(\d+))?)?(z|[+-]\d{4})?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_REWRITES = (
    (re.compile(r"(?<=[\dz])\[[\w/+-]+\]$"), ""),  # Java's zone after the offset
    (re.compile(r"^(\d{4}-\d\d-\d\d)(?: ?utc|z|[+-]\d\d:\d\d)$"), r"\1"),  # a day with a zone is that day
    (re.compile(r"^(\d{4}-\d\d-\d\dt\d\d)$"), r"\1:00"),
    (re.compile(r"^([a-z]{3} \d\d?) (\d\d:\d\d:\d\d(?: [a-z]+)?) (\d{4})$"), r"\1 \3 \2"),  # Unix
)
_WEEK = re.compile(r"(\d{4})[-/ ]?(?:w|kw|cw|wk|week)[ .]?(\d{1,2})(?:-?(\d))?")
_NUMERIC = re.compile(r"(\d{1,2})\s?([/.\- ])\s?(\d{1,2})\s?\2\s?(\d{4}|\d\d)(?!\d)")
_PARTS = re.compile(r"\d+|[a-z]+")
_SPREADSHEET_DAYS = range(32874, 73051)
"""1990 to 2099 as spreadsheets count days. Lower numbers could as well be those of SAS, Stata or R."""


def parse_moment(text: str, order: str | None = None) -> date | datetime:
    """A date, or a date-time that has a zone only if the text gives one. Raises ValueError.

    A year or a month alone gives its first day. `order` settles dates such as 03/04/2020.
    """
    if len(text) > 64:
        raise ValueError("too long for a date")
    text = _WEEKDAY.sub("", " ".join(fold(unicodedata.normalize("NFKC", text)).split()))
    for spelling, plainer in _REWRITES:
        text = spelling.sub(plainer, text)
    try:
        if re.fullmatch(r"\d{10}(\.\d+)?|\d{13}", text) and not text.startswith(("19", "20")):
            return from_epoch(float(text))
        if found := _COMPACT.fullmatch(text):
            day = date(int(found[1]), int(found[2]), int(found[3]))
            if found[4] is None:
                return day
            zone = _offset("+0" if found[8] == "z" else found[8])
            return _at(day, int(found[4]), found[5], found[6], found[7], zone)
        if re.fullmatch(r"\d{5}([.,]\d+)?", text) and int(text[:5]) in _SPREADSHEET_DAYS:
            moment = datetime(1899, 12, 30) + timedelta(seconds=round(float(text.replace(",", ".")) * 86400))
            return moment.date() if moment.time() == time.min else moment
        if found := _CLOCK.search(text):
            return _with_clock(_day(text[: found.start()], order), found)
        return _day(text, order)
    except OverflowError:
        raise ValueError("out of range") from None


def from_epoch(number: float) -> datetime:
    """Seconds or milliseconds since 1970, from 1973 on."""
    if not 1e8 <= number < 1e14:
        raise ValueError("not seconds or milliseconds since 1970")
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=number / 1000 if number >= 1e11 else number)


def span_in_days(text: str) -> int:
    """How long a time the text names at least: 365 for a year alone, 28 for a month, else 0."""
    if re.fullmatch(r"\d{4}(\.0)?", text):
        return 365
    return (
        28
        if re.fullmatch(r"\d{4}[-/. ]\d\d?|(\d\d?|[^\W\d]+)[-/. ]?\d{4}", text) and not text.isdigit()
        else 0
    )


def numeric_parts(text: str) -> tuple[int, int, str, str] | None:
    """For a date such as 03/04/2020: its first two numbers, its last, and its separator."""
    found = _NUMERIC.match(_WEEKDAY.sub("", text.lower()))
    return (int(found[1]), int(found[3]), found[4], found[2]) if found else None


def full_year(digits: str) -> int:
    """A two-digit year is the latest such year up to ten years from now."""
    if len(digits) == 4:
        return int(digits)
    if len(digits) != 2:
        raise ValueError("not a year")
    latest = date.today().year + 10
    return latest - (latest - int(digits)) % 100


def _offset(text: str | None) -> tzinfo | None:
    if text is None:
        return None
    digits = text[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) < 3 else (digits[:-2], digits[-2:])
    shift = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-shift if text[0] == "-" else shift)


def _with_clock(day: date, clock: re.Match[str]) -> datetime:
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > 12:
            raise ValueError("not an hour of the 12-hour clock")
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    zone = _offset(clock["offset"])
    if clock["zone"] and clock["zone"] not in _ZONES:
        raise ValueError("unknown time zone")
    if clock["zone"] and zone is None:
        zone = timezone(timedelta(hours=_ZONES[clock["zone"]]))
    return _at(day, hour, clock["minute"], clock["second"], clock["part"], zone)


def _at(
    day: date, hour: int, minute: str | None, second: str | None, part: str | None, zone: tzinfo | None
) -> datetime:
    minutes, seconds = int(minute or 0), int(second or 0)
    if (hour, minutes, seconds) == (24, 0, 0):
        day, hour = day + timedelta(days=1), 0
    micro = int((part or "")[:6].ljust(6, "0"))
    return datetime.combine(day, time(hour, minutes, 59 if seconds == 60 else seconds, micro), zone)


def _day(text: str, order: str | None) -> date:
    if found := _WEEK.fullmatch(text):
        return date.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1))
    if re.fullmatch(r"(19|20)\d{6}", text):
        return date(int(text[:4]), int(text[4:6]), int(text[6:]))
    if not re.fullmatch(r"[a-z0-9][a-z0-9/.,\- 年月日년월일]*", text):
        raise ValueError("not a date")
    parts = [part for part in _PARTS.findall(text) if part not in ("st", "nd", "rd", "th", "of", "de")]
    names = [part for part in parts if part.isalpha()]
    numbers = [part for part in parts if not part.isalpha()]
    if names:
        if len(names) > 1 or names[0] not in _MONTHS:
            raise ValueError("not a date")
        return _named_month(_MONTHS[names[0]], numbers, order)
    if len(numbers) == 3:
        return _three_numbers(numbers, order, dotted="." in text)
    if len(numbers) == 2 and len(numbers[1]) == 4:
        numbers.reverse()
    if not 1 <= len(numbers) <= 2 or len(numbers[0]) != 4:
        raise ValueError("not a date")
    return date(int(numbers[0]), int(numbers[1]) if len(numbers) == 2 else 1, 1)


def _named_month(month: int, numbers: list[str], order: str | None) -> date:
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return date(int(numbers[0]), month, 1)
    if len(numbers) != 2:
        raise ValueError("not a date")
    year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) != 4)
    year, day = numbers if year_first else reversed(numbers)
    return date(full_year(year), month, int(day))


def _three_numbers(numbers: list[str], order: str | None, *, dotted: bool) -> date:
    first, second, last = numbers
    if len(first) == 4 or (len(last) != 4 and (order == "ymd" or int(first) > 31)):
        return date(full_year(first), int(second), int(last))
    one, other = int(first), int(second)
    if order not in ("dmy", "mdy"):
        if one != other and max(one, other) <= 12 and not dotted:
            raise AmbiguousDate("day and month could be either way round")
        order = "mdy" if other > 12 else "dmy"
    return date(full_year(last), *((one, other) if order == "mdy" else (other, one)))
