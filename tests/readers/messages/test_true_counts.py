"""Simulated visits, sent with every bad habit, shuffled and repeated, come out as exactly the true counts."""

import random
from collections import Counter

import pytest

from streamscan.cases.ledger import Ledger
from streamscan.readers.messages.writing import to_event
from streamscan.service.intake import caselog
from tests.readers.messages import hospital
from tests.readers.messages.intake import CALENDAR, MAP, cases, cells, parser

PARSER = parser(starter_streams=True)
PERIODS = range(CALENDAR.period_of("2026-02-08"), CALENDAR.period_of("2026-03-12"))


def feed_of(form, visits, rng):
    ids = Counter()
    for visit in visits:
        ids[server := hospital.SERVER_OF[visit.facility]] += 1
        yield from (
            hospital.as_hl7(visit, rng) if form == "hl7" else hospital.as_fhir(visit, rng, str(ids[server]))
        )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("form", ["hl7", "fhir"])
def test_the_true_counts_through_the_case_log_and_a_checkpoint(form, seed):
    rng = random.Random(seed)
    visits = hospital.simulate(rng, 120)
    payloads = list(feed_of(form, visits, rng))
    payloads += rng.sample(payloads, len(payloads) // 4)
    rng.shuffle(payloads)
    again = payloads[:200]

    ledger, checkpoint = Ledger(MAP, CALENDAR, PARSER.classifier), {}
    while payloads:
        size = rng.choice([1, 5, 40])
        batch, payloads = cases(payloads[:size], PARSER), payloads[size:]
        if rng.random() < 0.2:  # as `send` may pass them on
            batch = cases([to_event(case, CALENDAR) for case in batch], PARSER)
        for record in caselog.pack(batch, CALENDAR.timezone):
            ledger.add(caselog.unpack(record, CALENDAR))
        checkpoint |= ledger.visits.changes()
        if rng.random() < 0.1:
            ledger = Ledger(MAP, CALENDAR, PARSER.classifier)
            ledger.visits.restore(checkpoint.items())
            cells(ledger, PERIODS)

    for stream in hospital.ILLNESSES:
        assert cells(ledger, PERIODS, stream) == hospital.truth(visits, stream)

    # Forgetting the first weeks leaves the later ones as they were, and their updates still find them.
    ledger.forget_before(PERIODS[15])
    ledger.add(cases(again, PARSER))
    fresh = Ledger(MAP, CALENDAR, PARSER.classifier)
    fresh.visits.restore((checkpoint | ledger.visits.changes()).items())
    later = {cell: count for cell, count in hospital.truth(visits, None).items() if cell[0] > "2026-03"}
    assert cells(fresh, PERIODS[15:]) == later
