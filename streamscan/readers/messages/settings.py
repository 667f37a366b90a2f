"""The settings of intake: feeds, stream rules, the patient key and limits."""

from __future__ import annotations

import codecs
import re
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    StringConstraints,
    field_validator,
    model_validator,
)

from streamscan.base.errors import Refusal
from streamscan.base.settings import Seconds
from streamscan.cases.count_once import CountOnce
from streamscan.readers.messages.listening import Listening
from streamscan.readers.messages.paths import hl7_path
from streamscan.readers.messages.streams.essence import definitions
from streamscan.readers.messages.streams.essence.parsing import looks_like_a_query
from streamscan.readers.messages.streams.text import compile_pattern, phrase
from streamscan.readers.messages.values import field_key

DateOrder = Literal["dmy", "mdy", "ymd"]


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding; examples are utf-8, cp1252 and shift_jis") from None
    return codecs.lookup(name).name


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; an example is America/New_York") from None
    return name


def _as_texts(value: object) -> object:
    """One value may stand for a list of one, and a whole number for its digits."""
    values = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) is int else item for item in values]


def _no_queries(texts: tuple[str, ...]) -> None:
    if any(map(looks_like_a_query, texts)):
        raise ValueError(
            "this is an ESSENCE query, and would never match here: put it under the key `essence`"
        )


def _checked_query(query: str) -> str:
    definitions.read(query)
    return query


def _checked_phrases(texts: tuple[str, ...]) -> tuple[str, ...]:
    _no_queries(texts)
    for text in texts:
        phrase(text)
    return texts


def _checked_patterns(texts: tuple[str, ...]) -> tuple[str, ...]:
    _no_queries(texts)
    for text in texts:
        compile_pattern(text)
    return texts


def _checked_codes(texts: tuple[str, ...]) -> tuple[str, ...]:
    _no_queries(texts)
    for text in texts:
        if not text.rstrip("*").replace(".", "").isalnum():
            raise ValueError(f"{text!r} is not the start of a code, such as J09 or 487.1; list each one")
    return texts


Encoding = Annotated[str, AfterValidator(_known_encoding)]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=1000)]
Texts = Annotated[tuple[Name, ...], BeforeValidator(_as_texts)]
Phrases = Annotated[Texts, AfterValidator(_checked_phrases)]
Patterns = Annotated[Texts, AfterValidator(_checked_patterns)]
Codes = Annotated[Texts, AfterValidator(_checked_codes)]


