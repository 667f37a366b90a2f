"""Outbreaks found and pages, with the configuration that `init` writes, beside SaTScan's practice.

docs/detection.md describes the test. It counts and does not time, so its figures hold on any machine.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, shared
from streamscan.config import load_config, open_site
from streamscan.evaluation.hearing import Heard, alarms_of, configurations, measure_hearing
from streamscan.evaluation.history import History
from streamscan.evaluation.quiet import SCENARIOS, keeps_promises
from streamscan.formats import read_cases

GUETERSLOH = "05754"
TARGETS = {
    # The least share found, the most periods until then, and the most a year: for pages, and for the watch list.
    ("nyc", "ed_visits_ili.csv", "regions.geojson"): ((95, 8.5, 6), (None, 6.5, 50)),
    ("flu-south-germany", "cases.csv", "regions.csv"): ((80, None, 4), (90, None, 18)),
}
NO_TARGET = (None, None, None)


def after_init(data: str, cases: str, regions: str) -> History:
    """A data set, with the configuration that `init` writes for it."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "streamscan.toml")
        files = [shared("data", data, cases), "--regions", shared("data", data, regions), "--output", config]
        command = [sys.executable, "-m", "streamscan", "init", *files, "--timezone", "UTC"]
        subprocess.run(command, check=True, capture_output=True)
        site = open_site(load_config(config))
    file = read_cases(shared("data", data, cases), site.parser, now=time.time(), options=site.config.files)
    return History(site.config, site.regions, file.cases)


def tier(name: str, heard: Heard, counted: str, target: tuple[float | None, ...]) -> Iterator[Figure]:
    yield Figure(f"{name}: found", 100 * heard.found, "%", f"of {heard.outbreaks}", at_least=target[0])
    yield Figure(f"{name}: periods until then", heard.periods, "", at_most=target[1])
    yield Figure(f"{name}: {counted} a year", heard.a_year, "", at_most=target[2])


def added_outbreaks(rounds: int) -> Iterator[Figure]:
    for files, (alarm, watch) in TARGETS.items():
        history = after_init(*files)
        (_, ours), (label, satscan) = configurations(history).items()
        # Other outbreaks than those of seed 0, on which the settings were chosen.
        heard = measure_hearing(history, "init", ours, rounds=rounds, seed=1)
        yield from tier(f"{files[0]}, paged", heard.alarm, "pages", alarm)
        yield from tier(f"{files[0]}, listed", heard.watch, "entries", watch)
        heard = measure_hearing(history, label, satscan, rounds=rounds, seed=1)
        yield from tier(f"{files[0]}, {label}", heard.alarm, "pages", NO_TARGET)


def german_summer(cases: str, limits: tuple[int | None, ...]) -> Iterator[Figure]:
    """`limits` are the day of June by which Gütersloh is listed, the pages and the entries."""
    history = after_init("germany-covid", cases, "regions.geojson")
    summer = [
        each for each in alarms_of(history, history.settings.monitor) if "2020-06" <= each.period < "2020-10"
    ]
    name = f"germany-covid, {cases}"
    listed = next(each for each in summer if GUETERSLOH in each.regions and len(each.regions) <= 20)
    yield Figure(
        f"{name}: Gütersloh listed on", int(listed.period[-2:]), "", listed.period, at_most=limits[0]
    )
    yield Figure(f"{name}: pages", sum(each.page for each in summer), "", at_most=limits[1])
    yield Figure(f"{name}: entries", sum(each.status == "new" for each in summer), "", at_most=limits[2])


def quiet_data(days: int) -> Iterator[Figure]:
    for seed, (cases, dispersion) in enumerate(SCENARIOS):
        found, name = (
            keeps_promises(cases, dispersion, days, seed=seed),
            f"quiet, {cases} a day, dispersion {dispersion}",
        )
        detail = f"{found.pages} against {found.pages_promised:.1f}"
        yield Figure(f"{name}: pages", found.pages / found.pages_promised, "x", detail, at_most=1.5)
        detail = f"{found.entries} against {found.entries_promised:.0f}"
        yield Figure(f"{name}: entries", found.entries / found.entries_promised, "x", detail, 0.5, 1.5)


def run(quick: bool) -> Iterator[Figure]:
    yield from added_outbreaks(rounds=1 if quick else 5)
    yield from german_summer("cases.csv", limits=(16, 10, 50))
    yield from german_summer("reports.csv", limits=NO_TARGET)
    yield from quiet_data(300 if quick else 1500)
