"""One monitor for every stream and age group."""

import asyncio
import gc

import numpy as np
import pytest
from pydantic import ValidationError

from streamscan.base.masking import mask
from streamscan.cases.case import AGE_TRAIT
from streamscan.cases.subsets import Subsets
from streamscan.engine.records.record import ScanRecord
from streamscan.oncall.extent import extent_of
from streamscan.oncall.health.scans import scan_faults
from streamscan.oncall.outbreaks import Outbreaks
from streamscan.oncall.triage.linelist import line_list
from streamscan.oncall.web.board import Board
from tests.engine.families.ward import (
    AGES,
    BANDS,
    HOMES,
    HOSPITALS,
    START,
    WAVES,
    alarms_in,
    engine_with,
    pages_in,
    scanned,
    usual,
    visit,
)
from tests.simulated import FIRST, IDS, day_of


def members_of(engine, name="homes"):
    job = engine.prepare(name, engine.records.state(name).closed)
    return {tuple(dict(member).values()): job.of(member).monitor.settings for member in job.members.shares}


def test_each_stream_gets_the_window_that_its_data_call_for_and_all_share_the_budget():
    engine = engine_with(AGES, WAVES, false_pages=6)
    scanned(engine, usual("flu", 6, 72) + usual("measles", 0.01, 72), 72)
    members = members_of(engine)
    assert (members["flu",].max_duration, members["flu",].history) == (7, 56)
    assert (members["measles",].max_duration, members["measles",].history) == (21, 168)
    assert len(members) == 2 * (1 + len(BANDS))
    assert sum(365 / each.recurrence for each in members.values()) == pytest.approx(3)
    assert engine.settings.promises() == pytest.approx({"homes": 3, "waves": 3})


def test_a_monitors_own_recurrence_and_window_win():
    engine = engine_with(HOMES | {"recurrence": 730, "max_duration": 3}, WAVES, false_pages=6)
    scanned(engine, usual("flu", 6, 71), 71)
    assert engine.settings.promises() == pytest.approx({"homes": 0.5, "waves": 6})
    assert (members_of(engine)["flu",].max_duration, members_of(engine)["flu",].history) == (3, 56)


def test_a_member_finds_what_a_monitor_of_its_own_would():
    cases = usual("flu", 4, 76) + usual("rash", 2, 76, seed=1) + [visit("rash", 73, 14, count=30)]
    own = {"name": "rash", "streams": ["rash"], "preset": "local", "recurrence": 730}
    (ours,), (theirs,) = (pages_in(scanned(engine_with(each), cases, 76)) for each in (HOMES, own))
    same = {"regions", "start", "observed", "expected", "score", "period"}
    assert ours.model_dump(include=same) == theirs.model_dump(include=same)
    assert (ours.monitor, ours.member, theirs.member) == ("homes", {"stream": "rash"}, {})


def test_subsets_equal_counts_made_from_the_cases():
    cases = usual("flu", 3, 9) + usual(("flu", "rash"), 1, 9, seed=1) + usual((), 1, 9, seed=2)
    engine = engine_with(AGES)
    engine.add(cases)
    for facilities in (None, ["h4", "h1"]):
        places = facilities or IDS
        slow = np.zeros((7, len(places)), np.int64)
        for case in cases:
            day, place = (
                engine.calendar.period_at(case.time) - FIRST,
                case.facility if facilities else case.region,
            )
            if (
                "rash" in case.labels.get("streams", ())
                and case.labels[AGE_TRAIT] == ("65",)
                and day >= 2
                and place in places
            ):
                slow[day - 2, places.index(place)] += case.count
        subset = Subsets(engine.tallies, FIRST, facilities).of(
            frozenset(["rash"]), ("age_group", "65 and over")
        )
        assert slow.any() and np.array_equal(subset.summed(None, FIRST + 2, FIRST + 8), slow)


def test_an_outbreak_in_all_ages_pages_once_and_its_cases_count_once():
    extra = [visit("flu", day, 14, age, count=25) for day in (72, 73) for age in BANDS]
    engine = engine_with(AGES, HOSPITALS, WAVES)
    records = scanned(engine, usual("flu", 4, 76) + extra, 76)
    (page,) = pages_in(records)
    assert page.member == {"stream": "flu"} and "It also shows in flu among ages" in page.summary
    assert {len(alarm.member) for alarm in alarms_in(records)} == {1, 2}
    assert {alarm.monitor for alarm in alarms_in(records)} == {"homes", "hospitals"}
    (outbreak,) = (
        each for each in Outbreaks(engine).all() if each.tier == "alarm" and each.id == page.outbreak_id
    )
    assert extent_of(engine, outbreak).regions == ("r14",)
    assert max(alarm.observed for alarm in alarms_in(records)) <= outbreak.observed < 500


