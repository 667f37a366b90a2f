import re

import pytest

from streamscan.cli.flags import PARITY

CONFIG = """
timezone = "America/New_York"
holidays = "US"
episode_days = 7
patient_key = "a key for tests, and no secret"
describe_by = ["sex"]
files = { column = ["region=Town"], date_order = "dmy" }
stream = [{ name = "gut", words = ["vomiting"] }]
feed = [{ name = "drop", format = "json", folder = "incoming" }]
monitor = [{ name = "own", statistic = "permutation" }]
notify = [{ name = "desk", type = "slack", url = "http://127.0.0.1:9/", monitors = ["own"] }]

[regions]
file = "map.csv"
aliases = "aliases.csv"
population = "people.csv"
expected = "absent.csv"
controls = "absent.csv"
network = "absent.csv"
"""
SCAN = ["--streams", "gut", "--baseline", "population", "--statistic", "kulldorff", "--max-duration", 1]


@pytest.fixture
def folder(tmp_path):
    rows = [f"Ashby,02/03/2026,vomiting,p{i},F" for i in range(8)]
    rows += ["Ashby,02/03/2026,vomiting,p0,F", "Ashby,02/03/2026,cough,q,F", "b,02/03/2026,vomiting,r,M"]
    rows += ["b,2026-03-03T02:00:00Z,vomiting,s,M"]
    (tmp_path / "incoming").mkdir()
    for name, text in {
        "cases.csv": "\n".join(["Town,date,complaint,patient,sex", *rows]),
        "map.csv": "region,x,y\na,0,0\nb,1,0\n",
        "aliases.csv": "alias,region\nAshby,a\n",
        "people.csv": "region,population\na,100\nb,900\n",
        "s.toml": CONFIG,
    }.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.fixture
def scan(streamscan, folder):
    return lambda *flags: streamscan("scan", folder / "cases.csv", "--config", folder / "s.toml", *flags)


def top(run):
    (record,) = run.json()
    cluster = record["clusters"][0]
    return record["period"], cluster["regions"], cluster["observed"], cluster["expected"]


def test_the_map_files_rules_calendar_and_episodes_are_the_configurations(scan, folder, monkeypatch):
    monkeypatch.chdir(folder / "incoming")
    assert top(scan(*SCAN, "--json")) == ("2026-03-02", ["a"], 8, 1.0)


def test_flags_override_the_configuration(scan, folder):
    (folder / "other.csv").write_text("region,population\na,200\nb,800\n")
    assert top(scan(*SCAN, "--json", "--population", folder / "other.csv"))[3] == 2.0
    assert scan(*SCAN, "--json", "--timezone", "UTC").json()[0]["period"] == "2026-03-03"
    assert top(scan(*SCAN, "--json", "--date-order", "mdy", "--at", "2026-02-03"))[2] == 8
    assert scan(*SCAN, "--json", "--period", "year").json()[0]["unit"] == "year"


def test_counts_are_masked_as_configured_unless_a_flag_says_otherwise(scan, folder):
    (folder / "s.toml").write_text("mask_below = 20" + CONFIG)
    assert top(scan(*SCAN, "--json"))[2] is None
    assert top(scan(*SCAN, "--json", "--mask-below", 0))[2] == 8


def test_describe_by_is_the_configurations(scan, folder):
    (folder / "s.toml").write_text(CONFIG.replace('["sex"]', '["age_group"]'))
    run = scan(*SCAN)
    assert run.code == 0 and "has the field 'age_group'" in run.err


def test_the_period_is_the_configurations_and_not_that_of_the_dates(scan, folder):
    rows = [f"{town},2026-03-{day:02},vomiting,5" for town in "ab" for day in (1, 8, 15, 22, 29)]
    (folder / "cases.csv").write_text("\n".join(["Town,date,complaint,count", *rows]))
    run = scan(*SCAN, "--json")
    assert run.json()[0]["unit"] == "day" and "the dates are a week apart" in run.err


def test_a_file_of_the_configuration_is_read_only_if_the_scan_needs_it(scan):
    assert top(scan(*SCAN, "--json"))[2] == 8
    run = scan("--baseline", "given")
    assert run.code == 2 and "absent.csv" in run.err


def test_the_environment_gives_scan_no_configuration(streamscan, folder, monkeypatch):
    monkeypatch.setenv("STREAMSCAN_CONFIG", str(folder / "s.toml"))
    run = streamscan("scan", folder / "cases.csv")
    assert run.code == 2 and "name the map with --regions" in run.err


def test_a_parameter_file_takes_no_configuration(streamscan, folder):
    run = streamscan("scan", folder / "job.prm", "--config", folder / "s.toml")
    assert run.code == 2 and "--config cannot be given with a parameter file" in run.err


def test_the_help_ends_with_the_flags_that_only_match_other_tools(streamscan, monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 200)
    first, last = streamscan("scan", "--help").out.split("To match SaTScan and other tools")
    assert {flag.replace("-", "_") for flag in re.findall(r"^\W --([a-z-]+)", last, re.MULTILINE)} == PARITY
    assert "--max-duration" in first and "--date-order" in first


def test_a_column_flag_keeps_the_other_columns_of_the_configuration(scan):
    assert top(scan(*SCAN, "--json", "--column", "sex=sex"))[2] == 8
