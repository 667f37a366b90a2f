"""What real senders do to a visit's messages. Each story must give its visits in every order of arrival."""

from collections import Counter
from itertools import islice, permutations

import pytest

from streamscan.cases.count_once import CountOnce
from streamscan.cases.ledger import Ledger
from streamscan.cases.quality import feed_quality
from streamscan.readers.messages.reading import Ignored, Miscount
from tests.readers.messages.intake import CALENDAR, KEY, MAP, cases, cells, feed, messages, parse, parser
from tests.readers.messages.senders import (
    adt,
    at,
    bundle,
    concept,
    condition,
    deletion,
    encounter,
    obx,
    patient,
    reference,
    zip_code,
)

ED_ONLY = {"name": "E", "words": "cough", "where": {"patient_class": "E"}}
INFANT = {"name": "infant", "max_age": 0}
PARSER = parser(starter_streams=True, stream=[ED_ONLY, INFANT])
STREAMS = {"R": "respiratory", "I": "influenza-like", "G": "gastrointestinal", "E": "E", "B": "infant"}
DAY = CALENDAR.period_of("2026-03-03")
PERIODS = range(DAY - 3, DAY + 45)
ILI = "fever, sore throat"


def visits(*found):
    """Each is its streams' letters, or those with its days after the first and its ZIP code."""
    expected = Counter()
    for each in found:
        letters, day, code = (*each, "02130")[:3] if isinstance(each, tuple) else (each, 0, "02130")
        expected.update((letter, CALENDAR.label(DAY + day), code) for letter in ("all", *letters))
    return expected


def tally(ledger):
    return Counter(
        {
            (letter, *cell): count
            for letter, stream in ({"all": None} | STREAMS).items()
            for cell, count in cells(ledger, PERIODS, stream).items()
        }
    )


def folded(payloads, using=PARSER, **settings):
    """The counts are kept from the start, so that each message must also take back what it changes."""
    ledger = Ledger(MAP, CALENDAR, using.classifier, **settings)
    tally(ledger)
    for payload in payloads:
        ledger.add(cases([payload], using))
    return ledger


