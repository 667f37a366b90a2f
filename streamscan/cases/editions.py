"""Lets a visit that is sent again be sorted anew once a stream's rule has changed, whatever the order of its copies.

Each change of the rules is a new *edition*, and intake marks what it finds with that. Until the first change, it is 0
and leaves no mark.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from streamscan.cases.case import EVER, EVIDENCE

_MARK = "~"
"""It sorts after any tag, so of two copies of a message, a field keeps the one of the later edition."""


def _mark(edition: int) -> str:
    return f"{_MARK}{edition:06}"


def marked(tags: tuple[str, ...], edition: int) -> tuple[str, ...]:
    """What the rules found in one field."""
    return (_mark(edition), *tags)


def edition_of(labels: Mapping[str, tuple[str, ...] | None]) -> int:
    found = (tag for name, tags in labels.items() if name.startswith(EVIDENCE) and tags for tag in tags)
    return max((int(tag[1:]) for tag in found if tag.startswith(_MARK) and tag[1:].isdecimal()), default=0)


def marked_for_ever(
    tags: Iterable[str], stream_of: Mapping[str, str], editions: Mapping[str, int]
) -> tuple[str, ...]:
    """The label `EVER` only grows, so there each tag of a changed stream names the edition of that stream's rule."""
    found = [tag + _mark(editions[stream_of[tag]]) if stream_of.get(tag) in editions else tag for tag in tags]
    return tuple(sorted([*found, *(f"{_mark(edition)}/{stream}" for stream, edition in editions.items())]))


def standing_tags(labels: Mapping[str, tuple[str, ...]], stream_of: Mapping[str, str]) -> Iterator[str]:
    """Those of `EVER` that the latest rule to have searched the visit has found."""
    ever = labels.get(EVER, ())
    marks = (each.partition("/") for each in ever if each.startswith(_MARK))
    latest = {stream: mark for mark, _, stream in marks}
    for tag, sign, edition in (each.partition(_MARK) for each in ever):
        if tag and sign + edition == latest.get(stream_of.get(tag, ""), ""):
            yield tag