def test_toddlers_page_where_the_whole_would_not_and_the_line_list_holds_only_them():
    cases = usual("flu", 12, 75) + [visit("flu", day, 14, 0, count=14) for day in (72, 73)]
    assert not pages_in(scanned(engine_with(HOMES), cases, 75))
    engine = engine_with(AGES)
    (page,) = pages_in(scanned(engine, cases, 75))
    assert "flu cluster among ages 0 to 4 in r14" in page.summary
    assert sum(line.count for line in line_list(engine_with(AGES), page, cases)) == page.observed
    assert asyncio.run(Board(Outbreaks(engine)).alarm(page.id))["counts"]["observed"] > 28
    assert Outbreaks(engine).busiest_period(page) < 26


def test_an_outbreak_of_toddlers_that_shows_in_all_ages_says_so():
    cases = [*usual("flu", 4, 73), visit("flu", 72, 14, 0, count=60)]
    (page,) = pages_in(scanned(engine_with(AGES), cases, 73))
    assert "among ages 0 to 4" in page.summary and "It also shows in flu as a whole." in page.summary


def test_a_dozen_diseases_in_one_region_are_a_dozen_pages():
    names = [f"d{n}" for n in range(12)]
    cases = [case for n, name in enumerate(names) for case in usual(name, 0.02, 73, seed=n)]
    pages = pages_in(
        scanned(engine_with(HOMES), cases + [visit(name, 71, 14, count=8) for name in names], 73)
    )
    assert sorted(page.member["stream"] for page in pages) == sorted(names)
    assert len({page.outbreak_id for page in pages}) == 12


def test_two_streams_that_hold_the_same_visits_page_once_but_a_rare_disease_is_not_lost_in_its_syndrome():
    cases = usual("cough", 4, 78) + usual(("cough", "flu"), 2, 78, seed=1)
    cases += [visit(("cough", "flu"), day, 14, count=60) for day in range(72, 78)]
    cases += [visit(("cough", "legionella"), 75, 14, count=6)]
    records = scanned(engine_with(HOMES), cases, 78)
    assert {alarm.member["stream"] for alarm in alarms_in(records)} == {"cough", "flu", "legionella"}
    assert [(day_of(page), page.member["stream"]) for page in pages_in(records)] == [
        (72, "flu"),
        (75, "legionella"),
    ]


def test_a_disease_that_was_never_seen_is_watched_from_its_first_case():
    cases = usual("flu", 3, 78) + [visit("plague", day, 14, hospital=f"h{day % 6}") for day in range(72, 78)]
    (page,) = pages_in(scanned(engine_with(AGES, HOSPITALS, WAVES), cases, 78))
    assert (page.member["stream"], page.regions) == ("plague", ("r14",)) and page.observed <= 4


def test_a_renamed_stream_pages_nobody_is_said_to_gather_history_and_is_then_watched():
    cases = usual("rash", 2, 92, seed=2) + usual("flu", 4, 72) + usual("ili", 4, range(72, 92), seed=1)
    cases += [visit("ili", 91, 14, count=40)]
    engine = engine_with(AGES, HOSPITALS, WAVES)
    assert not alarms_in(
        scanned(engine, [case for case in cases if engine.calendar.period_at(case.time) < FIRST + 76], 76)
    )
    faults = " ".join(fault.text for fault in scan_faults(engine, None))
    assert "gathering history for ili" in faults and "the stream flu are missing" in faults
    (page,) = pages_in(scanned(engine, cases, 92, start=76))
    assert (day_of(page), page.member["stream"]) == (91, "ili")


@pytest.mark.parametrize("regions", [range(36), range(6)], ids=["everywhere", "in one part"])
def test_ages_that_begin_to_be_sent_page_nobody(regions):
    def as_sent(case):
        is_early = case.time < visit("", 72, 0).time and IDS.index(case.region) in regions
        return case._replace(labels={"streams": ("flu",)}) if is_early else case

    assert not alarms_in(scanned(engine_with(AGES), list(map(as_sent, usual("flu", 9, 90))), 90))


