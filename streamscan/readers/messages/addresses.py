"""Makes a keyed hash of a street address, however it is spelled. An address that cannot be read refuses nothing."""

from __future__ import annotations

import re
from collections.abc import Mapping
from hashlib import blake2b
from typing import Any

from streamscan.readers.messages.streams.text import fold
from streamscan.readers.messages.values import MISSING, category, field_key

ADDRESS_PARTS = {
    "address": "address street_address home_address patient_address address1 address_1 address_line1 address_line_1"
    " street_address_1 addr addr1 street street1 street_name adresse anschrift strasse",
    "house_number": "house_number street_number hausnummer",
    "address2": "address2 address_2 address_line2 address_line_2 street_address_2 addr2 street2 apartment apt flat",
}
"""The names of the fields and columns that together give an address."""

_NAMES = [
    list(dict.fromkeys(spelled for name in names.split() for spelled in (name, name.replace("_", ""))))
    for names in ADDRESS_PARTS.values()
]
"""As `field_key` gives them, from `street_address` or from `streetAddress`."""
ADDRESS_FIELDS = frozenset(name for names in _NAMES for name in names)
_IN_AN_OBJECT = {
    **dict.fromkeys(("line", "line1", "line_1"), "address"),
    **dict.fromkeys(("line2", "line_2", "unit"), "address2"),
    "number": "house_number",
}
"""Names that are an address's only inside one."""

_LONGEST = 500
_FEWEST_LETTERS = 3
"""As in "12 A St". A flat alone has fewer."""
_HASH = re.compile(r"(?:keyed|placed)[0-9a-f]{32}")
_FLAT = "apartment|apt|flat|unit|suite|ste|room|rm|no|nr|number"
_FLAT_FIRST = re.compile(rf"\s*((?:{_FLAT}|#)[\s.#]*(?:[a-z]?\d\w*|[a-z]\b))[\s,]+(\d.*)", re.DOTALL)
_WORD = re.compile(r"\d+|[^\W\d_]+")
_PLACEHOLDER = re.compile(
    r"\b(?:unk|unknown|unbekannt|none|refused|homeless|undomiciled|transient|nfa|ofw|x{3,}|general delivery"
    r"|no (?:fixed|known|permanent|address|home)|not \w+|declined|missing|withheld|block|9{4,})\b"
)
_SPELLINGS = (
    "st street str strasse saint, ave avenue av, rd road, dr drive, ln lane, blvd boulevard, ct court, pl place,"
    " sq square, ter terrace, cir circle, cres crescent, hwy highway, pkwy parkway, trl trail, rte route, mt mount,"
    " bldg building, fl floor, way wy, n north, s south, e east, w west, ne northeast, nw northwest, se southeast,"
    " sw southwest"
)
_SHORT = {word: words[0] for words in map(str.split, _SPELLINGS.split(",")) for word in words}
_SHORT |= dict.fromkeys(_FLAT.split("|"), "")
_ENDING = re.compile(r"str(?:asse)?$")
_NUMBER_FIRST = re.compile(r"\W*0*([1-9]\d*)(?!\d|(?:st|nd|rd|th)\b)(.*)", re.DOTALL)
_NUMBER_LAST = re.compile(
    r"(?:(?!(?:bundes|landes|kreis|staats)str)\D{2,}"
    r"(?:strasse|str|weg|platz|gasse|allee|damm|ufer|[ -]ring|straat|laan|gracht|gatan|vagen|gade|vej|veien|katu)"
    r"|(?:via|viale|corso|piazza|calle|avenida|plaza|rua|ulica|ul)\b\D{4,})"
    r"[\s.,]*[1-9]\d{0,3}(?!\d)"
)
"""Only after the name of a street in a language that puts it there. In English, "Highway 61" is the whole road."""
_POSTAL_CODE_DIGITS = 5


def is_named_for_an_address(name: str) -> bool:
    """Whether a field or column says so, even if it is none that an address is read from.

    The ids of rows that are placed by their coordinates depend on this: a change would count them again.
    """
    return re.search("addr|street", name, re.IGNORECASE) is not None


def may_hold_an_address(name: str) -> bool:
    return field_key(name) in ADDRESS_FIELDS or is_named_for_an_address(name)


def normal_address(text: str) -> str | None:
    """None for a placeholder, and for a street without a house number, which would make one household of many."""
    text = fold(text)
    if found := _FLAT_FIRST.fullmatch(text):
        text = f"{found[2]} {found[1]}"
    words = _WORD.findall(text)
    if _PLACEHOLDER.search(" ".join(words)):
        return None
    words = [_SHORT.get(word, _ENDING.sub("st", word)) for word in words]
    letters = "".join(word for word in words if not word.isdecimal())
    if not _has_house_number(text) or len(letters) < _FEWEST_LETTERS:
        return None
    return "".join(f" {word} " if word.isdecimal() else word for word in words)


def _has_house_number(text: str) -> bool:
    """A number that may be the street's own, or a postal code, is none."""
    if not (found := _NUMBER_FIRST.fullmatch(text)):
        return _NUMBER_LAST.match(text) is not None
    number, street = found[1], _WORD.findall(found[2])
    if len(number) >= _POSTAL_CODE_DIGITS and _SHORT.keys().isdisjoint(street):  # "10115 Berlin"
        return False
    return len(street) > 1 or _SHORT.keys().isdisjoint(street)  # Not "42 Street".


def address_hash(fields: Mapping[str, Any], key: bytes) -> str | None:
    """A hash that stands in place of the address is passed on as it is."""
    lines = _lines(fields)
    if lines and _HASH.fullmatch(lines[0]):
        return lines[0]
    text = " ".join(lines)
    if len(text) > _LONGEST or not (address := normal_address(text)):
        return None
    return "keyed" + blake2b(address.encode(), key=key, person=b"address", digest_size=16).hexdigest()


def placed_hash(hashed: str, place: str | None, key: bytes) -> str | None:
    """Of an address within a place that the case does not keep. Without a place it could be in any town."""
    if hashed.startswith("placed"):
        return hashed
    if place is None:
        return None
    return (
        "placed" + blake2b(f"{hashed}{place}".encode(), key=key, person=b"placed", digest_size=16).hexdigest()
    )


def _lines(fields: Mapping[str, Any]) -> list[str]:
    street, number, flat = (
        next(filter(None, (_texts(fields[name]) for name in names if name in fields)), []) for names in _NAMES
    )
    return street and [*number, *street, *flat]


def _texts(value: Any) -> list[str]:
    """Of an object, those of its own fields. Of several objects, the first."""
    items = value if type(value) is list else [value]
    if items and type(items[0]) is dict:
        fields = {field_key(name): each for name, each in items[0].items() if type(each) is not dict}
        return _lines(
            {_IN_AN_OBJECT[name]: fields[name] for name in _IN_AN_OBJECT if name in fields} | fields
        )
    texts = (category(str(item).strip()) for item in items if type(item) in (str, int, float))
    return [text for text in texts if text not in MISSING]
