from dataclasses import replace

import numpy as np
import orjson
import pytest
from scipy.stats import fisher_exact

from streamscan.base.errors import InputError
from streamscan.base.periods import Calendar
from streamscan.oncall.triage.briefing import briefing_of
from streamscan.oncall.triage.mix import Mix
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.settings import IntakeSettings
from streamscan.readers.messages.writing import to_event
from tests.hl7_feed import Visit, adt
from tests.oncall.triage.town import DESCRIBE_BY, HISTORY, STRUCK, alarmed, new_engine, usual, visits
from tests.simulated import CALENDAR, FIRST, IDS, lattice


@pytest.fixture(scope="module")
def at_school():
    rng = np.random.default_rng(0)
    return usual(rng) + [case for region in STRUCK for case in visits(rng, HISTORY, region, 20, age=10)]


def test_an_outbreak_among_schoolchildren_is_described_as_such(at_school):
    engine, alarm = alarmed(at_school)
    briefing = briefing_of(engine, alarm)
    assert (briefing.who_summary, briefing.doubts) == ("The cases are mostly ages 5 to 17.", [])
    assert tuple(briefing.who) == DESCRIBE_BY
    for breakdown in briefing.who.values():
        assert sum(group.observed for group in breakdown.groups) == alarm.observed
        assert sum(group.usual_share for group in breakdown.groups) == pytest.approx(1, abs=0.005)
    (children,) = (group for group in briefing.who["age_group"].groups if group.stands_out)
    assert children.observed >= 40 and children.usual_share == pytest.approx(0.15, abs=0.08)
    assert f"5 to 17, {children.share:.0%} (usually {children.usual_share:.0%})" in briefing.comparisons()[0]


def test_at_most_10_of_200_outbreaks_with_the_usual_mix_get_a_sentence(at_school):
    """They are of all sizes, and strike the cluster's two regions unevenly."""
    _, alarm = alarmed(at_school)
    alarm, sentences = alarm.model_copy(update={"regions": tuple(IDS[i] for i in STRUCK)}), []
    for seed in range(200):
        rng, engine = np.random.default_rng(seed), new_engine()
        engine.add(usual(rng, regions=STRUCK, streams=["fever"]))
        for region in STRUCK:
            engine.add(visits(rng, HISTORY, region, int(rng.lognormal(3, 1))))
        sentences += filter(None, [briefing_of(engine, alarm).who_summary])
    print(f"{len(sentences)} of 200")
    assert len(sentences) <= 10


@pytest.mark.parametrize(
    ("cases", "usual_cases"), [((7, 3), (15, 85)), ((2, 30), (0, 40)), ((300, 700), (50, 150))]
)
def test_for_one_region_the_chance_is_fishers(cases, usual_cases):
    before = np.array(usual_cases)
    mix = Mix("sex", ["a", "b"], np.array(cases), 0, before, before / before.sum(), before.sum())
    assert mix.chance(0) == pytest.approx(fisher_exact([cases, usual_cases], "greater").pvalue)


def test_no_small_count_can_be_read_or_had_by_subtraction(at_school):
    engine, alarm = alarmed(at_school, mask_below=5)
    briefing = briefing_of(engine, alarm)
    groups = briefing.who["age_group"].groups
    assert all(group.observed in (None, 0) or group.observed >= 5 for group in groups)
    assert all(group.share is None for group in groups if group.observed is None)
    assert sum(group.observed is None for group in groups) >= 2
    assert alarm.observed - sum(group.observed or 0 for group in groups) >= 5
    assert briefing.who_summary == "The cases are mostly ages 5 to 17."


def cluster_of(at_school, *today, **settings):
    """The briefing of a cluster that holds just these cases."""
    engine, alarm = new_engine(**settings), alarmed(at_school)[1]
    engine.add([case for case in at_school if case.time < CALENDAR.start(FIRST + HISTORY)])
    rng = np.random.default_rng(0)
    engine.add([case for count, fields in today for case in visits(rng, HISTORY, 14, count, **fields)])
    return briefing_of(engine, alarm)