def test_cases_in_no_stream_are_watched_unless_rules_sort_the_visits():
    cases = usual("flu", 2, 73) + usual((), 2, 73, seed=1) + [visit((), 72, 14, count=30)]
    (page,) = pages_in(scanned(engine_with(HOMES), cases, 73))
    assert (page.member, page.observed >= 30) == ({"stream": ""}, True)
    engine = engine_with(HOMES)
    assert not pages_in(scanned(type(engine)(engine.settings, engine.regions, streams=["flu"]), cases, 73))


def test_with_no_cases_it_waits_and_says_why():
    (record,) = scanned(engine_with(AGES), [], START + 1)
    assert (record.status, record.detail) == ("waiting", "there are no cases yet")


def test_an_alarm_ends_when_all_cases_of_its_stream_are_withdrawn():
    extra = visit("plague", 71, 14, count=6)
    engine = engine_with(AGES)
    assert pages_in(scanned(engine, [*usual("flu", 2, 74), extra], 72))
    engine.add([extra._replace(deleted=True, updated=1)])
    (end,) = alarms_in(scanned(engine, usual("flu", 2, 74), 73, start=72))
    assert (end.status, end.reason) == ("ended", "withdrawn")


@pytest.mark.parametrize(
    ("before", "after"),
    [(HOMES, {"name": "homes"}), ({"name": "homes"}, HOMES), (HOMES, HOMES | {"place": "facility"})],
)
def test_alarms_of_other_settings_under_the_same_name_are_ended(before, after):
    cases = [*usual("flu", 3, 73), visit("flu", 71, 14, count=40)]
    records = scanned(engine_with(before), cases, 72)
    engine = engine_with(after)
    assert all(map(engine.records.accept, records))
    ends = [alarm for alarm in alarms_in(scanned(engine, cases, 73, start=72)) if alarm.status == "ended"]
    assert [end.cluster_id for end in ends] == [page.cluster_id for page in pages_in(records)]


def test_whoever_reads_the_records_goes_on_alike_and_masking_hides_the_members_scores():
    cases = (
        usual("flu", 4, 80)
        + usual("mumps", 0.02, 80, seed=1)
        + [visit("flu", day, 14, 0, count=25) for day in (72, 77)]
    )
    whole = scanned(engine_with(AGES, HOSPITALS), cases, 80)
    engine = engine_with(AGES, HOSPITALS)
    assert all(engine.records.accept(ScanRecord.from_json(record.to_json())) for record in whole[:10])
    assert scanned(engine, cases, 80, start=75) == whole[10:]
    assert any(each.background_score for each in whole[0].members)
    assert not any(
        each["background_score"] or each["backfill"] for each in mask(whole[0].to_dict(), 5)["members"]
    )


def test_a_rescan_looks_again_only_at_members_whose_cases_have_changed():
    engine = engine_with(HOMES)
    scanned(engine, usual("flu", 3, 71) + usual("rash", 3, 71, seed=1), 71)

    def rescanned():
        result = engine.prepare("homes", FIRST + 71, provisional=True).run(1)
        return [dict(each.job.monitor.member)["stream"] for each in result.members], engine.commit(result, 0)

    assert [rescanned(), rescanned()] == [(["flu", "rash"], None), ([], None)]
    engine.add([visit("rash", 71, 14, count=30)])
    streams, record = rescanned()
    assert streams == ["rash"] and [(each.page, each.provisional) for each in record.alarms] == [(True, True)]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"each": ["facility"]}, 'write place = "facility"'),
        ({"each": ["stream", "sex", "age_group"]}, "one more field"),
        ({"each": ["stream"], "combine": "multivariate"}, "rules out combine"),
        ({"each": ["age_group"], "baseline": "population"}, "need a learned baseline"),
        ({"place": "facility", "preset": "wave"}, "alone or in circles"),
        ({"any_case": True, "recurrence": 100}, "no use for recurrence"),
    ],
)
def test_settings_that_make_no_sense_are_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        engine_with({"name": "m"} | keys)


