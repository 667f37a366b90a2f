from collections import Counter, namedtuple
from datetime import date

import numpy as np
import pytest

from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.cases.case import Case, Kind, Mark, Part
from streamscan.cases.count_once import CountOnce
from streamscan.cases.ledger import Ledger

CALENDAR = Calendar("day", "America/New_York")
REGIONS = Regions.build(list("abcd"), [[i, 0] for i in range(4)])
FIRST = date(2026, 3, 1).toordinal()
LAST = FIRST + 39
Tally = namedtuple("Tally", "selection covariates", defaults=(None, ()))
TALLIES = [Tally(), Tally(frozenset(["gi"])), Tally(frozenset(["gi", "flu"]), ("age",))]


def new_ledger(**settings):
    return Ledger(REGIONS, CALENDAR, covariates=["age"], **settings)


def at(day, hour=12):
    return CALENDAR.start(FIRST + day) + hour * 3600


def messages(rng, n=400):
    def maybe(*values):
        return [None, *values][rng.integers(len(values) + 1)]

    cases = []
    for _ in range(n):
        labels = {
            "streams": maybe(("gi",), ("flu",), ("flu", "gi"), ("rash",)),
            "age": maybe(("old",), ("young",)),
        }
        cases.append(
            Case(
                facility=str(rng.integers(2)),
                id=str(rng.integers(60)),
                time=at(int(rng.integers(40)), int(rng.integers(23))),
                region=maybe("a", "b", "c", "d", "off the map"),
                updated=int(rng.integers(3)),
                count=maybe(0, 1, 5),
                deleted=maybe(False, False, False, True),
                labels={name: value for name, value in labels.items() if value},
            )
        )
    return cases


def obvious_counts(cases, tally):
    visits = {}
    for case in cases:
        given = {name: getattr(case, name) for name in ("time", "region", "count", "deleted")} | dict(
            case.labels
        )
        for name, value in given.items():
            if value is not None:
                visits.setdefault((case.facility, case.id), {}).setdefault(name, []).append(
                    (case.updated, value)
                )
    counts = Counter()
    for offers in visits.values():
        visit = {name: max(values)[1] for name, values in offers.items()}
        wanted = tally.selection is None or tally.selection & set(visit.get("streams", ()))
        if wanted and visit.get("region") in REGIONS.ids and not visit.get("deleted"):
            stratum = tuple(visit.get(name, ("",))[0] for name in tally.covariates)
            counts[stratum, CALENDAR.period_at(visit["time"]), visit["region"]] += visit.get("count", 1)
    return +counts


def held(ledger, tally, first=FIRST, last=LAST):
    return Counter(
        {
            (stratum, first + int(period), REGIONS.ids[region]): int(counts[period, region])
            for stratum, counts in ledger.tally()
            .counts(tally.selection, first, last, tally.covariates)
            .items()
            for period, region in np.argwhere(counts)
        }
    )


@pytest.mark.parametrize("seed", range(15))
def test_counts_do_not_depend_on_order_repetition_or_when_they_are_read(seed):
    rng = np.random.default_rng(seed)
    cases = messages(rng)
    order = rng.permutation(np.concatenate([np.arange(len(cases)), rng.integers(len(cases), size=300)]))
    ledger = new_ledger()
    for batch in np.array_split(order, rng.integers(1, 30)):
        ledger.add([cases[i] for i in batch])
        start = FIRST + int(rng.integers(40))
        held(ledger, TALLIES[rng.integers(3)], start, start + 1)
    for tally in TALLIES:
        assert held(ledger, tally) == obvious_counts(cases, tally)
    everything = obvious_counts(cases, Tally())
    zone = sum(
        n for (_, day, region), n in everything.items() if region in "ac" and FIRST + 5 <= day <= FIRST + 20
    )
    assert ledger.tally().total(None, [0, 2], FIRST + 5, FIRST + 20) == zone
    assert (
        sum(ledger.tallies.by_facility(ledger.tallies.visits, FIRST, LAST).values()).sum()
        == everything.total()
    )
    assert not ledger.add(cases).any()


