"""Zeros that mean "nobody fell ill", and zeros that mean "nobody reported", through whole replays."""

import asyncio

import numpy as np
import pytest

from streamscan.cases.case import NOT_REPORTED, Case
from streamscan.engine.coverage.in_force import InForce
from streamscan.oncall.outbreaks import Outbreaks
from streamscan.oncall.web.board import Board
from tests.simulated import (
    CALENDAR,
    FIRST,
    IDS,
    cases_of,
    day_of,
    engine_of,
    hospital,
    played,
    quiet,
)

STATISTICS = ["emerging", "kulldorff", "permutation"]
STRICT = {"calibration": "model", "recurrence": 3000, "replicates": 99}


def rows(counts, **more):
    """As a feed of visits has them: no row says that a cell is empty."""
    return [case for case in cases_of(counts, **more) if case.count]


def closes(engine, cases, days):
    """Load the cases, and close these days."""
    engine.add(cases)
    return [engine.scan("m0", FIRST + day, 0, threads=1) for day in days]


def alarms_of(records):
    return [alarm for record in records for alarm in record.alarms]


def notices_of(records):
    return [(day_of(notice), notice.state, notice.regions) for record in records for notice in record.notices]


def end_of(day):
    return CALENDAR.start(FIRST + day + 1) - 1


def with_two_regions_added(day):
    before = InForce().changed_to(IDS[:-2], {}, [], None)
    return before.changed_to(IDS, {}, [], end_of(day - 1))


@pytest.mark.parametrize("log_knows", [True, False], ids=["service", "replay"])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_regions_that_join_the_map_gather_history_and_page_nobody(statistic, log_knows):
    counts = quiet(125, mean=12)
    counts[:90, -2:] = 0
    counts[120, -1] += 80
    engine = engine_of(STRICT | {"statistic": statistic}, feed_health=not log_knows)
    if log_knows:
        engine.detector.in_force = with_two_regions_added(90)
    records = closes(engine, rows(counts), range(89, 93))
    shown = asyncio.run(Board(Outbreaks(engine)).monitors())["regions"]
    assert [(each["region"], each["state"]) for each in shown] == [("r34", "joining"), ("r35", "joining")]

    records += closes(engine, [], range(93, 122))
    assert [(day_of(alarm), alarm.regions[0]) for alarm in alarms_of(records) if alarm.page] == [(120, "r35")]
    assert [notice[1:] for notice in notices_of(records)] == [
        ("joining", ("r34", "r35")),
        ("ok", ("r34", "r35")),
    ]
    assert asyncio.run(Board(Outbreaks(engine)).monitors())["regions"] == []


def test_without_the_log_or_feed_health_the_new_regions_would_page():
    counts = quiet(92, mean=12)
    counts[:90, -2:] = 0
    assert alarms_of(closes(engine_of(STRICT, feed_health=False), rows(counts), [90]))


def test_a_history_that_is_sent_for_a_new_region_counts_at_once():
    counts = quiet(92, mean=12)
    counts[91, -1] += 80
    engine = engine_of(STRICT)
    engine.detector.in_force = with_two_regions_added(90)
    assert [alarm.regions[0] for alarm in alarms_of(closes(engine, rows(counts), [90, 91]))] == ["r35"]


@pytest.mark.parametrize("as_rows_of_0", [True, False])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_busy_region_that_falls_silent_gives_a_notice_and_no_alarm(statistic, as_rows_of_0):
    counts = quiet(90, mean=20)
    counts[50:68, 7] = 0
    cases = cases_of(counts) if as_rows_of_0 else rows(counts)
    records = closes(engine_of(STRICT | {"statistic": statistic}), cases, range(48, 90))
    assert alarms_of(records) == []
    assert notices_of(records) == [(51, "silent", ("r07",)), (68, "ok", ("r07",))]


def test_a_huge_outbreak_does_not_make_the_other_regions_look_silent():
    counts = quiet(60, mean=20)
    counts[55:, 7] += 5000
    assert notices_of(closes(engine_of(STRICT), rows(counts), range(54, 60))) == []


