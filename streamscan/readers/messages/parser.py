"""Turns the payload of a record into cases and refusals."""

from __future__ import annotations

import codecs
import logging
from collections.abc import Mapping, Sequence
from typing import Any

import orjson

from streamscan.base.errors import Refusal
from streamscan.base.geography.matching import RegionMatcher
from streamscan.base.geography.placing import Placer
from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.cases.case import Case, Classifier, named_streams
from streamscan.readers.messages.events import EventReader, may_be_corrected, tidy_keys
from streamscan.readers.messages.fhir import resources as fhir
from streamscan.readers.messages.hl7 import adt as hl7
from streamscan.readers.messages.hl7.syntax import narrowed, starts_like_hl7
from streamscan.readers.messages.paths import follow
from streamscan.readers.messages.reading import Event, Ignored, Miscount, Read, Source, is_rider
from streamscan.readers.messages.redaction import redacted_hl7, redacted_json
from streamscan.readers.messages.settings import FeedSettings, IntakeSettings
from streamscan.readers.messages.streams.rules import Rules
from streamscan.readers.messages.times import TimeReader
from streamscan.readers.messages.values import field_key, scalar

REASONS = (
    "malformed",
    "oversized",
    "unsupported",
    "missing_id",
    "missing_time",
    "future_time",
    "ancient_time",
    "missing_region",
    "unknown_region",
    "too_many_values",
    "internal_error",
)
"""Every `Refusal.reason` that intake gives."""

_BRACE = ord("{")

Outcome = Case | Refusal | Ignored | Miscount

log = logging.getLogger(__name__)


