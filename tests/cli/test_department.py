"""From a department's line list to its pages, with the file that `init` writes."""

import csv

import pytest

from benchmarks.department import Department
from tests.shared import shared


@pytest.fixture
def init(streamscan, tmp_path):
    """Returns the run, and a function that gives the pages of a replay with more settings."""

    def init(folder):
        cases, config = folder / "cases.csv", tmp_path / "streamscan.toml"
        run = streamscan("init", cases, "--regions", folder / "map.csv", "-o", config, "--timezone", "UTC")
        assert run.code == 0, run.err
        written = config.read_text()

        def pages(more="", top=""):
            config.write_text(top + written + more)
            return [
                alarm for alarm in streamscan("replay", cases, "-c", config, "--json").json() if alarm["page"]
            ]

        return run, pages

    return init


def test_single_cases_page_if_asked_for(init):
    _, pages = init(shared("cases", "monitoring", "single-case"))
    asked = '[[monitor]]\nname = "single"\nstreams = ["botulism"]\nany_case = true\n'
    assert [(each["period"], each["regions"]) for each in pages(asked)] == [
        ("2026-06-01", ["R01"]),
        ("2026-11-02", ["R14"]),
    ]


def test_a_household_is_one_case_if_asked_for(init):
    _, pages = init(shared("cases", "monitoring", "household"))
    assert [each["regions"][0] for each in pages()] == ["R14"]
    assert not pages('[[count_once]]\nper = "household"\ndays = 14\n', top=f'patient_key = "{"k" * 32}"\n')


def test_a_column_of_diseases_gives_the_streams(init):
    folder = shared("cases", "monitoring", "init-disease-column")
    run, _ = init(folder)
    with open(folder / "cases.csv") as file:
        diseases = {row["disease"] for row in csv.DictReader(file)}
    assert "It watches 12 streams" in run.out and all(name in run.out for name in diseases)
    assert "'disease' is taken for the stream" in run.err and "ignored" not in run.err


def test_a_whole_department_is_one_short_file_that_says_what_it_promises(init, streamscan, tmp_path):
    department = Department()
    department.write(tmp_path, department.quiet(20))
    run, _ = init(tmp_path)
    config = tmp_path / "streamscan.toml"
    assert sum(bool(line.partition("#")[0].strip()) for line in config.read_text().splitlines()) <= 80
    assert "by home, by age group, at each of 12 hospitals and for waves" in run.out
    promise = "at most about 24 false pages a year in all: outbreaks 8, hospitals 8 and waves 8"
    assert promise in run.out and promise in streamscan("check", "-c", config, "--offline").out
    flags = "--outbreaks", 0, "--trials", 2, "--stream", "rash", "--report", tmp_path / "report.html"
    evaluated = streamscan("evaluate", tmp_path / "cases.csv", "-c", config, *flags)
    assert evaluated.code == 0 and promise in evaluated.err
    assert "outbreaks-rash" in evaluated.out


def test_the_examples_in_the_file_are_valid_once_their_marks_are_gone(init, streamscan, tmp_path):
    department = Department()
    department.write(tmp_path, department.quiet(3))
    init(tmp_path)
    config = tmp_path / "streamscan.toml"
    settings, examples = config.read_text().split("[drill]")[0].split("# Pages for a single case.")
    lines = [
        line[2:] for line in examples.replace("39049", "R01").splitlines() if "[[" in line or " = " in line
    ]
    config.write_text(f'patient_key = "{"k" * 32}"\n{settings}' + "\n".join(lines))
    run = streamscan("check", "-c", config, "--offline")
    assert run.code == 0 and "single-cases" in run.out