def test_it_says_so_if_the_field_is_not_known_for_many(at_school):
    briefing = cluster_of(at_school, (8, {"age": 10}), (92, {"labels": {"streams": ("fever",)}}))
    assert briefing.who_summary == "The cases are mostly ages 5 to 17 (where that is known)."
    assert "leaves out 92 cases" in briefing.comparisons()[0]


def test_no_group_is_named_if_that_would_give_a_hidden_count_away(at_school):
    today = (7, {"age": 10}), (1, {"age": 80})
    assert cluster_of(at_school, *today).who_summary
    assert cluster_of(at_school, *today, mask_below=5).who_summary is None


def test_it_is_off_by_default_and_cases_without_a_field_are_counted_apart(at_school):
    engine, alarm = alarmed(at_school, describe_by=())
    assert (briefing_of(engine, alarm).who, briefing_of(engine, alarm).who_summary) == ({}, None)
    engine, alarm = alarmed(at_school, describe_by=("ward",))
    assert briefing_of(engine, alarm).who["ward"].to_dict() == {"groups": [], "unknown": alarm.observed}


def parsed(payload, describe_by=DESCRIBE_BY):
    parser = Parser(IntakeSettings(), lattice(), Calendar(), describe_by=describe_by)
    return parser.parse(payload if isinstance(payload, bytes) else orjson.dumps(payload), source="", now=2e9)


NOON = CALENDAR.local(CALENDAR.start(FIRST + HISTORY) + 43_200)
EVENT = {"id": "v", "time": NOON, "region": "r14"}
ENCOUNTER = {
    "resourceType": "Encounter",
    "id": "e",
    "status": "finished",
    "class": {"code": "EMER"},
    "subject": {"reference": "Patient/p"},
    "period": {"start": NOON},
}
PATIENT = {
    "resourceType": "Patient",
    "id": "p",
    "gender": "female",
    "birthDate": "2016-02-03",
    "address": [{"postalCode": "r14"}],
}


@pytest.mark.parametrize(
    ("payloads", "age_group"),
    [
        ([EVENT | {"Age": "9 y", "sex": "Female"}], "5 to 17"),
        ([EVENT | {"age_group": "5-14", "age": 9, "sex": "f"}], "5-14"),
        ([adt(replace(Visit("v", NOON, "r14"), age="9")).encode()], "5 to 17"),
        ([ENCOUNTER, PATIENT], "5 to 17"),
        ([{"resourceType": "Bundle", "entry": [{"resource": ENCOUNTER}, {"resource": PATIENT}]}], "5 to 17"),
    ],
    ids=["age", "own groups", "hl7", "fhir apart", "fhir together"],
)
def test_every_format_gives_the_traits_also_by_way_of_send(at_school, payloads, age_group):
    cases = [case for payload in payloads for case in parsed(payload)]
    sent = [again for case in cases for again in parsed(to_event(case, Calendar()))]
    engine, alarm = new_engine(), alarmed(at_school)[1].model_copy(update={"streams": {}})
    engine.add([case._replace(labels={"streams": ("fever",), **(case.labels or {})}) for case in sent])
    who = briefing_of(engine, alarm).who
    assert [group.name for field in ("age_group", "sex") for group in who[field].groups] == [
        age_group,
        "female",
    ]


def test_intake_keeps_only_the_band_and_refuses_nothing_for_a_trait():
    assert parsed(EVENT | {"age": 9, "sex": "U"})[0].labels == {"who:age": ("5",)}
    assert parsed(EVENT | {"age": 9, "sex": "F"}, describe_by=())[0].labels is None
    assert parsed(EVENT | {"age": "old", "sex": {"code": 1}, "age_group": "x" * 999})[0].labels is None
    with pytest.raises(InputError, match="describe_by cannot have 'complaint'"):
        parsed(EVENT, describe_by=["complaint"])


def test_among_many_values_none_is_named_that_only_one_visit_has(at_school):
    def labelled(name):
        return {"labels": {"streams": ("fever",), "who:name": (name,)}}

    today = [(3, labelled("shared")), *((1, labelled(f"patient {i}")) for i in range(20))]
    groups = cluster_of(at_school, *today, describe_by=["name"]).who["name"].groups
    assert [(group.name, group.observed) for group in groups] == [("shared", 3), ("all others", 20)]
