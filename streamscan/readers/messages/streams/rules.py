"""Stream rules, in two halves.

Intake sees one message at a time, and records which conditions each of its fields meets. The streams follow
once a visit's messages are folded, so an age from one message and a diagnosis from another can meet one rule.
"""

from __future__ import annotations

import tomllib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2b
from importlib.resources import files
from typing import Any

from streamscan.base.models import stable_id
from streamscan.cases.case import BORN, EVER, EVIDENCE, FIRST_RELEASE, STREAMS, YEARS, Case, Labels
from streamscan.cases.editions import marked, marked_for_ever, standing_tags
from streamscan.readers.messages.reading import Own
from streamscan.readers.messages.settings import IntakeSettings, StreamSettings
from streamscan.readers.messages.streams import references
from streamscan.readers.messages.streams.conditions import Condition, FieldSearch, Hit, Kind, is_within
from streamscan.readers.messages.streams.essence.query import CATEGORIES, Query, Terms, groups, holds
from streamscan.readers.messages.streams.essence.terms import naming_categories, streams_named
from streamscan.readers.messages.values import field_key

_KEPT_WHEN_OVERWRITTEN = ("complaint", "reason", "triage_note", "patient_class")
"""In HL7 and FHIR. An admission brings another complaint and class, and the visit was still what it was."""
_TODAYS_STARTER = "2"
"""A tag on all that today's starter rules have searched. Release 0.1.0 had those of first_starter.toml."""

_LISTS: dict[str, Kind] = {"words": "words", "patterns": "patterns", "diagnoses": "codes"}
_AGES: tuple[Kind, ...] = ("min_age", "max_age")
_BLANK: tuple[Any, ...] = (None, "", [])


@dataclass(frozen=True)
class Rule:
    """One `[[stream]]`, as the conditions that a visit must meet."""

    stream: str
    alternatives: tuple[tuple[Condition, ...], ...]
    """All the conditions of any one of these must hold, unless there are none."""
    required: tuple[Condition, ...]
    excluded: tuple[Condition, ...]
    query: Query | None
    """One more alternative."""
    query_terms: Mapping[Terms, Condition]
    categories: Mapping[Terms, tuple[str, ...]]
    """The terms that may name other streams, of the groups that have any."""

    @classmethod
    def of(cls, settings: StreamSettings, places: Counter[str], edition: str = "") -> Rule:
        """A tag names a condition's place (its stream's second list of words, say), not its terms.

        So the visits that matched before a list was edited stay in the stream, and so does its baseline.
        """
        searched = tuple(field_key(name) for name in settings.text)

        def condition(key: str, kind: Kind, terms: tuple[str, ...], fields: tuple[str, ...]) -> Condition:
            place = f"{edition}{settings.name}/{key}"
            places[place] += 1
            tag = blake2b(f"{place}/{places[place]}".encode(), digest_size=5).hexdigest()
            return Condition(
                tag,
                kind,
                terms,
                fields,
                settings.negation,
                settings.ignore if kind in ("words", "patterns") else (),
            )

        def lists(prefix: str, fields: tuple[str, ...]) -> list[Condition]:
            return [
                condition(prefix + key, kind, terms, ("diagnoses",) if kind == "codes" else fields)
                for key, kind in _LISTS.items()
                if (terms := getattr(settings, prefix + key))
            ]

        alternatives: list[tuple[Condition, ...]] = [(each,) for each in lists("", searched)]
        if settings.together:
            alternatives.append(
                tuple(condition("together", "words", each, searched) for each in settings.together)
            )
        required = [
            condition(f"where/{field_key(name)}", "values", values, (field_key(name),))
            for name, values in settings.where.items()
        ]
        definition = settings.definition
        for kind in _AGES:
            given = (getattr(each, kind) for each in (settings, definition) if each)
            if (years := next((each for each in given if each is not None), None)) is not None:
                required.append(condition(kind, kind, (str(years),), ("age",)))
        query = definition.query if definition else None
        terms, categories = {}, {}
        for group in dict.fromkeys(groups(query) if query else ()):
            fields = () if group.fields == (CATEGORIES,) else group.fields
            terms[group] = condition("essence", "essence", group.terms, fields)
            if naming := naming_categories(group):
                categories[group] = naming
        excluded = lists("exclude_", tuple(map(field_key, settings.exclude_text)) or searched)
        return cls(
            settings.name, tuple(alternatives), tuple(required), tuple(excluded), query, terms, categories
        )

    @property
    def conditions(self) -> list[Condition]:
        wanted = [each for group in self.alternatives for each in group]
        return [*wanted, *self.query_terms.values(), *self.required, *self.excluded]

    def query_holds(self, tags: Set[str]) -> bool:
        return self.query is not None and holds(self.query, lambda group: self.query_terms[group].tag in tags)

    def named_among(self, streams: Set[str]) -> dict[str, list[str]]:
        """By the tag of a group of terms: those of a visit's streams that it names."""
        others = sorted(streams - {self.stream})
        found = {
            self.query_terms[group].tag: streams_named(terms, others)
            for group, terms in self.categories.items()
        }
        return {tag: names for tag, names in found.items() if names}

    def holds(self, tags: Set[str]) -> bool:
        takes_any = not self.alternatives and self.query is None
        is_wanted = any(all(each.tag in tags for each in group) for group in self.alternatives)
        return (
            (takes_any or is_wanted or self.query_holds(tags))
            and all(condition.tag in tags for condition in self.required)
            and not any(condition.tag in tags for condition in self.excluded)
        )


