"""Words, phrases, patterns and simple negation in a chief complaint."""

from __future__ import annotations

import re
import unicodedata
from bisect import bisect_right
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice, pairwise, takewhile, zip_longest
from typing import Any, NamedTuple

_TOKEN = re.compile(r"\b(?:w/o|c/o|[a-z]{2,5}n't)\b|\d+(?:\.\d+)?|[^\W\d_]+|[.,;:!?+\n]")
_TOKEN_OR_DASH = re.compile(rf"{_TOKEN.pattern}|\(-\)|(?<=\s)-+(?=\s)|(?<=[ ,;])-(?=[a-z])")
_MINUS = "(-)"
_MARKS = frozenset(".,;:!?+\n")

# How many words after it each negation reaches. A denial runs on through a list; "no" stops at a comma.
_DENIALS = frozenset({"denies", "denied", "deny", "denying"})
_REACH = {_MINUS: 1, "no": 3, "without": 3, "w/o": 3, "nor": 3, "non": 1} | dict.fromkeys(_DENIALS, 6)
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
_WHOLE_ANSWERS = "pmh pmhx meds medications allergies bm injury trauma pcp insurance vaccines"
_COMPLETE = frozenset(_WHOLE_ANSWERS.split())
"""After "no PMH" the next word begins something new."""
_TESTS = frozenset({"test", "tested", "swab", "pcr", "rapid", "was", "is", ":", "?"})
_SLIP_FROM = 5
"""Letters. A shorter word with a slip is usually another word."""


def fold(text: str) -> str:
    """Lower case, without accents."""
    if text.isascii():
        return text.lower()
    text = text.casefold().replace("\u2019", "'")
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def tokens(folded: str) -> list[str]:
    """Words, numbers and the punctuation that ends a phrase. A dash between spaces ends one too."""
    if "-" not in folded:
        return _TOKEN.findall(folded)
    minus = ";" if folded.lstrip().startswith("-") else _MINUS  # A text that begins with one has bullets.
    dashes = _TOKEN_OR_DASH.finditer(folded)
    return [
        found[0] if found[0][0] != "-" else minus if folded[found.end()].isalpha() else ";"
        for found in dashes
    ]


class Phrase(NamedTuple):
    """A rule's word or words."""

    words: tuple[str, ...]
    ending: str
    """`*` if the last word may have any ending, `~` if each may have a slip, or empty."""

    def fits(self, place: int, word: str) -> bool:
        wanted = self.words[place]
        if self.ending == "*" and place == len(self.words) - 1:
            return word.startswith(wanted)
        return word == wanted or (
            self.ending == "~" and len(wanted) >= _SLIP_FROM and _is_a_slip(word, wanted)
        )

    def goes_on(self, words: list[str], start: int) -> bool:
        """Whether the words after its first are there."""
        if start + len(self.words) > len(words) or words[start + 1][0] != self.words[1][0]:
            return False
        return all(self.fits(place, words[start + place]) for place in range(1, len(self.words)))


def phrase(text: str) -> Phrase:
    words = tuple(tokens(fold(text)))
    if not set(words) - _MARKS:
        raise ValueError(f"{text!r} holds no word")
    if "*" in text.rstrip("*"):
        raise ValueError(f"{text!r}: a * may stand only at the end; use `patterns` for anything else")
    return Phrase(words, text[-1] if text[-1] in "*~" else "")


def _is_a_slip(word: str, wanted: str) -> bool:
    """One letter more, fewer or other, or two changed round. The first letter must be right."""
    if word[0] != wanted[0] or abs(len(word) - len(wanted)) > 1:
        return False
    same = next((i for i, (one, other) in enumerate(zip_longest(word, wanted)) if one != other), len(word))
    typed, meant = word[same:], wanted[same:]
    return typed[1:] in (meant, meant[1:]) or meant[1:] == typed or typed == meant[1::-1] + meant[2:]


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
        elif word in _NEGATIVE or (following in _MARKS - {":"} and word in ("denied", "no", _MINUS)):
            covered.update(_subject(words, i))  # "covid neg", "fever: no"
        elif following in _HAVING:
            covered.update(_scope(words, i + 2, _REACH.get(word, 3), through_lists=word in _DENIALS))
        elif following not in _NOT_NEGATIONS:
            covered.update(_scope(words, i + 1, _REACH.get(word, 1), through_lists=word in _DENIALS))
    return covered


def _subject(words: list[str], verdict: int) -> range:
    """What was tested: "flu swab was negative"."""
    start = verdict - 1
    while start > max(0, verdict - 4) and words[start] in _TESTS:
        start -= 1
    return range(start, verdict)


def _scope(words: list[str], start: int, reach: int, *, through_lists: bool) -> Iterator[int]:
    left = reach
    for i in range(start, min(start + 30, len(words))):
        word = words[i]
        if word in _STOPS or word in _TRIGGERS:
            return
        if word in (",", "and") and not through_lists and not (word == "," and _ends_in_or(words, i)):
            return
        if word == "," and _is_timed(words, i + 1):
            return
        if i > start and words[i - 1] in _COMPLETE and word not in (",", "and", "or", "of"):
            return
        if word in (",", "and", "or"):
            left = reach
        elif left == 0:
            return
        else:
            left -= 1
            yield i


def _is_timed(words: list[str], start: int) -> bool:
    """Nobody denies "vomiting x3" or "cough since Monday", so a list of denials ends before it."""
    item = list(takewhile(lambda word: word not in _MARKS, words[start : start + 5]))
    return "since" in item or any(
        word in ("x", "for") and count[0].isdigit() for word, count in pairwise(item)
    )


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
    found = [match.start() for match in islice(compile_pattern(pattern).finditer(folded), 20)]
    ends = [token.end() for token in _TOKEN_OR_DASH.finditer(folded)] if found else []
    return (bisect_right(ends, start) for start in found)