class Parser:
    """Stateless: the same payload gives the same cases on any worker, in any order."""

    def __init__(
        self,
        settings: IntakeSettings,
        regions: Regions,
        calendar: Calendar,
        *,
        covariates: Sequence[str] = (),
        aliases: Mapping[str, str] | None = None,
        streams: Sequence[str] = (),
        keeps_unplaced: bool = False,
        describe_by: Sequence[str] = (),
    ) -> None:
        """`streams` are names that monitors use: an event that spells one in other letter case is in it.

        With `keeps_unplaced`, an event that is refused for its region also gives a case that is on no map.
        """
        self._keeps_unplaced = keeps_unplaced
        self.settings, self.regions, self.calendar = settings, regions, calendar
        self.covariates = tuple(covariates)
        self.rules = Rules(settings)
        self.classifier: Classifier = self.rules.classify if self.rules.rules else named_streams
        self.matcher = RegionMatcher(regions, aliases)
        self.placer = Placer(regions)
        self.reader = EventReader(
            settings, self.matcher, self.placer, self.rules, covariates, streams, describe_by
        )
        self._largest = settings.limits.message_bytes
        self._default_times = TimeReader(calendar)
        self._sources: dict[int, Source] = {}

    def parse(
        self, payload: bytes | None, *, source: str, now: float, feed: FeedSettings | None = None
    ) -> list[Outcome]:
        """One entry for each message in the payload, and at least one. Never raises.

        Riders follow the message with which they came, and miscounts come last.
        `source` is the id of an event that has none. Times more than a day after `now` are refused.
        """
        try:
            if feed is None and payload and payload[0] == _BRACE and len(payload) <= self._largest:
                try:
                    event = orjson.loads(payload)
                except orjson.JSONDecodeError:
                    event = None
                if type(event) is dict and "resourceType" not in event:
                    return self.outcomes(event, source, now, self._default_times)
            return self.cases(self.events(payload, feed), source=source, now=now, feed=feed)
        except Refusal as refusal:
            return [_bare(refusal)]
        except Exception as error:  # One record must never stop intake. The error's text could quote it.
            log.error("could not parse %s: %s", source, type(error).__name__)
            return [Refusal("internal_error", f"the parser failed with {type(error).__name__}")]

    def cases(
        self, events: Sequence[Read], *, source: str, now: float, feed: FeedSettings | None = None
    ) -> list[Outcome]:
        times = self.times(feed)
        found: list[Outcome] = []
        for i, event in enumerate(events):
            found += (
                self.outcomes(event, f"{source}/{i}" if i else source, now, times)
                if isinstance(event, dict)
                else [event]
            )
        return [_with_its_day(each, times) for each in found] if feed and feed.daily_ids else found

    def outcomes(self, event: Event, source: str, now: float, times: TimeReader) -> list[Outcome]:
        try:
            return [self.reader.case(event, source, now, times)]
        except Refusal as refusal:
            facility = self.reader.facility_in(event)
            found: list[Outcome] = (
                [] if is_rider(event) else [Refusal(refusal.reason, refusal.detail, facility)]
            )
            lacks_place = refusal.reason in ("unknown_region", "missing_region")
            if lacks_place and self._keeps_unplaced:
                detail = (
                    f"{refusal.detail}, so it is only in the totals of unplaced cases and of its facility"
                )
                found = [Refusal(refusal.reason, detail, facility) for _ in found]
                found.append(self.reader.off_the_map(event, source, now, times))
            elif refusal.reason == "unknown_region" and (may_be_corrected(event) or (source and facility)):
                found.append(self.reader.off_the_map(event, source, now, times))
            return found

    def events(self, payload: bytes | None, feed: FeedSettings | None = None) -> list[Read]:
        """Each message in the fields of an event, free text included. With no feed, any format is read."""
        try:
            events = self._events(payload or b"", feed)
        except Refusal as refusal:
            return [_bare(refusal)]
        if feed is not None and feed.facility:
            for event in events:
                if isinstance(event, dict) and scalar(event.get("facility")) is None:
                    event["facility"] = feed.facility
        return events

    def documents(self, payload: bytes, feed: FeedSettings | None) -> list[Event]:
        """Of a payload in which `events` has found JSON events: each as it was written."""
        document = _load(payload, feed.encoding if feed else None)
        return document if type(document) is list else [document]

    def redacted(self, payload: bytes, feed: FeedSettings | None) -> bytes | None:
        """If addresses are hashed, the record with hashes in their place. None if they cannot be found in it."""
        if not self.settings.hashes_addresses or not payload.strip():
            return payload
        source, encoding = self._source(feed), feed.encoding if feed else None
        try:
            if detect_format(payload) == "hl7" or (feed and feed.format == "hl7"):
                return redacted_hl7(payload, source, self.reader.address_hash)
            if type(document := _load(payload, encoding)) not in (dict, list):
                return None
            return redacted_json(document, source, self.reader.address_hash)
        except Exception:  # One record must never stop intake.
            return None

    def times(self, feed: FeedSettings | None) -> TimeReader:
        return self._source(feed).times

    def _source(self, feed: FeedSettings | None) -> Source:
        if id(feed) not in self._sources:  # The source holds on to its feed, so no other gets this id.
            times = TimeReader(self.calendar, feed.timezone, feed.date_order) if feed else self._default_times
            fields = {field_key(name): path for name, path in feed.fields.items()} if feed else {}
            reader = self.reader
            self._sources[id(feed)] = Source(
                feed, times, fields, reader.extra_fields, self.settings.limits, reader.disguise
            )
        return self._sources[id(feed)]

    def notes(self) -> list[str]:
        """Which other spellings of regions have been matched so far: a sentence for each kind."""
        return self.matcher.notes()

    def _events(self, payload: bytes, feed: FeedSettings | None) -> list[Read]:
        limits = self.settings.limits
        is_named = feed is not None and feed.format != "any"
        form = feed.format if feed and is_named else detect_format(payload)
        _check_size(payload, limits.message_bytes if form == "json" else limits.batch_bytes)
        if not payload or payload.isspace():
            raise Refusal("malformed", "the record is empty")
        source = self._source(feed)
        if form == "hl7":
            return hl7.events(payload, source)
        document = _load(payload, feed.encoding if feed else None)
        if form == "fhir" and (is_named or (type(document) is dict and "resourceType" in document)):
            return fhir.events(document, source)
        _check_size(payload, limits.message_bytes)
        documents = document if type(document) is list and document else [document]
        limits.check_batch(len(documents))
        if not all(type(each) is dict for each in documents):
            raise Refusal("malformed", "an event must be a JSON object")
        return [
            tidy_keys(each) | {name: follow(each, path) for name, path in source.fields.items()}
            for each in documents
        ]


def _with_its_day(outcome: Outcome, times: TimeReader) -> Outcome:
    """The ids of HL7 have it already, and those of FHIR cannot start again."""
    if isinstance(outcome, Case) and outcome.part is None:
        return outcome._replace(id=f"{outcome.id}/{times.day(outcome.time)}")
    return outcome


def _check_size(payload: bytes, largest: int) -> None:
    if len(payload) > largest:
        raise Refusal("oversized", f"the record has {len(payload):,} bytes, and the limit is {largest:,}")


def detect_format(start: bytes) -> str:
    if start.startswith(b"MSH|") or starts_like_hl7(narrowed(start[:64]) or start):
        return "hl7"
    return "fhir" if b'"resourceType"' in start else "json"


def _bare(refusal: Refusal) -> Refusal:
    """Without the traceback, whose frames hold the message."""
    return Refusal(refusal.reason, refusal.detail)


def _load(payload: bytes, encoding: str | None) -> Any:
    if payload.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        return orjson.loads(payload.decode(encoding or "utf-8").removeprefix("\ufeff"))
    except UnicodeError:
        raise Refusal(
            "malformed", f"the record is not {encoding or 'UTF-8'}; set the feed's encoding"
        ) from None
    except orjson.JSONDecodeError as error:
        if "depth" in error.msg or "recursion" in error.msg:
            raise Refusal("oversized", "the JSON is nested more than 1,024 levels deep") from None
        raise Refusal("malformed", f"not JSON: {error.msg} at character {error.pos + 1}") from None
