import json
from datetime import date, timedelta

import pytest

from streamscan.analysis.spacing import period_of
from streamscan.cli.init import _local_zone
from streamscan.config import load_config
from tests.service import town


@pytest.fixture
def init(streamscan, tmp_path, monkeypatch):
    """Runs it on these rows and the town's map. Returns the run, and the configuration if it passes `check`."""
    monkeypatch.chdir(tmp_path)
    town.write_config(tmp_path, "").unlink()

    def init(rows, *flags, output="streamscan.toml"):
        town.write_cases(tmp_path / "cases.csv", rows)
        run = streamscan("init", "cases.csv", "--regions", "regions.csv", "-o", output, *flags)
        if run.code:
            return run, None
        assert streamscan("check", "--config", output, "--offline").code == 0
        return run, load_config(output)

    return init


@pytest.fixture
def paces(streamscan, tmp_path):
    """Those with which the monitors of the file scan its last period."""

    def paces():
        assert streamscan("replay", "cases.csv", "--config", "streamscan.toml", "--scans", "scans").code == 0
        records = map(json.loads, (tmp_path / "scans").read_text().splitlines())
        return list({record["monitor"]: record["pace"] for record in records}.values())

    return paces


def test_its_file_replays_at_once_and_finds_the_outbreak(init, streamscan):
    run, config = init(town.counts(16, outbreaks=[(14, 12, 40)]), "--timezone", "Europe/Berlin")
    assert (config.period, config.timezone, config.false_pages) == ("day", "Europe/Berlin", 2)
    assert "a full baseline takes 63 days" in run.err
    command = run.out.splitlines()[-1].removeprefix("Next: streamscan ").split()
    first = next(alarm for alarm in streamscan(*command, "--json").json() if alarm["page"])
    assert (*first["streams"], first["period"], first["regions"][0]) == ("fever", "2024-01-15", "r12")


def test_it_keeps_what_was_said_and_what_the_dates_showed(init, streamscan, tmp_path):
    rows = [{"Wann": f"{day:02}/01/2024", "Wo": "r01"} for day in range(1, 20)]
    assert "--column" in init(rows)[0].err and not (tmp_path / "streamscan.toml").exists()
    (tmp_path / "etc").mkdir()
    _, config = init(rows, "--column", "date=Wann", "--column", "region=Wo", output="etc/own.toml")
    assert (config.files.column, config.files.date_order) == (("date=Wann", "region=Wo"), "dmy")
    monitor, _ = config.monitor
    assert (monitor.name, monitor.streams, monitor.each) == ("all", (), ())
    town.write_cases(tmp_path / "ambiguous.csv", rows[:3])
    assert streamscan("replay", "ambiguous.csv", "--config", "etc/own.toml").code == 0


def test_it_replaces_a_file_only_when_told_to(init, tmp_path):
    (tmp_path / "streamscan.toml").write_text("mine")
    run, _ = init(town.counts(3))
    assert run.code == 2 and "--force" in run.err
    assert init([{"date": "soon", "region": "r01"}], "--force")[0].code == 2
    assert (tmp_path / "streamscan.toml").read_text() == "mine"
    assert init(town.counts(3), "--force")[1].monitor[0].name == "outbreaks"
    assert "cannot be written" in init(town.counts(3), output="missing/own.toml")[0].err


def test_odd_and_many_streams(init):
    odd = 'a"b\\c\x7f ]] # ü'
    names = [odd, "all", *(f"s{n}" for n in range(8))]
    rows = [
        {"date": "2024-01-01", "region": "r01", "stream": name, "count": 20 - n}
        for n, name in enumerate(names)
    ]
    run, config = init(rows)
    assert [(each.each, each.streams) for each in config.monitor] == [(("stream",), ())] * 2
    assert "It watches 10 streams" in run.out and "\x7f" not in run.out


def test_complaints_get_the_starter_rules(init):
    rows = [
        {"date": "2024-01-01", "region": "r01", "chief_complaint": text} for text in ("vomiting", "sprain")
    ]
    run, config = init(rows)
    assert config.starter_streams and "not clinically validated" in run.err
    assert "days: gastrointestinal." in run.out and "leaves out 1 visit that no rule" in run.out


