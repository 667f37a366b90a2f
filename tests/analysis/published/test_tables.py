"""Tables as agencies publish them, at the command line."""

import os
import subprocess
import sys
import tomllib
from datetime import date, timedelta

import orjson
import pandas
import pytest

from streamscan.readers.files.tables.weeks import first_day
from tests.analysis.published.agency import (
    FOUND,
    HOT,
    IDS,
    clusters,
    counties,
    counts,
    outbreak,
    running_totals,
)

MONDAYS = [date(2020, 6, 1) + timedelta(weeks=n) for n in range(36)]
SUNDAYS = [day - timedelta(1) for day in MONDAYS]


def numbered(spelling):
    """Both numberings have a week 53 in 2020."""
    table = counts(MONDAYS)
    weeks = [day.isocalendar() for day in table.pop("date")]
    return table.assign(**{name: [form.format(*week) for week in weeks] for name, form in spelling.items()})


@pytest.mark.parametrize(
    ("spelling", "flags", "start"),
    [
        ({"year": "{0}", "week": "{1}"}, [], "2021-02-01"),
        ({"week": "{0}{1:02}"}, [], "2021-02-01"),
        ({"week": "{0}-W{1:02}"}, [], "2021-02-01"),
        ({"Jahr": "{0}", "Woche": "KW {1}"}, [], "2021-02-01"),
        ({"MMWR Year": "{0}", "MMWR Week": "{1}"}, [], "2021-01-31"),
        ({"year": "{0}", "week": "{1}"}, ["--weeks", "mmwr"], "2021-01-31"),
    ],
)
def test_numbered_weeks(scan, spelling, flags, start):
    assert outbreak(scan(numbered(spelling), *flags)) == ([HOT], start, 40, 6)


def test_the_first_days_of_weeks():
    for year in range(2000, 2030):
        assert first_day((year, 10), "iso") == date.fromisocalendar(year, 10, 1)
    assert first_day((2014, 53), "mmwr") == date(2014, 12, 28) and first_day((2014, 53), "iso") is None
    assert first_day((2015, 1), "mmwr") == date(2015, 1, 4)


def test_scan_and_init_find_the_day_on_which_weeks_start(scan, streamscan, tmp_path):
    assert outbreak(scan(counts(SUNDAYS))) == ([HOT], "2021-01-31", 40, 6)
    config = tmp_path / "streamscan.toml"
    streamscan("init", tmp_path / "cases.csv", "--regions", tmp_path / "map.geojson", "--output", config)
    written = tomllib.loads(config.read_text())
    assert (written["period"], written["week_start"]) == ("week", "sunday")


def test_monthly_counts_are_not_scanned_as_days(scan):
    months = [date(2023 + n // 12, n % 12 + 1, 1) for n in range(34)]
    assert outbreak(scan(counts(months))) == ([HOT], "2025-10-01", 40, 6)


def test_a_column_for_each_date_or_region(scan):
    for index, columns in (("region", "date"), ("date", "region")):
        wide = counts().pivot(index=index, columns=columns, values="count").reset_index()
        assert outbreak(scan(wide)) == FOUND


def test_running_totals(scan):
    assert outbreak(scan(running_totals(), "--cumulative")) == FOUND
    assert "never fall" in scan(running_totals()).err and "never fall" not in scan(counts()).err


def test_a_gap_or_a_dip_in_running_totals_makes_no_outbreak(scan):
    totals = running_totals().astype(object)
    totals.iloc[0, -9:-1] = ""
    totals.iloc[1, -2] = 3
    run = scan(totals, "--cumulative")
    assert [each["regions"] for each in clusters(run)] == [[HOT]] and "a running total falls" in run.err


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        *(("count", cell) for cell in ("<5", "-", "*", "-3", "NA", "six", "2.5")),
        ("date", ""),
        ("date", "soon"),
    ],
)
def test_one_odd_cell_is_reported_with_its_line(scan, column, cell):
    table = counts().astype(object)
    table.loc[99, column] = cell
    run = scan(table, "--max-duration", 1)
    assert outbreak(run) == FOUND and "line 101" in run.err


