"""Says when a file lacks what a `[[count_once]]` needs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from streamscan.cases.batch import distinct_objects
from streamscan.cases.case import Case
from streamscan.cases.tallies import NO_STREAM
from streamscan.readers.messages.parser import Parser

_FIELDS = {"patient": ("patient", "a patient id"), "household": ("address", "a street address")}


def lacking_for_rules(cases: Sequence[Case], parser: Parser) -> Iterator[str]:
    for rule in parser.settings.count_once:
        field, what = _FIELDS[rule.per]
        if any(getattr(case, field) for case in cases):
            continue
        labels = distinct_objects([case.labels for case in cases if not case.deleted])
        if any(
            rule.covers(stream) for each in labels for stream in parser.classifier(each or {}) or NO_STREAM
        ):
            yield (
                f"no case has {what}, so [[count_once]] cannot count a {rule.per} once; "
                f"for a table, --column {field}=NAME says where it is"
            )
