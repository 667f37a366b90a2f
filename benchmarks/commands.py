"""Whole commands on one thread against release 0.2.0, whose source comes from git. CPU time, from start to exit."""

from __future__ import annotations

import compileall
import csv
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.deployment import second_release
from benchmarks.harness import Figure, shared, speed_up
from benchmarks.scan_jobs import us_counties
from streamscan.base.geography.regions import Regions
from streamscan.readers.files.maps.regions import read_regions

_ROOT = Path(__file__).resolve().parents[1]
_FIRST = date(2024, 1, 1)
_PROSPECTIVE = {
    "AnalysisType": 4,
    "PrecisionCaseTimes": 3,
    "TimeAggregationUnits": 3,
    "MaxTemporalSizeInterpretation": 1,
    "StudyPeriodCheckType": 1,
}
_USUAL = {"ModelType": 2, "AdjustForWeeklyTrends": "y", "MaxTemporalSize": 30}
"""What health departments run each night, on a year of cases."""

Counts = Iterable[tuple[str, int, date]]


class Run(NamedTuple):
    seconds: float
    megabytes: float
    printed: str


def run(quick: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name, second_release() as release:
        folder, sources = Path(name), (_ROOT, release)
        for source in sources:
            compileall.compile_dir(source / "streamscan", quiet=1)

        def compared(label: str, job: Path, at_least: float) -> Figure:
            """The quickest of each, run in turn. The first round compiles."""
            arguments = ["scan", job, "--threads", 1, "--json"]
            runs = [[_run(source, arguments) for source in sources] for _ in range(2 if quick else 4)]
            ours, theirs = (min(each) for each in zip(*runs, strict=True))
            assert abs(json.loads(ours.printed)["score"] - json.loads(theirs.printed)["score"]) < 1e-6
            return speed_up(label, ours.seconds, theirs.seconds, at_least)

        yield compared("A rare disease on 2,100 tracts", rare_disease(folder, 2100), at_least=1)
        yield compared("New York's year of visits", new_york(folder), at_least=2)
        yield compared("Poisson on 3,141 counties", counties(folder), at_least=2)
        if quick:
            return
        large = _run(_ROOT, ["scan", rare_disease(folder, 21_000), "--threads", 1])
        yield Figure("Ten times the tracts", large.megabytes, "MB", f"in {large.seconds:.0f} s", at_most=500)
        yield speed_up(
            "The replay of hepatitis A", *(_replay(source, folder) for source in sources), at_least=5
        )


def _replay(source: Path, folder: Path) -> float:
    """Each release with the configuration that its own `init` writes. A short replay compiles first."""
    cases, config = shared("data", "germany-notifiable", "hepatitis_a.csv"), folder / "replay.toml"
    regions = shared("data", "germany-covid", "regions.geojson")
    _run(source, ["init", cases, "--regions", regions, "--output", config, "--force"])
    (folder / "short.csv").write_text("\n".join(cases.read_text().splitlines()[:1500]))
    _run(source, ["replay", folder / "short.csv", "--config", config])
    return _run(source, ["replay", cases, "--config", config, "--threads", 1, "--json"]).seconds


def rare_disease(folder: Path, tracts: int) -> Path:
    """Simulated: a city of five boroughs, and 600 cases in a year with no outbreak."""
    random, ids = np.random.default_rng(1), [f"t{tract}" for tract in range(tracts)]
    boroughs = random.normal([40.7, -73.9], 0.08, (5, 2))
    regions = Regions.build(
        ids, random.normal(boroughs[random.integers(5, size=tracts)], 0.04), geographic=True
    )
    cases = [
        (ids[random.integers(tracts)], 1, _FIRST + timedelta(day))
        for day in random.integers(365, size=600).tolist()
    ]
    return _job(folder / f"tracts-{tracts}", regions, cases, _FIRST, 365, _USUAL)


def new_york(folder: Path) -> Path:
    with shared("data", "nyc", "ed_visits_ili.csv").open() as file:
        cases = [
            (row["region"], int(row["count"]), date.fromisoformat(row["date"]))
            for row in csv.DictReader(file)
        ]
    first = max(day for *_, day in cases) - timedelta(364)
    regions = read_regions(shared("data", "nyc", "regions.geojson"))
    within = [case for case in cases if case[2] >= first and case[0] in regions.position]
    return _job(folder / "new-york", regions, within, first, 365, _USUAL)


def counties(folder: Path) -> Path:
    """Simulated: 20,000 cases a day in proportion to the population."""
    regions = us_counties()
    counts = np.random.default_rng(0).poisson(
        regions.population / regions.population.sum() * 20_000, (35, len(regions))
    )
    cases = [
        (regions.ids[at], count, _FIRST + timedelta(day))
        for (day, at), count in np.ndenumerate(counts)
        if count
    ]
    people = zip(regions.ids, [_FIRST.year] * len(regions), regions.population, strict=True)
    options = {
        "ModelType": 0,
        "MaxTemporalSize": 7,
        "PopulationFile": _written(folder / "counties.pop", people),
    }
    return _job(folder / "counties", regions, cases, _FIRST, 35, options)


def _job(
    stem: Path, regions: Regions, cases: Counts, first: date, days: int, options: dict[str, object]
) -> Path:
    """A parameter file with 999 replicates, and clusters of up to half the population."""
    places = (
        (region, *point) for region, point in zip(regions.ids, regions.coordinates.tolist(), strict=True)
    )
    data = {
        "CaseFile": _written(stem.with_suffix(".cas"), cases),
        "CoordinatesFile": _written(stem.with_suffix(".geo"), places),
        "StartDate": first,
        "EndDate": first + timedelta(days - 1),
    }
    lines = ([f"{name}={value}"] for name, value in (_PROSPECTIVE | data | options).items())
    return _written(stem.with_suffix(".prm"), lines)


def _written(path: Path, rows: Iterable[Sequence[object]]) -> Path:
    path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    return path


def _run(source: Path, arguments: list[object]) -> Run:
    command = [sys.executable, "-m", "streamscan", *map(str, arguments)]
    with subprocess.Popen(
        command, cwd=source, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(usage.ru_utime + usage.ru_stime, peak / 1e6, printed)
