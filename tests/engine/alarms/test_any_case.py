"""A page for a single case, once for each episode in a place."""

import asyncio

import pytest

from streamscan.config.notify import Receiver
from streamscan.oncall.health.scans import scan_faults
from streamscan.oncall.notify.messages import Published
from streamscan.oncall.notify.scope import Scope
from streamscan.oncall.outbreaks import Outbreaks
from streamscan.oncall.triage.linelist import line_list
from streamscan.oncall.web.board import Board
from tests.engine.families.ward import (
    HOMES,
    HOSPITALS,
    alarms_in,
    engine_with,
    pages_in,
    scanned,
    usual,
    visit,
)
from tests.simulated import FIRST, day_of

ANY = {"name": "any", "streams": ["botulism", "anthrax"], "any_case": True, "max_duration": 10}


def told(alarms):
    return [(day_of(each), *each.streams, *each.regions, each.observed) for each in alarms]


def test_each_disease_and_place_pages_once_for_an_episode_and_needs_no_history():
    cases = [visit("botulism", day, 14) for day in (0, 3, 9, 30)]
    cases += [visit("botulism", 4, 15), visit("anthrax", 5, 14), visit("flu", 5, 14)]
    records = scanned(engine_with(ANY), cases, 32, start=0)
    assert told(pages_in(records)) == [
        (0, "botulism", "r14", 1),
        (4, "botulism", "r15", 1),
        (5, "anthrax", "r14", 1),
        (30, "botulism", "r14", 1),
    ]
    first = pages_in(records)[0]
    assert first.summary == "New botulism episode in r14: 1 case on 2025-01-06."
    course = [
        (day_of(each), each.status) for each in alarms_in(records) if each.cluster_id == first.cluster_id
    ]
    assert course == [(0, "new"), (3, "ongoing"), (9, "ongoing"), (19, "ended")]


def test_a_case_pages_at_once_from_a_new_hospital_and_also_if_it_comes_late():
    engine = engine_with(ANY)
    assert not pages_in(scanned(engine, usual("flu", 3, 72), 72))
    engine.add([visit("botulism", 72, 14, hospital="new"), visit("anthrax", 65, 3)])
    early = engine.scan("any", FIRST + 72, 0, provisional=True)
    assert sorted(told(pages_in([early]))) == [(72, "anthrax", "r03", 1), (72, "botulism", "r14", 1)]
    assert not pages_in([engine.scan("any", FIRST + 72, 0)])


def test_a_withdrawn_case_ends_its_episode():
    engine, case = engine_with(ANY), visit("botulism", 0, 14)
    scanned(engine, [case], 1, start=0)
    (end,) = alarms_in(scanned(engine, [case._replace(deleted=True, updated=1)], 2, start=1))
    assert end.reason == "withdrawn"


def test_another_outbreak_in_its_region_does_not_silence_it_and_its_own_cluster_is_no_second_page():
    cases = usual("flu", 3, 76) + [visit("flu", day, 14, count=50) for day in range(71, 76)]
    cases += [visit("botulism", 73, 14), visit("botulism", 74, 14, count=7)]
    records = scanned(engine_with({"name": "all", "preset": "local"}, HOMES, ANY), cases, 76)
    assert [(page.monitor, day_of(page)) for page in pages_in(records)] == [("all", 71), ("any", 73)]
    assert any(
        each.monitor == "homes" and each.member == {"stream": "botulism"} for each in alarms_in(records)
    )


def test_a_first_case_in_a_new_region_pages_although_its_hospital_has_a_cluster():
    cases = [*usual("flu", 3, 78), visit("botulism", 71, 14, count=9), visit("botulism", 77, 35)]
    records = scanned(engine_with(ANY, HOSPITALS), cases, 78)
    assert any(alarm.monitor == "hospitals" for alarm in alarms_in(records))
    assert [page.regions for page in pages_in(records)] == [("r14",), ("r35",)]


def test_each_hospital_pages_for_its_first_case_wherever_the_patient_lives_and_so_does_none():
    cases = [visit("botulism", day, 14, hospital=name) for day, name in enumerate(["h0", "h1", ""])]
    pages = pages_in(scanned(engine_with(ANY | {"place": "facility"}), cases, 3, start=0))
    assert [page.names for page in pages] == [("h0",), ("h1",), ("an unnamed facility",)]


def test_a_travellers_case_pages_and_has_its_line_list_and_its_page():
    cases = [visit("botulism", 0, None), visit("botulism", 0, 14), visit("botulism", 2, None)]
    engine = engine_with(ANY)
    assert engine.settings.keeps_unplaced
    records = scanned(engine, cases, 3, start=0)
    _, page = sorted(pages_in(records), key=lambda page: page.regions, reverse=True)
    assert (
        page.summary
        == "New botulism episode in a place that is unknown or off the map: 1 case on 2025-01-06."
    )
    assert [line.count for line in line_list(engine_with(ANY), page, cases)] == [1]
    assert asyncio.run(Board(Outbreaks(engine)).alarm(page.id))["alarm"]["observed"] == 2
    assert Scope.of(
        Receiver(name="north", type="slack", url="http://127.0.0.1:9", regions=["r03"]), engine
    ).has_alarm(Published.model_validate(page.to_dict()))


def test_the_page_shows_an_episode_beside_a_long_history():
    engine = engine_with(ANY)
    (page,) = pages_in(scanned(engine, [*usual("flu", 3, 72), visit("botulism", 71, 14)], 72))
    board = Board(Outbreaks(engine))
    assert asyncio.run(board.alarm(page.id))["counts"]["observed"] == 1
    assert asyncio.run(board.overview("any"))["clusters"]


def test_one_case_pages_once_for_its_home_and_its_hospital():
    at_hospitals = ANY | {"name": "wards", "place": "facility"}
    cases = [visit("botulism", 0, 14, hospital=name) for name in ("h0", "h1")]
    assert [page.regions for page in pages_in(scanned(engine_with(ANY, at_hospitals), cases, 1, 0))] == [
        ("r14",)
    ]
    assert len(pages_in(scanned(engine_with(at_hospitals), cases, 1, start=0))) == 2


def test_it_is_no_fault_that_no_case_has_come():
    engine = engine_with(ANY, HOMES)
    records = scanned(engine, usual("flu", 3, 72), 72)
    assert not scan_faults(engine, None) and not any(record.notices for record in records)


def test_a_rule_that_would_hide_cases_from_it_is_refused():
    rule = {"per": "household", "days": 60}
    engine_with(ANY, count_once=[rule | {"streams": ["shigella"]}])
    with pytest.raises(ValueError, match="would hide a household's next"):
        engine_with(ANY, count_once=[rule | {"streams": ["Botulism"]}])
