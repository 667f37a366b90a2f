"""When each case became known, as the ledger tallies it."""

from collections import Counter

import numpy as np
import pytest

from streamscan.cases.case import Case
from streamscan.cases.ledger import Ledger
from streamscan.cases.table.visits import Visits
from tests.simulated import CALENDAR, FIRST, IDS, late_visits, lattice, quiet


def noon(day):
    return CALENDAR.start(FIRST + day) + 43200


def case(id, day, written=None, count=None, region=0):
    return Case(
        "", id, CALENDAR.start(FIRST + day), IDS[region], noon(written) * 1000 if written else 0, count
    )


def late_of(ledger, loads_too=True):
    """The cases by their day and their delay."""
    arrivals = ledger.tally().region_arrivals(None, FIRST, FIRST + 200)
    late, found = (arrivals if loads_too else arrivals.without_loads()).late, Counter()
    for period, delay, count in zip(late.period, late.delay, late.count, strict=True):
        found[int(period), int(delay)] += int(count)
    return {key: count for key, count in found.items() if count}


def slowly(rows):
    """From each row's versions, which are (day written, count)."""
    found = Counter()
    for day, versions in rows:
        earliest = {count: min(at for at, each in versions if each == count) for _, count in versions}
        steps = sorted((at, count) for count, at in earliest.items())
        steps[-1] = steps[-1][0], max(versions)[1]
        for (at, count), (_, before) in zip(steps, [(0, 0), *steps], strict=False):
            found[day, at - day] += (count - before) * (max(versions)[1] > 0)
    return {key: count for key, count in found.items() if count and key[1] > 0}


@pytest.mark.parametrize("seed", range(5))
def test_corrected_counts_give_the_same_delays_in_any_order_and_after_a_restart(seed):
    rng = np.random.default_rng(seed)
    rows = [
        (
            day,
            [
                (day + int(wait), int(rng.integers(6)))
                for wait in rng.choice(9, rng.integers(1, 6), replace=False)
            ],
        )
        for day in rng.integers(1, 30, 200).tolist()
    ]
    cases = [
        case(str(i), day, *version) for i, (day, versions) in enumerate(rows) for version in versions
    ] * 2
    ledger, blobs = Ledger(lattice(), CALENDAR), {}
    for batch in np.array_split(rng.permutation(len(cases)), 7):
        ledger.add([cases[i] for i in batch])
        ledger.tally()
        blobs |= ledger.visits.changes()
    assert late_of(ledger) == slowly(rows)

    restored = Ledger(lattice(), CALENDAR)
    restored.visits.restore(blobs.items())
    assert late_of(restored) == slowly(rows)
    restored.forget_before(FIRST + 15)
    restored.add([case(f"new {i}", 40, 41 + i % 2, 3) for i in range(2000)])
    assert late_of(restored) == slowly([row for row in rows if row[0] >= 15]) | {(40, 1): 3000, (40, 2): 3000}


def test_the_versions_of_forgotten_rows_make_room():
    ledger = Ledger(lattice(), CALENDAR)
    for day in range(1, 60):
        ledger.add([case(f"{day} {i}", day, day + count, count) for i in range(500) for count in (1, 2)])
        ledger.forget_before(FIRST + day)
    assert max(len(column.cells) for column in ledger.visits.versions.columns().values()) <= 4096


def test_a_history_is_known_from_when_it_was_written_and_a_live_case_from_when_it_came():
    ledger = Ledger(lattice(), CALENDAR)
    ledger.fold([case("history", 1, written=4), case("undated history", 2)], received=[noon(50)] * 2)
    ledger.fold([case("weekly file", 51, written=52), case("plain", 53)], received=[noon(56)] * 2)
    ledger.fold([case("history", 1, written=57), case("plain", 53)], received=[noon(57)] * 2)
    assert late_of(ledger) == {(1, 3): 1, (51, 5): 1, (53, 3): 1}


def test_a_case_within_the_grace_is_not_late():
    ledger, midnight = Ledger(lattice(), CALENDAR, grace=900), CALENDAR.start(FIRST + 2)
    ledger.add([case(str(wait), 1)._replace(updated=(midnight + wait) * 1000) for wait in (899, 900)])
    assert late_of(ledger) == {(1, 1): 1}


def test_a_history_that_is_sent_to_a_running_service_teaches_no_delay():
    ledger = Ledger(lattice(), CALENDAR)
    live = late_visits(quiet(60, mean=1), lambda rng, day, region: rng.integers(3))
    ledger.fold(live, received=[each.updated // 1000 for each in live])
    history = [each._replace(facility="new", updated=0) for each in live]
    ledger.fold(history, received=[noon(59)] * len(history))
    assert max(delay for _, delay in late_of(ledger)) > 50
    assert max(delay for _, delay in late_of(ledger, loads_too=False)) == 2


def test_a_table_of_format_2_learns_from_when_its_visits_were_written_or_heard():
    old = Visits()
    old.upsert([case("history", 1, written=4), case("live", 53)], received=[noon(50), noon(56)])
    blobs = {name: blob for name, blob in old.changes().items() if not name.startswith(("known", "version"))}
    blobs["table"] = b'{"format": 2, "earliest": %d, "horizon": null}' % old.earliest
    ledger = Ledger(lattice(), CALENDAR)
    assert ledger.visits.restore(blobs.items()) == 2
    assert late_of(ledger) == {(1, 3): 1, (53, 3): 1}


def test_a_bare_date_is_the_start_of_its_day_in_a_replay_and_noon_on_the_wall_clock():
    ledger = Ledger(lattice(), CALENDAR, grace=900)
    ledger.add([case("dated", 1)._replace(updated=CALENDAR.start(FIRST + 4) * 1000)])
    assert late_of(ledger) == {(1, 2): 1}
    ledger.go_live()
    assert late_of(ledger) == {(1, 3): 1}