HL7 = {
    "any address type": ([adt(address=zip_code("02130", "PRIMARY"), complaint=ILI)], visits("RI")),
    "the home before others": (
        [adt(address=f"{zip_code('10001', 'B')}~{zip_code('02130', 'HOME')}")],
        visits(""),
    ),
    "a ZIP code that is changed, and changed back": (
        [adt(), adt("A08", 1, address=zip_code("10001"), account="A1"), adt("A08", 2)],
        visits(""),
    ),
    "admitted after midnight": ([adt(time=at(11)), adt("A01", 14, time=at(13.5), kind="I")], visits("")),
    "admitted three days later": ([adt(), adt("A01", 73, time=at(days=3), kind="I")], visits("")),
    "the time corrected to the day before": ([adt(time=at(12.2)), adt("A08", 13, time=at(11.8))], visits("")),
    "an offset in MSH-7 alone": ([adt(sent="202603040305+0000", time="202603040300")], visits("")),
    "summer time began since": ([adt("A08", "202603100900-0400", time="202603030010")], visits("")),
    "an update with no time": ([adt(), adt("A03", 5, "DG1|1||J11.1^^I10", time="")], visits("RI")),
    "and weeks later": ([adt(), adt("A08", 24 * 30, "DG1|1||J11.1^^I10", time="")], visits("RI")),
    "a bare date, then a time": ([adt(time="20260303"), adt("A08", 1)], visits("")),
    "cancelled": ([adt(), adt("A11", 1), adt("A08", 2)], visits()),
    "cancelled with no time": ([adt(), adt("A11", 1, time="", facility="")], visits()),
    "cancelled, and registered again": ([adt(), adt("A11", 1), adt("A04", 2)], visits("")),
    "deleted": ([adt(), adt("A23", 1)], visits()),
    "the admission cancelled": ([adt(), adt("A01", 1, kind="I"), adt("A11", 2, kind="I")], visits("")),
    "a direct admission cancelled": ([adt("A01", kind="I"), adt("A11", 2, kind="I")], visits()),
    "the discharge cancelled": ([adt(), adt("A03", 1), adt("A13", 2, complaint="cough")], visits("RE")),
    "transferred": ([adt(), adt("A02", 20, facility="west", time=at(20))], visits("")),
    "a new number with the new class": (
        [adt(complaint="cough"), adt("A06", 14, "MRG|MR1||||N7", number="N8", kind="I", time=at(14))],
        visits("RE"),
    ),
    "back to outpatient": ([adt("A01", kind="I", complaint="cough"), adt("A07", 2)], visits("RE")),
    "two visits merged": (
        [adt(), adt(number="N8", complaint=ILI), adt("A42", 3, "MRG|MR1||||N8", time="")],
        visits("RI"),
    ),
    "the duplicate cancelled as well": (
        [adt(), adt(number="N8"), adt("A42", 3, "MRG|MR1||||N8"), adt("A11", 4, number="N8")],
        visits(""),
    ),
    "the patient merged": (
        [adt(), adt("A40", 1, "MRG|MR1", patient="MR2"), adt("A01", 14, patient="MR2", time=at(14))],
        visits(""),
    ),
    "the facility in some": ([adt(), adt("A08", 1, facility="", complaint=ILI)], visits("RI")),
    "another sender": ([adt(), adt("A08", 1, sender="other", complaint=ILI)], visits("RI")),
    "two hospitals with one number": ([adt(), adt(facility="west")], visits("", "")),
    "and an update that names neither": (
        [
            adt(),
            adt(facility="west", patient="MR2", address=zip_code("10001")),
            adt("A08", 1, facility="", patient="MR2", address="", complaint=ILI),
        ],
        visits("", ("RI", 0, "10001")),
    ),
    "the number in some": (
        [adt(number="", account="A1"), adt("A08", 1, account="A1"), adt("A03", 2)],
        visits(""),
    ),
    "no id in some": ([adt(), adt("A08", 1, number="", complaint=ILI)], visits("RI")),
    "one account for two visits": (
        [adt(account="A1"), adt(number="N8", account="A1", time=at(5))],
        visits("", ""),
    ),
    "the number again in two days": ([adt(), adt(sent=48, time=at(days=2))], visits("", ("", 2))),
    "and an update with no time": (
        [adt(), adt(sent=48, time=at(days=2)), adt("A03", 50, time="", complaint=ILI)],
        visits("", ("RI", 2)),
    ),
    "numbers that start again each day": (
        [adt(time=at(11)), adt(sent=13, time=at(13), patient="MR2")],
        visits("", ("", 1)),
    ),
    "the number again in a month": ([adt(), adt("A08", 24 * 30, time=at(days=30))], visits("", ("", 30))),
    "corrected to a ZIP off the map": ([adt(), adt("A08", 1, address=zip_code("73301"))], visits()),
    "corrected from one": ([adt(address=zip_code("73301"), complaint=ILI), adt("A08", 1)], visits("RI")),
    "a ZIP that is not known": ([adt(address=zip_code("99999"), complaint=ILI), adt("A08", 1)], visits("RI")),
    "and last": ([adt(), adt("A08", 1, address=zip_code("99999"))], visits("")),
    "the complaint overwritten": (
        [adt(complaint="unknown"), adt("A08", 1, complaint=ILI), adt("A08", 2, complaint="sepsis")],
        visits("RI"),
    ),
    "admitted from the ED": ([adt(complaint="cough"), adt("A01", 3, kind="I")], visits("RE")),
    "a code as the reason": ([adt("A04", 0, "PV2|||J11.1^^I10")], visits("RI")),
    "a diagnosis in words": ([adt("A04", 0, "DG1|1||^Viral gastroenteritis")], visits("G")),
    "in the old description": ([adt("A04", 0, "DG1|1|||Influenza B")], visits("RI")),
    "and then a code": ([adt("A04", 0, "DG1|1||^Influenza"), adt("A03", 2, "DG1|1||S62^^I10")], visits("")),
    "words beside a code": ([adt("A04", 0, "DG1|1||Z28.21^Influenza not given^I10")], visits("")),
    "a triage note": ([adt("A04", 0, obx("54094-8", ILI), complaint="unwell")], visits("RI")),
    "another complaint code": ([adt("A04", 0, obx("11292-0", ILI))], visits("RI")),
    "a complaint with two texts": (
        [adt("A04", 0, obx("8661-1", "X1^Wheezing^L^^^^^^poorly", "CWE"))],
        visits("R"),
    ),
    "a complaint that is only a code": ([adt("A04", 0, obx("8661-1", "R11.2^^I10", "CWE"))], visits("G")),
    "SNOMED CT": ([adt("A04", 0, "DG1|1||95891005^^SCT")], visits("RI")),
    "local codes": ([adt("A04", 0, "DG1|1||4871^Cast^99HOSP", "DG1|2||J10^Sling^L")], visits("")),
    "a local code with an alternate": ([adt("A04", 0, "DG1|1||77^Bug^L^A08.4^^ICD-10-CM")], visits("G")),
    "a line feed in the address": (
        [adt(address="5 Birch Rd\nFlat 2^^Town^MA^02130", complaint=ILI)],
        visits("RI"),
    ),
    "a second line like a segment": ([adt(complaint="dizzy\nSOB")], visits("R")),
    "where segments end in line feeds": ([adt(complaint="dizzy\nSOB").replace("\r", "\n")], visits("R")),
    "a carriage return in the reason": ([adt("A04", 0, "PV2|||^dizzy\rand vomiting")], visits("G")),
    "three encoding characters": ([adt(complaint=ILI).replace("^~\\&", "^~&")], visits("RI")),
    "no subcomponents": ([adt(complaint=ILI).replace("^~\\&", "^~\\")], visits("RI")),
    "a doubled backslash": ([adt(complaint=ILI).replace("^~\\&", "^~\\\\&")], visits("RI")),
    "hundredths without a point": ([adt(sent="2026030312060042", complaint=ILI)], visits("RI")),
    "the number for another patient days later": (
        [adt(), adt("A08", 72, time=at(days=3), patient="MR2", address=zip_code("10001"))],
        visits("", ("", 3, "10001")),
    ),
    "whose cancellation has no time": ([adt(), adt("A11", 72, time="", patient="MR2")], visits("")),
    "back the morning after a discharge": (
        [adt(), adt("A03", 2), adt(sent=20, time=at(20))],
        visits("", ("", 1)),
    ),
    "admitted days after it": ([adt(), adt("A03", 2), adt("A01", 96, time=at(96))], visits("", ("", 4))),
    "admitted straight after it": ([adt(), adt("A03", 11), adt("A01", 13, time=at(13))], visits("")),
    "registered on two bare dates": (
        [adt(time="20260303"), adt(sent=24, time="20260304")],
        visits("", ("", 1)),
    ),
    "the accounts of two visits merged": (
        [adt(account="A1"), adt("A08", 50, "MRG|MR1||A1", number="N8", account="A2", time=at(days=2))],
        visits("", ("", 2)),
    ),
    "a note that excludes nothing": (
        [adt("A04", 0, obx("54094-8", "hCG sent to r/o pregnancy"), complaint="vomiting")],
        visits("G"),
    ),
    "a routine note": (
        [adt("A04", 0, obx("54094-8", "From 9 Elm St with fever. Respiratory rate 18. PMH: pneumonia"))],
        visits(""),
    ),
    "ICD-10 by another name": ([adt("A04", 0, "DG1|1|FF|J11.1^^IMO", "DG1|2||A09^^10")], visits("RIG")),
    "two codes in one field": ([adt("A04", 0, "DG1|1||R50.9;J11.1^^I10")], visits("RI")),
    "words after a code": ([adt("A04", 0, "DG1|1||J11.1"), adt("A03", 2, "DG1|1||^see chart")], visits("RI")),
    "no ZIP after one": ([adt(), adt("A08", 1, address=zip_code("XXXXX"))], visits("")),
    "test messages": ([adt(mode="T"), adt(number="N8", mode="D^T")], visits()),
}

