"""Says when cases lack what the configuration counts on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from streamscan.cases.batch import distinct_labels
from streamscan.cases.case import Case
from streamscan.cases.tallies import NO_STREAM
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.reading import Read
from streamscan.readers.messages.values import field_key, scalar

_FIELDS = {"patient": ("patient", "a patient id"), "household": ("address", "a street address")}


class Lacking:
    """Follows the cases of one file, for the rules of `[[count_once]]`."""

    def __init__(self) -> None:
        self._needed: set[str] = set()
        self._given: set[str] = set()

    def note(self, cases: Sequence[Case], parser: Parser) -> None:
        for rule in parser.settings.count_once:
            if any(getattr(case, _FIELDS[rule.per][0]) for case in cases):
                self._given.add(rule.per)
            if rule.per in self._given | self._needed:
                continue
            labels, _ = distinct_labels([case.labels for case in cases if not case.deleted])
            if any(
                rule.covers(stream)
                for each in labels
                for stream in parser.classifier(each or {}) or NO_STREAM
            ):
                self._needed.add(rule.per)

    def warnings(self, parser: Parser) -> Iterator[str]:
        for per in sorted(self._needed - self._given):
            field, what = _FIELDS[per]
            if per == "household" and parser.regions.catch_all:
                what += " and a region, such as a ZIP code"
            yield (
                f"no case has {what}, so [[count_once]] cannot count a {per} once; "
                f"for a table, --column {field}=NAME says where it is"
            )


def unread_streams(events: Sequence[Read], options: ReadOptions) -> str | None:
    """A warning, if an event has its stream only in the field that `stream=NAME` gives for tables."""
    for name in options.named("stream"):
        for event in events:
            if not isinstance(event, dict) or scalar(event.get(field_key(name))) is None:
                continue
            if scalar(event.get("streams")) is None and scalar(event.get("stream")) is None:
                return (
                    f"the field {name!r} of JSON events is ignored, since stream={name} is only for tables. "
                    f'Call it `streams`, or give their feed fields = {{ stream = "{name}" }}'
                )
    return None
