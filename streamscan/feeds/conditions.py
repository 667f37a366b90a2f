"""The conditions that stream rules are made of, and the search for them in one field of a message."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from streamscan.errors import Refusal
from streamscan.feeds import text
from streamscan.feeds.values import age_of, category, texts_of

_CODE = re.compile(r"\b[A-Z]?\d[0-9A-Z]*(?:\.[0-9A-Z]+)?")
_LONGEST_ICD = 7
_LONGEST_ICD9 = 5

Kind = Literal["words", "patterns", "codes", "min_age", "max_age", "values"]


@dataclass(frozen=True)
class Condition:
    """Something that a field either shows or does not. Any one of `terms` is enough."""

    tag: str
    """Stands for the condition in the case log."""
    kind: Kind
    terms: tuple[str, ...]
    fields: tuple[str, ...]
    negation: bool = False


class Hit(NamedTuple):
    """A word or code of a condition that was found in a message."""

    condition: Condition
    term: str
    negated: bool = False


def _plain_code(code: str) -> str:
    return code.upper().replace(".", "").rstrip("*")


class FieldSearch:
    """All the conditions on one field, indexed by their first word, letter or digits."""

    def __init__(self, field: str, conditions: list[Condition], limit: int) -> None:
        self._field, self._limit = field, limit
        self._phrases: dict[str, list[tuple[list[str], bool, Hit]]] = {}
        self._stems: dict[str, list[tuple[str, Hit]]] = {}
        self._codes: dict[str, list[Hit]] = {}
        self._values: dict[str, list[Hit]] = {}
        self._patterns: list[Hit] = []
        self._ages: list[Hit] = []
        for condition in conditions:
            for term in condition.terms:
                self._add(Hit(condition, term))
        self._code_lengths = sorted({len(code) for code in self._codes})

    def _add(self, hit: Hit) -> None:
        kind = hit.condition.kind
        if kind == "words":
            words, open_ended = text.phrase(hit.term)
            if open_ended and len(words) == 1:
                self._stems.setdefault(words[0][0], []).append((words[0], hit))
            else:
                self._phrases.setdefault(words[0], []).append((list(words), open_ended, hit))
        elif kind == "codes":
            self._codes.setdefault(_plain_code(hit.term), []).append(hit)
        elif kind == "values":
            self._values.setdefault(category(hit.term.casefold()), []).append(hit)
        else:
            (self._patterns if kind == "patterns" else self._ages).append(hit)

    def hits(self, value: Any) -> list[Hit] | None:
        """What a value shows, negated words included, or None if it is blank."""
        if self._ages:
            age = age_of(value)
            if age is None:
                return None
            found = [hit for hit in self._ages if _within(age, hit)]
        else:
            found = []
        texts = texts_of(value, self._field, self._limit)
        if not texts:
            return None
        whole = "; ".join(texts)
        if len(whole) > self._limit:
            raise Refusal("oversized", f"{self._field} is over the limit of {self._limit:,} characters")
        if self._phrases or self._stems or self._patterns:
            found.extend(self._in_text(text.fold(whole)))
        if self._codes:
            found.extend(self._in_codes(whole))
        if self._values:
            found.extend(hit for each in texts for hit in self._values.get(category(each.casefold()), ()))
        return found

    def _in_text(self, folded: str) -> list[Hit]:
        words = text.tokens(folded)
        found: list[tuple[int, Hit]] = []
        for i, word in enumerate(words):
            if word in self._phrases:
                for wanted, open_ended, hit in self._phrases[word]:
                    seen = words[i : i + len(wanted)]
                    if open_ended:
                        seen[-1] = seen[-1][: len(wanted[-1])]
                    if seen == wanted:
                        found.append((i, hit))
            if word[0] in self._stems:
                found += [(i, hit) for stem, hit in self._stems[word[0]] if word.startswith(stem)]
        for hit in self._patterns:
            found.extend((i, hit) for i in text.pattern_matches(hit.term, folded))
        covered = text.negated(words) if found else set()
        return [
            Hit(hit.condition, hit.term, True) if i in covered and hit.condition.negation else hit
            for i, hit in found
        ]

    def _in_codes(self, codes: str) -> Iterator[Hit]:
        for written in _CODE.findall(codes.upper()):
            code = _plain_code(written)
            # The digits of a SNOMED CT id have no hierarchy: 487 (ICD-9 influenza) says nothing of 48724000.
            whole_only = len(code) > (_LONGEST_ICD9 if code.isdigit() else _LONGEST_ICD)
            for length in [len(code)] if whole_only else self._code_lengths:
                if length <= len(code):
                    yield from self._codes.get(code[:length], ())


def _within(age: int, hit: Hit) -> bool:
    return age >= int(hit.term) if hit.condition.kind == "min_age" else age <= int(hit.term)