def test_a_stream_that_begins_everywhere_is_told_of_as_a_new_feed_unless_it_is_named():
    cases = usual("flu", 4, 76) + usual("cyclospora", 0.5, range(72, 76))
    records = scanned(engine_with(HOMES, WAVES, {"name": "sum", "streams": ["flu", "cyclospora"]}), cases, 76)
    (notice,) = [notice for record in records for notice in record.notices if notice.received]
    assert (notice.stream, notice.state) == ("cyclospora", "joining") and not pages_in(records)
    assert "If that is an outbreak, only a monitor that names it can page" in notice.summary
    (page,) = pages_in(scanned(engine_with(WAVES | {"streams": ["flu", "cyclospora"]}), cases, 76))
    assert (day_of(page), page.member["stream"]) == (72, "cyclospora")


def test_the_alarm_that_pages_is_published_before_those_that_join_it():
    cases = [*usual("flu", 3, 73), visit("flu", 72, 14, age=65, count=30)]
    first, *others = alarms_in(scanned(engine_with(AGES), cases, 73)[-1:])
    assert first.page and first.member["age_group"] and others


def test_a_case_makes_only_the_monitors_rescan_that_count_it():
    engine = engine_with(*({"name": name, "streams": [name], "replicates": 19} for name in ("flu", "rash")))
    scanned(engine, usual("flu", 3, 71) + usual("rash", 3, 71, seed=1), 71)

    def due():
        names = [
            name
            for name in engine.monitors
            if not engine.detector.has_rescanned(engine.tallies, name, FIRST + 71)
        ]
        for name in names:
            engine.scan(name, FIRST + 71, 0, provisional=True)
        return names

    assert [due(), due()] == [["flu", "rash"], []]
    for day in (71, 60):
        engine.add([visit("rash", day, 14)])
        assert [due(), due()] == [["rash"], []]


def test_a_rescan_whose_alarm_was_never_published_is_made_again():
    engine = engine_with(HOMES)
    scanned(engine, usual("flu", 3, 71), 71)
    engine.add([visit("flu", 71, 14, count=30)])
    for _ in range(2):
        assert not engine.detector.has_rescanned(engine.tallies, "homes", FIRST + 71)
        result = engine.prepare("homes", FIRST + 71, provisional=True).run(1)
        assert engine.detector.conclude(result, 0).alarms


@pytest.mark.parametrize(
    "keys", [{"streams": ["flu"], "preset": "local"}, {"each": ["stream"], "streams": ["flu"]}]
)
def test_a_rescan_that_left_a_hospital_out_is_made_again_when_its_other_visits_come(keys):
    engine, cases = engine_with({"name": "m", **keys}), usual("flu", 1, 71) + usual("rash", 9, 71, seed=1)
    held_back = [case for case in cases if case.facility == "h0" and case.time >= visit("", 68, 0).time]
    scanned(engine, [case for case in cases if case not in held_back], 71)
    engine.add([visit("flu", 71, 14, count=30)])
    assert engine.scan("m", FIRST + 71, 0, provisional=True) is None
    engine.add([visit("rash", 71, 3, hospital="h1")])
    assert engine.detector.has_rescanned(engine.tallies, "m", FIRST + 71)
    engine.add([case for case in held_back if case.id.startswith("rash")])
    assert not engine.detector.has_rescanned(engine.tallies, "m", FIRST + 71)
    assert engine.scan("m", FIRST + 71, 0, provisional=True).alarms


def test_a_stream_without_cases_does_not_go_through_its_history_at_every_close():
    engine = engine_with({"name": "m", "streams": ["measles"], "preset": "local"})
    engine.add(usual("flu", 1, 123))
    first, *later = (engine.scan("m", FIRST + day, 0) for day in range(120, 123))
    assert first.backfill_drifts
    assert not any(record.backfill_drifts for record in later)


def test_a_scan_leaves_its_counts_to_no_collector_of_garbage():
    """Commands and workers collect seldom, and a long replay would hold a gigabyte of them."""
    engine = engine_with(AGES, HOSPITALS, WAVES, {"name": "flu", "streams": ["flu"]})
    cases = [*usual("flu", 6, 74), visit("flu", 72, 14, count=40)]
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        assert alarms_in(scanned(engine, cases, 74))
        gc.collect()
        left = {type(each) for each in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not {
        kind for kind in left if kind.__module__.startswith(("streamscan.engine", "streamscan.cases"))
    }