def test_an_update_moves_a_case_and_a_withdrawal_removes_it():
    ledger = new_ledger()
    first = Case("f", "1", at(0), "a", updated=1, labels={"streams": ("gi",)})
    assert ledger.add([first, first, first._replace(facility="g")]).tolist() == [True, False, True]
    ledger.add([Case("f", "1", at(2), "b", updated=2)])
    assert held(ledger, TALLIES[1]) == {((), FIRST, "a"): 1, ((), FIRST + 2, "b"): 1}
    ledger.add([Case("f", "1", at(2), None, updated=3, deleted=True), first])
    assert held(ledger, TALLIES[1]) == {((), FIRST, "a"): 1}


def test_facility_and_id_do_not_run_together():
    ledger = new_ledger()
    assert ledger.add([Case("ab", "c", at(0), "a"), Case("a", "bc", at(0), "a")]).all()
    assert len(ledger.visits) == 2


@pytest.mark.parametrize("seed", range(3))
def test_a_table_restored_from_its_changes_goes_on_as_the_original(seed):
    rng = np.random.default_rng(seed)
    bulk = [Case("h", str(i), at(i % 40) + i % 7 * 900, "d", count=i, labels={}) for i in range(9000)]
    cases, later = messages(rng) + bulk, messages(rng)
    ledger, blobs = new_ledger(), {}
    for start in range(0, len(cases), 2000):
        ledger.add(cases[start : start + 2000])
        blobs |= ledger.visits.changes()
    assert ledger.visits.changes() == {}
    restored = new_ledger()
    restored.visits.restore(sorted(blobs.items(), reverse=True))
    assert restored.visits.earliest == min(case.time for case in cases)
    assert not restored.add(cases).any()
    restored.add(later)
    for tally in TALLIES:
        assert held(restored, tally) == obvious_counts(cases + later, tally)


def test_old_visits_are_forgotten_and_their_rows_used_again():
    ledger, blobs = new_ledger(), {}
    for day in range(60):
        ledger.add([Case("f", f"{day}/{i}", at(day), "abcd"[i % 4]) for i in range(500)])
        ledger.forget_before(FIRST + day - 4)
        blobs |= ledger.visits.changes()
        assert ledger.tally().total(None, None, FIRST, FIRST + day) == 500 * min(day + 1, 5)
    assert sum(map(len, ledger.visits.blocks())) <= 3000
    restored = new_ledger()
    restored.visits.restore(blobs.items())
    assert len(restored.visits) == len(ledger.visits) == 2500
    assert restored.add([Case("f", "59/3", at(59), "d"), Case("f", "new", at(59), "d")]).tolist() == [
        False,
        True,
    ]


def test_repeat_visits_within_an_episode_count_once_for_each_stream():
    def visit(day, *streams, patient="p"):
        return Case("f", f"{patient}{day}", at(day), "a", labels={"streams": streams}, patient=patient)

    cases = [
        visit(0, "gi"),
        visit(7, "gi"),
        visit(8, "flu", "gi"),
        visit(14, "gi"),
        visit(22, "gi"),
        visit(1, "gi", patient="q"),
        visit(2, "gi", patient=None),
        visit(3, "gi", patient=None),
    ]
    for order in (cases, cases[::-1]):
        ledger = new_ledger(count_once=[CountOnce(per="patient", days=7)])
        for case in order:
            ledger.add([case])
            held(ledger, TALLIES[1])
        assert sorted(day - FIRST for _, day, _ in held(ledger, TALLIES[1])) == [0, 1, 2, 3, 22]
        assert sorted(day - FIRST for _, day, _ in held(ledger, Tally())) == [0, 1, 2, 3, 8, 22]
        assert ledger.tally().total(frozenset(["gi"]), [0], FIRST + 3, LAST) == 2
    ledger.add([cases[0]._replace(deleted=True)])
    assert sorted(day - FIRST for _, day, _ in held(ledger, TALLIES[1])) == [1, 2, 3, 7, 22]


def obvious_episodes(cases, selection, days):
    """By day. Each visit has one message."""
    counted = Counter()
    for case in cases:
        streams = set(case.labels.get("streams", [""]))
        earlier = [
            other
            for other in cases
            if case.patient
            and other.patient == case.patient
            and other.time < case.time
            and CALENDAR.period_at(case.time) - CALENDAR.period_at(other.time) <= days
        ]
        opened = streams.difference(*(other.labels.get("streams", [""]) for other in earlier))
        counted[CALENDAR.period_at(case.time)] += bool(opened & selection if selection else opened)
    return +counted


