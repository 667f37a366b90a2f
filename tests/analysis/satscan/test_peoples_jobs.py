"""What jobs from people's own studies use: Gini clusters, reported sizes, generic time and Windows folders."""

import math
import shutil
from itertools import combinations

import numpy as np
import pytest

from streamscan.analysis.satscan.gini import coefficient
from tests.analysis.satscan.jobs import SIDE, counts, job, rows, table
from tests.shared import shared

SPATIAL = {"AnalysisType": 1, "ModelType": 0, "PrecisionCaseTimes": 0}
BY_CHANCE = ("P_VALUE", "RECURR_INT", "GBL_PVALUE")


def clusters(streamscan, *arguments):
    return streamscan("scan", *arguments, "--json").json()[0]["clusters"]


@pytest.mark.parametrize("name", ["per_wd", "poi", "poi_0", "poi_agg7_np", "poi_gumbel", "poi_wd"])
def test_the_tables_equal_satscans_field_by_field(streamscan, tmp_path, name):
    folder = shared("satscan", "tables")
    for file in (f"{name}.prm", "a.cas", "ll.geo", "p.pop"):
        shutil.copyfile(folder / file, tmp_path / file)
    assert streamscan("scan", tmp_path / f"{name}.prm", "--satscan-output").code == 0
    for kind in ("col", "gis"):
        ours, theirs = table(tmp_path / f"{name}.{kind}.txt"), table(folder / f"{name}.satscan.{kind}.txt")
        assert list(ours[0]) == list(theirs[0])
        for one, other in zip(ours, theirs, strict=True):
            exact = [field for field in other if field not in BY_CHANCE or other[field] == "n/a"]
            assert [one[field] for field in exact] == [other[field] for field in exact]
            if "P_VALUE" not in exact:
                p = float(other["P_VALUE"])
                error = 3 * math.sqrt(2 * p * (1 - p) / 99)
                assert float(one["P_VALUE"]) == pytest.approx(p, abs=max(error, 1e-5))


def two_hot_spots(folder, **options):
    """On a line of 20 equal towns, the 3rd and the 5th are high. One circle over both scores best."""
    cases = [100] * 20
    cases[2:5] = 190, 95, 180
    (folder / "x.geo").write_text("".join(f"r{r} {r} 0\n" for r in range(20)))
    (folder / "x.pop").write_text("".join(f"r{r} 2024 1000\n" for r in range(20)))
    (folder / "x.cas").write_text("".join(f"r{r} {n}\n" for r, n in enumerate(cases)))
    return job(folder, **SPATIAL | options)


def test_gini_clusters_part_what_one_circle_joins(streamscan, tmp_path):
    run = streamscan("scan", two_hot_spots(tmp_path, ReportGiniClusters="y"), "--satscan-output")
    listed = [
        (row["LOC_ID"], row["NUMBER_LOC"], row["GINI_CLUST"]) for row in table(tmp_path / "out.col.txt")
    ]
    assert listed[:3] == [("r3", "3", "F"), ("r2", "1", "T"), ("r4", "1", "T")]
    assert "Gini clusters: 2, 3." in run.err
    assert [row["LOC_ID"] for row in table(tmp_path / "out.gis.txt") if row["GINI_CLUST"] == "T"] == [
        "r2",
        "r4",
    ]

    alone = two_hot_spots(tmp_path, ReportGiniClusters="y", ReportHierarchicalClusters="n")
    assert [each["regions"] for each in clusters(streamscan, alone)] == [["r2"], ["r4"]]


def test_without_a_significant_cluster_none_is_a_gini_cluster(streamscan, tmp_path):
    parameters = two_hot_spots(tmp_path, ReportGiniClusters="y", ReportHierarchicalClusters="n")
    (tmp_path / "x.cas").write_text("".join(f"r{r} {10 + (r == 3)}\n" for r in range(20)))
    assert "none is a Gini cluster" in streamscan("scan", parameters, "--satscan-output").err
    assert [row["GINI_CLUST"] for row in table(tmp_path / "out.col.txt")] == ["F"]


@pytest.mark.parametrize("seed", range(5))
def test_the_coefficient_is_half_the_relative_mean_difference(seed):
    rng = np.random.default_rng(seed)
    observed, expected = rng.multinomial(500, rng.dirichlet([1] * 6)), rng.dirichlet([2] * 6) * 500
    pairs = combinations(zip(observed / expected, expected / 500, strict=True), 2)
    slow = sum(abs(one - other) * weight * its for (one, weight), (other, its) in pairs)
    assert coefficient(list(zip(observed, expected, strict=True))[1:], 500) == pytest.approx(slow)


