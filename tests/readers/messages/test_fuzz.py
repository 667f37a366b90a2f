"""Whatever comes in, out comes a case or a reasoned refusal, and every message is accounted for."""

import random
from datetime import datetime

import orjson
import pytest

from streamscan.base.errors import Refusal
from streamscan.cases.case import OFF_MAP, Case
from streamscan.cases.ledger import Ledger
from streamscan.readers.messages.parser import REASONS
from streamscan.readers.messages.writing import to_event
from tests.hl7_feed import Visit, adt, simulate_feed, simulate_visits
from tests.readers.messages.intake import CALENDAR, KEY, MAP, ZIPS, feed, parse, parser
from tests.readers.messages.mutations import damaged, retyped
from tests.readers.messages.test_fhir import CONDITION, ENCOUNTER, PATIENT, bundle

RULE = {"name": "own", "patterns": ["c.+h"], "max_age": 60, "where": {"sex": "F"}}
PARSER = parser(starter_streams=True, stream=[RULE], patient_key=KEY, covariates=["sex"])
LEDGER = Ledger(MAP, CALENDAR, PARSER.classifier)
EVENT = {
    "schema": 1,
    "id": "v-81",
    "facility": "st-anne",
    "time": "2026-03-01T14:05:00-05:00",
    "updated": "March 1, 2026 4:00 PM",
    "region": "02130-1234",
    "streams": ["a"],
    "count": 1,
    "deleted": False,
    "patient": "MRN-7",
    "complaint": "no fever, cough",
    "diagnoses": ["J10.1"],
    "age": "6 mo",
    "sex": "F",
}
VISIT = Visit("VN1", datetime(2026, 3, 1, 14, 5), "02130", r"n\T\v, cough", ("J10.1",))
SAMPLES = {
    "json": orjson.dumps(EVENT),
    "hl7": adt(VISIT, charset="8859/1").encode(),
    "fhir": orjson.dumps(
        bundle(PATIENT, ENCOUNTER, CONDITION | {"encounter": {"reference": "Encounter/e1"}})
    ),
}


def check(payload, using_feed):
    """The outcomes of a payload."""
    found = parse(payload, PARSER, using_feed)
    assert found
    for each in found:
        if isinstance(each, Case):
            assert each.region in (None, OFF_MAP, *ZIPS)
            assert parse(to_event(each, CALENDAR), PARSER) == [each], payload
        elif isinstance(each, Refusal):
            assert each.reason in set(REASONS) - {"internal_error"}, payload
            assert each.detail.isprintable(), payload
    LEDGER.add([each for each in found if isinstance(each, Case)])
    return {"case" if isinstance(each, Case) else getattr(each, "reason", "miscount") for each in found}


@pytest.mark.parametrize("form", SAMPLES)
def test_damaged_messages(form):
    rng = random.Random(form)
    outcomes = set()
    for _ in range(1500):
        damage = retyped if form != "hl7" and rng.random() < 0.5 else damaged
        outcomes |= check(damage(SAMPLES[form], rng), rng.choice([feed(form), None]))
    assert {"case", "malformed", "unknown_region"} <= outcomes


def test_received_equals_counted_plus_duplicate_plus_refused():
    rng = random.Random(0)
    sound = list(dict.fromkeys(simulate_feed(simulate_visits(ZIPS, datetime(2026, 3, 1), 2))))
    sound = [message for message in sound if b"ADT^A03" in message]
    bad = [message.replace(b"ADT^A03", b"ORU^R01") for message in rng.sample(sound, 7)]
    sent = sound + rng.sample(sound, 11) + bad
    rng.shuffle(sent)
    found = [
        each for i in range(0, len(sent), 5) for each in parse(b"".join(sent[i : i + 5]), PARSER, feed("hl7"))
    ]
    cases = [each for each in found if isinstance(each, Case)]
    new = Ledger(MAP, CALENDAR, PARSER.classifier).add(cases)
    assert (new.sum(), (~new).sum(), len(found) - len(cases)) == (len(sound), 11, 7)