@pytest.mark.parametrize("seed", range(5))
def test_episodes_that_are_kept_up_to_date_are_those_of_the_final_visits(seed):
    rng, ledger, visits = (
        np.random.default_rng(seed),
        new_ledger(count_once=[CountOnce(per="patient", days=5)]),
        {},
    )
    streams = [{}, {"streams": ("gi",)}, {"streams": ("flu",)}, {"streams": ("flu", "gi")}]
    for updated in range(1, 200):
        number = int(rng.integers(70))
        patient = visits[number].patient if number in visits else [None, *"pqrstu"][rng.integers(7)]
        labels = streams[rng.integers(1, 4)] if number % 4 else {}
        time = at(int(rng.integers(40)), 1) + 900 * number
        case = Case(
            "f", str(number), time, "a", updated, deleted=rng.random() < 0.1, labels=labels, patient=patient
        )
        visits[number] = case
        ledger.add([case])
        if rng.random() < 0.3:
            ledger.tally()
    standing = [case for case in visits.values() if not case.deleted]
    for tally in TALLIES[:2]:
        found = {day: count for (_, day, _), count in held(ledger, tally).items()}
        assert found == obvious_episodes(standing, tally.selection, 5)


def test_a_merger_that_is_forgotten_parts_its_patients_and_leaves_no_repeat_behind():
    ledger = new_ledger(count_once=[CountOnce(per="patient", days=7)])
    merger = Case("f", "merger", at(0), None, marks=Mark.UNDATED, patient="p", part=Part(Kind.MERGE, "q"))
    visits = [Case("f", f"{who}{day}", at(day), "a", patient=who) for day in (1, 20) for who in "pq"]
    ledger.add([merger, *visits])
    assert ledger.tally().total(None, None, FIRST, LAST) == 2
    ledger.forget_before(FIRST + 10)
    ledger.add([Case("f", f"in an old row {i}", at(30), "a") for i in range(3)])
    assert ledger.tally().total(None, None, FIRST, LAST) == 2 + 3


def test_a_merger_with_no_patient_makes_no_repeats_of_the_visits_that_have_none():
    ledger = new_ledger(count_once=[CountOnce(per="patient", days=7)])
    ledger.add([Case("f", str(i), at(1), "a") for i in range(5)] + [Case("f", "p", at(1), "a", patient="p")])
    ledger.add([Case("f", "merger", at(1), None, marks=Mark.UNDATED, patient="p", part=Part(Kind.MERGE, ""))])
    assert ledger.tally().total(None, None, FIRST, LAST) == 6


def test_one_new_case_has_only_its_own_patients_visits_sorted_again(monkeypatch):
    ledger = new_ledger(count_once=[CountOnce(per="patient", days=7)])
    ledger.add([Case("f", str(i), at(i % 40), "a", patient=str(i // 3)) for i in range(30_000)])
    before = ledger.tally().total(None, None, FIRST, LAST)
    sizes = []
    for name in ("lexsort", "argsort", "sort", "unique"):
        real = getattr(np, name)
        monkeypatch.setattr(
            np, name, lambda a, real=real, **given: sizes.append(np.shape(a)[-1]) or real(a, **given)
        )
    ledger.add([Case("f", "repeat", at(3), "a", patient="0"), Case("f", "new", at(3), "a", patient="new")])
    assert ledger.tally().total(None, None, FIRST, LAST) == before + 1
    assert 0 < max(sizes) < 100


def test_a_snapshot_stays_as_it_was():
    ledger, case = new_ledger(), Case("f", "1", at(0), "a", updated=1)
    ledger.add([case])
    snapshot = ledger.tally()
    ledger.add(
        [case._replace(region="b", updated=2), Case("g", "2", at(0), "c", labels={"streams": ("gi",)})]
    )
    assert ledger.tally().summed(None, FIRST, FIRST).tolist() == [[0, 1, 1, 0]]
    assert (snapshot.summed(None, FIRST, FIRST).tolist(), snapshot.streams) == ([[1, 0, 0, 0]], [])