class _Settings(BaseModel):
    """A table of the configuration that refuses unknown keys, and never shows a value in an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


class FeedSettings(Listening):
    """A `[[feed]]`: where its messages arrive, and their format."""

    name: Name = Field(description="Identifies the feed.")
    topic: str | None = Field(
        None,
        pattern=r"^[A-Za-z0-9._-]{1,249}$",
        description="The topic's full name. Required unless the feed listens.",
    )
    format: Literal["json", "hl7", "fhir", "any"] = Field(
        "json", description="A listener defaults to `any` without `fields`, and MLLP to `hl7` with them."
    )
    fields: dict[str, Name] = Field({}, description="Where each field is, if not in the usual place.")
    facility: Name | None = Field(None, description="The facility of a message that names none.")
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = Field(
        None, description="Of times without an offset. Default: the top level's."
    )
    date_order: DateOrder | None = Field(None, description="How to read 03/04/2020.")
    encoding: Encoding | None = Field(
        None, description="Of messages that declare none. Default: UTF-8, and for HL7 then Windows-1252."
    )
    test_messages: bool = Field(False, description="Count messages marked as training or debugging.")
    daily_ids: bool = Field(False, description="Ids are unique only within a day.")

    @model_validator(mode="before")
    @classmethod
    def _listener_takes_any_format(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and "format" not in keys:
            if keys.get("fields"):
                return keys | {"format": "hl7" if keys.get("mllp") else "json"}
            if any(map(keys.get, ("mllp", "http", "folder"))):
                return keys | {"format": "any"}
        return keys

    @model_validator(mode="after")
    def _has_a_way_in(self) -> Self:
        if not (self.topic or self.listens):
            raise ValueError("a feed needs a topic, or one of mllp, http and folder")
        if self.listens and not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}", self.name):
            raise ValueError("name a feed that listens with up to 40 letters, digits, dots, dashes and _")
        if self.mllp and self.format not in ("hl7", "any"):
            raise ValueError(f'mllp carries HL7, not {self.format}: set format = "hl7"')
        return self

    @model_validator(mode="after")
    def _paths_fit_the_format(self) -> Self:
        if self.fields and self.format == "any":
            raise ValueError("fields are paths of one format: name it in format")
        for path in self.fields.values():
            if self.format == "hl7":
                hl7_path(path)
            elif self.format == "fhir" and not path.startswith(("Encounter.", "Patient.")):
                raise ValueError(f"the FHIR path {path!r} must start with 'Encounter.' or 'Patient.'")
        return self


class StreamSettings(_Settings):
    """A `[[stream]]` rule.

    A visit matches if any of `words`, `together`, `patterns`, `diagnoses` and `essence` does (or none is given), no
    exclusion does, and it meets `min_age`, `max_age` and `where`. Rules that share a name are alternatives.
    """

    name: Name = Field(description="The stream. Rules with one name are alternatives.")
    words: Phrases = Field((), description="Words or phrases. A final `*` allows any ending, and `~` a slip.")
    together: tuple[Annotated[Phrases, Field(min_length=1)], ...] = Field(
        (), description="Lists of words, each of which must have a match."
    )
    patterns: Patterns = Field((), description="Regular expressions in RE2 syntax.")
    diagnoses: Codes = Field((), description="Prefixes of codes. SNOMED CT ids match only in full.")
    essence: Annotated[str, AfterValidator(_checked_query)] | None = Field(
        None, description="An ESSENCE query."
    )
    ignore: Phrases = Field((), description="Phrases within which a word or pattern does not count.")
    exclude_words: Phrases = Field((), description="Words that rule a visit out.")
    exclude_patterns: Patterns = Field((), description="Patterns that rule a visit out.")
    exclude_diagnoses: Codes = Field((), description="Codes that rule a visit out.")
    min_age: int | None = Field(None, ge=0, description="Completed years, inclusive. An unknown age fails.")
    max_age: int | None = Field(None, ge=0, description="Completed years, inclusive. An unknown age fails.")
    where: dict[str, Annotated[Texts, Field(min_length=1)]] = Field(
        {}, description="The values that other fields must have."
    )
    text: Texts = Field(("complaint", "reason"), min_length=1, description="The fields searched for words.")
    exclude_text: Texts = Field((), description="The fields searched for exclusions. Default: `text`.")
    negation: bool = Field(True, description="Pass over negated words, as in 'denies fever'.")

    @model_validator(mode="after")
    def _ages_in_order(self) -> Self:
        if self.min_age is not None and self.max_age is not None and self.min_age > self.max_age:
            raise ValueError("min_age is above max_age, so no visit could match")
        return self

    @property
    def definition(self) -> definitions.Definition | None:
        fields = tuple(map(field_key, self.text)) if "text" in self.model_fields_set else None
        return definitions.read(self.essence, fields) if self.essence else None


class Limits(_Settings):
    """`[limits]`: past these, input is refused."""

    message_bytes: int = Field(256 * 1024, gt=0, description="One JSON record or HL7 message.")
    batch_bytes: int = Field(
        8 * 1024 * 1024, gt=0, description="One HL7 batch or FHIR bundle. MLLP and HTTP take at most 900,000."
    )
    batch_messages: int = Field(10_000, gt=0, description="Messages, Encounters or events in one record.")
    id_length: int = Field(
        256, ge=64, description="Characters in an id, facility, region, stream or covariate."
    )
    text_length: int = Field(20_000, gt=0, description="Characters in a field that rules search.")
    streams: int = Field(100, gt=0, description="Streams that one event names.")
    count: int = Field(100_000_000, gt=0, le=2**31 - 1, description="The count of one event.")
    distinct_values: int = Field(
        100_000, gt=0, le=4_000_000, description="Facilities, sets of streams, or values of one covariate."
    )
    periods: int = Field(100_000, gt=0, description="From a file's first case to its last.")
    connections: int = Field(256, gt=0, description="On each MLLP port, and on the web port.")
    idle: Seconds = Field(3600, gt=0, description="A connection's time without a message.")
    transfer: Seconds = Field(60, gt=0, description="A sender's time for one message.")
    file_bytes: int = Field(32 << 20, gt=0, description="One file in a watched folder, once unpacked.")

    def check_batch(self, messages: int) -> None:
        if messages > self.batch_messages:
            detail = f"the record holds {messages:,} messages, and the limit is {self.batch_messages:,}"
            raise Refusal("oversized", detail)


class IntakeSettings(_Settings):
    """The top-level keys of the configuration that say how messages become cases."""

    feed: list[FeedSettings] = Field(
        [], max_length=1000, description="Where messages arrive, and how to read them."
    )
    stream: list[StreamSettings] = Field(
        [], max_length=1000, description="A rule that puts visits into a stream."
    )
    starter_streams: bool = Field(False, description="Add the starter rules (not clinically validated).")
    patient_key: SecretStr | None = Field(
        None, description="Keys the hashes of patient ids and addresses, which are otherwise dropped."
    )
    patient_scope: Literal["facility", "global"] = Field(
        "facility", description="Within what a patient id is unique."
    )
    count_once: list[CountOnce] = []
    limits: Limits = Field(Limits(), description="The most that is accepted.")

    @field_validator("feed")
    @classmethod
    def _feeds_differ(cls, feeds: list[FeedSettings]) -> list[FeedSettings]:
        own: dict[str, list[object]] = {
            "name": [feed.name for feed in feeds],
            "topic": [feed.topic for feed in feeds if feed.topic],
            "folder": [str(feed.folder.resolve()) for feed in feeds if feed.folder],
            "mllp": [feed.mllp for feed in feeds if feed.mllp and feed.mllp_address[1]],
        }
        for key, values in own.items():
            for value in values:
                if values.count(value) > 1:
                    raise ValueError(f"two feeds have the {key} {value!r}")
        return feeds

    @field_validator("patient_key")
    @classmethod
    def _key_is_long(cls, key: SecretStr | None) -> SecretStr | None:
        if key is not None and len(key.get_secret_value()) < 16:
            raise ValueError("needs 16 characters or more; `openssl rand -hex 32` makes a good key")
        return key

    @model_validator(mode="after")
    def _rules_have_a_key(self) -> Self:
        if self.count_once and self.patient_key is None:
            raise ValueError(
                "[[count_once]] needs patient_key to tell patients and households apart. Make one with "
                "`export STREAMSCAN_PATIENT_KEY=$(openssl rand -hex 32)`, and keep it with your other secrets"
            )
        return self

    @property
    def hashes_addresses(self) -> bool:
        return any(rule.per == "household" for rule in self.count_once)