def test_suppressed_counts_are_not_zero_and_may_be_given(scan):
    table = counts().astype(object)
    table.loc[(table.region == HOT) & (table.index < 90), "count"] = "<10"
    assert outbreak(scan(table)) == FOUND
    assert outbreak(scan(table, "--suppressed", 0, "--max-duration", 1))[3] < 6


def test_a_blank_covariate_loses_no_case(scan):
    table = counts().assign(sex="f")
    table.loc[3, "sex"] = ""
    run = scan(table, "--covariates", "sex", "--statistic", "permutation")
    assert outbreak(run)[:3] == FOUND[:3] and "line 5" in run.err


@pytest.mark.parametrize("with_ids", [True, False])
def test_namesakes_in_another_state_stay_off_the_map(scan, with_ids):
    ours = counts().assign(county=lambda rows: "County " + (rows.index % 9 + 1).astype(str), state="Ours")
    theirs = ours.assign(state="Theirs", region="20" + ours.region.str[2:], count=500)
    theirs.loc[theirs.index % 9 > 1, "county"] += " East"
    both = pandas.concat([theirs, ours]).rename(columns={"region": "fips"})
    run = scan(both if with_ids else both.drop(columns="fips"))
    assert outbreak(run) == FOUND and "315 of the 630 records" in run.err


def test_an_ignored_column_that_looks_like_the_count_is_named(scan):
    assert "'ed_patients_seen'" in scan(counts().rename(columns={"count": "ed_patients_seen"})).err


def test_cases_where_nobody_lives_are_pointed_out(scan, tmp_path):
    counties().assign(population=[0] + [1000] * 8).to_file(tmp_path / "people.geojson")
    run = scan(counts(), "--baseline", "population", regions=tmp_path / "people.geojson")
    assert f"County 1 ({IDS[0]}, " in run.err and clusters(run)[0]["regions"] == [HOT]


RESAVINGS = {
    "a byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "semicolons": lambda text: text.replace(",", ";"),
    "capitals": str.upper,
    "a title": lambda text: "Cases by county\nProvisional\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\r\n,,\r\n"),
}


@pytest.mark.parametrize("resave", RESAVINGS.values(), ids=RESAVINGS)
def test_a_table_that_was_saved_again(scan, resave):
    assert outbreak(scan(resave(running_totals().to_csv(index=False)), "--cumulative")) == FOUND


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_output_survives_any_terminal(tmp_path, encoding):
    counts().to_csv(tmp_path / "cases.csv", index=False)
    counties().assign(NAME="\u014ct\u0101\x1b[2J").to_file(tmp_path / "map.geojson")
    command = [sys.executable, "-m", "streamscan", "scan", "cases.csv", "--regions", "map.geojson"]
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=True)
    assert b"?t?\\x1b[2J" in run.stdout and b"\x1b" not in run.stdout


def test_a_state_in_several_spellings_loses_no_row(scan):
    table = counts().assign(region=lambda rows: "County " + (rows.index % 9 + 1).astype(str))
    run = scan(table.assign(state=["CO", "co", "Colorado", "CO", "CO"] * 63))
    assert outbreak(run) == FOUND and "not counted" not in run.err and "is in both" in run.err


@pytest.mark.parametrize("piped", ["cases.csv", "map.geojson"])
def test_the_cases_or_the_map_may_come_through_a_pipe(scan, tmp_path, piped):
    expected = clusters(scan(counts()))
    words = ["scan", "cases.csv", "--regions", "map.geojson", "--replicates", "99", "--json"]
    command = [
        sys.executable,
        "-m",
        "streamscan",
        *("/dev/stdin" if each == piped else each for each in words),
    ]
    printed = subprocess.check_output(command, cwd=tmp_path, input=(tmp_path / piped).read_bytes())
    assert orjson.loads(printed)["clusters"] == expected
