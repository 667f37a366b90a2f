"""What the readers of HL7 and FHIR are given, and what they give besides events."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from streamscan.base.errors import Refusal
from streamscan.cases.case import Mark, Part
from streamscan.readers.messages.settings import FeedSettings, Limits
from streamscan.readers.messages.times import TimeReader

Event = dict[str, Any]

OWN = "streamscan"
"""The key of an event that holds an `Own`."""

EMPTIED: tuple[str, ...] = ()
"""The value of a field that a message has given anew, and empty. It replaces the old, where a blank would not."""


class Own(NamedTuple):
    """What a reader of HL7 or FHIR adds to an event."""

    part: Part | None
    marks: int
    also: Mapping[str, list[str]] = {}
    """More text and codes, by the field as which rules search them. They replace nothing."""


def is_rider(event: Event) -> bool:
    return type(own := event.get(OWN)) is Own and bool(own.marks & Mark.RIDER)


class Ignored(NamedTuple):
    """A sound message that is not meant to count."""

    reason: Literal["no_visit", "test_message"]
    kind: str = ""
    """Of a message that tells of no visit, such as "HL7 ORU^R01". It quotes nothing about a patient."""


class Miscount(NamedTuple):
    """A batch that does not hold what its trailer says. It is no message itself."""

    detail: str


Read = Event | Refusal | Ignored | Miscount


@dataclass(frozen=True)
class Source:
    """How one feed's messages are read."""

    feed: FeedSettings | None
    times: TimeReader
    fields: Mapping[str, str]
    """The feed's own paths."""
    wanted: Collection[str]
    """The fields that rules, covariates and the hashes need."""
    limits: Limits
    disguise: Callable[[str], str]
    """Hashes a reference to a patient."""

    @property
    def takes_tests(self) -> bool:
        return self.feed is not None and self.feed.test_messages
