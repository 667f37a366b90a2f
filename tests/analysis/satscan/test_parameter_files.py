import json
import math
import tomllib
from datetime import date

import numpy as np
import pytest

from streamscan.config import load_config, open_site
from streamscan.readers.files import read_cases
from streamscan.readers.files.satscan.dates import span_of
from tests.analysis.satscan.jobs import changed, counts, job, rows, table
from tests.shared import shared


def top(streamscan, *arguments):
    return streamscan("scan", *arguments, "--json").json()[0]["clusters"][0]


@pytest.mark.parametrize(
    "options",
    [
        *({"AnalysisType": code} for code in (2, 5, 6, 7)),
        *({"ModelType": code} for code in (3, 4, 5, 6, 7)),
        *({name: "y"} for name in ("UseGridFile", "IterativeScan", "IncludePurelySpatial", "SomethingNew")),
        {"AdjustForEarlierAnalyses": "y"},
        {"PrecisionCaseTimes": 5},
        {"TimeAggregationUnits": 4},
        {"PValueReportType": 7},
        {"PurposeLocationsNetworkFile": 0, "UseLocationsNetworkFile": "y"},
        {
            "LogLinearPercentageType": 3,
            "TimeTrendAdjustmentType": 2,
            "TimeTrendPercentage": 1,
            "ModelType": 0,
        },
        {"TimeTrendAdjustmentType": 4},
        {"TimeTrendAdjustmentType": 5, "ModelType": 0},
        {"TimeStratifiedAdjLength": 7, "TimeTrendAdjustmentType": 4, "ModelType": 0},
        {"AdjustForWeeklyTrends": "y", "ModelType": 1},
        {"RiskLimitLowClusters": "y", "ScanAreas": 3},
        {"IncludeClusters": 2, "AnalysisType": 3},
        {"SpatialMaxima": "5;10", "ReportGiniClusters": "y", "AnalysisType": 1, "ModelType": 0},
        {"UseMaxCirclePopulationFileOption_Reported": "y", "UseReportOnlySmallerClusters": "y"},
        {"CaseFile__SourceType": 1},
        {"MaxTemporalSize": "soon"},
        {"MaxTemporalSize": 2, "MinimumTemporalClusterSize": 3},
        {"EndDate": "2023/1/1"},
        {"CaseFile": "absent.cas"},
    ],
    ids=str,
)
def test_an_option_that_we_lack_or_that_is_wrong_is_refused_by_name(streamscan, tmp_path, options):
    name, value = next(iter(options.items()))
    run = streamscan("scan", job(tmp_path, **options))
    assert (run.code, run.out) == (2, "")
    assert f"{name.replace('__', '-')}={value}: " in run.err
    assert "x.prm, line" in run.err


def test_options_without_effect_change_nothing_and_unmade_output_is_named(streamscan, tmp_path):
    plain = top(streamscan, job(tmp_path))
    idle = {
        "ReportGiniClusters": "y",
        "RiskLimitLowClusters": "y",
        "GridFile": "absent",
        "OutputShapefiles": "y",
    }
    idle |= {"PurposeLocationsNetworkFile": 1, "LogLinearPercentageType": 1, "NumOlivieraSets": 1000}
    idle |= {
        "ClusterSignificanceRecurrenceCutoff": 100,
        "CaseFile__SourceType": 0,
        "CaseFile__SourceDelimiter": '" "',
    }
    run = streamscan("scan", job(tmp_path, **idle, SomethingNew="n"), "--json")
    assert run.json()[0]["clusters"][0] == plain
    assert "is not made: OutputShapefiles" in run.err
    assert "not known: SomethingNew" in run.err


def test_flags_that_the_file_settles_are_refused(streamscan, tmp_path):
    assert "--max-regions cannot be given" in streamscan("scan", job(tmp_path), "--max-regions", 3).err
    assert streamscan("scan", job(tmp_path), "--replicates", 19, "--json").json()[0]["replicates"] == 19
    assert top(streamscan, job(tmp_path), "--replicates", 0)["p_value"] is None


@pytest.mark.parametrize(
    ("row", "check"),
    [("r1 3 2024/2/29", "StudyPeriodCheckType"), ("R1 3 2024/3/9", "GeographicalCoordinatesCheckType")],
)
def test_a_case_outside_the_study_is_an_error_unless_the_check_is_relaxed(streamscan, tmp_path, row, check):
    plain = top(streamscan, job(tmp_path))
    (tmp_path / "x.cas").write_text(row + "\n" + rows(counts()))
    strict = streamscan("scan", job(tmp_path))
    assert strict.code == 2
    assert "x.cas, line 1: " in strict.err
    assert f"{check}=1" in strict.err
    assert top(streamscan, job(tmp_path, **{check: 1})) == plain


