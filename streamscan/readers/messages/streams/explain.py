"""Says why each stream rule does or does not match a message."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from streamscan.readers.messages.reading import OWN, Own
from streamscan.readers.messages.streams.conditions import Condition, Hit
from streamscan.readers.messages.streams.rules import Rule, Rules
from streamscan.readers.messages.values import texts_of

_NOUNS = {
    "words": "",
    "patterns": "the pattern ",
    "essence": "",
    "codes": "a code that starts with ",
    "values": "the value ",
}


class RuleResult(NamedTuple):
    """Whether one rule matches a message, with the reasons."""

    stream: str
    rule: int
    """Counted from 1 among the rules of its stream."""
    matched: bool
    why: list[str]


def explain(rules: Rules, event: Mapping[str, Any]) -> list[RuleResult]:
    """A verdict for each rule that matched, or that came near."""
    also = own.also if type(own := event.get(OWN)) is Own else {}
    searched = [*rules.hits(event).items(), *rules.hits(also).items()]
    hits = list(dict.fromkeys((field, hit) for field, found in searched for hit in found))
    tags = {hit.condition.tag for _, hit in hits if not hit.void}
    streams = rules.streams_by(rules.rules, tags, texts_of(event.get("streams"), "streams", 1000))
    for rule in rules.rules:
        of_tag = {each.tag: each for each in rule.query_terms.values()}
        hits += [
            ("the visit", Hit(of_tag[tag], f"the stream {names[0]}"))
            for tag, names in rule.named_among(streams).items()
        ]
    numbers: Counter[str] = Counter()
    verdicts = []
    for rule in rules.rules:
        numbers[rule.stream] += 1
        if why := _reasons(rule, hits, tags):
            verdicts.append(RuleResult(rule.stream, numbers[rule.stream], rule.holds(tags), why))
    return verdicts


def _reasons(rule: Rule, hits: list[tuple[str, Hit]], tags: set[str]) -> list[str]:
    def seen(condition: Condition) -> list[str]:
        return [_sighting(field, hit) for field, hit in hits if hit.condition == condition]

    why: list[str] = []
    complete = [group for group in rule.alternatives if all(each.tag in tags for each in group)]
    for group in complete or rule.alternatives:
        if found := [text for condition in group for text in seen(condition)]:
            why += found + [f"but none of {_some(each.terms)}" for each in group if not seen(each)]
    if found := [text for condition in rule.query_terms.values() for text in seen(condition)]:
        why += found if rule.query_holds(tags) else [*found, "but the query as a whole is not met"]
    if (rule.alternatives or rule.query) and not why and not rule.query_holds(tags):
        return []
    for condition in rule.required:
        why += seen(condition) or [f"but {_wanted(condition)} is not met"]
    why += [f"excluded: {text}" for each in rule.excluded if each.tag in tags for text in seen(each)]
    return list(dict.fromkeys(why)) or ["the rule has no condition that a visit must meet"]


def _some(terms: tuple[str, ...]) -> str:
    return ", ".join(terms if len(terms) <= 5 else (*terms[:4], f"and {len(terms) - 4} more"))


def _sighting(field: str, hit: Hit) -> str:
    kind = hit.condition.kind
    if kind not in _NOUNS:
        return f"{_wanted(hit.condition)} is met"
    return f'{field} has {_NOUNS[kind]}"{hit.term}"' + (f", but {hit.void}" if hit.void else "")


def _wanted(condition: Condition) -> str:
    name = condition.fields[0] if condition.kind == "values" else condition.kind
    return f"{name} = {' or '.join(condition.terms)}"
