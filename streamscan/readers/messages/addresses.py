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
    " addr addr1 street street1 adresse anschrift strasse",
    "house_number": "house_number hausnummer",
    "address2": "address2 address_2 address_line2 address_line_2 addr2 street2 apartment apt flat",
}
"""The names of the fields and columns that together give an address."""

_NAMES = [names.split() for names in ADDRESS_PARTS.values()]
ADDRESS_FIELDS = frozenset(name for names in _NAMES for name in names)

_LONGEST = 500
_FEWEST_LETTERS = 3
"""As in "12 A St". A flat alone has fewer."""
_HASH = re.compile(r"keyed[0-9a-f]{32}")
_FLAT = "apartment|apt|flat|unit|suite|ste|room|rm|no|nr|number"
_FLAT_FIRST = re.compile(rf"\s*((?:{_FLAT}|#)[\s.#]*(?:[a-z]?\d\w*|[a-z]\b))[\s,]+(\d.*)", re.DOTALL)
_WORD = re.compile(r"\d+|[^\W\d_]+")
_PLACEHOLDER = re.compile(
    r"\b(?:unk|unknown|unbekannt|none|refused|homeless|undomiciled|transient|nfa|ofw|x{3,}|general delivery"
    r"|no (?:fixed|known|permanent|address|home)|not (?:known|given|provided|available))\b"
)
_SPELLINGS = (
    "st street str strasse saint, ave avenue av, rd road, dr drive, ln lane, blvd boulevard, ct court, pl place,"
    " sq square, ter terrace, cir circle, cres crescent, hwy highway, pkwy parkway, trl trail, rte route, mt mount,"
    " bldg building, fl floor, n north, s south, e east, w west, ne northeast, nw northwest, se southeast,"
    " sw southwest"
)
_SHORT = {word: words[0] for words in map(str.split, _SPELLINGS.split(",")) for word in words}
_SHORT |= dict.fromkeys(_FLAT.split("|"), "")
_ENDING = re.compile(r"str(?:asse)?$")


def normal_address(text: str) -> str | None:
    """None for a placeholder, and for a street without a number, which would make one household of many."""
    text = fold(text)
    if found := _FLAT_FIRST.fullmatch(text):
        text = f"{found[2]} {found[1]}"
    words = _WORD.findall(text)
    if _PLACEHOLDER.search(" ".join(words)):
        return None
    words = [_SHORT.get(word, _ENDING.sub("st", word)) for word in words]
    letters = "".join(word for word in words if not word.isdecimal())
    has_number = any(word.isdecimal() and int(word) for word in words)
    if not has_number or len(letters) < _FEWEST_LETTERS:
        return None
    return "".join(f" {word} " if word.isdecimal() else word for word in words)


def address_hash(fields: Mapping[str, Any], key: bytes) -> str | None:
    """A hash that stands in place of the address is passed on as it is."""
    lines = _lines(fields)
    if lines and _HASH.fullmatch(lines[0]):
        return lines[0]
    text = " ".join(lines)
    if len(text) > _LONGEST or not (address := normal_address(text)):
        return None
    return "keyed" + blake2b(address.encode(), key=key, person=b"address", digest_size=16).hexdigest()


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
        return _lines({"address": fields.get("line")} | fields)
    texts = (category(str(item).strip()) for item in items if type(item) in (str, int, float))
    return [text for text in texts if text not in MISSING]
