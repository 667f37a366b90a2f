"""Words, phrases, patterns and simple negation in a chief complaint."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

_TOKEN = re.compile(r"\b(?:w/o|c/o|[a-z]{2,5}n't)\b|\d+(?:\.\d+)?|[^\W\d_]+|[.,;:!?+\n]")
_MARKS = frozenset(".,;:!?+\n")

# How many words after it each negation reaches. A denial runs on through a list; "no" stops at a comma.
_DENIALS = frozenset({"denies", "denied", "deny", "denying"})
_REACH = {"no": 3, "without": 3, "w/o": 3, "nor": 3, "non": 1} | dict.fromkeys(_DENIALS, 6)
_NEGATIVE = frozenset({"negative", "neg"})
_NOT = frozenset({"not", "doesn't", "don't", "didn't", "hasn't", "haven't"})
_TRIGGERS = frozenset(_REACH) | _NEGATIVE | _NOT
_STOP_WORDS = (
    "but however although though except just only with has have had having is was now reports reported states"
    " endorses admits complains complaining presents c/o positive pos still since after due"
)
_STOPS = (_MARKS - {",", ":"}) | frozenset(_STOP_WORDS.split())
_HAVING = frozenset({"have", "had", "having"})
_LACKS = "relief improvement improving better change appetite energy sleep eating drinking feeling only"
_NOT_NEGATIONS = frozenset(_LACKS.split())


def fold(text: str) -> str:
    """Lower case, without accents."""
    if text.isascii():
        return text.lower()
    text = text.casefold().replace("\u2019", "'")
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def tokens(folded: str) -> list[str]:
    """Words, numbers and the punctuation that ends a phrase."""
    return _TOKEN.findall(folded)


def phrase(text: str) -> tuple[tuple[str, ...], bool]:
    """A rule's phrase as its words, and whether the last of them may have any ending."""
    words = tuple(tokens(fold(text)))
    if not set(words) - _MARKS:
        raise ValueError(f"{text!r} holds no word")
    if "*" in text.rstrip("*"):
        raise ValueError(f"{text!r}: a * may stand only at the end; use `patterns` for anything else")
    return words, text.endswith("*")


def negated(words: list[str]) -> set[int]:
    """The positions of the words that a negation covers."""
    covered: set[int] = set()
    if _TRIGGERS.isdisjoint(words):
        return covered
    for i, word in enumerate(words):
        if word not in _TRIGGERS:
            continue
        following = words[i + 1] if i + 1 < len(words) else "."
        if word in _NEGATIVE and following == "for":
            covered.update(_scope(words, i + 2, 6, through_lists=True))
        elif word in _NEGATIVE or (following in _MARKS - {":"} and word in ("denied", "no")):
            covered.add(i - 2 if i and words[i - 1] in (":", "?") else i - 1)  # "covid neg", "fever: no"
        elif following in _HAVING:
            covered.update(_scope(words, i + 2, _REACH.get(word, 3), through_lists=word in _DENIALS))
        elif following not in _NOT_NEGATIONS:
            covered.update(_scope(words, i + 1, _REACH.get(word, 1), through_lists=word in _DENIALS))
    return covered


def _scope(words: list[str], start: int, reach: int, *, through_lists: bool) -> Iterator[int]:
    left = reach
    for i in range(start, min(start + 30, len(words))):
        word = words[i]
        if word in _STOPS or word in _TRIGGERS:
            return
        if word in (",", "and") and not through_lists and not (word == "," and _ends_in_or(words, i)):
            return
        if word in (",", "and", "or"):
            left = reach
        elif left == 0:
            return
        else:
            left -= 1
            yield i


def _ends_in_or(words: list[str], comma: int) -> bool:
    """Whether a comma belongs to a list such as "no fever, chills or cough"."""
    for word in words[comma + 1 : comma + 12]:
        if word in _STOPS or word in _TRIGGERS or word in ("and", "or"):
            return word == "or"
    return False


@lru_cache(maxsize=4096)
def compile_pattern(pattern: str) -> Any:
    """RE2 takes time in proportion to the text's length, whatever the pattern."""
    import re2

    options = re2.Options()
    options.case_sensitive = False
    options.log_errors = False
    options.never_capture = True
    try:
        compiled = re2.compile(_without_accents(pattern), options)
    except re2.error as error:
        cause = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else error.args[0]
        raise ValueError(
            f"the pattern {pattern!r} is not valid RE2, which has no look-around or back-references: {cause}"
        ) from None
    if compiled.programsize > 2000:
        raise ValueError(f"the pattern {pattern!r} is too large; lower its counts of repeats, or split it")
    return compiled


def _without_accents(pattern: str) -> str:
    return "".join(c if c.isascii() else fold(c) for c in pattern)


def pattern_matches(pattern: str, folded: str) -> Iterator[int]:
    """The positions, in words, of a pattern's first 20 matches."""
    position = counted_to = 0
    for _, found in zip(range(20), compile_pattern(pattern).finditer(folded), strict=False):
        start = found.start()
        while start > counted_to and folded[start - 1 : start + 1].isalpha():
            start -= 1
        position += len(tokens(folded[counted_to:start]))
        counted_to = start
        yield position
