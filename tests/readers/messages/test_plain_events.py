"""The quick reader of plain events against its twin, the parser."""

import random

import orjson
import pytest

from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.plain_events import PlainEvents
from streamscan.readers.messages.settings import FeedSettings, IntakeSettings

NOW = 1_780_000_000
TIMES = ["2026-03-01T14:05:09Z", "2026-03-08 02:30:00.0005-05:00", "1969-12-31T23:59:59.999+05:45"]
ODD_TIMES = [
    *("2026-11-01T01:30:00", "2026-03-01", "20260301T140509Z", "2026-W09-7T14:05:09Z", "2026-03-01T14:05Z"),
    *("2030-01-01T00:00:00Z", "1899-01-01T00:00:00Z", "9999-12-31T23:59:59-23:00", "2026-02-30T10:00:00Z"),
    *("2026-03-01x14:05:09Z", "2026-03-01T24:00:00Z", "2026-03-01T14:05:09 EST", "2026-03-01T14:05:09"),
    *("", "NA", "03/04/2026", 1772373909, ["-"] * 7 + [":"] * 7, {"$date": "2026-03-01T14:05:09Z"}),
]
USUAL = {
    "id": ["v1", "v2"],
    "facility": ["General", "St. Jude"],
    "time": TIMES,
    "updated": TIMES,
    "region": ["01001", "01002"],
    "streams": [["fever"], ["rash", "Fever"], []],
    "count": [0, 1, 7],
    "deleted": [True, False],
    "schema": [1],
}
ODD = {
    "id": [" v1 ", "", "NA", 7, "x" * 300, ["v"], {}],
    "facility": [" General", "", "null", 12, "x" * 300],
    "time": ODD_TIMES,
    "updated": ODD_TIMES,
    "date": ODD_TIMES,
    "region": ["1001", "99999", "", 1001, ["01001"]],
    "streams": ["fever;rash", [1], [True], [["a"]], [""], ["x" * 300]],
    "count": [-1, True, 1.0, "NA", 2**40],
    "deleted": [1, "yes"],
    "schema": [2, True, "1"],
    "complaint": ["cough"],
    "Region": ["01002"],
    "bed": [4],
    "resourceType": ["Encounter"],
}


def payloads(rng):
    keys = ["time", "region", *(key for key in USUAL if rng.random() < 0.7)]
    events = [{key: rng.choice(USUAL[key]) for key in keys} for _ in range(6)]
    if rng.random() < 0.2:  # One sender spells all its times alike.
        ending = rng.choice(TIMES)[19:]
        for event in events:
            event["time"] = event["time"][:19] + ending
    if rng.random() < 0.2:
        for event in events:
            event["date"] = event.pop("time")[:10]
    for event in rng.sample(events, rng.randint(0, 2)):
        key = rng.choice(list(ODD))
        event[key] = rng.choice([*ODD[key], None])
        if rng.random() < 0.2:
            del event[key]
    return [*map(orjson.dumps, events), *([rng.choice([b"{", b"[]", None])] if rng.random() < 0.03 else [])]


@pytest.mark.parametrize("feed", [None, FeedSettings(name="ed", http=True, timezone="Asia/Tokyo")])
def test_it_gives_the_parsers_cases_or_leaves_the_event_to_it(feed):
    regions, rng = Regions.build(["01001", "01002"], [(0, 0), (0, 1)]), random.Random(0)
    parser = Parser(IntakeSettings(), regions, Calendar("day", "America/New_York"), streams=["fever"])
    plain, taken = PlainEvents(parser), []
    for _ in range(3000):
        batch = payloads(rng)
        cases, is_plain = plain.read(batch, str, NOW, feed)
        parsed = [parser.parse(each, source=str(i), now=NOW, feed=feed) for i, each in enumerate(batch)]
        wanted = [outcomes for outcomes, was_read in zip(parsed, is_plain, strict=True) if was_read]
        assert repr([[case] for case in cases]) == repr(wanted), batch
        taken += is_plain
    assert 0.5 < sum(taken) / len(taken) < 0.9