def test_a_windows_path_and_the_import_wizards_columns(streamscan, tmp_path):
    plain = top(streamscan, job(tmp_path))
    lines = [line.split() for line in rows(counts()).splitlines()]
    visits = [f'"a, b",{day},{region}' for region, count, day in lines for _ in range(int(count))]
    (tmp_path / "visits.csv").write_text("\n".join(["Exported today", "note,day,zip", *visits]))
    source = {"Type": 0, "FieldMap": "3,oneCount,2", "Delimiter": ",", "Skip": 1, "FirstRowHeader": "y"}
    mapped = {f"CaseFile__Source{name}": value for name, value in source.items()}
    assert top(streamscan, job(tmp_path, CaseFile=r"C:\jobs\visits.csv", **mapped)) == plain


@pytest.mark.parametrize(
    ("text", "middle"),
    [
        ("1986", date(1986, 7, 1)),
        ("86", date(1986, 7, 1)),
        ("1986/3", date(1986, 3, 15)),
        ("3/1986", date(1986, 3, 15)),
        ("3/4/86", date(1986, 3, 4)),
        ("86/3/4", date(1986, 3, 4)),
        ("2001-11-02", date(2001, 11, 2)),
    ],
)
def test_dates(text, middle):
    assert span_of(text, near=date(1991, 12, 31)).middle == middle


def test_intervals_are_counted_back_from_the_end_and_the_first_takes_what_is_left(streamscan, tmp_path):
    """31 days in weeks are 10, 7, 7 and 7 days. The trend multiplies each interval as a whole."""
    options = {"ModelType": 0, "TimeAggregationLength": 7, "MaxTemporalSize": 20}
    cluster = top(streamscan, job(tmp_path, **options, TimeTrendAdjustmentType=2, TimeTrendPercentage=500))
    weights = np.array([10, 7, 7, 7]) * 6 ** (np.arange(4) * 7 / 365.25)
    share_of_people = 2001 / sum(range(1000, 1025))
    assert (cluster["start"], cluster["duration"], set(cluster["regions"])) == ("2024-03-25", 7, {"r0", "r1"})
    assert cluster["expected"] == pytest.approx(
        counts().sum() * share_of_people * weights[-1] / weights.sum()
    )


def test_poisson_by_weekday_expects_each_weekdays_own_cases_unless_they_are_blended(streamscan, tmp_path):
    job(tmp_path)
    files = [tmp_path / "x.cas", "--regions", tmp_path / "x.geo", "--population", tmp_path / "x.pop"]
    flags = ["--statistic", "kulldorff", "--baseline", "population", "--coordinates", "xy", "--weekday"]
    cluster = top(streamscan, *files, *flags)
    by_day = counts().sum(axis=1)
    usual = [by_day[day % 7 :: 7].mean() for day in range(31 - cluster["duration"], 31)]
    assert cluster["expected"] == pytest.approx(sum(usual) * 2001 / sum(range(1000, 1025)))


def test_the_study_begins_on_its_start_date_even_without_cases(streamscan, tmp_path):
    cluster = top(
        streamscan, job(tmp_path, ModelType=0, StartDate="2024/1/1", MaxSpatialSizeInPopulationAtRisk=9)
    )
    share = cluster["duration"] / 91 * 2001 / sum(range(1000, 1025))
    assert cluster["expected"] == pytest.approx(counts().sum() * share)


def test_satscans_covariates_and_two_digit_years(streamscan, tmp_path):
    peer = json.loads(shared("reference", "satscan_new_mexico_poisson_covariates_to1989.json").read_text())
    folder = shared("data", "new-mexico")
    files = {
        "CaseFile": folder / "nm.cas",
        "PopulationFile": folder / "nm.pop",
        "CoordinatesFile": folder / "nm.geo",
    }
    plain = {"TimeTrendAdjustmentType": 0, "PrecisionCaseTimes": 1, "CoordinatesType": 0}
    cluster = top(streamscan, changed(tmp_path, "trend_fitted_new_mexico", **files, **plain))
    assert cluster["score"] == pytest.approx(peer["clusters"][0]["score"], abs=1e-5)


def test_several_data_sets_add_their_evidence(streamscan, tmp_path):
    one = top(streamscan, job(tmp_path, ModelType=1))
    two = top(streamscan, job(tmp_path, ModelType=1, CaseFile2="x.cas", ControlFile2="x.ctl"))
    assert two["score"] == pytest.approx(2 * one["score"])
    assert list(two["streams"]) == ["1", "2"]


