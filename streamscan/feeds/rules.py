"""Stream rules, in two halves.

Intake sees one message at a time, and records which conditions each of its fields meets. The streams follow
once a visit's messages are folded, so an age from one message and a diagnosis from another can meet one rule.
"""

from __future__ import annotations

import tomllib
from collections import Counter
from collections.abc import Mapping, Set
from dataclasses import dataclass
from hashlib import blake2b
from importlib.resources import files
from typing import Any

from streamscan.cases.case import STREAMS, Labels
from streamscan.feeds.conditions import Condition, FieldSearch, Hit, Kind
from streamscan.feeds.settings import IntakeSettings, StreamSettings
from streamscan.feeds.values import field_key
from streamscan.models import stable_id

EVIDENCE = "rule:"
"""Starts the name of a label that holds the tags of the conditions which one field meets."""

_LISTS: dict[str, Kind] = {"words": "words", "patterns": "patterns", "diagnoses": "codes"}
_BLANK: tuple[Any, ...] = (None, "", [])


@dataclass(frozen=True)
class Rule:
    """One `[[stream]]`, as the conditions that a visit must meet."""

    stream: str
    alternatives: tuple[tuple[Condition, ...], ...]
    """All the conditions of any one of these must hold, unless there are none."""
    required: tuple[Condition, ...]
    excluded: tuple[Condition, ...]

    @classmethod
    def of(cls, settings: StreamSettings, places: Counter[str]) -> Rule:
        """A tag names a condition's place (its stream's second list of words, say), not its terms.

        So the visits that matched before a list was edited stay in the stream, and so does its baseline.
        """
        searched = tuple(field_key(name) for name in settings.text)

        def condition(key: str, kind: Kind, terms: tuple[str, ...], fields: tuple[str, ...]) -> Condition:
            place = f"{settings.name}/{key}"
            places[place] += 1
            tag = blake2b(f"{place}/{places[place]}".encode(), digest_size=5).hexdigest()
            return Condition(tag, kind, terms, fields, settings.negation)

        def lists(prefix: str) -> list[Condition]:
            return [
                condition(prefix + key, kind, terms, ("diagnoses",) if kind == "codes" else searched)
                for key, kind in _LISTS.items()
                if (terms := getattr(settings, prefix + key))
            ]

        alternatives: list[tuple[Condition, ...]] = [(each,) for each in lists("")]
        if settings.together:
            alternatives.append(
                tuple(condition("together", "words", each, searched) for each in settings.together)
            )
        required = [
            condition(f"where/{field_key(name)}", "values", values, (field_key(name),))
            for name, values in settings.where.items()
        ]
        if settings.min_age is not None:
            required.append(condition("min_age", "min_age", (str(settings.min_age),), ("age",)))
        if settings.max_age is not None:
            required.append(condition("max_age", "max_age", (str(settings.max_age),), ("age",)))
        return cls(settings.name, tuple(alternatives), tuple(required), tuple(lists("exclude_")))

    @property
    def conditions(self) -> list[Condition]:
        return [*(each for group in self.alternatives for each in group), *self.required, *self.excluded]

    def holds(self, tags: Set[str]) -> bool:
        return (
            (not self.alternatives or any(all(c.tag in tags for c in group) for group in self.alternatives))
            and all(condition.tag in tags for condition in self.required)
            and not any(condition.tag in tags for condition in self.excluded)
        )


def stream_rules(settings: IntakeSettings) -> list[StreamSettings]:
    """The configuration's rules, after the starter rules that it asks for and does not define itself."""
    if not settings.starter_streams:
        return list(settings.stream)
    starter = tomllib.loads(files(__package__).joinpath("starter.toml").read_text(encoding="utf-8"))
    own = {rule.name for rule in settings.stream}
    return [StreamSettings(**rule) for rule in starter["stream"] if rule["name"] not in own] + settings.stream


def rule_digests(settings: IntakeSettings) -> dict[str, str]:
    """For each stream that has rules, a digest that changes with them, but not with the order of their words."""
    spelled: dict[str, list[str]] = {}
    for rule in stream_rules(settings):
        fields = rule.model_dump(mode="json", exclude_defaults=True)
        spelled.setdefault(rule.name, []).append(repr(_in_order(fields)))
    return {name: stable_id(sorted(rules)) for name, rules in spelled.items()}


def _in_order(value: Any) -> Any:
    if isinstance(value, dict):
        return sorted((key, _in_order(each)) for key, each in value.items())
    return sorted(map(_in_order, value)) if isinstance(value, list) else value


class Rules:
    """Finds the words and codes of the stream rules in a message, and from them a visit's streams."""

    def __init__(self, settings: IntakeSettings) -> None:
        places: Counter[str] = Counter()
        self.rules = [Rule.of(rule, places) for rule in stream_rules(settings)]
        conditions = [condition for rule in self.rules for condition in rule.conditions]
        self.tags = frozenset(condition.tag for condition in conditions)
        self.fields = tuple(sorted({field for condition in conditions for field in condition.fields}))
        self._searches = {
            field: FieldSearch(
                field, [c for c in conditions if field in c.fields], settings.limits.text_length
            )
            for field in self.fields
        }

    def hits(self, event: Mapping[str, Any]) -> dict[str, list[Hit]]:
        """For each field that the event has and a rule reads, what was found in it."""
        return {
            field: found
            for field, search in self._searches.items()
            if event.get(field) not in _BLANK and (found := search.hits(event[field])) is not None
        }

    def evidence(self, event: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
        return {
            EVIDENCE + field: tuple(sorted({hit.condition.tag for hit in found if not hit.negated}))
            for field, found in self.hits(event).items()
        }

    def classify(self, labels: Labels) -> frozenset[str]:
        tags = {tag for name, found in labels.items() if name.startswith(EVIDENCE) for tag in found}
        return frozenset(labels.get(STREAMS, ())).union(r.stream for r in self.rules if r.holds(tags))