@pytest.mark.parametrize("years", [-1, -100, 1])
@pytest.mark.parametrize("monitor", [{}, {"statistic": "permutation"}], ids=["learned", "permutation"])
def test_a_mistyped_year_changes_no_alarm(monitor, years):
    counts = quiet(50)
    counts[[14, 44], 7] += 40
    typo = Case("", "typo", CALENDAR.start(FIRST + 5 + 365 * years), "r03")
    settings = monitor | {"replicates": 99}
    _, expected = played(engine_of(settings), rows(counts))
    assert [day_of(alarm) for alarm in expected if alarm.page] == [14, 44]
    assert played(engine_of(settings), [typo, *rows(counts)])[1] == expected

    # A service has the stray case from its start, and no file to look ahead in.
    engine = engine_of(settings)
    engine.add([typo])
    assert played(engine, rows(counts))[1] == expected


@pytest.mark.parametrize("loaded", [True, False], ids=["loaded", "lived through"])
def test_the_first_outbreak_of_a_stream_that_never_had_a_case_alarms_at_once(loaded):
    measles = np.zeros((66, len(IDS)), int)
    measles[60:, 7] = 2, 3, 4, 4, 5, 5
    once_before = measles.copy()
    once_before[3, 20] = 1

    def first_page(counts):
        cases = rows(quiet(66), stream="fever") + rows(counts, stream="measles")
        records = closes(engine_of({"streams": ["measles"]}), cases, range(60 if loaded else 0, 66))
        return next(day_of(alarm) for alarm in alarms_of(records) if alarm.page)

    assert first_page(measles) == first_page(once_before) <= 61


def test_a_widened_rule_pages_nobody_and_its_thresholds_are_learned_anew():
    counts = np.concatenate([quiet(70, mean=4), quiet(50, mean=12, seed=1)])
    counts[115, 7] += 80
    cases = rows(counts, stream="gi") + rows(quiet(120, mean=30, seed=2), stream="other")
    narrow = InForce().changed_to(IDS, {"gi": "narrow"}, [], None)

    def run(in_force):
        engine = engine_of({"streams": ["gi"]})
        engine.detector.in_force = narrow
        before = closes(engine, cases, range(66, 70))
        engine.detector.in_force = in_force
        return engine, before, closes(engine, [], range(70, 117))

    engine, before, after = run(narrow.changed_to(IDS, {"gi": "wide"}, ["gi"], end_of(69)))
    assert [day_of(alarm) for alarm in alarms_of(after) if alarm.page] == [115]
    assert before[-1].thresholds.history is not None
    assert [record.status for record in after[:10]] == ["waiting"] * 9 + ["ok"]
    assert after[9].thresholds.history is None
    assert min(engine.records.past_scores("m0")) == FIRST + 79
    assert day_of(alarms_of(run(narrow)[2])[0]) == 70


def test_the_first_record_of_a_log_takes_its_map_and_rules_to_have_always_held():
    in_force = InForce().changed_to(IDS, {"gi": "any"}, ["gi"], end_of(69))
    assert set(in_force.regions.values()) == {in_force.streams["gi"].since} == {None}
    assert in_force.changed_to(IDS, {"gi": "any"}, ["gi"], end_of(99)) == in_force


@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_missing_count_is_no_case_and_no_zero(statistic):
    counts = quiet(40, mean=20)
    counts[10:34, 7] = NOT_REPORTED
    records = closes(
        engine_of(STRICT | {"statistic": statistic}, feed_health=False), cases_of(counts), range(30, 40)
    )
    assert alarms_of(records) == []
    counts[10:34, 7] = 0
    assert alarms_of(
        closes(engine_of(STRICT | {"statistic": statistic}, feed_health=False), cases_of(counts), [36])
    )


def test_rows_of_0_are_no_outage_of_the_feed_and_no_rows_are():
    counts = quiet(50, mean=3)
    counts[40:] = 0
    assert notices_of(closes(engine_of(), cases_of(counts), range(38, 50))) == []
    assert notices_of(closes(engine_of(), rows(counts), range(38, 50))) == [(40, "silent", ())]


@pytest.mark.parametrize("facility", [hospital, lambda region: ""], ids=["facility", "regions"])
@pytest.mark.parametrize("statistic", ["persistent", "kulldorff"])
def test_under_a_low_scan_an_outage_is_a_notice_and_a_true_shortfall_an_alarm(statistic, facility):
    low = STRICT | {"statistic": statistic, "direction": "low", "streams": ["gi"]}
    gi, other = quiet(60, mean=15), quiet(60, mean=15, seed=1)
    gi[50:, :6] = 0

    def run():
        cases = rows(gi, facility=facility, stream="gi") + rows(other, facility=facility, stream="other")
        return closes(engine_of(low), cases, range(49, 60))

    assert day_of(alarms_of(run())[0]) == 50
    other[50:, :6] = 0
    assert alarms_of(run()) == []
    assert notices_of(run())[0][:2] == (50, "silent")