def test_without_hierarchical_clusters_only_the_strongest_is_reported(streamscan, tmp_path):
    (record,) = streamscan("scan", job(tmp_path, ReportHierarchicalClusters="n"), "--json").json()
    assert len(record["clusters"]) == 1


def test_the_tables_have_satscans_relative_risk(streamscan, tmp_path):
    cluster = top(streamscan, job(tmp_path, ModelType=0), "--satscan-output")
    first, *others = table(tmp_path / "out.col.txt")
    cases, expected, total = cluster["observed"], cluster["expected"], counts().sum()
    assert first == {
        "CLUSTER": "1",
        "LOC_ID": "r0",
        "X": "0",
        "Y": "0",
        "RADIUS": "1.00",
        "SPAN": "1.00",
        "NUMBER_LOC": "2",
        "START_DATE": "2024/3/28",
        "END_DATE": "2024/3/31",
        "LLR": f"{cluster['score']:.6f}",
        "P_VALUE": "0.010",
        "RECURR_INT": "100",
        "OBSERVED": str(cases),
        "EXPECTED": f"{expected:.2f}",
        "ODE": f"{cases / expected:.2f}",
        "REL_RISK": f"{cases / expected / ((total - cases) / (total - expected)):.2f}",
        "POPULATION": "2001.00",
        "GINI_CLUST": "F",
    }
    assert all(float(row["P_VALUE"]) < 1 for row in others)
    places = table(tmp_path / "out.gis.txt")
    assert len(places) == sum(int(row["NUMBER_LOC"]) for row in (first, *others))
    assert [(row["LOC_ID"], int(row["LOC_OBS"])) for row in places[:2]] == [
        (f"r{region}", counts()[-4:, region].sum()) for region in (0, 1)
    ]


def test_the_table_gives_satscans_ellipses(streamscan, tmp_path):
    name = "elliptic_medium_penalty_nc_sids"
    assert streamscan("scan", changed(tmp_path, name), "--satscan-output").code == 0
    peer = json.loads(shared("satscan", f"{name}.json").read_text())
    for row, theirs in zip(table(tmp_path / f"{name}.col.txt"), peer["clusters"][:3], strict=False):
        assert (float(row["E_SHAPE"]), float(row["E_ANGLE"])) == (theirs["shape"], theirs["angle"])
        assert math.isclose(float(row["LLR"]), theirs["log_likelihood_ratio"], abs_tol=1e-5)
        assert row["LOC_ID"] == theirs["regions"][0]


@pytest.mark.parametrize(
    "options",
    [
        {"AdjustForWeeklyTrends": "y", "MinimumTemporalClusterSize": 2},
        {"ModelType": 0, "TimeTrendAdjustmentType": 4, "TimeAggregationLength": 2},
        {"ModelType": 1, "SpatialWindowShapeType": 1},
        {"ModelType": 0, "AdjustForWeeklyTrends": "y"},
        {"UseReportOnlySmallerClusters": "y", "MaxSpatialSizeInPopulationAtRisk_Reported": 6},
        {"ModelType": 0, "CaseFile2": "y.cas", "PopulationFile2": "x.pop"},
        {"UseLocationsNetworkFile": "y", "LocationsNetworkFilename": "links.txt"},
    ],
    ids=str,
)
def test_the_monitor_that_init_writes_scores_the_last_day_as_the_job_does(streamscan, tmp_path, options):
    (tmp_path / "y.cas").write_text(rows(counts(seed=1)))
    (tmp_path / "links.txt").write_text("".join(f"r{r} r{r + 1}\n" for r in range(24)))
    parameters, config = job(tmp_path, **options), tmp_path / "streamscan.toml"
    run = streamscan("init", parameters, "-o", config, "--timezone", "America/New_York")
    assert "What differs" in run.out, run.err
    assert tomllib.loads(config.read_text())["monitor"][0]["history"] > 20
    cases = run.out.splitlines()[-1].split()[3]
    alarms = streamscan("replay", cases, "--config", config, "--json").json()
    alarm = [each for each in alarms if each["period"] == "2024-03-31" and "r0" in each["regions"]]
    assert alarm[0]["score"] == pytest.approx(top(streamscan, parameters)["score"])


def test_init_takes_only_a_prospective_job(streamscan, tmp_path):
    run = streamscan("init", job(tmp_path, AnalysisType=3), "-o", tmp_path / "streamscan.toml")
    assert "AnalysisType=3: only a prospective" in run.err
    assert not (tmp_path / "streamscan.toml").exists()


