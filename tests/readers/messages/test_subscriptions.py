"""FHIR as servers send it: R5, notifications, and patients who come very often."""

import numpy as np
import pytest

from streamscan.cases.ledger import Ledger
from streamscan.readers.messages.reading import Ignored
from tests.readers.messages.intake import CALENDAR, MAP, case, cases, counted, messages, parser, refusal
from tests.readers.messages.senders import at, bundle, concept, condition, encounter, iso, patient, reference

RULES = parser(starter_streams=True, stream=[{"name": "E", "where": {"patient_class": "E"}}])


def r5(**fields):
    classes = [{"coding": [{"code": "local"}]}, {"coding": [{"code": "EMER"}]}]
    return encounter(start=None, actualPeriod={"start": iso(at())}, **{"class": classes}, **fields)


@pytest.mark.parametrize(
    "fields",
    [
        {"reason": [{"value": [{"concept": {"text": "vomiting"}}]}]},
        {"reason": [{"value": [{"reference": reference("Condition/con")}]}]},
        {"diagnosis": [{"condition": [{"concept": concept("A08.4")}]}]},
        {"diagnosis": [{"condition": [{"reference": reference("Condition/con")}]}]},
    ],
)
def test_an_encounter_of_r5_counts(fields):
    found = cases([bundle(r5(**fields), patient(), condition("A08.4", of=None))], RULES)
    for stream in ("gastrointestinal", "E"):
        assert counted(found, RULES, stream) == {("2026-03-03", "02130"): 1}


def notification(version, kind, *entries):
    status = {
        4: {"resourceType": "Parameters", "parameter": [{"name": "type", "valueCode": kind}]},
        5: {"resourceType": "SubscriptionStatus", "type": kind},
    }[version]
    return {"resourceType": "Bundle", "type": "history", "entry": [{"resource": status}, *entries]}


@pytest.mark.parametrize("version", [4, 5])
def test_a_notification_without_its_encounter_is_refused_and_a_heartbeat_is_not(version):
    bare = {
        "fullUrl": "https://ehr.test/fhir/Encounter/7",
        "request": {"method": "PUT", "url": "Encounter/7"},
    }
    for entries in ([], [bare]):
        assert "full resource" in refusal(notification(version, "event-notification", *entries)).detail
    assert case(notification(version, "event-notification", bare | {"resource": encounter()})).id == "enc"
    assert [type(each) for each in messages(notification(version, "heartbeat"))] == [Ignored]


def by_region(payloads, at_once):
    ledger = Ledger(MAP, CALENDAR)
    for start in range(0, len(payloads), at_once):
        ledger.add(cases(payloads[start : start + at_once]))
    tallies = ledger.tally()
    totals = tallies.summed(None, tallies.first_period, tallies.last_period).sum(axis=0)
    return {region: total for region, total in zip(MAP.ids, totals.tolist(), strict=True) if total}


@pytest.mark.parametrize("place", [0, 300, 499, 500, 505, 510])
@pytest.mark.parametrize("at_once", [40, 1000])
def test_a_patient_with_over_500_visits_gives_each_its_region(place, at_once):
    payloads = [bundle(encounter(f"e{n}", start=at(days=-2 * n))) for n in range(510)]
    payloads.insert(place, bundle(patient()))
    assert by_region(payloads, at_once) == {"02130": 510}


def test_a_placeholder_for_all_patients_moves_no_visit_that_came_with_its_own_region():
    codes = np.random.default_rng(0).choice(["02130", "10001"], 600).tolist()
    payloads = [
        bundle(encounter(f"e{n}", start=at(n / 60)), patient(code=code), sent=n / 60)
        for n, code in enumerate(codes)
    ]
    assert by_region(payloads, 100) == {code: codes.count(code) for code in set(codes)}
