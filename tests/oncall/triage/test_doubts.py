import numpy as np
import pytest

from streamscan.oncall.triage.briefing import briefing_of
from tests.oncall.triage.town import HISTORY, alarmed, usual, visits
from tests.simulated import CALENDAR, FIRST

rng = np.random.default_rng(0)
USUAL = usual(rng)
AFTERNOON = (CALENDAR.start(FIRST + HISTORY) + 15 * 3600) * 1000


def extra(count=40, **fields):
    return visits(np.random.default_rng(1), HISTORY, 14, count, **fields)


def nightly(cases):
    """As from files that come after each day."""
    return [
        case._replace(updated=(CALENDAR.start(CALENDAR.period_at(case.time) + 1) + 60) * 1000)
        for case in cases
    ]


def doubts(cases):
    engine, alarm = alarmed(cases)
    return {doubt["kind"]: doubt["text"] for doubt in briefing_of(engine, alarm).doubts}


def injuries(count, facility):
    return visits(np.random.default_rng(count), HISTORY, 13, count, "injury", facility=facility)


def test_a_facility_whose_whole_volume_jumped():
    found = doubts(USUAL + extra(facility="h2") + injuries(60, "h2"))
    assert list(found) == ["facility"] and "from h2, whose whole volume jumped" in found["facility"]


def test_a_batch_that_arrived_at_once():
    found = doubts(USUAL + extra(updated=AFTERNOON))
    assert list(found) == ["batch"] and "15:00 on 2025-01-27" in found["batch"]


def test_a_batch_is_not_dated_by_a_visit_that_came_just_before_it():
    early = [case._replace(id="early") for case in extra(1, updated=AFTERNOON - 70_000)]
    assert "15:00 on 2025-01-27" in doubts(USUAL + early + extra(updated=AFTERNOON))["batch"]


def test_history_that_was_loaded_at_once_does_not_make_batches_usual():
    today = CALENDAR.start(FIRST + HISTORY)
    loaded = [case._replace(updated=today * 1000) if case.time < today else case for case in USUAL]
    assert list(doubts(loaded + extra(updated=AFTERNOON))) == ["batch"]


def test_a_few_patients_who_came_repeatedly():
    cases = [case._replace(patient=f"{i % 4 + 1:x}" * 32) for i, case in enumerate(extra())]
    assert list(doubts(USUAL + cases)) == ["repeat_visits"]


@pytest.mark.parametrize(
    "cases",
    [
        lambda: USUAL + extra(),
        lambda: USUAL + extra(facility="h2"),
        lambda: USUAL + extra(facility="h2") + [case for i in range(7) for case in injuries(40 + i, f"h{i}")],
        lambda: (
            USUAL
            + extra(facility="h2")
            + visits(np.random.default_rng(2), HISTORY, 14, 40, "injury", facility="h2")
        ),
        lambda: nightly(USUAL + extra()),
        lambda: USUAL + [case._replace(patient=f"{i // 2 + 16:x}" * 16) for i, case in enumerate(extra())],
        lambda: [*USUAL, extra(1)[0]._replace(count=40)],
    ],
    ids=[
        "plain",
        "at one hospital",
        "on a busy day",
        "in two streams",
        "in nightly files",
        "each seen twice",
        "as one count",
    ],
)
def test_an_outbreak_raises_no_doubt(cases):
    assert doubts(cases()) == {}