def _starter_rules(settings: IntakeSettings, file: str = "starter.toml") -> list[StreamSettings]:
    """Those that the configuration asks for, and does not define itself."""
    if not settings.starter_streams:
        return []
    starter = tomllib.loads(files(__package__).joinpath(file).read_text(encoding="utf-8"))
    own = {rule.name for rule in settings.stream}
    return [StreamSettings(**rule) for rule in starter["stream"] if rule["name"] not in own]


def rule_digests(settings: IntakeSettings) -> dict[str, str]:
    """For each stream that has rules, a digest that changes with them, but not with the order of their words."""
    rules, spelled = [*_starter_rules(settings), *settings.stream], defaultdict[str, list[str]](list)
    for rule in rules:
        fields = rule.model_dump(mode="json", exclude_defaults=True)
        if rule.definition and not rule.definition.is_bare:  # Release 0.2.0 took a label for part of a term.
            fields["as published"] = True
        spelled[rule.name].append(repr(_in_order(fields)))
    digests: dict[str, str] = {}
    for name, named in references.references(rules).items():
        digests[name] = stable_id(sorted([*spelled[name], *(digests[other] for other in named)]))
    return digests


def _in_order(value: Any) -> Any:
    if isinstance(value, dict):
        return sorted((key, _in_order(each)) for key, each in value.items())
    return sorted(map(_in_order, value)) if isinstance(value, list) else value


