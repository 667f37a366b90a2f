"""Scans of the hospitals."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest

from streamscan.base.geography.regions import Regions
from streamscan.oncall.outbreaks import Outbreaks
from streamscan.oncall.triage.linelist import line_list
from streamscan.oncall.web.board import Board
from streamscan.readers.files.maps.facilities import read_facilities
from streamscan.readers.files.results import to_geojson
from tests.engine.families.ward import (
    HOMES,
    HOSPITALS,
    WAVES,
    alarms_in,
    engine_with,
    pages_in,
    scanned,
    usual,
    visit,
)
from tests.simulated import CALENDAR, FIRST, day_of, lattice

OVERDOSES = usual("overdose", 0.2, 75)


def test_a_day_at_one_hospital_pages_once_although_the_homes_are_scattered_or_off_the_map():
    homes = [*range(0, 36, 3), None]
    cases = OVERDOSES + [
        visit("overdose", 72, home, hospital="h3", count=1 + 3 * (home is None)) for home in homes
    ]
    assert not pages_in(scanned(engine_with(HOMES), cases, 75))
    engine = engine_with(HOMES, HOSPITALS, WAVES)
    (page,) = pages_in(scanned(engine, cases, 75))
    assert (page.place, page.regions, day_of(page)) == ("facility", ("h3",), 72)
    assert "overdose cluster at h3" in page.summary and page.observed >= 16

    lines = line_list(engine_with(HOSPITALS), page, cases)
    assert sum(line.count for line in lines) == page.observed and {line.facility for line in lines} == {"h3"}
    view = asyncio.run(Board(Outbreaks(engine)).alarm(page.id))
    assert [(row["region"], row["observed"]) for row in view["counts"]["regions"]] == [
        ("h3", view["alarm"]["observed"])
    ]
    (feature,) = to_geojson([page.to_dict()], engine.regions)["features"]
    assert len(feature["geometry"]["coordinates"]) == len(page.homes) > 3


def test_one_that_lifts_the_whole_map_is_no_second_page_for_a_wave():
    cases = OVERDOSES + [visit("overdose", 72, home, hospital="h3", count=2) for home in range(36)]
    records = scanned(engine_with(HOMES, HOSPITALS, WAVES), cases, 75)
    assert {alarm.monitor for alarm in alarms_in(records)} == {"hospitals", "waves"}
    assert [page.monitor for page in pages_in(records)] == ["hospitals"]


def test_it_is_one_outbreak_with_a_regions_only_if_its_patients_live_there():
    at_home = [visit("overdose", 71, 14, hospital=f"h{n}", count=20 if n == 0 else 2) for n in range(3)]
    elsewhere = [visit("overdose", 73, home, hospital="h5", count=2) for home in range(24, 36)]
    records = scanned(engine_with(HOMES | {"max_regions": 2}, HOSPITALS), OVERDOSES + at_home + elsewhere, 75)
    assert [page.regions for page in pages_in(records)] == [("r14",), ("h5",)]
    assert {alarm.homes for alarm in alarms_in(records) if alarm.regions == ("h0",)} == {("r14",)}


def test_with_positions_neighbours_are_scanned_together_and_the_others_alone():
    positions = Regions.build(
        ["h0", "h1", "h2", "h3"], [(40, -83), (40.01, -83), (41, -81), (39, -84)], geographic=True
    )
    extra = [
        visit("overdose", 72, 3 * n + at, hospital=hospital)
        for at, hospital in enumerate(["h0", "h1"])
        for n in range(9)
    ]
    apart = scanned(engine_with(HOSPITALS), OVERDOSES + extra, 74)
    assert {alarm.regions for record in apart for alarm in record.alarms} == {("h0",), ("h1",)}
    placed = replace(lattice(), facilities=positions)
    (page,) = pages_in(scanned(engine_with(HOSPITALS, regions=placed), OVERDOSES + extra, 74))
    assert sorted(page.regions) == ["h0", "h1"]
    unplaced = [case._replace(facility={"h0": "h4", "h1": "h5"}[case.facility]) for case in extra]
    records = scanned(engine_with(HOSPITALS, regions=placed), OVERDOSES + unplaced, 74)
    assert {len(alarm.regions) for record in records for alarm in record.alarms} == {1}


def test_a_file_of_positions_is_read_by_its_column_of_hospitals(tmp_path):
    (tmp_path / "h.csv").write_text(
        "zip,hospital,name,lat,lon\n43215,H1,Mercy,40,-83\n43215,H2,Grant,40.1,-83\n"
    )
    found = read_facilities(tmp_path / "h.csv")
    assert (found.ids, found.names) == (("H1", "H2"), ("Mercy", "Grant"))


def test_a_hospital_that_joins_or_comes_back_from_an_outage_pages_nobody():
    def is_sent(case):
        day = engine.calendar.period_at(case.time) - FIRST
        return not (case.facility == "h0" and day < 72) and not (case.facility == "h1" and 60 <= day < 76)

    engine = engine_with(HOSPITALS)
    assert not alarms_in(scanned(engine, list(filter(is_sent, usual("flu", 4, 95))), 95))


def test_one_hospital_is_held_against_its_own_past_and_none_is_said_to_be_missing():
    cases = [case._replace(facility="h0", id=case.id + case.facility) for case in OVERDOSES]
    (page,) = pages_in(scanned(engine_with(HOSPITALS), [*cases, visit("overdose", 72, 3, count=40)], 74))
    assert page.regions == ("h0",)
    (record,) = scanned(engine_with(HOSPITALS), [case._replace(facility="") for case in cases], 71)
    assert (record.status, record.detail) == ("waiting", "no case names its facility")


def test_one_of_four_hospitals_does_not_hide_its_day_in_the_total():
    cases = [case for case in OVERDOSES if case.facility < "h4"] + [visit("overdose", 72, 3, count=14)]
    assert [page.regions for page in pages_in(scanned(engine_with(HOSPITALS), cases, 74))] == [("h0",)]


@pytest.mark.parametrize("merged", [3, 4])
def test_the_main_hospital_of_a_county_does_not_either(merged):
    def at_the_main(case):
        is_merged = int(case.facility[1]) < merged
        return case._replace(facility="h0", id=case.id + case.facility) if is_merged else case

    cases = [*map(at_the_main, usual("overdose", 0.06, 75)), visit("overdose", 72, 3, count=12)]
    cases += [visit("overdose", 30, 3, hospital="h9")]
    (page,) = pages_in(scanned(engine_with(HOSPITALS), cases, 73))
    assert page.regions == ("h0",) and page.expected < 3


@pytest.mark.parametrize("has_map", [True, False])
def test_two_hospitals_with_scattered_patients_are_two_outbreaks(has_map):
    cases = OVERDOSES + [
        visit("overdose", day, home, age=0, hospital=hospital)
        for day, hospital in ((71, "h1"), (74, "h4"))
        for home in range(20)
    ]
    if not has_map:
        cases = [case._replace(region="all") for case in cases]
    engine = engine_with(HOSPITALS, regions=None if has_map else Regions.whole_area())
    assert [page.regions for page in pages_in(scanned(engine, cases, 75))] == [("h1",), ("h4",)]


def test_two_hospitals_with_the_patients_of_one_village_are_one():
    cases = [visit("overdose", 72, 14, age=0, hospital=hospital, count=20) for hospital in ("h1", "h4")]
    records = scanned(engine_with(HOSPITALS), OVERDOSES + cases, 73)
    assert (len(alarms_in(records)), len(pages_in(records))) == (2, 1)


def test_a_prompt_hospital_among_slow_ones_is_no_cluster_but_its_outbreak_is():
    random, arriving = np.random.default_rng(0), {}
    for case in [*usual("flu", 4, 100), visit("flu", 96, 3, count=70)]:
        day = (
            CALENDAR.period_at(case.time) - FIRST + (0 if case.facility == "h0" else int(random.integers(8)))
        )
        arriving.setdefault(day, []).append(
            case._replace(updated=1000 * (CALENDAR.start(FIRST + day) + 3600))
        )
    engine, records = engine_with(HOSPITALS), []
    engine.add([case for day in range(80) for case in arriving[day]])
    for day in range(80, 100):
        engine.add(arriving[day])
        records.append(engine.scan("hospitals", FIRST + day, 0))
    (page,) = pages_in(records)
    assert page.regions == ("h0",) and day_of(page) == 96