CHILD = {"partOf": reference("Encounter/enc")}
MRN = {"identifier": [{"system": "urn:oid:1.2", "value": "55"}]}
A, B = "https://a.example.org/r4", "https://b.example.org/r4"
FHIR = {
    "a bulk export": (
        [encounter(), patient(), condition("J11.1"), {"resourceType": "Procedure"}],
        visits("RI"),
    ),
    "a return visit without its Patient": (
        [bundle(encounter(), patient()), bundle(encounter("next", start=at(days=9)), sent=220)],
        visits("", ("", 9)),
    ),
    "the address corrected": (
        [bundle(encounter(), patient()), bundle(patient(code="10001"), sent=5)],
        visits(("", 0, "10001")),
    ),
    "to one off the map": ([bundle(encounter(), patient()), bundle(patient(code="73301"), sent=5)], visits()),
    "a move a month later": (
        [bundle(encounter()), bundle(patient()), bundle(patient(code="10001"), sent=720)],
        visits(""),
    ),
    "the age of a Patient apart": ([encounter(), patient(birthDate="2025-05-20")], visits("B")),
    "and of an older one": ([encounter(), patient(birthDate="2025-01-20")], visits("")),
    "a Condition later": ([bundle(encounter(), patient()), bundle(condition("J11.1"), sent=3)], visits("RI")),
    "that only the Encounter names": (
        [
            bundle(encounter(diagnosis=[{"condition": reference("Condition/con")}]), patient()),
            condition("R11", of=None),
        ],
        visits("G"),
    ),
    "two Conditions": (
        [bundle(encounter(), patient(), condition("J06")), condition("R11", "other")],
        visits("RG"),
    ),
    "a Condition recoded": (
        [bundle(encounter(), patient(), condition("J06")), bundle(condition("R11"), sent=3)],
        visits("G"),
    ),
    "entered in error": (
        [
            bundle(encounter(), patient(), condition("J11.1")),
            bundle(condition("J11.1", status="entered-in-error"), sent=3),
        ],
        visits(""),
    ),
    "a contained one refuted": (
        [
            bundle(
                encounter(reasonReference=[reference("#con")], contained=[condition("J11.1", status=status)]),
                patient(),
                sent=sent,
            )
            for sent, status in ((1, "provisional"), (2, "refuted"))
        ],
        visits(""),
    ),
    "a Condition deleted": (
        [bundle(encounter(), patient(), condition("J11.1")), bundle(deletion("Condition/con"), sent=3)],
        visits(""),
    ),
    "a reason beside a Condition": (
        [bundle(encounter(reasonCode=[concept("R05.9")]), patient(), condition("I10"))],
        visits("R"),
    ),
    "SNOMED CT": (
        [bundle(encounter(reasonCode=[concept("6142004", "http://snomed.info/sct")]), patient())],
        visits("RI"),
    ),
    "a local code": ([bundle(encounter(reasonCode=[concept("4871", "urn:ours")]), patient())], visits("")),
    "a complaint apart": (
        [
            bundle(encounter(), patient()),
            {
                "resourceType": "Observation",
                "code": concept("8661-1"),
                "valueString": ILI,
                "encounter": reference("Encounter/enc"),
            },
        ],
        visits("RI"),
    ),
    "the complaint overwritten": (
        [bundle(encounter(complaint=ILI), patient()), bundle(encounter(complaint="sepsis"), sent=3)],
        visits("RI"),
    ),
    "deleted": ([bundle(encounter(), patient()), bundle(deletion("Encounter/enc"), sent=3)], visits()),
    "deleted at no time": (
        [bundle(encounter(), patient()), bundle(deletion("Encounter/enc/_history/2"), sent=None)],
        visits(),
    ),
    "deleted by its identifier": (
        [
            bundle(encounter(**MRN), patient()),
            bundle(deletion("Encounter?identifier=urn:oid:1.2|55"), sent=3),
        ],
        visits(),
    ),
    "versions with no time": (
        [
            patient(),
            encounter(meta={"versionId": "2"}),
            encounter(status="cancelled", meta={"versionId": "1"}),
        ],
        visits(""),
    ),
    "the start corrected": (
        [bundle(encounter(), patient()), bundle(encounter(start=at(days=1)), sent=30)],
        visits(("", 1)),
    ),
    "admitted after midnight": (
        [
            bundle(encounter(complaint="cough"), patient()),
            bundle(encounter(start=at(14), **{"class": {"code": "IMP"}}), sent=14),
        ],
        visits("RE"),
    ),
    "the provider in some": (
        [bundle(encounter(), patient()), bundle(encounter(serviceProvider=None, complaint=ILI), sent=3)],
        visits("RI"),
    ),
    "a child": ([bundle(encounter(), patient()), encounter("ward", ILI, at(14), **CHILD)], visits("RI")),
    "a grandchild's Condition": (
        [
            bundle(encounter(), patient(), encounter("ward", **CHILD)),
            encounter("bed", partOf=reference("Encounter/ward")),
            condition("R11", of="Encounter/bed"),
        ],
        visits("G"),
    ),
    "a child cancelled": (
        [bundle(encounter(), patient()), encounter("ward", ILI, status="cancelled", **CHILD)],
        visits(""),
    ),
    "children whose parent never comes": (
        [patient(), encounter("one", **CHILD), encounter("two", **CHILD)],
        visits(""),
    ),
    "each the other's parent": (
        [patient(), encounter(partOf=reference("Encounter/two")), encounter("two", **CHILD)],
        visits(""),
    ),
    "two servers with the same ids": (
        [
            bundle(encounter(), patient(), server=A),
            bundle(encounter(), server=B),
            bundle(patient(code="10001"), server=B),
        ],
        visits("", ("", 0, "10001")),
    ),
    "and a deletion on one": (
        [
            *(bundle(encounter(), patient(), server=each) for each in (A, B)),
            bundle(deletion("Encounter/enc"), sent=3, server=B),
        ],
        visits(""),
    ),
    "two hospitals that name no server": (
        [
            bundle(encounter(), patient()),
            bundle(encounter(serviceProvider=reference("Organization/west")), patient(code="10001"), sent=2),
        ],
        visits("", ("", 0, "10001")),
    ),
    "the server in some": (
        [bundle(encounter(), patient(), server=A), bundle(encounter(complaint=ILI), sent=3)],
        visits("RI"),
    ),
    "a conditional reference": (
        [bundle(encounter(subject=reference("Patient?identifier=urn:oid:1.2%7C55")), patient(**MRN))],
        visits(""),
    ),
    "to a Patient apart": (
        [encounter(subject=reference("Patient?identifier=urn:oid:1.2|55")), patient(**MRN)],
        visits(""),
    ),
    "a logical reference": (
        [encounter(subject={"identifier": MRN["identifier"][0]}), patient(**MRN)],
        visits(""),
    ),
    "ids that hold only within a bundle": (
        [
            bundle(encounter(), patient(**MRN), condition("J11.1")),
            bundle(
                encounter("next"),
                patient(code="10001", identifier=[{"value": "56"}]),
                condition("S93.4", of="Encounter/next"),
                sent=2,
            ),
        ],
        visits("RI", ("", 0, "10001")),
    ),
    "written by two systems": (
        [patient(), encounter(meta={"source": f"{A}/adt"}), encounter(meta={"source": f"{B}/billing"})],
        visits(""),
    ),
    "the port in some": (
        [bundle(encounter(), patient(), server=each) for each in (A, A.replace(".org", ".org:443"))],
        visits(""),
    ),
    "two visits of one episode": (
        [bundle(encounter(), patient()), encounter("again", start=at(days=20), **CHILD)],
        visits("", ("", 20)),
    ),
    "a ward weeks into the stay": (
        [
            bundle(encounter(), patient()),
            encounter("ward", "", at(days=20), **CHILD, **{"class": {"code": "IMP"}}),
        ],
        visits(""),
    ),
    "the thousandth version": (
        [
            patient(),
            encounter(meta={"versionId": "1000"}),
            encounter(status="cancelled", meta={"versionId": "999"}),
        ],
        visits(""),
    ),
    "test data": ([bundle(encounter(meta={"security": [{"code": "HTEST"}]}), patient())], visits()),
}


