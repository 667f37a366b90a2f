"""A definition as it is published: one query or several, each with a label that names its fields."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from streamscan.readers.messages.streams.essence.labels import Section, ages, sections, unheeded_limits
from streamscan.readers.messages.streams.essence.parsing import (
    QueryToken,
    bare_between_terms,
    parse,
    tokens_of,
)
from streamscan.readers.messages.streams.essence.query import (
    CATEGORIES,
    TEXT_AND_CODES,
    AllOf,
    AnyOf,
    Query,
    groups,
)
from streamscan.readers.messages.streams.essence.terms import compiled, fault_of, wildcards

_LONGEST, _MOST_GROUPS = 30_000, 300
_MOST_WILDCARDS, _MOST_IN_A_TERM = 2000, 24
"""The time for each character of a text grows with them."""
_SPLIT_IT = "split it into rules of the same name"
_A_CODE = re.compile(r"\^\[[;/ ]+\]")
_LONG_LIST = 10
_SET = r"\[[^\]]*\]"
_WORD_AND_NEGATIONS = re.compile(rf"((?:{_SET}|[^,:])+)(?:: Negations \(([^)]*)\))?")


class Definition(NamedTuple):
    """What a rule's `essence` says."""

    query: Query
    min_age: int | None
    max_age: int | None
    doubts: tuple[str, ...]
    is_bare: bool
    """Whether it is one query without a label, and needed no mending."""


@lru_cache(maxsize=1024)
def read(text: str, fields: tuple[str, ...] | None = None) -> Definition:
    """`fields` overrule the labels. Raises ValueError with the place and the cause."""
    has_negations = ": Negations (" in text
    found = [Section(0, _from_words(text))] if has_negations else sections(text)
    if sum(len(each.query.strip()) for each in found) > _LONGEST:
        raise ValueError(f"the query has more than {_LONGEST:,} characters; {_SPLIT_IT}")
    doubts: list[str] = []
    tokens = [tokens_of(each.query, each.start, doubts) for each in found]
    is_bare = not (doubts or has_negations or any(each.label for each in found))
    wanted: list[Query] = []
    unwanted: list[Query] = []
    for section, own in zip(found, tokens, strict=True):
        choices = tuple(parse(own, each) for each in _fields_of(section, own, fields, doubts))
        (unwanted if section.is_negated else wanted).append(
            choices[0] if len(choices) == 1 else AnyOf(choices)
        )
    query = wanted[0] if len(found) == 1 and wanted else AllOf(tuple(wanted), tuple(unwanted))
    _check_size(query)
    every = [token for own in tokens for token in own]
    doubts += [f"{token.place} {fault}" for token in every if (fault := fault_of(token.text))]
    doubts += [
        f"{limit!r} is not heeded; say it with min_age, max_age or where" for limit in unheeded_limits(found)
    ]
    doubts += [
        f"{token.place} may be a mistyped operator" for own in tokens for token in bare_between_terms(own)
    ]
    if len(every) > _LONG_LIST and not re.search(r"[\^!]", found[0].query):
        doubts.append("no term has a ^, so each must be the whole field; `words` finds words within one")
    return Definition(query, *ages(found[0].label), tuple(dict.fromkeys(doubts)), is_bare)


def _fields_of(
    section: Section, tokens: list[QueryToken], given: tuple[str, ...] | None, doubts: list[str]
) -> list[tuple[str, ...]]:
    """Beside other fields the categories need no query of their own, since a term that names one is always heeded."""
    if section.fields == [(CATEGORIES,)]:
        if not any(_A_CODE.match(token.text) for token in tokens):
            return section.fields
        doubts.append(
            "its label names the categories, but its terms are codes, so complaints and codes are searched"
        )
    named = [each for each in section.fields if each != (CATEGORIES,)]
    return [given] if given else named or [TEXT_AND_CODES]


def _from_words(text: str) -> str:
    """The older form, "FEVER: Negations (HAY*, NO FEVER), CHILL*", as a query."""

    def term(word: str) -> str:
        word = word.strip().replace("*", "^")
        return f"^{word}" if word.startswith("[;") else f"!{word}!"

    queries = []
    for word, negations in _WORD_AND_NEGATIONS.findall(text):
        queries.append(term(word) + "".join(f",andnot,{term(each)}" for each in negations.split(",") if each))
    return ",or,".join(queries)


def _check_size(query: Query) -> None:
    distinct = {group.terms for group in groups(query)}
    if len(distinct) > _MOST_GROUPS:
        raise ValueError(f"the query has more than {_MOST_GROUPS} groups of terms; {_SPLIT_IT}")
    counts = [wildcards(term) for terms in distinct for term in terms]
    if sum(counts) > _MOST_WILDCARDS or max(counts, default=0) > _MOST_IN_A_TERM:
        raise ValueError(
            f"the query has over {_MOST_IN_A_TERM} wildcards within one term, or {_MOST_WILDCARDS:,} within all"
        )
    for terms in distinct:
        compiled(terms)
