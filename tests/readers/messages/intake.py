"""A small map and a parser for it."""

from datetime import datetime

import orjson

from streamscan.base.errors import Refusal
from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.cases.case import Case
from streamscan.cases.ledger import Ledger
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.settings import FeedSettings, IntakeSettings

ZIPS = ["02130", "08059", "10001", "43058", "60601", "74852"]
MAP = Regions.build(ZIPS, [(i, 0) for i in range(len(ZIPS))])
CALENDAR = Calendar("day", "America/New_York")
KEY = "a key for tests, and no secret"


def instant(text):
    moment = datetime.fromisoformat(text)
    return int(moment.replace(tzinfo=moment.tzinfo or CALENDAR.zone).timestamp())


NOW = instant("2026-06-01T12:00")


def parser(*, covariates=(), aliases=None, streams=(), **settings):
    return Parser(
        IntakeSettings(**settings), MAP, CALENDAR, covariates=covariates, aliases=aliases, streams=streams
    )


def feed(form, **settings):
    return FeedSettings(name=form, topic=form, format=form, **settings)


def parse(payload, using=None, feed=None):
    if isinstance(payload, str):
        payload = payload.encode()
    elif isinstance(payload, dict | list):
        payload = orjson.dumps(payload)
    return (using or parser()).parse(payload, source="topic/0/7", now=NOW, feed=feed)


def messages(payload, using=None, feed=None):
    """Without the riders."""
    return [each for each in parse(payload, using, feed) if not isinstance(each, Case) or each.is_message]


def cases(payloads, using=None, feed=None):
    return [each for payload in payloads for each in parse(payload, using, feed) if isinstance(each, Case)]


def case(payload, using=None, feed=None):
    [found] = messages(payload, using, feed)
    assert isinstance(found, Case), found
    return found


def refusal(payload, using=None, feed=None):
    [found] = messages(payload, using, feed)
    assert isinstance(found, Refusal), found
    return found


def counted(cases, using, stream=None):
    """{(day, region): cases} once the real store has folded them."""
    ledger = Ledger(MAP, CALENDAR, using.classifier)
    ledger.add(cases)
    return cells(ledger, {CALENDAR.period_at(each.time) for each in cases}, stream)


def cells(ledger, periods, stream=None):
    found = {}
    for period in periods:
        for counts in ledger.tally().counts(stream and frozenset([stream]), period, period).values():
            found |= {(CALENDAR.label(period), ZIPS[i]): int(n) for i, n in enumerate(counts[0]) if n}
    return found