@pytest.mark.parametrize(
    ("payloads", "expected"),
    [
        pytest.param(*story, id=f"{form}: {name}")
        for form, stories in (("HL7", HL7), ("FHIR", FHIR))
        for name, story in stories.items()
    ],
)
def test_a_story_gives_its_visits_in_any_order(payloads, expected):
    assert tally(folded(payloads)) == expected
    for order in islice(permutations(payloads), 1, None, 1 if len(payloads) < 4 else 5):
        assert tally(folded([*order, order[0]])) == expected


def test_visits_that_cannot_count_are_reported_by_facility():
    payloads = [
        adt(address=""),
        adt(number="N8", sent=0.5, complaint="cough", born="19800101"),
        adt("A03", 3, "DG1|1||J06", number="N8"),
        adt(number="N9", address=zip_code("73301")),
        adt("A08", number="N10", time=""),
        encounter(serviceProvider=reference("Organization/west")),
    ]
    east, west = feed_quality(folded(payloads).reading)
    assert east[:-1] == ("east", 3, 1, 1, 1, 1, 1, 1, 0) and east.without_region == 1
    assert east.delay_seconds == pytest.approx(6 * 60, abs=450)
    assert (west.facility, west.visits, west.without_region, west.delay_seconds) == ("west", 1, 1, None)


