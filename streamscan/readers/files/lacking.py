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


def lacking_for_rules(cases: Sequence[Case], parser: Parser) -> Iterator[str]:
    for rule in parser.settings.count_once:
        field, what = _FIELDS[rule.per]
        if rule.per == "household" and parser.regions.catch_all:
            what += " and a region, such as a ZIP code"
        if any(getattr(case, field) for case in cases):
            continue
        labels, _ = distinct_labels([case.labels for case in cases if not case.deleted])
        if any(
            rule.covers(stream) for each in labels for stream in parser.classifier(each or {}) or NO_STREAM
        ):
            yield (
                f"no case has {what}, so [[count_once]] cannot count a {rule.per} once; "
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
