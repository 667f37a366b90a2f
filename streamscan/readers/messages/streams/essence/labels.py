"""The words around the queries of a published definition, which say where each is searched."""

from __future__ import annotations

import re
from typing import NamedTuple

from streamscan.readers.messages.streams.essence.query import CATEGORIES, TEXT_AND_CODES

_COMPLAINT = r"ch[ie]{2}f ?complaints?|\bcomplaint|\bcc\b"
_DIAGNOSIS = r"discharge ?diagnosis|\bdd\b"
_FIELDS = {
    r"cc ?dd category|sub ?syndrome": (CATEGORIES,),
    rf"\bccdd|(?:{_COMPLAINT}) and (?:{_DIAGNOSIS})(?! history)": TEXT_AND_CODES,
    _COMPLAINT: ("complaint", "reason"),
    _DIAGNOSIS: ("diagnoses", "diagnosis_text"),
    r"admit reason code": ("diagnoses",),
    r"admit reason": ("reason",),
    r"triage notes?": ("triage_note",),
    r"clinical impression": ("clinical_impression",),
}
"""ESSENCE's, the more particular first, and ours for each."""
_FIELD = re.compile("|".join(f"({name})" for name in _FIELDS), re.IGNORECASE)
_WORDS = r"[^\^!\[\]]"
_FIRST_LABEL = re.compile(rf"(?:(?!\(\s*,){_WORDS}){{1,600}}:|(?:(?!\(\s*,){_WORDS}){{1,600}}\n")
_LATER_LABEL = re.compile(
    r"(?:(?:(?<=[^,\s]\^)|(?<=[^,\s]!))(?=\s*\n|  )|(?<=,\))(?=\s)|(?P<negation>,\s*and ?not\s*,\s*\(\s*,))"
    rf"\s*(?P<label>[a-z](?:(?!,\s*(?:\(|\)|or|and|andnot)\s*,){_WORDS}){{0,300}}(?::|\n(?=\s*(?:[(^!]|isnull))))",
    re.IGNORECASE,
)
_NO_PART_OF_IT = re.compile(r"\s+API URL\b.*|&lt;/?\w+&gt;|</?(?:p|br)>", re.IGNORECASE | re.DOTALL)
_NEGATED = re.compile(r"(?:and ?not|but not|not|exclu\w+|except|without)\b", re.IGNORECASE)
_AGE = re.compile(
    r"\bages?(?: group)? ?(<=?|>=?|=|\u2264|\u2265|) ?(\d+)(?: ?- ?(\d+))?(?!\d| ?(?:mo|w|d))(\+?)",
    re.IGNORECASE,
)
_OTHER_LIMIT = re.compile(r"\b(?:ages?|sex|gender)\b[^,:\n]{0,12}(?:\d|male).{0,10}", re.IGNORECASE)
_SYNDROME = re.compile(r"select syndrome: ?(\w+)", re.IGNORECASE)


class Section(NamedTuple):
    """One query of a definition. A visit must meet them all."""

    start: int
    """Where it begins in the definition."""
    query: str
    label: str = ""
    is_negated: bool = False

    @property
    def fields(self) -> list[tuple[str, ...]]:
        """The query holds if it does within any one of these."""
        lines = self.label.strip().split("\n")
        is_overview = len(lines) > 1 and _FIELD.match(lines[-1])
        found = _FIELD.finditer(lines[-1] if is_overview else self.label)
        return list(dict.fromkeys(list(_FIELDS.values())[(each.lastindex or 1) - 1] for each in found))


def sections(text: str) -> list[Section]:
    text = _NO_PART_OF_IT.sub(lambda found: " " * len(found[0]), text)
    first = _FIRST_LABEL.match(text)
    label = first[0] if first and _FIELD.search(first[0]) else ""
    found, section = [], Section(len(label), "", label)
    for later in _LATER_LABEL.finditer(text, len(label)):
        if _FIELD.search(later["label"]):
            found.append(section._replace(query=section.query + text[section.start : later.start()]))
            if re.match(r"or\b", later["label"], re.IGNORECASE):
                raise ValueError(
                    f"'OR' at character {later.start('label') + 1:,} joins two labelled queries; "
                    "write each as a rule of the same name"
                )
            is_negated = bool(later["negation"] or _NEGATED.match(later["label"]))
            section = Section(later.end(), "(," if later["negation"] else "", later["label"], is_negated)
    found.append(section._replace(query=section.query + text[section.start :]))
    if syndrome := _SYNDROME.search(label):
        found.append(Section(syndrome.start(), f"^;{syndrome[1]};^", "subsyndrome"))
    return found


def ages(label: str) -> tuple[int | None, int | None]:
    """The youngest and the oldest."""
    youngest, oldest = None, None
    for sign, digits, upper, plus in _AGE.findall(label):
        years = int(digits)
        if upper:
            youngest, oldest = years, int(upper)
        elif sign in ("<", "<=", "\u2264"):
            oldest = years - 1 if sign == "<" else years
        elif sign in (">", ">=", "\u2265") or plus:
            youngest = years + 1 if sign == ">" else years
    return youngest, oldest


def unheeded_limits(found: list[Section]) -> list[str]:
    """Of age or sex. Only the first label's ages in years are read."""
    labels = [_AGE.sub("", found[0].label), *(each.label for each in found[1:])]
    return [limit[0].strip(" :") for label in labels for limit in _OTHER_LIMIT.finditer(label)]
