"""Whole commands on one thread against release 0.1.0, whose source comes from git. Elapsed time."""

from __future__ import annotations

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Figure, Unavailable, shared, speed_up

_ROOT, _RELEASE = Path(__file__).resolve().parents[1], "486b7cc"
_USUAL = [
    "--statistic",
    "permutation",
    "--weekday",
    "--max-duration",
    "30",
    "--max-share",
    "0.5",
    "--threads",
    "1",
    "--json",
]
"""What health departments run each night."""
_FLEXIBLE = """name = "flexible"
statistic = "kulldorff"
zones = "flexible"
max_regions = 15
max_duration = 7
recurrence = 30
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    printed: str


def run(quick: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sources = _ROOT, _release_in(folder)
        for source in sources:
            compileall.compile_dir(source / "streamscan", quiet=1)

        def both(arguments: list[object], rounds: int) -> list[Run]:
            """The quickest of each, run in turn."""
            runs = [[_run(source, arguments) for source in sources] for _ in range(rounds)]
            return [min(each) for each in zip(*runs, strict=True)]

        trivial = [
            "scan",
            *_rare_disease(folder, 2, 10),
            "--statistic",
            "permutation",
            "--calibration",
            "model",
        ]
        ours, theirs = (
            _run(source, trivial, cache=folder / f"cache-{i}") for i, source in enumerate(sources)
        )
        yield speed_up("A first scan, which compiles", ours.seconds, theirs.seconds, at_least=1)
        ours, theirs = both(trivial, 7)
        yield speed_up("A trivial scan", ours.seconds, theirs.seconds, at_least=2)

        tracts = ["scan", *_rare_disease(folder, 400 if quick else 2100, 600), *_USUAL]
        _run(_ROOT, tracts)
        for label, more in (
            ("with 60 earlier scans", []),
            ("by the p-value alone", ["--calibration", "model"]),
        ):
            ours, theirs = both([*tracts, *more], 2)
            scores = [json.loads(each.printed)["score"] for each in (ours, theirs)]
            assert abs(scores[0] - scores[1]) < 1e-9, scores
            yield speed_up(f"A rare disease on tracts, {label}", ours.seconds, theirs.seconds, at_least=10)
        if quick:
            return
        large = _run(_ROOT, ["scan", *_rare_disease(folder, 21_000, 600), *_USUAL])
        yield Figure("Ten times the tracts", large.megabytes, "MB", f"in {large.seconds:.0f} s", at_most=500)

        nyc = [
            shared("data", "nyc", "ed_visits_ili.csv"),
            "--regions",
            shared("data", "nyc", "regions.geojson"),
        ]
        ours, theirs = both(["scan", *nyc, *_USUAL, "--history", "335"], 3)
        yield speed_up("New York's visits, with the same settings", ours.seconds, theirs.seconds, at_least=2)

        germany = shared("data", "germany-covid")
        config = folder / "germany.toml"
        files = f"file = '{germany / 'regions.geojson'}'\nadjacency = '{germany / 'adjacency.csv'}'"
        for replicates in (9, 999):  # The first round compiles.
            config.write_text(f"[regions]\n{files}\n[[monitor]]\n{_FLEXIBLE}replicates = {replicates}")
            ours, theirs = both(["replay", germany / "cases.csv", "--config", config, "--threads", "1"], 1)
        yield speed_up("The flexible kulldorff replay of Germany", ours.seconds, theirs.seconds, at_least=4)


def _release_in(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", _RELEASE, "streamscan"], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        raise Unavailable(f"needs a git clone that has the commit {_RELEASE}")
    (folder / "release").mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder / "release", check=True)
    return folder / "release"


def _rare_disease(folder: Path, tracts: int, cases: int) -> list[object]:
    """Simulated: a city of five boroughs, and a year of cases with no outbreak."""
    random = np.random.default_rng(1)
    boroughs = random.normal([40.7, -73.9], 0.08, (5, 2))
    points = random.normal(boroughs[random.integers(5, size=tracts)], 0.04)
    days = [0, 364, *random.integers(365, size=cases - 2).tolist()]
    rows = (f"t{random.integers(tracts)},{date(2024, 1, 1) + timedelta(day)}" for day in days)
    places = (
        f"t{tract},{latitude:.6f},{longitude:.6f}" for tract, (latitude, longitude) in enumerate(points)
    )
    paths = folder / f"cases-{tracts}.csv", folder / f"tracts-{tracts}.csv"
    paths[0].write_text("\n".join(["region,date", *rows]))
    paths[1].write_text("\n".join(["region,latitude,longitude", *places]))
    return [paths[0], "--regions", paths[1]]


def _run(source: Path, arguments: list[object], cache: Path | None = None) -> Run:
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    command, start = [sys.executable, "-m", "streamscan", *map(str, arguments)], time.perf_counter()
    with subprocess.Popen(
        command, cwd=source, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(time.perf_counter() - start, peak / 1e6, printed)