class Rules:
    """Finds the words and codes of the stream rules in a message, and from them a visit's streams."""

    def __init__(self, settings: IntakeSettings) -> None:
        places: Counter[str] = Counter()
        starting = _starter_rules(settings)
        starter = [Rule.of(rule, places, _TODAYS_STARTER) for rule in starting]
        first_starter = [Rule.of(rule, places) for rule in _starter_rules(settings, "first_starter.toml")]
        own = [Rule.of(rule, places) for rule in settings.stream]
        self.rules, self._first_rules = starter + own, first_starter + own
        self.streams = frozenset(rule.stream for rule in self.rules)
        self._order = {
            name: at for at, name in enumerate(references.references([*starting, *settings.stream]))
        }
        self.doubts = [doubt for rule in settings.stream for doubt in references.doubts(rule, self.streams)]
        self._stream_of = {
            each.tag: rule.stream for rule in (*self.rules, *first_starter) for each in rule.conditions
        }
        self._always = {_TODAYS_STARTER} if starter else set()
        conditions = [condition for rule in (*starter, *first_starter, *own) for condition in rule.conditions]
        self._ages = [condition for condition in conditions if condition.kind in ("min_age", "max_age")]
        self.tags = frozenset(condition.tag for condition in conditions) | self._always
        self.fields = tuple(sorted({field for condition in conditions for field in condition.fields}))
        self._searches = {
            field: FieldSearch(
                field, [c for c in conditions if field in c.fields], settings.limits.text_length
            )
            for field in self.fields
        }
        self._labels = [(field, EVIDENCE + field) for field in self.fields]
        self._remembered = lru_cache(maxsize=20_000)(self._search)

    def hits(self, event: Mapping[str, Any]) -> dict[str, list[Hit]]:
        """For each field that the event has and a rule reads, what was found in it."""
        return {
            field: found
            for field, search in self._searches.items()
            if event.get(field) not in _BLANK and (found := search.hits(event[field])) is not None
        }

    def evidence(self, event: Mapping[str, Any], own: Own) -> dict[str, tuple[str, ...]]:
        labels, lasting = {}, []
        for field, label in self._labels:
            if (value := event.get(field)) not in _BLANK and (tags := self._tags(field, value)) is not None:
                labels[label] = tags
                if field in _KEPT_WHEN_OVERWRITTEN:
                    lasting.append(tags)
        if own.part:
            lasting += [
                self._tags(field, value) or () for field, value in own.also.items() if field in self._searches
            ]
            ever = lasting[0] if len(lasting) == 1 else tuple(sorted(set().union(*lasting)))
            if len(ever) > len(self._always):
                labels[EVER] = ever
            if self._ages and type(age := event.get("age")) is str and BORN.fullmatch(age):
                labels[YEARS] = (age,)
        return labels

    def _tags(self, field: str, value: Any) -> tuple[str, ...] | None:
        """Each of a visit's messages repeats its complaint, so the latest texts are remembered."""
        text = value[0] if type(value) is list and len(value) == 1 else value
        return (
            self._remembered(field, text)
            if type(text) is str and len(text) < 500
            else self._search(field, value)
        )

    def _search(self, field: str, value: Any) -> tuple[str, ...] | None:
        if (hits := self._searches[field].hits(value)) is None:
            return None
        return tuple(sorted({hit.condition.tag for hit in hits if not hit.void} | self._always))

    def in_edition(self, case: Case, editions: Mapping[str, int]) -> Case:
        """With what these rules found in it marked as theirs. `editions` are those of the streams that have changed."""
        labels, edition = dict(case.labels or {}), max(editions.values())
        if not (searched := [label for _, label in self._labels if label in labels]):
            return case
        labels |= {label: marked(labels[label], edition) for label in searched}
        if case.part:
            labels[EVER] = marked_for_ever(labels.get(EVER, ()), self._stream_of, editions)
        return case._replace(labels=labels)

    def classify(self, labels: Labels) -> frozenset[str]:
        as_before = FIRST_RELEASE in labels
        tags = {tag for name, found in labels.items() if name.startswith(EVIDENCE) for tag in found}
        if not as_before:
            tags.update(standing_tags(labels, self._stream_of))
        for years in filter(str.isdecimal, labels.get(YEARS, ())):
            tags.update(condition.tag for condition in self._ages if is_within(int(years), condition))
        rules = self.rules if self._always <= tags and not as_before else self._first_rules
        return self.streams_by(rules, tags, labels.get(STREAMS, ()))

    def streams_by(self, rules: Sequence[Rule], tags: set[str], named: Iterable[str]) -> frozenset[str]:
        """`tags` gains those of the terms that name one of the streams."""
        streams = set(named)
        for rule in sorted(rules, key=lambda rule: self._order.get(rule.stream, 0)):
            if rule.categories:
                tags.update(rule.named_among(streams))
            if rule.holds(tags):
                streams.add(rule.stream)
        return frozenset(streams)
