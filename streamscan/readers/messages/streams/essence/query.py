"""A query, once it is read."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

CATEGORIES = "categories"
"""Stands among the fields for the names of the visit's other streams."""
TEXT_AND_CODES = ("complaint", "reason", "diagnoses", "diagnosis_text")
"""ESSENCE's CCDD."""


class Terms(NamedTuple):
    """Holds if a field matches any of them."""

    terms: tuple[str, ...]
    fields: tuple[str, ...] = TEXT_AND_CODES


class AllOf(NamedTuple):
    """Joined by AND and ANDNOT."""

    wanted: tuple[Query, ...]
    unwanted: tuple[Query, ...] = ()


class AnyOf(NamedTuple):
    """Joined by OR."""

    choices: tuple[Query, ...]


Query = Terms | AllOf | AnyOf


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
