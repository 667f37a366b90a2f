"""Rules whose ESSENCE queries name other streams, as CDC's combined definitions name other categories."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from graphlib import CycleError, TopologicalSorter

from streamscan.base.errors import InputError
from streamscan.base.words import places
from streamscan.readers.messages.settings import StreamSettings
from streamscan.readers.messages.streams.essence.query import groups
from streamscan.readers.messages.streams.essence.terms import naming_categories, streams_named


def _terms_of(rule: StreamSettings) -> list[str]:
    found = groups(rule.definition.query) if rule.definition else ()
    return list(dict.fromkeys(term for group in found for term in naming_categories(group)))


def references(rules: Sequence[StreamSettings]) -> dict[str, set[str]]:
    """The others that each stream's rules name. A stream comes after those."""
    names = list(dict.fromkeys(rule.name for rule in rules))
    named: dict[str, set[str]] = {name: set() for name in names}
    for rule in rules:
        named[rule.name] |= set(streams_named(tuple(_terms_of(rule)), names)) - {rule.name}
    try:
        return {name: named[name] for name in TopologicalSorter(named).static_order()}
    except CycleError as error:
        circle = ", ".join(map(repr, error.args[1][1:]))
        raise InputError(
            f"the queries of the streams {circle} name each other, so none can be decided"
        ) from None


def doubts(rule: StreamSettings, streams: Collection[str]) -> Iterator[str]:
    """What may keep its query from matching as it was meant to."""
    lead = f"in the query of the stream {rule.name!r},"
    for doubt in rule.definition.doubts if rule.definition else ():
        yield f"{lead} {doubt}"
    others = [name for name in streams if name != rule.name]
    if unknown := [repr(term) for term in _terms_of(rule) if not streams_named((term,), others)]:
        yield (
            f"{lead} no [[stream]] is the category that is named by {places(unknown, noun='terms')}. "
            "Define it, unless the senders name that stream"
        )
