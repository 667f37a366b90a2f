import json
import re

import pytest

from tests.shared import shared

GUETERSLOH, DINGOLFING = "05754", "09279"
SUMMER_PAGES = 90
"""That summer had a real outbreak in some district every few days, and each should page."""


@pytest.fixture
def few_replicates(monkeypatch):
    """A tenth of the usual, which take most of a replay's time."""
    for monitor in (0, 1):
        monkeypatch.setenv(f"STREAMSCAN_MONITOR__{monitor}__REPLICATES", "99")


def first_alarms(alarms, region, since):
    first = {}
    for alarm in alarms:
        if region in alarm["regions"][:3] and alarm["status"] != "ended" and alarm["period"] >= since:
            first.setdefault(alarm["monitor"], alarm["period"])
    return first


@pytest.mark.slow
def test_the_german_summer_pages_within_bounds_and_holds_its_two_largest_outbreaks(
    streamscan, tmp_path, few_replicates
):
    folder = shared("data", "germany-covid")
    flags = ["--config", folder / "streamscan.toml", "--scans", tmp_path / "scans.jsonl", "--json"]
    alarms = streamscan("replay", folder / "cases.csv", *flags).json()
    records = [json.loads(line) for line in (tmp_path / "scans.jsonl").read_text().splitlines()]
    assert len(records) == 2 * 183
    assert [alarm for record in records for alarm in record["alarms"]] == alarms

    jump = [alarm for alarm in alarms if alarm["period"] == "2020-06-17" and GUETERSLOH in alarm["regions"]]
    assert [alarm["monitor"] for alarm in jump] == ["emerging", "flexible"]
    assert sum(alarm["page"] for alarm in alarms if alarm["outbreak_id"] == jump[0]["outbreak_id"]) == 1
    assert first_alarms(alarms, DINGOLFING, "2020-07-01")["emerging"] == "2020-07-25"
    assert sum(alarm["page"] for alarm in alarms if alarm["period"] >= "2020-06") <= SUMMER_PAGES


def test_guetersloh_alarms_as_soon_as_its_jump_is_published(streamscan, tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMSCAN_MONITOR__1__REPLICATES", "99")  # 999 flexible ones take two minutes more
    folder = shared("data", "germany-covid")
    header, *rows = (folder / "reports.csv").read_text().splitlines()
    fields = [row.split(",") for row in rows]
    published = min(row[4] for row in fields if row[0] == f"{GUETERSLOH}/2020-06-17" and int(row[3]) > 100)
    known = [",".join(row) for row in fields if row[4] <= published]
    (tmp_path / "reports.csv").write_text("\n".join([header, *known]))
    alarms = streamscan(
        "replay", tmp_path / "reports.csv", "--config", folder / "streamscan.toml", "--json"
    ).json()
    first = first_alarms(alarms, GUETERSLOH, "2020-06-16")
    assert first.keys() == {"emerging", "flexible"}
    assert max(first.values()) < published  # a day is scanned in the first minutes of the next


def test_small_counts_are_masked_in_all_that_a_replay_writes(streamscan, tmp_path):
    (tmp_path / "regions.csv").write_text("region,x,y\n" + "".join(f"r{i},{i},0\n" for i in range(9)))
    rows = [f"r{day % 9},2025-01-{day:02},1" for day in range(1, 21)] + ["r0,2025-01-21,17"]
    (tmp_path / "cases.csv").write_text("\n".join(["region,date,count", *rows]))
    (tmp_path / "s.toml").write_text(
        'mask_below = 25\n[regions]\nfile = "regions.csv"\n[[monitor]]\nname = "m"\n'
    )
    flags = ["--config", tmp_path / "s.toml", "--scans", tmp_path / "scans", "--csv", tmp_path / "csv"]
    run = streamscan("replay", tmp_path / "cases.csv", *flags)
    assert "fewer than 25 cases" in run.out
    last = json.loads((tmp_path / "scans").read_text().splitlines()[-1])
    assert last["score"] is last["alarms"][0]["observed"] is last["clusters"][0]["expected"] is None
    assert "tracks" not in last
    assert ",2025-01-21,,,,," in (tmp_path / "csv").read_text()


def test_the_ends_of_influenza_seasons_are_no_silent_feed(streamscan, tmp_path):
    folder, config = shared("data", "flu-south-germany"), tmp_path / "s.toml"
    monitor = '[[monitor]]\nname = "m"\nhistory = 26\nreplicates = 0\nmax_regions = 1\n'
    config.write_text(f'period = "week"\nregions.file = "{(folder / "regions.csv").as_posix()}"\n{monitor}')
    run = streamscan("replay", folder / "cases.csv", "--config", config)
    assert "periods scanned" in run.err and not re.search("The feed (is|reports)|is silent", run.err)


@pytest.mark.parametrize(
    ("case", "notices"),
    [("region-outage", ["Alder is silent", "Alder reports as usual"]), ("outbreak-over", [])],
)
def test_zeros_of_one_region_are_an_outage_and_zeros_of_all_are_none(streamscan, case, notices):
    folder = shared("cases", "files", case)
    run = streamscan("replay", folder / "cases.csv", "--config", folder / "c.toml", "--json")
    told = [line for line in run.err.splitlines() if line.startswith("feed:")]
    assert run.json() == []
    assert len(told) == len(notices) and all(map(str.__contains__, told, notices))


def test_na_is_not_one_case(streamscan):
    folder = shared("cases", "files", "na-count")
    run = streamscan("scan", folder / "cases.csv", "--regions", folder / "regions.csv", "--json")
    assert run.json()[0]["alarms"] == [] and "the count is missing" in run.err


@pytest.mark.slow
def test_after_init_guetersloh_is_listed_before_its_jump_and_smaller_outbreaks_page_too(
    streamscan, tmp_path, few_replicates
):
    folder, config = shared("data", "germany-covid"), tmp_path / "s.toml"
    streamscan("init", folder / "cases.csv", "--regions", folder / "regions.geojson", "--output", config)
    alarms = streamscan("replay", folder / "cases.csv", "--config", config, "--json").json()
    summer = [alarm for alarm in alarms if alarm["period"] >= "2020-06"]
    assert first_alarms(summer, GUETERSLOH, "2020-06-10")["all"] <= "2020-06-16"
    assert sum(alarm["page"] for alarm in summer) <= SUMMER_PAGES
    raised = [alarm for alarm in alarms if alarm["tier"] == "alarm"]
    for district, first, last in (
        ("03159", "05-30", "06-10"),
        ("09180", "09-10", "09-20"),
        ("05915", "09-16", "09-30"),
    ):
        assert first_alarms(raised, district, f"2020-{first}")["all"] <= f"2020-{last}"
