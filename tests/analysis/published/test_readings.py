"""The dates and counts that small, awkward tables stand for."""

import pytest

from streamscan.base.errors import InputError
from streamscan.cases.case import NOT_REPORTED
from tests.readers.files.files import read

UNKNOWN = NOT_REPORTED


def told(file, region="02130"):
    cases = sorted((case for case in file.cases if case.region == region), key=lambda case: case.time)
    return [(str(file.calendar.local(case.time).date()), case.count) for case in cases]


def totals(*cells):
    """Of 02130 from 1 March, with no row for None. Two other regions rise by 5 a day."""
    rows = [f"02130,2026-03-{day:02},{cell}" for day, cell in enumerate(cells, 1) if cell is not None]
    rows += [
        f"{code},2026-03-{day + 1:02},{5 * day}" for code in ("10001", "08059") for day in range(len(cells))
    ]
    return "\n".join(["region,date,count", *rows])


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (totals(100, 103, 103, 110), [3, 0, 7]),
        (totals(100, "NA", "NA", 109), [3, 3, 3]),
        (totals(100, None, None, 109), [3, 3, 3]),
        (totals(100, 0, 0, 109), [3, 3, 3]),
        (totals(100, 80, 90, 98, 104), [UNKNOWN, 10, 8, 6]),
        (totals(None, None, 2, 6), [2, 4]),
        (totals(None, None, 900, 904), [UNKNOWN, 4]),
        (totals("NA", "NA", 900, 904), [UNKNOWN, UNKNOWN, 4]),
        (totals(100, 103) + "\n02130,2026-03-02,103", [3]),
        (totals(100, 103) + "\n,2026-02-28,3", [3]),
        (totals(100, 103).replace("02130,2026-03-02", "2130,2026-03-02"), [3]),
        ("region,date,count\n02130,2026-03-01,1\n02130,2026-03-09,41\n" + totals(*[None] * 9)[18:], [40]),
        ("region,date,new_cases,cumulative_cases\n02130,2026-03-01,3,100\n02130,2026-03-02,4,104", [4]),
    ],
    ids=range(13),
)
def test_running_totals_give_the_new_cases(tmp_path, table, expected):
    file = read(tmp_path, table, cumulative=True)
    assert [count for _, count in told(file)] == expected
    assert len({case.id for case in file.cases}) == len(file.cases)


@pytest.mark.parametrize(
    ("header", "cells", "day"),
    [
        ("year,mmwr_year,mmwr_week", "2024,2025,1", "2024-12-29"),
        ("Current MMWR Year,MMWR WEEK", "2025,1", "2024-12-29"),
        ("year,week,day", "2026,10,3", "2026-03-04"),
        ("day,week_ending", "2026-03-03,2026-03-07", "2026-03-03"),
        ("week,week_end", "2026-03-02,2026-03-06", "2026-03-02"),
        ("week,week_end", "9,2026-03-07", "2026-03-01"),
        ("month,epi_week", "2026-03,9", "2026-03-01"),
        ("date,cumulative", "2026-03-03,17", "2026-03-03"),
    ],
)
def test_the_columns_that_give_the_date(tmp_path, header, cells, day):
    assert [each for each, _ in told(read(tmp_path, f"region,{header}\n02130,{cells}"))] == [day]


def test_seasons_are_no_weeks(tmp_path):
    with pytest.raises(InputError, match="not a date"):
        read(tmp_path, "region,year\n02130,2018/19\n02130,2019/20\n02130,2020/21")


@pytest.mark.parametrize("other", ["id", "Year", "date"])
def test_a_wide_table_with_another_column(tmp_path, other):
    file = read(tmp_path, f"{other},region,2026-03-01,2026-03-02,2026-03-03*\n2026,02130,1,2,3")
    assert told(file) == [("2026-03-01", 1), ("2026-03-02", 2), ("2026-03-03", 3)]
    assert len({case.id for case in file.cases}) == 3


@pytest.mark.parametrize("place", ["(39.123456, -104.912345)", "POINT (-104.912345 39.123456)"])
def test_a_point_in_place_of_a_region_is_not_repeated(tmp_path, place):
    ((_, refusal),) = read(tmp_path, f'location,date\n"{place}",2026-03-01').refused
    assert "withheld" in refusal.detail and "123456" not in refusal.detail
