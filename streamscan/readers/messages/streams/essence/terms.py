"""A term is a pattern for a whole field, as in SQL's LIKE."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from streamscan.readers.messages.streams.essence.query import CATEGORIES, Terms
from streamscan.readers.messages.streams.text import fold

_SET = r"\[[^\]]{1,60}\]"
_PIECE = re.compile(rf"\[comma\]|{_SET}|\^+|.", re.DOTALL)
_BORDER = "[^a-z0-9]"
_A_NAME = re.compile(r"\^;[a-z]{2}[^;\[\]^]+;?\^")
_SLIPS = (
    (re.compile(r"^\\!(.*)\\!$"), r"!\1!"),
    (re.compile(r"^(![^!]+!)\^$"), r"\1"),
    (re.compile(r"^(\^;.*;)%$"), r"\1^"),
    (re.compile(r"(?<=\d)\r?\n(?=\d)"), ""),
    (re.compile(r"[ \t]*\r?\n\s*"), " "),
)
"""What published terms have, and what is meant."""


def mended(term: str) -> str:
    for slip, meant in _SLIPS:
        term = slip.sub(meant, term)
    return term


def fault_of(term: str) -> str | None:
    """Why it will hardly ever match."""
    bare = re.sub(_SET, "_", term)
    if re.search(r"[\x00-\x08]", term):
        return "has a control character"
    if "[" in bare or "]" in bare:
        return "has a bracket without its partner"
    if bare.count("!") == 1 and "!" in (bare[0], bare[-1]):
        return "has an ! without its partner"
    if re.search(r"^[^^!]{2,}: ?[\^(!]", bare):
        return "begins with what may be a label, which names no field that is known"
    if re.search(r"[\^!]\s+[a-z ]+: ?[\^(!]|\^\s+age\b", bare):
        return "holds what may be a label, which must begin a line of its own"
    if re.search(r'^["\u201c%\u02c6]|[\^!]["\u201d.]$|%$', bare):
        return "has a mark at its edge that stands for itself, where ^ is any text"
    return "has a *, which stands for itself, where ^ is any text" if "*" in bare else None


def wildcards(term: str) -> int:
    return sum(piece[0] in "^_[" for piece in _PIECE.findall(term.strip("^")))


def naming_categories(group: Terms) -> tuple[str, ...]:
    """Those of its terms that are held against the names of streams, such as ^;Heat v2;^."""
    return group.terms if group.fields == (CATEGORIES,) else tuple(filter(_A_NAME.fullmatch, group.terms))


def streams_named(terms: tuple[str, ...], streams: Iterable[str]) -> list[str]:
    return [name for name in streams if terms and compiled(terms).search(searchable(f";{name};"))]


@lru_cache(maxsize=4096)
def compiled(terms: tuple[str, ...]) -> Any:
    """Searches what `searchable` gives. RE2 takes time in proportion to the text's length."""
    import re2

    options = re2.Options()
    options.log_errors, options.never_capture, options.dot_nl = False, True, True
    try:
        return re2.compile("|".join(map(_expression, terms)).encode(), options)
    except re2.error:
        raise ValueError("the query has a range such as [z-a] that runs backwards, or is too large") from None


def searchable(text: str) -> bytes:
    return fold(text).encode(errors="replace")


def _expression(term: str) -> str:
    start, end = r"\A", r"\z"
    if len(term) > 2 and term[0] == term[-1] == "!":  # a word that stands alone
        term, start, end = term[1:-1], rf"(?:\A|{_BORDER})", rf"(?:\z|{_BORDER})"
    body = "".join(map(_piece, _PIECE.findall(term.strip("^"))))
    return f"(?:{'' if term.startswith('^') else start}{body}{'' if term.endswith('^') else end})"


def _piece(piece: str) -> str:
    if piece[0] in "^_":
        return ".*" if piece[0] == "^" else "."
    if piece == "[comma]":
        return ","
    if len(piece) == 1:
        return _literal(piece)
    members = piece[1:-1]
    negation = "^" if members[0] == "^" and len(members) > 1 else ""
    members = members[len(negation) :]
    inside = (
        mark if mark == "-" and 0 < i < len(members) - 1 else _literal(mark) for i, mark in enumerate(members)
    )
    return f"[{negation}{''.join(inside)}]"


def _literal(mark: str) -> str:
    return mark if mark.isalnum() else rf"\x{{{ord(mark):x}}}"
