"""`--report` of `scan` and `replay`."""

import re

import orjson
import pytest

from streamscan.cli import main
from tests.service import town


def report_of(folder, *arguments):
    with pytest.raises(SystemExit) as ended:
        main([*map(str, arguments), "--report", str(folder / "report.html")])
    assert ended.value.code == 0
    return orjson.loads(re.search('id="saved">(.*?)</script>', (folder / "report.html").read_text())[1])


@pytest.fixture
def files(tmp_path):
    config = town.write_config(tmp_path, "mask_below = 5\n" + town.monitor("fever", recurrence=10_000))
    return town.write_cases(tmp_path / "cases.csv", town.counts(27, [(18, 12, 40)])), config


def test_a_replay_reports_each_outbreak_masked(files, tmp_path):
    report = report_of(tmp_path, "replay", files[0], "--config", files[1])
    (alarm,) = report["alarms"]["alarms"]
    counts = report["clusters"][alarm["cluster_id"]]["counts"]
    assert (alarm["regions"], alarm["opened"], alarm["active"]) == (["r12"], "2024-01-19", False)
    assert counts["observed"] == alarm["observed"] > 80
    days = [row["observed"] for row in counts["series"]]
    assert None in days and min(filter(None, days)) >= 5


@pytest.mark.parametrize("method", [[], ["--statistic", "permutation"]])
def test_a_scan_reports_the_numbers_that_it_prints(files, tmp_path, capsys, method):
    flags = [
        "--regions",
        tmp_path / "regions.csv",
        "--at",
        "2024-01-20",
        "--mask-below",
        9,
        "--json",
        *method,
    ]
    report = report_of(tmp_path, "scan", files[0], *flags)
    printed = orjson.loads(capsys.readouterr().out)
    assert report["overviews"][0]["clusters"] == printed["clusters"]
    alarm = printed["alarms"][0]
    counts = report["clusters"][alarm["cluster_id"]]["counts"]
    assert sum(row["expected"] for row in counts["regions"]) == pytest.approx(alarm["expected"], abs=1e-3)
    assert counts["map"] == report["overviews"][0]["counts"]["map"]
    window = [
        row
        for row in town.counts(27, [(18, 12, 40)])
        if counts["map"]["start"] <= row["date"] <= counts["end"]
    ]
    truth = [sum(row["count"] for row in window if row["region"] == region) for region in town.REGIONS]
    shown = [(cases, true) for cases, true in zip(counts["map"]["observed"], truth, strict=True) if cases]
    assert min(truth) < 9 and len(shown) > 10 and all(cases == true >= 9 for cases, true in shown)


def test_a_report_with_a_lag_shows_the_days_that_were_scanned(files, tmp_path):
    flags = ["--regions", tmp_path / "regions.csv", "--at", "2024-01-23", "--lag", 3]
    report = report_of(tmp_path, "scan", files[0], *flags)
    alarm = report["alarms"]["alarms"][0]
    counts = report["clusters"][alarm["cluster_id"]]["counts"]
    assert report["overviews"][0]["counts"]["end"] == counts["end"] == alarm["end"] == "2024-01-20"
    assert counts["observed"] == alarm["observed"] > 80


def test_a_scan_of_no_cases_has_a_report(files, tmp_path):
    files[0].write_text("region,date\n")
    report = report_of(tmp_path, "scan", files[0], "--regions", tmp_path / "regions.csv")
    assert report["alarms"]["alarms"] == [] and report["monitors"]["monitors"][0]["state"] == "waiting"


def test_a_scan_reports_who_is_affected(files, tmp_path, capsys):
    usual = [
        f"2025-01-{day:02},{region},{age}"
        for day in range(1, 31)
        for region in town.REGIONS
        for age in (10, 30, 50, 80)
    ]
    (cases := tmp_path / "visits.csv").write_text(
        "\n".join(["date,region,age", *usual, *["2025-01-30,r12,10"] * 40])
    )
    scan = [
        "scan",
        str(cases),
        "--regions",
        str(tmp_path / "regions.csv"),
        "--describe-by",
        "age_group,sex,facility",
    ]
    report = report_of(tmp_path, *scan, "--calibration", "model", "--max-duration", "1")
    (cluster,) = report["clusters"].values()
    assert cluster["who_summary"] == "The cases are mostly ages 5 to 17."
    assert re.findall(r"has the\s+field\s+'(\w+)'", capsys.readouterr().err) == ["sex", "facility"]
    with pytest.raises(SystemExit):
        main(scan)
    assert "add --report" in capsys.readouterr().err