@pytest.mark.parametrize(
    "limit",
    [
        {"MaxSpatialSizeInPopulationAtRisk_Reported": 6},
        {"UseDistanceFromCenterOption_Reported": "y", "MaxSpatialSizeInDistanceFromCenter_Reported": 0.5},
    ],
    ids=str,
)
def test_a_reported_size_limits_the_clusters_and_not_the_replicates(streamscan, tmp_path, limit):
    def scanned(**options):
        parameters = two_hot_spots(tmp_path, MonteCarloReps=999, **options)
        cases = [100, 100, 190, 150, *[100] * 10, 135, *[100] * 5]
        (tmp_path / "x.cas").write_text("".join(f"r{r} {n}\n" for r, n in enumerate(cases)))
        return {tuple(sorted(each["regions"])): each["p_value"] for each in clusters(streamscan, parameters)}

    whole, small = scanned(), scanned(MaxSpatialSizeInPopulationAtRisk=6)
    reported = scanned(UseReportOnlySmallerClusters="y", **limit)
    assert list(reported)[:3] == list(small)[:3] == [("r2",), ("r3",), ("r14",)]
    assert ("r2",) not in whole
    assert reported["r14",] == whole["r14",] > small["r14",]


@pytest.mark.parametrize("first", [1, -40, 1990])
def test_generic_time_scores_as_days_do(streamscan, tmp_path, first):
    options = {"ModelType": 0, "TimeAggregationLength": 2, "MaxTemporalSize": 8}
    dated = clusters(streamscan, job(tmp_path, **options))[0]
    (tmp_path / "x.cas").write_text(
        "".join(f"r{r} {n} {first + t}\n" for (t, r), n in np.ndenumerate(counts()))
    )
    (tmp_path / "x.pop").write_text("".join(f"r{r} {first} {1000 + r}\n" for r in range(SIDE**2)))
    times = {"PrecisionCaseTimes": 4, "TimeAggregationUnits": 4, "StartDate": first, "EndDate": first + 30}
    parameters = job(tmp_path, **options, **times)
    assert clusters(streamscan, parameters, "--satscan-output")[0]["score"] == pytest.approx(dated["score"])
    row = table(tmp_path / "out.col.txt")[0]
    assert (row["START_DATE"], row["END_DATE"]) == (str(first + 27), str(first + 30))
    assert "so it needs dates" in streamscan("init", parameters, "-o", tmp_path / "s.toml").err


def test_a_population_without_a_date(streamscan, tmp_path):
    dated = clusters(streamscan, job(tmp_path, ModelType=0))[0]["score"]
    files = [tmp_path / "x.cas", "--regions", tmp_path / "x.geo", "--population", tmp_path / "x.pop"]
    flags = ["--statistic", "kulldorff", "--baseline", "population", "--coordinates", "xy"]
    by_flags = clusters(streamscan, *files, *flags)
    (tmp_path / "x.pop").write_text("".join(f"r{r} unspecified {1000 + r}\n" for r in range(SIDE**2)))
    (tmp_path / "people.csv").write_text("".join(f"{1000 + r},r{r}\n" for r in range(SIDE**2)))
    source = {"Type": 0, "FieldMap": "2,unspecifiedPopDate,1", "Delimiter": ","}
    mapped = {f"PopulationFile__Source{name}": value for name, value in source.items()}
    for options in ({}, {"PopulationFile": "people.csv", **mapped}):
        assert clusters(streamscan, job(tmp_path, ModelType=0, **options))[0]["score"] == pytest.approx(dated)
    assert clusters(streamscan, *files, *flags) == by_flags


def test_a_project_copied_from_windows_keeps_its_folders(streamscan, tmp_path):
    plain = clusters(streamscan, job(tmp_path))
    for folder in ("study/runs/may", "study/Input/maps", "study/results"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "x.cas").rename(tmp_path / "study/Input/X.CAS")
    (tmp_path / "x.geo").rename(tmp_path / "study/Input/maps/x.geo")
    paths = {
        "CaseFile": r"D:\work\Study 1\input\x.cas",
        "CoordinatesFile": r"\\server\share\Study 1\input\maps\x.geo",
        "ResultsFile": r"D:\work\Study 1\results\out.txt",
    }
    parameters = job(tmp_path / "study/runs/may", **paths)
    (parameters.parent / "x.cas").unlink()
    assert clusters(streamscan, parameters, "--satscan-output") == plain
    assert (tmp_path / "study/results/out.col.txt").exists()
    (parameters.parent / "x.cas").write_text(rows(counts(seed=1)))
    assert clusters(streamscan, parameters) != plain
