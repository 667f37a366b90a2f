"""What intake keeps of a message for `describe_by`. A value that cannot be read is left out, and refuses nothing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from streamscan.base.errors import Refusal
from streamscan.cases.case import AGE_TRAIT, BORN, TRAIT, age_band
from streamscan.readers.messages import values

_LONGEST = 60
_SEXES = {
    **dict.fromkeys(("f", "w", "female", "woman"), "female"),
    **dict.fromkeys(("m", "male", "man"), "male"),
    **dict.fromkeys(("o", "a", "x", "d", "other"), "other"),
}
_UNKNOWN = frozenset({"u", "un", "unk", "unknown"})


def trait_fields(describe_by: Sequence[str]) -> list[str]:
    """The fields of an event that are needed. The facility is kept anyway, and an age gives an age group."""
    keys = [key for key in describe_by if key != "facility"]
    return list(dict.fromkeys([*keys, "age"] if "age_group" in keys else keys))


def traits_of(event: Mapping[str, Any], fields: Sequence[str]) -> dict[str, tuple[str, ...]]:
    labels: dict[str, tuple[str, ...]] = {}
    for field in fields:
        if (given := event.get(field)) is None:
            continue
        if trait := _age(given) if TRAIT + field == AGE_TRAIT else _category(field, given):
            labels[TRAIT + field] = (trait,)
    return labels


def _age(given: Any) -> str | None:
    """A FHIR Patient's month of birth becomes an age when it is joined to a visit."""
    if type(given) is str and BORN.fullmatch(given):
        return given
    years = values.age_of(given)
    return None if years is None else str(age_band(years))


def _category(field: str, given: Any) -> str | None:
    with suppress(Refusal):
        text = values.text_of(given, field, _LONGEST)
        if text and (spelt := text.casefold()) not in _UNKNOWN:
            return _SEXES.get(spelt, spelt) if field == "sex" else values.category(text)
    return None
