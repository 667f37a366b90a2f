"""The conditions that stream rules are made of, and the search for them in one field of a message."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from streamscan.base.errors import Refusal
from streamscan.readers.messages.reading import EMPTIED
from streamscan.readers.messages.streams import text
from streamscan.readers.messages.streams.essence import terms as essence
from streamscan.readers.messages.values import age_of, category, texts_of

_CODE = re.compile(r"\b[A-Z]?\d[0-9A-Z]*(?:\.[0-9A-Z]+)?")
_LONGEST_ICD = 7
_LONGEST_ICD9 = 5
_REMEMBERED_WORDS = 100_000

Kind = Literal["words", "patterns", "essence", "codes", "min_age", "max_age", "values"]


@dataclass(frozen=True, eq=False)
class Condition:
    """Something that a field either shows or does not. Any one of `terms` is enough."""

    tag: str
    """Stands for the condition in the case log."""
    kind: Kind
    terms: tuple[str, ...]
    fields: tuple[str, ...]
    negation: bool = False
    ignore: tuple[str, ...] = ()
    """Phrases within which it does not count."""


class Hit(NamedTuple):
    """A word or code of a condition that was found in a message."""

    condition: Condition
    term: str
    void: str = ""
    """Why it does not count, if it does not."""


def _plain_code(code: str) -> str:
    return code.upper().replace(".", "").rstrip("*")


class FieldSearch:
    """All the conditions on one field, indexed by their first word, letter or digits."""

    def __init__(self, field: str, conditions: list[Condition], limit: int) -> None:
        self._field, self._limit = field, limit
        self._phrases: dict[str, list[tuple[text.Phrase, Hit | str]]] = {}
        """By first letter. Each is a hit, or else a phrase to ignore."""
        self._opened_by: dict[str, list[tuple[text.Phrase, Hit | str]]] = {}
        """The same by the words that have been met. Most open none."""
        self._queries = [
            (essence.compiled(each.terms), each) for each in conditions if each.kind == "essence"
        ]
        self._codes: dict[str, list[Hit]] = {}
        self._values: dict[str, list[Hit]] = {}
        self._patterns: list[Hit] = []
        self._ages: list[Hit] = []
        for condition in (each for each in conditions if each.kind != "essence"):
            for term in condition.terms:
                self._add(Hit(condition, term))
        for term in dict.fromkeys(term for each in conditions for term in each.ignore):
            self._add_phrase(term, term)
        self._code_lengths = sorted({len(code) for code in self._codes})

    def _add_phrase(self, term: str, meaning: Hit | str) -> None:
        phrase = text.phrase(term)
        self._phrases.setdefault(phrase.words[0][0], []).append((phrase, meaning))

    def _add(self, hit: Hit) -> None:
        kind = hit.condition.kind
        if kind == "words":
            self._add_phrase(hit.term, hit)
        elif kind == "codes":
            self._codes.setdefault(_plain_code(hit.term), []).append(hit)
        elif kind == "values":
            self._values.setdefault(category(hit.term.casefold()), []).append(hit)
        else:
            (self._patterns if kind == "patterns" else self._ages).append(hit)

    def hits(self, value: Any) -> list[Hit] | None:
        """What a value shows, void words included, or None if it is blank."""
        if value == EMPTIED:
            return []
        if self._ages:
            age = age_of(value)
            if age is None:
                return None
            found = [hit for hit in self._ages if is_within(age, hit.condition)]
        else:
            found = []
        texts = texts_of(value, self._field, self._limit)
        if not texts:
            return None
        whole = "; ".join(texts)
        if len(whole) > self._limit:
            raise Refusal("oversized", f"{self._field} is over the limit of {self._limit:,} characters")
        if self._phrases or self._patterns:
            found += self._in_text(text.fold(whole))
        if self._queries:
            found += self._in_queries(_as_essence_has_them(texts) if self._field == "diagnoses" else whole)
        if self._codes:
            found.extend(self._in_codes(whole))
        if self._values:
            found.extend(hit for each in texts for hit in self._values.get(category(each.casefold()), ()))
        return found

    def _in_text(self, folded: str) -> list[Hit]:
        words, opened_by = text.tokens(folded), self._opened_by
        found: list[tuple[int, Hit]] = []
        ignorable: dict[int, list[str]] = {}
        for i, word in enumerate(words):
            for phrase, meaning in opened_by[word] if word in opened_by else self._learn(word):
                if len(phrase.words) > 1 and not phrase.goes_on(words, i):
                    continue
                if isinstance(meaning, Hit):
                    found.append((i, meaning))
                else:
                    for place in range(i, i + len(phrase.words)):
                        ignorable.setdefault(place, []).append(meaning)
        for hit in self._patterns:
            found.extend((i, hit) for i in text.pattern_matches(hit.term, folded))
        negated = text.negated(words) if found else set()
        if not (negated or ignorable):
            return [hit for _, hit in found]
        return [_judged(hit, i in negated, ignorable.get(i, ())) for i, hit in found]

    def _learn(self, word: str) -> list[tuple[text.Phrase, Hit | str]]:
        distinct: dict[object, tuple[text.Phrase, Hit | str]] = {}
        for phrase, meaning in self._phrases.get(word[0], ()):
            if phrase.fits(0, word):  # One word may fit several spellings of a list.
                is_one_word = isinstance(meaning, Hit) and len(phrase.words) == 1
                distinct.setdefault(meaning[0] if is_one_word else meaning, (phrase, meaning))
        opened = list(distinct.values())
        if len(self._opened_by) < _REMEMBERED_WORDS and len(word) < 30:
            self._opened_by[word] = opened
        return opened

    def _in_queries(self, whole: str) -> list[Hit]:
        searchable = essence.searchable(whole)
        matches = ((pattern.search(searchable), condition) for pattern, condition in self._queries)
        return [
            Hit(condition, found[0][:80].decode(errors="ignore")) for found, condition in matches if found
        ]

    def _in_codes(self, codes: str) -> Iterator[Hit]:
        for written in _CODE.findall(codes.upper()):
            code = _plain_code(written)
            # The digits of a SNOMED CT id have no hierarchy: 487 (ICD-9 influenza) says nothing of 48724000.
            whole_only = len(code) > (_LONGEST_ICD9 if code.isdigit() else _LONGEST_ICD)
            for length in [len(code)] if whole_only else self._code_lengths:
                if length <= len(code):
                    yield from self._codes.get(code[:length], ())


def _judged(hit: Hit, is_negated: bool, within: Sequence[str]) -> Hit:
    if is_negated and hit.condition.negation:
        return Hit(hit.condition, hit.term, "negated")
    for phrase in within:
        if phrase in hit.condition.ignore:
            return Hit(hit.condition, hit.term, f'within "{phrase}"')
    return hit


def _as_essence_has_them(codes: list[str]) -> str:
    """Between semicolons. Senders write a code with its dot or without, and a query may list only one of the two."""
    written = ";".join(codes).upper()
    plain = (code.replace(".", "") for code in _CODE.findall(written))
    icd = [code for code in plain if 3 < len(code) <= (_LONGEST_ICD9 if code.isdigit() else _LONGEST_ICD)]
    return ";".join(["", written, *icd, *(f"{code[:3]}.{code[3:]}" for code in icd), ""])


def is_within(age: int, condition: Condition) -> bool:
    limit = int(condition.terms[0])
    return age >= limit if condition.kind == "min_age" else age <= limit
