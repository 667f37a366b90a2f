"""Finds the region that an id means, however spreadsheets and senders have spelled it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping

from streamscan.base.geography.regions import Regions

_NUMBER = re.compile(r"(\d+)(?:[.,]0{1,2})?")
_R_NUMBER = re.compile(r"[1-9]e\+0[4-9]")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:[,. ']\d{3})+")
_ZIP_PLUS_4 = re.compile(r"(\d{3,5}) ?- ?(?:\d{4})?|(\d{5}) ?\d{4}")


def loose(text: str) -> str:
    """An id without regard to case, spacing, leading zeros and a decimal point."""
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    if _R_NUMBER.fullmatch(text):
        text = f"{float(text):.0f}"
    number = _NUMBER.fullmatch(text)
    return number[1].lstrip("0") or "0" if number else text


def nameable(text: str) -> str:
    """An unknown region as it may be shown: not if it could be an address, and a ZIP+4 as its ZIP code."""
    if found := _ZIP_PLUS_4.fullmatch(text):
        return repr(f"{found[1] or found[2]}-....")
    return "(text withheld)" if may_be_address(text) else repr(text)


def without_plus_4(text: str) -> str:
    found = _ZIP_PLUS_4.fullmatch(text)
    return (found[1] or found[2]) if found else text


def may_be_address(text: str) -> bool:
    is_point = len(re.findall(r"\d[.,]\d{3}", text)) > 1
    return len(text) > 40 or is_point or bool(re.search(r"\d", text) and re.search(r"\s[^\W\d]{2}", text))


def _index(pairs: Iterable[tuple[str, str]]) -> dict[str, str | None]:
    """None marks a spelling that fits several regions."""
    index: dict[str, str | None] = {}
    for spelling, region in pairs:
        key = loose(spelling)
        index[key] = region if index.get(key, region) == region else None
    return index


class RegionMatcher:
    """Matches a spelling only when exactly one region fits, and keeps an example of each kind of match."""

    def __init__(self, regions: Regions, aliases: Mapping[str, str] | None = None) -> None:
        self.exact: dict[str, str] = {**(aliases or {}), **{region: region for region in regions.ids}}
        self.catch_all = regions.catch_all
        self.examples: dict[str, tuple[str, str]] = {}
        self._loose = _index(self.exact.items())
        self._names = _index(
            (name, region)
            for name, region in zip(regions.names, regions.ids, strict=True)
            if not loose(name).isdigit()
        )

    def match(self, text: str) -> str | None:
        if region := self.exact.get(text, self.catch_all):
            return region
        key = loose(text)
        if key in self._loose:
            kind = "leading zeros or decimals" if key.isdigit() else "case or spacing"
            return self._found(self._loose[key], f"ids that differ in {kind}", text)
        if found := _ZIP_PLUS_4.fullmatch(text):
            code = found[1] or found[2]
            region = self.exact.get(code) or self._loose.get(loose(code))
            return self._found(region, "ZIP+4 codes", f"{code}-....")
        if _GROUPED.fullmatch(key) and not key.endswith((".000", ",000")):
            return self._found(self._loose.get(re.sub(r"\D", "", key)), "ids with thousands separators", text)
        return self._found(self._names.get(key), "names in place of ids", text)

    def is_id(self, text: str) -> bool:
        """In any spelling. Unlike `match`, it keeps no example."""
        examples, self.examples = self.examples, {}
        found, self.examples = self.match(text), examples
        return found is not None and (
            text in self.exact or loose(text) in self._loose or not self.is_name(text)
        )

    def is_name(self, text: str) -> bool:
        return self._names.get(loose(text)) is not None

    def notes(self) -> list[str]:
        return [
            f"{kind} were matched to the map, such as {text!r} to {region!r}"
            for kind, (text, region) in self.examples.items()
        ]

    def _found(self, region: str | None, kind: str, text: str) -> str | None:
        if region is not None:
            self.examples.setdefault(kind, (text, region))
        return region