def test_the_time_zone_is_the_computers_and_the_period_that_of_the_dates(init, monkeypatch):
    monkeypatch.setenv("TZ", "America/Chicago")
    run, config = init([{"date": f"2023-{month:02}", "region": "r01"} for month in range(1, 13)])
    assert (config.timezone, config.period) == ("America/Chicago", "month")
    assert config.monitor[0].statistic == "kulldorff"
    assert "over 12 months" in run.out and "more than a period" not in run.err


@pytest.mark.parametrize(
    ("days", "period"),
    [
        ([date(2024, 1, 6) + timedelta(7 * n) for n in (0, 1, 3, 9)], "week"),
        ([date(2024, 1, 6) + timedelta(28 * n) for n in range(4)], "week"),
        ([date(2024, 1, 31), date(2024, 2, 29), date(2024, 4, 30)], "month"),
        ([date(year, 7, 1) for year in (2019, 2020, 2021)], "year"),
        ([date(2024, 1, 3), date(2024, 3, 9), date(2024, 7, 30)], "day"),
        ([date(2024, 1, 1), date(2024, 1, 8)], "day"),
    ],
)
def test_periods(days, period):
    assert period_of(days) == period


def test_check_tells_a_released_configuration_what_it_would_gain_and_that_of_init_nothing(
    init, streamscan, tmp_path
):
    init(town.counts(3), output="new.toml")
    assert "tip" not in streamscan("check", "--config", "new.toml", "--offline").out
    released = town.write_config(tmp_path, town.monitor("fever"))
    told = streamscan("check", "--config", released, "--offline").out
    assert "tip fever: " in told and 'baseline = "share"' in told and "tip watch = " in told


@pytest.mark.parametrize(
    ("every", "cases", "periods"), [(1, 1, (7, 56)), (7, 500, (14, 112)), (30, 500, (21, 168))], ids=str
)
def test_windows_follow_how_often_a_region_reports_and_not_the_maps_total(init, paces, every, cases, periods):
    rows = [
        {"date": date(2024, 1, 1) + timedelta(day), "region": f"r{region:02}", "count": cases}
        for day in range(84)
        for region in range(14)
        if (day + region) % every == 0
    ]
    init(rows)
    assert [(pace["max_duration"], pace["history"]) for pace in paces()] == [periods] * 2


def late_rows(column, days):
    return [
        {
            "date": row["date"],
            "region": row["region"],
            column: date.fromisoformat(row["date"]) + timedelta(days(i)),
        }
        for i, row in enumerate(town.counts(40))
    ]


@pytest.mark.parametrize(("column", "named"), [("updated", None), ("Report Date", ("updated=Report Date",))])
def test_it_allows_for_cases_that_come_late_with_a_window_to_match(init, paces, column, named):
    run, config = init(late_rows(column, lambda i: 3 + i % 5))
    assert [(pace["delays"], pace["max_duration"]) for pace in paces()] == [(True, 12)] * 2
    assert config.files.column == named
    assert "cases are reported late" in run.err


@pytest.mark.parametrize("column", ["updated", "report_date"])
def test_it_allows_for_no_delay_where_cases_are_prompt_or_were_all_exported_at_once(init, paces, column):
    for rows in (
        late_rows(column, lambda i: 0),
        [row | {column: "2024-03-01"} for row in late_rows(column, int)],
    ):
        _, config = init(rows, "--force")
        assert [(pace["delays"], pace["max_duration"]) for pace in paces()] == [(False, 7)] * 2
        assert config.files.column is None


@pytest.mark.parametrize(
    ("zone", "holidays"), [("America/Chicago", "US"), ("Europe/Berlin", "DE"), ("UTC", ())]
)
def test_it_takes_the_holidays_from_the_time_zone(init, zone, holidays):
    assert init(town.counts(16), "--timezone", zone)[1].holidays == holidays


@pytest.mark.parametrize(("found", "chosen"), [("America/Chicago", "America/Chicago"), (None, "UTC")])
def test_the_time_zone_is_asked_of_the_system_in_its_own_way(monkeypatch, found, chosen):
    monkeypatch.delenv("TZ", raising=False)
    monkeypatch.setattr("tzlocal.get_localzone_name", lambda: found)
    assert _local_zone() == chosen
