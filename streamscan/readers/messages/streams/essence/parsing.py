"""One query. AND and ANDNOT bind more tightly than OR."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from streamscan.readers.messages.streams.essence.query import CATEGORIES, AllOf, AnyOf, Query, Terms
from streamscan.readers.messages.streams.essence.terms import mended
from streamscan.readers.messages.streams.text import fold

_DEEPEST = 30
_OPERATORS = ("and", "or", "andnot")
_TOKEN = re.compile(r"(?:\[[^\]\[]{0,60}\]|[^,])+")
_GLUED = re.compile(r"((?:\(\s*)*)([\^!].*?)((?:(?<=[\^!])\s*\))(?:\s*\))*)?", re.DOTALL)
_NO_COMMAS = re.compile(r"[\^)!]\s+(?:and|or|andnot|and not)\s+[\^(!]")
_OPERATOR_FIRST = re.compile(r"(andnot|and|or|not)\s*([\^(!].*)", re.DOTALL)
_OPERATOR_LAST = re.compile(r"(.*[\^)!\]])\s*(andnot|and|or|not)", re.DOTALL)
_SIGNS = re.compile(
    r",\s*(?:and|or|andnot)\s*,[(,\s]*[\^!]|[\^!][),\s]*,\s*(?:and|or|andnot)\s*,|^[(,\s]*\^.*[^\\\[]\^[),\s]*$",
    re.DOTALL,
)


class QueryToken(NamedTuple):
    """A term, an operator or a parenthesis."""

    text: str
    at: int
    """The characters of the definition before it."""

    @property
    def place(self) -> str:
        return f"{self.text[:40]!r} at character {self.at + 1:,}"


def looks_like_a_query(text: str) -> bool:
    return bool(_SIGNS.search(text.lower()) or _NO_COMMAS.search(text.lower()))


def tokens_of(query: str, start: int, doubts: list[str]) -> list[QueryToken]:
    """Published queries often lack a comma. What was mended is added to `doubts`."""
    written = [
        QueryToken(fold(found[0].strip()), start + found.end() - len(found[0].lstrip()))
        for found in _TOKEN.finditer(query)
        if found[0].strip()
    ]
    tokens: list[QueryToken] = []
    for token, following in zip(written, [*written[1:], None], strict=False):
        if _NO_COMMAS.search(token.text):
            raise ValueError(
                f"{token.place}: write a comma on each side of an operator, as in ^fever^,and,^cough^"
            )
        texts = _apart_from_operators(token.text, tokens[-1] if tokens else None, following)
        if "not" in texts:
            raise ValueError(f"{token.place}: NOT is no operator; write ANDNOT, as in ^fever^,andnot,^hay^")
        if (meant := list(map(mended, texts))) != [token.text]:
            doubts.append(f"{token.place} was read as {','.join(meant)[:50]!r}")
        tokens += [QueryToken(each, token.at) for text in meant for each in _apart_from_parentheses(text)]
    return tokens


def _apart_from_operators(text: str, before: QueryToken | None, after: QueryToken | None) -> list[str]:
    """Only where one is lacking, since ^tum^or is a term too."""
    if before and before.text not in (*_OPERATORS, "(") and (found := _OPERATOR_FIRST.fullmatch(text)):
        return list(found.groups())
    if (
        after
        and after.text not in (*_OPERATORS, ")", "and not")
        and (found := _OPERATOR_LAST.fullmatch(text))
    ):
        return list(found.groups())
    return [text]


def _apart_from_parentheses(text: str) -> Iterator[str]:
    if not text.strip("() \t\r\n"):
        yield from (mark for mark in text if mark in "()")
    elif len(text) < 500 and (glued := _GLUED.fullmatch(text)):
        yield from "(" * glued[1].count("(")
        yield glued[2]
        yield from ")" * (glued[3] or "").count(")")
    else:
        yield "andnot" if text == "and not" else text


def bare_between_terms(tokens: list[QueryToken]) -> Iterator[QueryToken]:
    """Words without a wildcard that stand where an operator would, and so are taken for one more alternative."""
    for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        is_bare = token.text not in (*_OPERATORS, "(", ")") and not re.search(r"[\^!]", token.text)
        if is_bare and before.text[-1] in "^!)" and after.text[0] in "^!(":
            yield token


def parse(tokens: list[QueryToken], fields: tuple[str, ...]) -> Query:
    """Raises ValueError with the place and the cause."""
    query = _any_of(left := deque(tokens), fields, 0)
    if left:
        raise ValueError(f"{left[0].place} closes nothing")
    return query


def _any_of(tokens: deque[QueryToken], fields: tuple[str, ...], depth: int) -> Query:
    """Terms with only a comma between them are alternatives too."""
    choices = [_all_of(tokens, fields, depth)]
    while tokens and tokens[0].text != ")":
        if tokens[0].text == "or":
            tokens.popleft()
        choices.append(_all_of(tokens, fields, depth))
    terms = tuple(term for each in choices if isinstance(each, Terms) for term in each.terms)
    rest: list[Query] = [each for each in choices if not isinstance(each, Terms)]
    choices = [Terms(terms, fields), *rest] if terms else rest
    return choices[0] if len(choices) == 1 else AnyOf(tuple(choices))


def _all_of(tokens: deque[QueryToken], fields: tuple[str, ...], depth: int) -> Query:
    wanted: list[Query] = [_operand(tokens, fields, depth)]
    unwanted: list[Query] = []
    while tokens and tokens[0].text in ("and", "andnot"):
        (wanted if tokens.popleft().text == "and" else unwanted).append(_operand(tokens, fields, depth))
    return wanted[0] if len(wanted) == 1 and not unwanted else AllOf(tuple(wanted), tuple(unwanted))


def _operand(tokens: deque[QueryToken], fields: tuple[str, ...], depth: int) -> Query:
    if not tokens:
        raise ValueError("the query lacks a term before its end")
    token = tokens.popleft()
    if token.text in (*_OPERATORS, ")"):
        raise ValueError(f"the query lacks a term before {token.place}")
    if token.text in (
        "isblank",
        "isnull",
    ):  # Categories are asked for only beside ^, which takes a blank too.
        return AnyOf(()) if fields == (CATEGORIES,) else AllOf((), (Terms(("^_^",), fields),))
    if token.text != "(":
        return Terms((token.text,), fields) if token.text.strip("^") else AllOf(())
    if depth >= _DEEPEST:
        raise ValueError(f"the query's parentheses are more than {_DEEPEST} deep")
    inner = _any_of(tokens, fields, depth + 1)
    if not tokens:
        raise ValueError(f"{token.place} is never closed")
    tokens.popleft()
    return inner
