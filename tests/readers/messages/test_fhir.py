import pytest

from tests.readers.messages.intake import (
    KEY,
    case,
    cases,
    counted,
    feed,
    instant,
    messages,
    parse,
    parser,
    refusal,
)

FHIR = feed("fhir")
PATIENT = {
    "resourceType": "Patient",
    "id": "p1",
    "name": [{"family": "Quillfeather"}],
    "gender": "female",
    "birthDate": "2022-03-02",
    "address": [
        {"use": "old", "postalCode": "10001"},
        {"line": ["77 Larkspur Lane"], "postalCode": "02130-1234"},
    ],
}
ENCOUNTER = {
    "resourceType": "Encounter",
    "id": "e1",
    "status": "in-progress",
    "class": {"code": "EMER"},
    "subject": {"reference": "Patient/p1"},
    "serviceProvider": {"reference": "Organization/mercy"},
    "period": {"start": "2026-03-01T14:05:00-05:00"},
    "reasonCode": [{"text": "Vomiting, no cough"}],
}
CONDITION = {"resourceType": "Condition", "id": "c1", "code": {"coding": [{"code": "R21"}]}}
RULES = parser(
    starter_streams=True,
    patient_key=KEY,
    stream=[
        {
            "name": "girls of 3 in the ED",
            "min_age": 3,
            "max_age": 3,
            "where": {"sex": "F", "patient_class": "E"},
        }
    ],
)


def bundle(*resources, sent="2026-03-01T15:00:00-05:00"):
    entries = [{"fullUrl": f"urn:uuid:{i}", "resource": each} for i, each in enumerate(resources)]
    return {"resourceType": "Bundle", "type": "collection", "timestamp": sent, "entry": entries}


def test_an_encounter_with_its_patient():
    found = case(bundle(PATIENT, ENCOUNTER), RULES, FHIR)
    assert found[:5] == (
        "mercy",
        "e1",
        instant("2026-03-01T14:05"),
        "02130",
        instant("2026-03-01T15:00") * 1000,
    )
    assert RULES.classifier(found.labels) == {"gastrointestinal", "girls of 3 in the ED"}
    for private in ("Quillfeather", "Larkspur", "1234", "p1", "omiting"):
        assert private not in repr(found._replace(patient=None))
    for private in ("Quillfeather", "Larkspur", "/p1", "2022-03-02"):
        assert private not in repr(parse(bundle(PATIENT, ENCOUNTER), RULES, FHIR))


@pytest.mark.parametrize(
    "message",
    [
        bundle(PATIENT, ENCOUNTER | {"subject": {"reference": "urn:uuid:0"}}),
        bundle(
            ENCOUNTER | {"subject": {"reference": "https://ehr.example/fhir/Patient/p1/_history/2"}}, PATIENT
        ),
        bundle(ENCOUNTER | {"subject": {"reference": "#p1"}, "contained": [PATIENT]}),
        bundle({"resourceType": "MessageHeader"}, bundle(PATIENT, ENCOUNTER)),
    ],
)
def test_ways_to_refer_to_the_patient(message):
    assert case(message, RULES, FHIR)._replace(part=None) == case(
        bundle(PATIENT, ENCOUNTER), RULES, FHIR
    )._replace(part=None)


def test_diagnoses_linked_from_either_side():
    def rash(*resources):
        return counted(cases([bundle(PATIENT, *resources)], RULES, FHIR), RULES, "rash")

    about = CONDITION | {"encounter": {"reference": "Encounter/e1"}}
    assert rash(ENCOUNTER | {"diagnosis": [{"condition": {"reference": "Condition/c1"}}]}, CONDITION)
    assert rash(ENCOUNTER, about)
    assert not rash(ENCOUNTER, CONDITION)
    assert not rash(ENCOUNTER, about | {"verificationStatus": {"coding": [{"code": "refuted"}]}})


def test_each_encounter_gets_its_own_patient():
    other = PATIENT | {"id": "p2", "address": [{"postalCode": "60601"}]}
    second = ENCOUNTER | {"id": "e2", "subject": {"reference": "Patient/p2"}}
    stranger = ENCOUNTER | {"id": "e3", "subject": {"reference": "Patient/p3"}}
    found = messages(bundle(second, ENCOUNTER, stranger, PATIENT, other), feed=FHIR)
    assert [each.region for each in found] == ["60601", "02130", None]


def test_an_encounter_entered_in_error_is_withdrawn():
    first = case(bundle(PATIENT, ENCOUNTER), feed=FHIR)
    later = case(bundle(ENCOUNTER | {"status": "entered-in-error"}, sent="2026-03-02T09:00:00Z"), feed=FHIR)
    assert counted([first], parser()) == {("2026-03-01", "02130"): 1}
    assert counted([later, first], parser()) == {}


def test_a_mapped_field():
    county = PATIENT | {"address": [{"postalCode": "02130", "district": "60601"}]}
    assert (
        case(
            bundle(county, ENCOUNTER), feed=feed("fhir", fields={"region": "Patient.address.district"})
        ).region
        == "60601"
    )


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ({"id": "no resource"}, "unsupported"),
        (bundle(*[{"resourceType": "Encounter"}] * 10_001), "oversized"),
        (bundle(PATIENT | {"address": [{}] * 501}, ENCOUNTER), "oversized"),
        (ENCOUNTER | {"id": None}, "missing_id"),
        (bundle(PATIENT, ENCOUNTER | {"period": {"start": "2026-03"}}), "malformed"),
        (bundle(PATIENT, ENCOUNTER | {"period": {"start": "9999-12-31T23:59:59-12:00"}}), "future_time"),
    ],
)
def test_refusals(message, reason):
    assert refusal(message, feed=FHIR).reason == reason
