"""Keeps one sender from filling every worker's memory with new names of facilities, streams or categories."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

from streamscan.base.errors import Refusal
from streamscan.cases.batch import Cases
from streamscan.cases.case import FACILITY, Case


class ValueLimit:
    """Admits a case unless it would take a field past `limits.distinct_values`."""

    def __init__(self, limit: int, in_the_log: Callable[[str], Collection[object]]) -> None:
        self._limit, self._in_the_log = limit, in_the_log
        self._on_the_way: dict[str, set[object]] = defaultdict(set)
        """What has been admitted, and not yet read back from the case log."""

    def catch_up(self) -> None:
        for field, values in self._on_the_way.items():
            logged = self._in_the_log(field)
            values -= {value for value in values if value in logged}

    def admit(self, cases: Sequence[Case]) -> Refusal | None:
        """All of them, or none."""
        new: dict[str, set[object]] = {}
        for field, values in _values(cases).items():
            logged, on_the_way = self._in_the_log(field), self._on_the_way[field]
            new[field] = {value for value in values if value not in logged and value not in on_the_way}
            known = len(logged) - (None in logged) + len(on_the_way)
            if new[field] and known + len(new[field]) > self._limit:
                what = "facilities" if field == FACILITY else f"values of {field}"
                advice = "mend the sender, or raise limits.distinct_values"
                return Refusal("too_many_values", f"there are {self._limit:,} {what} already: {advice}")
        for field, values in new.items():
            self._on_the_way[field] |= values
        return None


def _values(cases: Sequence[Case]) -> dict[str, set[object]]:
    values: dict[str, set[object]] = defaultdict(set)
    cases = Cases.of(cases)
    values[FACILITY] = set(cases.columns["facility"])
    for labels in cases.label_sets[0]:
        for name, label in (labels or {}).items():
            values[name].add(label)
    return values