def test_an_update_of_the_patient_alone_gives_the_same_counts_live_as_in_a_replay():
    first = Case("", "a", CALENDAR.start(FIRST), "r00", patient="p")
    second = Case("", "b", CALENDAR.start(FIRST + 1), "r00")
    messages = [first, second, second._replace(patient="p", updated=1)]
    live, at_once = engine_of(episode_days=7), engine_of(episode_days=7)
    seen = []
    for message in messages:
        assert live.add([message]).all()
        seen.append(live.tallies.total(None, [0], FIRST, FIRST + 1))
    at_once.add(messages)
    assert seen == [1, 2, 1]
    assert at_once.tallies.total(None, [0], FIRST, FIRST + 1) == 1


def page_days(records):
    return [day_of(alarm) for alarm in alarms_of(records) if alarm.page]


def test_the_first_cases_of_a_quiet_region_are_an_outbreak_if_no_other_region_has_as_many():
    counts = quiet(95, mean=0.6)
    counts[:, 7] = 0
    counts[90:, 7] = 6, 10, 14, 15, 12
    records = closes(engine_of(STRICT), rows(counts), range(89, 95))
    assert (page_days(records), notices_of(records)) == ([90], [])


@pytest.mark.parametrize("pause", [12, 45])
def test_in_a_feed_of_one_rare_disease_an_outbreak_does_not_hide_the_next(pause):
    counts = np.zeros((50 + pause, len(IDS)), int)
    counts[range(0, 40, 6), range(7)] = 1
    counts[40:46, 7] = counts[44 + pause :, 28] = 6, 10, 14, 15, 12, 9
    records = closes(engine_of(STRICT), rows(counts), range(39, len(counts)))
    assert (page_days(records), notices_of(records)) == ([40, 44 + pause], [])


def test_the_rows_of_0_of_one_facility_do_not_speak_for_another():
    big = quiet(80, mean=10)
    big[50:64] = 0
    cases = rows(big, facility=lambda _: "big") + cases_of(quiet(80, 0.2, seed=1), lambda _: "small")
    records = closes(engine_of(STRICT), cases, range(49, 70))
    assert (page_days(records), [notice[:2] for notice in notices_of(records)]) == (
        [],
        [(50, "silent"), (64, "ok")],
    )


@pytest.mark.parametrize("monitor", [{"statistic": "permutation"}, {"direction": "low"}], ids=str)
def test_the_outage_of_a_region_that_is_most_of_the_feed_is_that_regions(monitor):
    counts = quiet(75, mean=2)
    counts[:, 7] = quiet(75, mean=400, seed=1)[:, 7]
    counts[50:68, 7] = 0
    records = closes(engine_of(STRICT | monitor), rows(counts), range(49, 75))
    assert (page_days(records), notices_of(records)) == ([], [(50, "silent", ("r07",)), (68, "ok", ("r07",))])


def test_a_history_that_was_loaded_for_a_new_stream_stays_its_history():
    engine = engine_of({"streams": ["gi"], "replicates": 0})
    engine.detector.in_force = (
        InForce().changed_to(IDS, {}, [], None).changed_to(IDS, {"gi": "new"}, [], end_of(69))
    )
    records = closes(engine, rows(quiet(110), stream="gi"), range(69, 110))
    assert {record.data_since for record in records} == {CALENDAR.label(FIRST)}


def test_a_change_of_rule_that_is_soon_undone_costs_nothing():
    before = InForce().changed_to(IDS, {"gi": "narrow"}, [], None)
    changed = before.changed_to(IDS, {"gi": "wide"}, ["gi"], end_of(69))
    assert changed.changed_to(IDS, {"gi": "narrow"}, ["gi"], end_of(69) + 600).streams == before.streams
    assert changed.changed_to(IDS, {"gi": "narrow"}, ["gi"], end_of(71)).streams["gi"].since == end_of(71)


def test_the_missing_counts_of_a_small_stream_take_little_from_a_sum():
    small = quiet(40, mean=1, seed=1)
    small[5:, 7] = NOT_REPORTED
    engine = engine_of()
    engine.add(cases_of(quiet(40, mean=30), stream="large") + cases_of(small, stream="small"))
    expected = engine.prepare("m0", FIRST + 39).study().input.expected[0].sum(axis=0)
    assert expected[7] == pytest.approx(np.median(expected), rel=0.1)
