from collections import Counter

import numpy as np
import pytest

from streamscan.cases.case import Case
from streamscan.cases.count_once import CountOnce
from streamscan.cases.ledger import Ledger
from streamscan.engine.engine import Engine
from streamscan.engine.settings import EngineSettings
from tests.cases.test_ledger import CALENDAR, FIRST, LAST, REGIONS, Tally, at, held

HOUSEHOLDS = CountOnce(streams=["gi"], per="household", days=6)
RULES = [
    HOUSEHOLDS,
    CountOnce(streams=["gi", "rash"], per="household", days=2),
    CountOnce(streams=["flu", "gi"], per="patient", days=4),
]
SELECTIONS = [None, *map(frozenset, (["gi"], ["flu"], ["rash"], ["gi", "flu"]))]


def new_ledger(rules=(HOUSEHOLDS,)):
    return Ledger(REGIONS, CALENDAR, count_once=rules)


def visit(id, day, *streams, **changes):
    labels = {"streams": streams or ("gi",)}
    return Case("f", id, at(day), "a", labels=labels, address="home")._replace(**changes)


def days_of(ledger, stream="gi"):
    return sorted(day - FIRST for _, day, _ in held(ledger, Tally(frozenset([stream]))).elements())


def messages(rng):
    def maybe(*values):
        return [None, *values][rng.integers(len(values) + 1)]

    for number in rng.integers(120, size=350).tolist():
        streams = maybe(("gi",), ("gi",), ("flu",), ("flu", "gi"), ("rash",))
        yield Case(
            "f",
            str(number),
            at(int(rng.integers(40)), 0) + 600 * number,
            maybe("a", "a", "a", "b", "off the map"),
            updated=int(rng.integers(1000)),
            count=maybe(0, 1, 1, 1, 3),
            deleted=maybe(False, False, False, True),
            labels=streams and {"streams": streams},
            patient=[None, *"pqrs"][number % 5],
            address=maybe("x", "y", "z"),
        )


def final_visits(cases):
    visits = {}
    for case in sorted(cases, key=lambda case: case.updated):
        visits.setdefault(case.id, {}).update({k: v for k, v in case._asdict().items() if v is not None})
    found = [
        Case(**{"region": None, "count": 1, "labels": {"streams": ("",)}} | each) for each in visits.values()
    ]
    return [case for case in found if case.region in REGIONS.ids and case.count and not case.deleted]


def obvious_counts(visits, selection, rules):
    def are_one(one, other, per):
        if per == "patient":
            return one.patient and one.patient == other.patient
        return one.address and (one.address, one.region) == (other.address, other.region)

    def is_repeat(case, stream):
        return any(
            (stream in rule.streams or not rule.streams)
            and stream in other.labels["streams"]
            and are_one(case, other, rule.per)
            and other.time < case.time
            and CALENDAR.period_at(case.time) - CALENDAR.period_at(other.time) <= rule.days
            for other in visits
            for rule in rules
        )

    counts = Counter()
    for case in visits:
        streams = case.labels["streams"]
        is_household = case.address and all(
            any(rule.per == "household" and stream in (rule.streams or streams) for rule in rules)
            for stream in streams
        )
        if any(not is_repeat(case, each) for each in streams if selection is None or each in selection):
            counts[(), CALENDAR.period_at(case.time), case.region] += 1 if is_household else case.count
    return counts


@pytest.mark.parametrize("rules", [RULES, [CountOnce(per="household", days=3)]])
@pytest.mark.parametrize("seed", range(6))
def test_the_counts_are_those_of_the_final_visits_in_any_order_and_across_checkpoints(seed, rules):
    rng = np.random.default_rng(seed)
    cases = list({(case.id, case.updated): case for case in messages(rng)}.values())
    ledger, blobs = new_ledger(rules), {}
    for batch in np.array_split(rng.permutation(2 * len(cases)) % len(cases), 80):
        ledger.add([cases[i] for i in batch])
        if rng.random() < 0.6:
            ledger.tally()
        if rng.random() < 0.05:
            blobs |= ledger.visits.changes()
            ledger = new_ledger(rules)
            ledger.visits.restore(blobs.items())
    visits = final_visits(cases)
    assert obvious_counts(visits, None, rules) != obvious_counts(visits, None, [])
    for selection in SELECTIONS:
        expected = obvious_counts(visits, selection, rules)
        assert held(ledger, Tally(selection)) == expected
        rows = np.arange(ledger.visits.rows)
        assert ledger.reading.count(rows)[ledger.are_cases(rows, selection)].sum() == expected.total()

    ledger.forget_before(FIRST + 20)
    kept = [case for case in visits if case.time >= at(20, 0)]
    assert held(ledger, Tally(), FIRST, LAST) == obvious_counts(kept, None, rules)


def test_a_rule_leaves_other_streams_and_other_regions_alone():
    ledger = new_ledger([CountOnce(streams=["GI"], per="household", days=6)])
    ledger.add([visit("1", 0, "flu", "gi"), visit("2", 6, "flu", "gi"), visit("3", 3, region="b")])
    assert (days_of(ledger), days_of(ledger, "flu")) == ([0, 3], [0, 6])


@pytest.mark.parametrize(
    "change, days", [({"deleted": True}, [2]), ({"address": "next door"}, [0, 2]), ({"region": "b"}, [0, 2])]
)
def test_when_the_first_case_leaves_its_household_the_second_counts(change, days):
    ledger = new_ledger()
    ledger.add([visit("1", 0), visit("2", 2), visit("3", 4)])
    assert days_of(ledger) == [0]
    ledger.add([visit("1", 0, updated=1, **change)])
    assert days_of(ledger) == days


def test_a_row_of_several_cases_at_one_address_is_one():
    ledger = new_ledger()
    ledger.add([visit("1", 0, count=4), visit("2", 1, count=2, address=None), visit("3", 2, "flu", count=2)])
    assert (days_of(ledger), days_of(ledger, "flu")) == ([0, 1, 1], [2, 2])


def test_visits_are_kept_for_the_longest_rule_beyond_the_monitors_needs():
    def lookback_days(**settings):
        engine = Engine(EngineSettings(monitor=[{"name": "all"}], **settings), REGIONS)
        return engine.retention.lookback_seconds() / 86_400

    assert lookback_days(count_once=RULES, episode_days=3) == lookback_days() + 6
    assert lookback_days(count_once=RULES, episode_days=9) == lookback_days() + 9


def test_a_rule_covers_a_stream_in_any_spelling():
    rule = CountOnce(streams=["Hepatitis A"], per="household", days=1)
    assert rule.covers("hepatitis \u00a0\uff21") and not rule.covers("hepatitis B")
