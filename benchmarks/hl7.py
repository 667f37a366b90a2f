"""Parsing simulated HL7 messages with the starter rules, against the JSON path and python-hl7, on one thread."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial
from statistics import median

import hl7
import orjson

from benchmarks.harness import Figure, seconds
from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.cases.case import Case
from streamscan.cases.ledger import Ledger
from streamscan.readers.messages.hl7.syntax import Hl7Message
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.settings import FeedSettings, IntakeSettings
from streamscan.service.intake import caselog
from tests.hl7_feed import simulate_feed, simulate_visits

_BATCH = 1000


def _rate(work: Callable[[list[bytes]], object], payloads: list[bytes], repeats: int = 3) -> float:
    """Payloads a second, in the median batch."""
    batches = [payloads[start : start + _BATCH] for start in range(0, len(payloads), _BATCH)]
    return median(len(batch) / seconds(partial(work, batch), repeats) for batch in batches)


def _with_python_hl7(payloads: list[bytes]) -> None:
    for payload in payloads:
        hl7.parse(payload)


def _only_split(payloads: list[bytes]) -> None:
    for payload in payloads:
        Hl7Message(payload)


def run(quick: bool) -> Iterator[Figure]:
    zips = [f"{i:05d}" for i in range(1000, 1100)]
    regions = Regions.build(zips, [divmod(i, 10) for i in range(len(zips))])
    calendar = Calendar("day", "America/New_York")
    visits = simulate_visits(zips, datetime(2026, 3, 1, tzinfo=calendar.zone), 3 if quick else 20)
    messages = simulate_feed(visits)
    events = [
        orjson.dumps(
            {
                "id": visit.number,
                "facility": visit.facility,
                "time": visit.time,
                "region": visit.zip,
                "streams": [stream or "other"],
                "updated": visit.time,
            }
        )
        for visit, stream in visits * 3
    ]
    settings = IntakeSettings.model_validate({"starter_streams": True, "patient_key": "a key for benchmarks"})
    parser = Parser(settings, regions, calendar)
    now = visits[-1][0].time.timestamp() + 86400

    def parsed(payloads: list[bytes], feed: FeedSettings | None) -> list[Case]:
        found = [
            each for payload in payloads for each in parser.parse(payload, source="", now=now, feed=feed)
        ]
        cases = [each for each in found if isinstance(each, Case)]
        assert len(cases) == len(payloads)
        return cases

    feed = FeedSettings(name="ed", topic="ed", format="hl7")

    ledger = Ledger(regions, calendar, parser.classifier)
    ledger.add(parsed(events[:1], None))

    def take_in(payloads: list[bytes]) -> None:
        for record in caselog.pack(parsed(payloads, feed)):
            ledger.add(caselog.unpack(record) or [])

    json_rate = _rate(partial(parsed, feed=None), events)
    hl7_rate = _rate(partial(parsed, feed=feed), messages, repeats=1)
    size = sum(map(len, messages)) / len(messages)
    yield Figure("JSON events parsed", json_rate, "/s", f"{1e6 / json_rate:.1f} us each")
    yield Figure("HL7 messages parsed", hl7_rate, "/s", f"{1e6 / hl7_rate:.0f} us each, {size:.0f} bytes")
    yield Figure("Time for an HL7 message, in JSON events", json_rate / hl7_rate)
    library_rate = _rate(_with_python_hl7, messages[:_BATCH], repeats=1)
    yield Figure("HL7 messages only split by python-hl7", library_rate, "/s")
    yield Figure("  ours, rules included, against that", hl7_rate / library_rate, "x", at_least=2)
    yield Figure("  ours, only splitting, against that", _rate(_only_split, messages) / library_rate, "x")
    whole = _rate(take_in, messages, repeats=1)
    yield Figure("HL7 messages parsed, logged and folded, without a broker", whole, "/s", at_least=5000)

    cases = parsed(messages, feed)
    records = [
        record for at in range(0, len(cases), _BATCH) for record in caselog.pack(cases[at : at + _BATCH])
    ]

    def read_back() -> None:
        fresh = Ledger(regions, calendar, parser.classifier)
        for record in records:
            fresh.add(caselog.unpack_with_time(record, calendar)[0])

    logged = f"{sum(map(len, records)) / len(cases):.0f} bytes each"
    yield Figure("HL7 messages read back from the case log", len(cases) / seconds(read_back, 3), "/s", logged)
