"""SaTScan's and FleXScan's files, and tables of denominators."""

from collections import Counter

import pytest

from streamscan.base.errors import InputError
from streamscan.readers.files import read_cases, read_expected, read_population, read_regions
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.settings import IntakeSettings
from tests.readers.files.files import SAVED, read, write
from tests.readers.messages.intake import CALENDAR, MAP, NOW, instant, parser
from tests.shared import shared


def rows(table):
    return sorted(
        zip(
            table.region.tolist(),
            table.time.tolist(),
            table.value.tolist(),
            *table.labels.values(),
            strict=True,
        )
    )


@pytest.mark.parametrize(
    ("folder", "stem", "table", "covariates"),
    [
        ("nyc-fever", "NYCfever", "cases.csv", []),
        ("new-mexico", "nm", "cases_stratified.csv", ["age_group", "sex"]),
    ],
)
def test_satscans_samples_equal_their_tables(folder, stem, table, covariates):
    def totals(regions_file, cases_file):
        regions = read_regions(shared("data", folder, regions_file))
        using = Parser(IntakeSettings(), regions, CALENDAR, covariates=covariates)
        found = Counter()
        for case in read_cases(shared("data", folder, cases_file), using, now=NOW).cases:
            found[case.region, case.time, str(case.labels)] += case.count
        return regions.ids, regions.coordinates.tolist(), regions.geographic, found

    assert totals(f"{stem}.geo", f"{stem}.cas") == totals("regions.csv", table)


def test_satscans_population_equals_its_table():
    folder = shared("data", "new-mexico")
    regions = read_regions(folder / "nm.geo")
    peer, own = (
        read_population(folder / name, regions, CALENDAR, covariates=["age_group", "sex"])
        for name in ("nm.pop", "population_stratified.csv")
    )
    assert rows(peer) == rows(own)


@pytest.mark.parametrize(
    ("written", "day"),
    [
        ("2001", "2001-01-01"),
        ("2001/3", "2001-03-01"),
        ("2001/3/4", "2001-03-04"),
        ("3/2001", "2001-03-01"),
        ("3/4/2001", "2001-03-04"),
        ("3/4/98", "1998-03-04"),
    ],
)
def test_satscans_dates(tmp_path, written, day):
    [case] = read(tmp_path, f"02130  2\t{written}\r\n", "a.cas").cases
    assert (case.region, case.count, case.time) == ("02130", 2, instant(day))


def test_a_case_file_with_too_few_covariates(tmp_path):
    with pytest.raises(InputError, match="line 1: has 4 values, not 5"):
        read(tmp_path, "02130 1 2001 3\n", "a.cas", parser(covariates=["age", "sex"]))


def test_flexscans_case_file_holds_its_denominators(tmp_path):
    found = read(tmp_path, "02130\t705\t719.388\n10001\t0\t1000\n", "a.cas")
    assert [case.count for case in found.cases] == [705, 0]
    day = found.cases[0].time
    assert rows(found.denominators) == [(0, day, 719.388), (2, day, 1000)]
    for reader in (read_expected, read_population):
        assert rows(reader(tmp_path / "a.cas", MAP, CALENDAR)) == rows(found.denominators)


def test_a_case_file_that_could_be_either_peers(tmp_path):
    content = "02130 5 87\n10001 3 91\n"
    with pytest.raises(InputError, match="--format"):
        read(tmp_path, content, "a.cas")
    assert read(tmp_path, content, "a.cas", format="satscan").cases[0].time == instant("1987-01-01")
    assert read(tmp_path, content, "a.cas", format="flexscan").denominators.value.tolist() == [87, 91]


@pytest.mark.parametrize("how", SAVED)
def test_expected_counts_however_they_were_saved(tmp_path, how):
    content = "region,date,expected,phi,stream\n02130,2026-03-04,1.125,2,a\n10001,2026-03-05,0.25,2.5,b\n"
    table = read_expected(write(tmp_path, "e.csv", SAVED[how](content)), MAP, CALENDAR)
    assert rows(table) == [(0, instant("2026-03-04"), 1.125, "a"), (2, instant("2026-03-05"), 0.25, "b")]
    assert table.phi.tolist() == [2, 2.5]


def test_a_population_by_year_is_that_of_1_july_and_rows_off_the_map_are_said(tmp_path):
    notes = []
    path = write(tmp_path, "p.csv", 'zip,year,pop,sex\n2130,2020,"1,500",1.0\n99999,2020,7,1\n')
    table = read_population(path, MAP, CALENDAR, covariates=["sex"], notes=notes)
    assert rows(table) == [(0, instant("2020-07-01"), 1500, "1")]
    assert "'99999'" in notes[0]


def test_a_blank_denominator_is_an_error(tmp_path):
    with pytest.raises(InputError, match="line 3: population is blank"):
        read_population(write(tmp_path, "p.csv", "region,population\n02130,5\n10001,NA\n"), MAP, CALENDAR)