def test_what_tells_of_no_visit_is_ignored():
    for payload, kind in (
        (adt("A31"), "HL7 ADT^A31"),
        (adt("A05"), "HL7 ADT^A05"),
        (adt().replace("ADT^A04", "ORU^R01"), "HL7 ORU^R01"),
        (adt().replace("ADT^A04", "Jo Bloggs^02130"), "HL7"),
        (bundle(), "FHIR Bundle"),
        (encounter(status="planned"), "planned Encounter"),
    ):
        assert messages(payload) == [Ignored("no_visit", kind)]
    assert messages(adt(mode="T")) == [Ignored("test_message")]
    assert len(cases([adt(mode="T")], feed=feed("hl7", test_messages=True))) == 1


@pytest.mark.parametrize(
    ("frame", "complaint"),
    [
        ("BHS|^~\\&\r{}BTS|2\r", None),
        ("FHS|^~\\&\rBHS|^~\\&\r{0}BTS|2\rBHS|^~\\&\r{0}BTS\rFTS|2\r", None),
        ("{}BTS|900\r", None),
        ("BHS|^~\\&\r{}BTS|3\r", "promises 3 messages in BTS-1, and holds 2"),
        ("FHS|^~\\&\rBHS|^~\\&\r{}BTS|2\rFTS|2\r", "promises 2 batches"),
        ("FHS|^~\\&\rBHS|^~\\&\r{}", "no trailer"),
    ],
)
def test_batch_counts_are_checked(frame, complaint):
    found = [each.detail for each in parse(frame.format(adt() + adt("A08"))) if isinstance(each, Miscount)]
    assert [complaint in detail for detail in found] == ([True] if complaint else [])


