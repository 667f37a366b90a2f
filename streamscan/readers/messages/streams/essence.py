"""ESSENCE's free-text queries, as CDC's series "Free-Text Coding in NSSP-ESSENCE" describes them.

A term is a pattern for a whole field, as in SQL's LIKE. AND and ANDNOT bind more tightly than OR.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from streamscan.readers.messages.streams.text import fold

_LONGEST, _DEEPEST, _MOST_GROUPS = 30_000, 30, 300
_MOST_WILDCARDS, _MOST_IN_A_TERM = 2000, 24
"""The time for each character of a text grows with them."""
_OPERATORS = ("and", "or", "andnot")
_TOKEN = re.compile(r"(?:\[[^\]\[]{0,60}\]|[^,])+")
_PIECE = re.compile(r"\[comma\]|\[[^\]\[]{1,60}\]|\^+|.", re.DOTALL)
_GLUED = re.compile(r"((?:\(\s*)*)([\^!].*?)((?:(?<=[\^!])\s*\))(?:\s*\))*)?", re.DOTALL)
_NO_COMMAS = re.compile(r"[\^)!]\s+(?:and|or|andnot|and not)\s+[\^(!]")
_ONE_COMMA = re.compile(r"^(?:and|or|andnot|not)\s+[\^(!]|[\^)!]\s+(?:and|or|andnot|not)$")
_SIGNS = re.compile(
    r",\s*(?:and|or|andnot)\s*,[(,\s]*[\^!]|[\^!][),\s]*,\s*(?:and|or|andnot)\s*,|^[(,\s]*\^.*[^\\\[]\^[),\s]*$",
    re.DOTALL,
)
_BORDER = "[^a-z0-9]"


class Terms(NamedTuple):
    """Holds if a field matches any of them."""

    terms: tuple[str, ...]


class AllOf(NamedTuple):
    """Joined by AND and ANDNOT."""

    wanted: tuple[Query, ...]
    unwanted: tuple[Query, ...] = ()


class AnyOf(NamedTuple):
    """Joined by OR."""

    choices: tuple[Query, ...]


Query = Terms | AllOf | AnyOf

_ANYTHING = AllOf(())
_BLANK = AllOf((), (Terms(("^_^",)),))


def looks_like_a_query(text: str) -> bool:
    return bool(_SIGNS.search(text.lower()) or _NO_COMMAS.search(text.lower()))


def groups(query: Query) -> Iterator[Terms]:
    if isinstance(query, Terms):
        yield query
    else:
        for each in query.choices if isinstance(query, AnyOf) else (*query.wanted, *query.unwanted):
            yield from groups(each)


def holds(query: Query, is_found: Callable[[Terms], bool]) -> bool:
    if isinstance(query, Terms):
        return is_found(query)
    if isinstance(query, AnyOf):
        return any(holds(each, is_found) for each in query.choices)
    return all(holds(each, is_found) for each in query.wanted) and not any(
        holds(each, is_found) for each in query.unwanted
    )


@lru_cache(maxsize=1024)
def parse(text: str) -> Query:
    """Raises ValueError with the reason."""
    if len(text) > _LONGEST:
        raise ValueError(
            f"the query has more than {_LONGEST:,} characters; split it into rules of the same name"
        )
    tokens = deque(_tokens(fold(text)))
    query = _any_of(tokens, 0)
    if tokens:
        raise ValueError("the query has a ) that closes nothing")
    distinct = set(groups(query))
    if len(distinct) > _MOST_GROUPS:
        raise ValueError(
            f"the query has more than {_MOST_GROUPS} groups of terms; split it into rules of the same name"
        )
    wildcards = [_wildcards(term) for group in distinct for term in group.terms]
    if sum(wildcards) > _MOST_WILDCARDS or max(wildcards, default=0) > _MOST_IN_A_TERM:
        raise ValueError(
            f"the query has over {_MOST_IN_A_TERM} wildcards within one term, or {_MOST_WILDCARDS:,} within all"
        )
    for group in distinct:
        compiled(group.terms)
    return query


def _wildcards(term: str) -> int:
    return sum(piece[0] in "^_[" for piece in _PIECE.findall(term.strip("^")))


def _tokens(folded: str) -> Iterator[str]:
    """Parentheses need their commas in ESSENCE, but published queries often lack them."""
    for token in filter(None, map(str.strip, _TOKEN.findall(folded))):
        if token == "not":
            raise ValueError("NOT is no operator; write ANDNOT, as in ^fever^,andnot,^hay^")
        if _NO_COMMAS.search(token) or _ONE_COMMA.search(token):
            raise ValueError("write a comma on each side of an operator, as in ^fever^,and,^cough^")
        if not token.strip("() \t\r\n"):
            yield from (mark for mark in token if mark in "()")
        elif len(token) < 500 and (glued := _GLUED.fullmatch(token)):
            yield from "(" * glued[1].count("(")
            yield glued[2]
            yield from ")" * (glued[3] or "").count(")")
        else:
            yield "andnot" if token == "and not" else token


def _any_of(tokens: deque[str], depth: int) -> Query:
    """Terms with only a comma between them are alternatives too."""
    choices = [_all_of(tokens, depth)]
    while tokens and tokens[0] != ")":
        if tokens[0] == "or":
            tokens.popleft()
        choices.append(_all_of(tokens, depth))
    terms = tuple(term for each in choices if isinstance(each, Terms) for term in each.terms)
    rest: list[Query] = [each for each in choices if not isinstance(each, Terms)]
    choices = [Terms(terms), *rest] if terms else rest
    return choices[0] if len(choices) == 1 else AnyOf(tuple(choices))


def _all_of(tokens: deque[str], depth: int) -> Query:
    wanted: list[Query] = [_operand(tokens, depth)]
    unwanted: list[Query] = []
    while tokens and tokens[0] in ("and", "andnot"):
        (wanted if tokens.popleft() == "and" else unwanted).append(_operand(tokens, depth))
    return wanted[0] if len(wanted) == 1 and not unwanted else AllOf(tuple(wanted), tuple(unwanted))


def _operand(tokens: deque[str], depth: int) -> Query:
    token = tokens.popleft() if tokens else "its end"
    if token in (*_OPERATORS, ")", "its end"):
        raise ValueError(f"the query lacks a term before {token}")
    if token != "(":
        return (
            _BLANK if token in ("isblank", "isnull") else Terms((token,)) if token.strip("^") else _ANYTHING
        )
    if depth >= _DEEPEST:
        raise ValueError(f"the query's parentheses are more than {_DEEPEST} deep")
    inner = _any_of(tokens, depth + 1)
    if not tokens:
        raise ValueError("the query has a ( that is never closed")
    tokens.popleft()
    return inner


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
