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
from benchmarks.real_outbreaks import satscans_practice, score_counties, score_notifiable
from streamscan.config import load_config, open_site
from streamscan.evaluation.past_cases import PastCases
from streamscan.evaluation.quiet import SCENARIOS, keeps_promises
from streamscan.evaluation.sensitivity import (
    TierResult,
    alarms_of,
    configurations,
    is_local,
    measure_sensitivity,
)
from streamscan.readers.files import read_cases

ADDED = {
    # The least share found, the most periods until then, and the most a year: for pages, and for the watch list.
    ("nyc", "ed_visits_ili.csv", "regions.geojson"): ((95, 8.5, 7), (None, 6.5, 50)),
    ("flu-south-germany", "cases.csv", "regions.csv"): ((85, None, 8), (90, None, 18)),
}
NOTIFIABLE = {
    # The least shares found and ahead, and the most unexplained pages a year.
    "measles": (90, 75, 2),
    "salmonella": (85, 33, 5),
    "campylobacter": (None, None, 2.5),
    "hepatitis_a": (None, None, 2.5),
    "tuberculosis": (None, None, 2.5),
    "tick_borne_encephalitis": (None, None, 2.5),
    "haemophilus_influenzae": (None, None, 2.5),
}
GERMAN_SUMMER = {
    # Each district, with the days between which its outbreak was at its height.
    "Göttingen": ("03159", "2020-05-30", "2020-06-10"),
    "Gütersloh": ("05754", "2020-06-01", "2020-06-24"),
    "Garmisch-Partenkirchen": ("09180", "2020-09-10", "2020-09-20"),
    "Hamm": ("05915", "2020-09-16", "2020-09-30"),
}
NO_TARGET = (None, None, None)


def after_init(data: str, cases: str, regions: str) -> PastCases:
    """A data set, with the configuration that `init` writes for it. `regions` is seen from the data set's folder."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "streamscan.toml")
        files = [shared("data", data, cases), "--regions", shared("data", data, regions), "--output", config]
        command = [sys.executable, "-m", "streamscan", "init", *files, "--timezone", "UTC"]
        subprocess.run(command, check=True, capture_output=True)
        site = open_site(load_config(config))
    file = read_cases(shared("data", data, cases), site.parser, now=time.time(), options=site.config.files)
    return PastCases(site.config, site.regions, file.cases)


def german_disease(disease: str) -> PastCases:
    return after_init("germany-notifiable", f"{disease}.csv", "../germany-covid/regions.geojson")


def us_measles() -> PastCases:
    return after_init("us-measles", "cases.csv", "../us-counties/regions.csv")


def notifiable(disease: str, *, by_satscan: bool) -> Iterator[Figure]:
    history = german_disease(disease)
    monitors = satscans_practice(history) if by_satscan else history.settings.monitor
    found, ahead, unexplained = NO_TARGET if by_satscan else NOTIFIABLE[disease]
    heard = score_notifiable(history, disease, alarms_of(history, monitors))
    name = f"{disease}, SaTScan's practice" if by_satscan else disease
    if heard.glaring:
        yield Figure(f"{name}: found", 100 * heard.found, "%", f"of {heard.glaring}", at_least=found)
        yield Figure(f"{name}: cases ahead", 100 * heard.ahead, "%", at_least=ahead)
    waves = f"and {heard.waves:.1f} for waves"
    yield Figure(f"{name}: unexplained pages a year", heard.unexplained, "", waves, at_most=unexplained)


def counties(*, by_satscan: bool) -> Iterator[Figure]:
    history = us_measles()
    monitors = satscans_practice(history) if by_satscan else history.settings.monitor
    found, cases, pages = NO_TARGET if by_satscan else (13, 10, 50)
    heard = score_counties(history, alarms_of(history, monitors))
    name = "us-measles, SaTScan's practice" if by_satscan else "us-measles"
    yield Figure(f"{name}: counties found", heard.found, "", f"of {heard.struck}", at_least=found)
    yield Figure(f"{name}: median cases by then", heard.median_cases, "", at_most=cases)
    yield Figure(
        f"{name}: pages", heard.pages, "", f"at most {heard.most_pages} for one of those", at_most=pages
    )


def tier(name: str, heard: TierResult, counted: str, target: tuple[float | None, ...]) -> Iterator[Figure]:
    yield Figure(f"{name}: found", 100 * heard.found, "%", f"of {heard.outbreaks}", at_least=target[0])
    yield Figure(f"{name}: periods until then", heard.periods, "", at_most=target[1])
    yield Figure(f"{name}: {counted} a year", heard.a_year, "", at_most=target[2])


def added_outbreaks(rounds: int) -> Iterator[Figure]:
    for files, (alarm, watch) in ADDED.items():
        history = after_init(*files)
        (_, ours), (label, satscan) = configurations(history).items()
        # Other outbreaks than those of seed 0, on which the settings were chosen.
        heard = measure_sensitivity(history, "init", ours, rounds=rounds, seed=1)
        yield from tier(f"{files[0]}, paged", heard.alarm, "pages", alarm)
        yield from tier(f"{files[0]}, listed", heard.watch, "entries", watch)
        heard = measure_sensitivity(history, label, satscan, rounds=rounds, seed=1)
        yield from tier(f"{files[0]}, {label}", heard.alarm, "pages", NO_TARGET)


def german_summer(cases: str, *, has_targets: bool) -> Iterator[Figure]:
    history = after_init("germany-covid", cases, "regions.geojson")
    alarms = [each for each in alarms_of(history, history.settings.monitor) if each.status != "ended"]
    local = [each for each in alarms if is_local(each, len(history.regions))]
    name, paged = f"germany-covid, {cases}", {each.cluster_id for each in local if each.page}
    for district, (region, first, last) in GERMAN_SUMMER.items():
        own = [each for each in local if region in each.regions and first <= each.period <= last]
        listed = next((each.period for each in own), "no day")
        told = next((each.period for each in own if each.tier == "alarm" and each.cluster_id in paged), None)
        detail = f"on {told or 'no day'}, listed on {listed}"
        yield Figure(f"{name}: {district} paged", int(bool(told)), "", detail, 1 if has_targets else None)
    summer = [each for each in alarms if "2020-06" <= each.period < "2020-10"]
    yield Figure(f"{name}: pages", sum(each.page for each in summer), "", at_most=90 if has_targets else None)
    yield Figure(f"{name}: entries", sum(each.status == "new" for each in summer), "")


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
    for disease in ["measles"] if quick else NOTIFIABLE:
        yield from notifiable(disease, by_satscan=False)
    yield from counties(by_satscan=False)
    if not quick:
        yield from notifiable("measles", by_satscan=True)
        yield from notifiable("salmonella", by_satscan=True)
        yield from counties(by_satscan=True)
    yield from added_outbreaks(rounds=1 if quick else 5)
    yield from german_summer("cases.csv", has_targets=True)
    yield from german_summer("reports.csv", has_targets=False)
    yield from quiet_data(300 if quick else 1500)