def test_merged_patients_are_one_to_the_episode_rule():
    keyed = parser(patient_key=KEY)
    twice = [adt(), adt(sent=48, number="N8", patient="MR2", time=at(days=2))]
    assert tally(folded(twice, keyed, count_once=[CountOnce(per="patient", days=7)])) == visits("", ("", 2))
    merged = [*twice, adt("A40", 50, "MRG|MR1", patient="MR2", number="")]
    assert tally(folded(merged, keyed, count_once=[CountOnce(per="patient", days=7)])) == visits("")


def test_the_same_ids_in_two_feeds_are_two_visits():
    ledger = folded([])
    for name in ("one", "two"):
        ledger.add(cases([encounter(), patient()], PARSER, feed("fhir").model_copy(update={"name": name})))
    assert tally(ledger) == visits("", "")


def test_an_event_that_is_corrected_to_a_region_off_the_map_leaves_its_old_one():
    first = {"id": "v", "date": "2026-03-03", "region": "02130", "updated": "2026-03-03T12:00"}
    assert tally(folded([first, first | {"region": "73301", "updated": "2026-03-03T13:00"}])) == visits()


def test_a_number_that_every_visit_has_links_nothing():
    payloads = [adt(number="0", patient=f"MR{n}", time=at(n / 60), sent=n / 60) for n in range(600)]
    one_by_one = Ledger(MAP, CALENDAR, PARSER.classifier)
    for start in range(0, 600, 150):
        one_by_one.add(cases(payloads[start : start + 150], PARSER))
    assert tally(one_by_one) == visits(*[""] * 600)


def test_a_long_chain_of_children_is_one_visit():
    chain = [encounter(f"e{n}", partOf=reference(f"Encounter/e{n + 1}")) for n in range(480)]
    assert tally(folded([bundle(*chain, patient())])) == visits("")


def test_no_search_or_id_of_a_condition_passes_intake():
    payloads = [
        bundle(deletion("Condition?patient=SECRET&code=B20"), deletion("Condition/SECRET")),
        bundle(deletion("Encounter?subject:Patient.name=SECRET")),
        bundle(
            encounter(partOf=reference("Encounter?patient=SECRET")), patient(), condition("J11.1", "SECRET")
        ),
        encounter(diagnosis=[{"condition": reference("Condition?identifier=x|SECRET")}]),
    ]
    passed = [
        each for payload in payloads for each in parse(payload, PARSER) if not isinstance(each, Ignored)
    ]
    assert len(passed) == 6 and "SECRET" not in repr(passed)