@pytest.mark.parametrize("flag", ["--population", "--controls"])
def test_a_control_file_beside_a_case_file(streamscan, flag):
    folder = shared("cases", "files", "control-file")
    files = [folder / "x.cas", "--regions", folder / "x.geo", flag, folder / "x.ctl"]
    cluster = top(streamscan, *files, "--statistic", "binomial", "--coordinates", "xy")
    assert (cluster["regions"], cluster["observed"], cluster["expected"]) == (["a"], 8, 2.5)


def test_daily_denominators_in_a_table_hold_for_their_day(streamscan):
    peer = json.loads(shared("satscan", "daily_denominator_poisson_to_mar28.json").read_text())["clusters"][0]
    inputs = shared("satscan", "inputs")
    files = [inputs / "simulated_positives.csv", "--regions", inputs / "nyc.geo", "--at", "2025-03-28"]
    flags = [
        "--statistic",
        "kulldorff",
        "--baseline",
        "population",
        "--max-share",
        "0.5",
        "--max-duration",
        "7",
        "--calibration",
        "model",
    ]
    arguments = [*files, "--population", inputs / "simulated_tests.csv", *flags]
    assert top(streamscan, *arguments)["score"] == pytest.approx(peer["score"], abs=1e-5)
    assert abs(top(streamscan, *arguments, "--denominator", "census")["score"] - peer["score"]) > 0.1


def test_bernoullis_size_limit_is_a_share_of_all_data_sets_trials(streamscan, tmp_path):
    """r0 has 55 of 1,100 trials, but half of the expected cases of the set with the higher risk."""
    files = {"a.cas": "r0 45\nr1 5", "a.ctl": "r0 5\nr1 45", "b.cas": "r2 1", "b.ctl": "r0 5\nr2 497\nr3 497"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    sets = {"CaseFile": "a.cas", "ControlFile": "a.ctl", "CaseFile2": "b.cas", "ControlFile2": "b.ctl"}
    spatial = {
        "AnalysisType": 1,
        "ModelType": 1,
        "PrecisionCaseTimes": 0,
        "MaxSpatialSizeInPopulationAtRisk": 6,
    }
    assert top(streamscan, job(tmp_path, **sets, **spatial))["regions"] == ["r0"]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--controls x.ctl --baseline population --population x.pop", "--controls would go unused"),
        ("--controls x.ctl --statistic permutation", "--controls would go unused"),
        ("--controls x.ctl --population x.pop", "--population would go unused"),
        ("--network x.nwk --distance straight", "--network would go unused"),
        ("--direction low --min-risk 2", "min_risk is for high"),
        ("--statistic permutation --retrospective --report x.html --csv x.csv", "--report shows"),
        ("--statistic permutation --lag 200 --coordinates xy", "the lag of 200"),
    ],
)
def test_a_flag_that_would_have_no_effect_is_refused(streamscan, tmp_path, monkeypatch, flags, said):
    job(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert said in streamscan("scan", "x.cas", "--regions", "x.geo", *flags.split()).err
    assert not (tmp_path / "x.csv").exists()


def test_the_next_nights_case_file_replaces_the_counts_of_the_last(streamscan, tmp_path):
    streamscan("init", job(tmp_path), "-o", config := tmp_path / "streamscan.toml", "--timezone", "UTC")
    site = open_site(load_config(config))
    engine, day = site.engine(), site.config.calendar.period_of("2024-03-31")
    for night, (lines, total) in enumerate(
        [([20], 20), ([21], 21), ([21], 21), ([9, 1, 1], 11), ([9, 0, 1], 10)]
    ):
        (path := tmp_path / "night.cas").write_text("".join(f"r0 {count} 2024/3/31\n" for count in lines))
        file = read_cases(path, site.parser, now=1.8e9 + night, options=site.config.files)
        for message in file.messages():
            engine.add(site.parser.parse(message.payload, source="", now=2e9))
        assert engine.tallies.total(None, [0], day, day) == total


@pytest.mark.parametrize(
    "change", [("r0 ", "#0 "), ("\n", "\nr1 0\n", 1)], ids=["# in an id", "a 0 without a date"]
)
def test_init_makes_a_table_of_a_file_that_other_commands_would_misread(streamscan, tmp_path, change):
    parameters, config = job(tmp_path), tmp_path / "streamscan.toml"
    for name in ("x.cas", "x.geo") if change[0] == "r0 " else ("x.cas",):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(*change))
    cases = streamscan("init", parameters, "-o", config).out.splitlines()[-1].split()[3]
    alarms = streamscan("replay", cases, "--config", config, "--json").json()
    assert alarms[-1]["period"] == "2024-03-31" and len(alarms[-1]["regions"]) == 2
    if change[0] == "r0 ":
        assert "#0" in alarms[-1]["regions"]
        assert (
            "begins with # is a comment" in streamscan("replay", tmp_path / "x.cas", "--config", config).err
        )
