import csv
import json

import pytest

from streamscan import scan_counts
from streamscan.scan.baselines import LEARNED
from streamscan.scan.catalog import STATISTICS
from tests.simulated import CALENDAR, FIRST, IDS, lattice, quiet

HOSTILE = '=HYPERLINK("x") [bold]\x1b[31m'


@pytest.fixture
def counts():
    counts = quiet(80)
    counts[-2:, [8, 14]] += 25
    return counts


@pytest.fixture
def files(tmp_path, counts):
    def write(name, header, rows):
        with (tmp_path / name).open("w", newline="") as file:
            csv.writer(file).writerows([header, *rows])
        return tmp_path / name

    names = {"r08": HOSTILE, "r14": HOSTILE}
    places = [(r, names.get(r, r), x, y, 5000) for r, (x, y) in zip(IDS, lattice().coordinates, strict=True)]
    rows = [
        (IDS[r], CALENDAR.label(FIRST + t), counts[t, r]) for t in range(len(counts)) for r in range(len(IDS))
    ]
    regions = write("regions.csv", ["region", "name", "x", "y", "population"], places)
    return write("cases.csv", ["region", "date", "count"], rows), "--regions", regions


def test_the_command_and_the_python_api_give_the_same_clusters(streamscan, files, counts):
    (record,) = streamscan("scan", *files, "--json").json()
    clusters = scan_counts(counts, lattice().coordinates, ids=IDS, start=CALENDAR.label(FIRST))
    assert [cluster | {"names": cluster["regions"]} for cluster in record["clusters"]] == [
        cluster.to_dict() for cluster in clusters
    ]
    assert (record["schema"], record["period"], record["replicates"]) == (1, CALENDAR.label(FIRST + 79), 999)
    assert record["alarms"][0]["regions"] == record["clusters"][0]["regions"]


METHODS = [
    *(f"--statistic {name}" for name in STATISTICS),
    *(f"--baseline {name}" for name in [*LEARNED, "population"]),
    "--zones grid --grid-size 6",
    "--zones grid --grid-size 6 --baseline all_max --level cell",
    "--baseline strat_max --level zone",
    "--statistic permutation --weekday",
    "--statistic kulldorff --baseline population --null-total free --restrict 0.2",
    "--direction both",
]


@pytest.mark.parametrize("flags", METHODS)
def test_every_method_finds_a_plain_outbreak(streamscan, files, flags):
    (record,) = streamscan("scan", *files, *flags.split(), "--replicates", 99, "--json").json()
    top = record["clusters"][0]
    assert sorted(top["regions"][:2]) == ["r08", "r14"]
    assert top["duration"] >= 2
    assert record["alarms"]


def test_at_chooses_the_period_and_an_empty_one_has_no_cluster(streamscan, files):
    assert streamscan("scan", *files, "--at", CALENDAR.label(FIRST + 75), "--json").json()[0]["alarms"] == []
    assert "No cluster" in streamscan("scan", *files, "--at", CALENDAR.label(FIRST + 95)).out


def test_names_stay_text_in_the_terminal_and_in_result_files(streamscan, files, tmp_path):
    run = streamscan("scan", *files, "--csv", tmp_path / "out.csv", "--geojson", tmp_path / "out.geojson")
    assert "[bold]" in run.out and "\x1b" not in run.out
    top = next(csv.DictReader((tmp_path / "out.csv").open(encoding="utf-8-sig", newline="")))
    assert sorted(top["regions"].split(";")) == ["r08", "r14"]
    assert top["names"].startswith("'=")
    feature = json.loads((tmp_path / "out.geojson").read_text())["features"][0]
    assert sorted(feature["geometry"]["coordinates"]) == [[1, 2], [2, 2]]
    assert feature["properties"]["score"] == float(top["score"])


def test_regions_off_the_map_are_counted_and_named(streamscan, files):
    with files[0].open("a") as file:
        file.write(f"atlantis,{CALENDAR.label(FIRST)},1\n" * 2)
    run = streamscan("scan", *files, "--json")
    assert run.json()[0]["clusters"]
    assert "2 of the" in run.err and "atlantis" in run.err


def test_a_file_without_cases_gives_an_empty_result(streamscan, files):
    files[0].write_text("region,date,count\n")
    assert streamscan("scan", *files, "--json").json()[0]["clusters"] == []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--max-regions 0", "--max-regions: should be greater"),
        ("--statistic magic", "is not one of emerging"),
        ("--zones flexible", "which regions border"),
        ("--period fortnight", "--period: should be"),
        ("--timezone Mars/Olympus", "not a time zone"),
        ("--at soon", "--at: 'soon' is not a date"),
        ("--at 2025-01-07", "needs 4 periods of data"),
        ("--adjacency missing.csv", "missing.csv"),
        ("--csv no/such/folder.csv", "cannot be written"),
    ],
)
def test_a_bad_flag_gets_exit_2_and_its_cause(streamscan, files, flags, cause):
    run = streamscan("scan", *files, *flags.split(), "--json")
    assert (run.code, run.out) == (2, "")
    assert cause in run.err


def test_a_bad_row_gets_exit_2_with_file_and_line(streamscan, files):
    files[0].write_text("region,date,count\nr00,2025-01-06,1\nr00,2025-01-07,many\n")
    run = streamscan("scan", *files)
    assert run.code == 2
    assert "cases.csv, line 3" in run.err and "many" in run.err


def test_the_table_is_masked_too(streamscan, files):
    top = streamscan("scan", *files, "--json").json()[0]["clusters"][0]
    assert f"{top['score']:.6f}" in streamscan("scan", *files).out
    masked = streamscan("scan", *files, "--mask-below", 500).out
    assert f"{top['score']:.6f}" not in masked and f" {top['observed']} " not in masked
