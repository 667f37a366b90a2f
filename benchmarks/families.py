"""A whole department from the file that `init` writes: its pages, and what a family costs."""

from __future__ import annotations

import csv
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.department import DISEASES, FIRST_DAY, Department, Visit
from benchmarks.detection import NOTIFIABLE
from benchmarks.harness import Figure, seconds, shared
from benchmarks.real_outbreaks import score_notifiable
from streamscan.cases.case import STREAMS
from streamscan.config import load_config, open_site
from streamscan.engine.engine import Engine
from streamscan.evaluation.one_stream import for_stream
from streamscan.evaluation.past_cases import PastCases
from streamscan.evaluation.sensitivity import alarms_of
from streamscan.readers.files import read_cases

_WARM_UP = 91
_FOUND_ALONE = {"measles": 100, "salmonella": 92}
"""Percent, as docs/detection.md has them. All listed outbreaks of the other diseases are found."""


def after_init(cases: Path, regions: Path) -> tuple[PastCases, int]:
    """With the lines of settings that it wrote."""
    config = cases.with_name("streamscan.toml")
    command = [sys.executable, "-m", "streamscan", "init", cases, "--regions", regions, "--output", config]
    subprocess.run([*command, "--timezone", "UTC"], check=True, capture_output=True)
    site = open_site(load_config(config))
    file = read_cases(cases, site.parser, now=time.time(), options=site.config.files)
    return PastCases(site.config, site.regions, file.cases), sum(
        map(bool, map(_setting, config.read_text().splitlines()))
    )


def _setting(line: str) -> str:
    return line.partition("#")[0].strip()


def simulated(department: Department, visits: Sequence[Visit]) -> tuple[PastCases, int]:
    with tempfile.TemporaryDirectory() as folder:
        department.write(Path(folder), visits)
        return after_init(Path(folder, "cases.csv"), Path(folder, "map.csv"))


def _day(history: PastCases, label: str) -> int:
    period_of = history.settings.calendar.period_of
    return period_of(label) - period_of(str(FIRST_DAY))


def quiet_year(days: int, seed: int = 1) -> Iterator[Figure]:
    department = Department(seed)
    history, lines = simulated(department, list(department.quiet(_WARM_UP + days)))
    yield Figure("init: lines of settings", lines, "", at_most=80)
    budget = sum(history.settings.promises().values())
    yield Figure("init: false pages a year", round(budget, 6), "", at_most=24)
    alarms = alarms_of(history, history.settings.monitor, threads=1)
    told = [each for each in alarms if _day(history, each.period) >= _WARM_UP]
    pages, allowed = sum(each.page for each in told), budget * days / 365
    earlier = sum(each.page for each in alarms) - pages
    detail = f"{pages} against {allowed:.0f}, and {earlier} in the {_WARM_UP} days before"
    yield Figure(f"{days} quiet days: pages", pages / allowed, "x", detail, at_most=1.5)
    listed = {each.outbreak_id for each in told if each.status == "new"}
    yield Figure(f"{days} quiet days: new on the watch list, a day", len(listed) / days, "")


def four_outbreaks(seeds: range) -> Iterator[Figure]:
    """The history is loaded, and each day is scanned from the first outbreak to a week after the last."""
    pages: dict[str, list[int]] = {}
    for seed in seeds:
        department = Department(seed)
        outbreaks, days = department.outbreaks(200), range(200, 234)
        history, _ = simulated(
            department, [*department.quiet(days.stop), *(v for own in outbreaks.values() for v in own)]
        )
        engine = history.engine(*history.settings.monitor)
        engine.add(history.cases)
        records = [
            engine.scan(name, history.periods[day], 0, threads=1) for day in days for name in engine.monitors
        ]
        paged = [each for record in records if record for each in record.alarms if each.page]
        for name, visits in outbreaks.items():
            own = [each for each in paged if visits[0].disease in each.streams]
            pages.setdefault(name, []).append(
                sum(_day(history, each.period) >= visits[0].day for each in own)
            )
    for name, counts in pages.items():
        yield Figure(
            f"{name}: paged once",
            counts.count(1),
            "",
            f"of {len(seeds)}; pages: {counts}",
            at_least=len(seeds),
        )


def cost(days: int) -> Iterator[Figure]:
    """The separate monitors have the very settings that the family gives its members."""
    department = Department()
    history, _ = simulated(department, list(department.quiet(260 + days, DISEASES)))
    family = history.settings.budgeted()[0].model_copy(update={"each": ("stream",)})
    alone = history.with_monitors(family)
    apart = [
        for_stream(alone, name).settings.monitor[0].model_copy(update={"name": name})
        for name in history.tallies.streams
    ]

    def scanning(engine: Engine) -> float:
        def scan(periods: Sequence[int]) -> None:
            for period in periods:
                for name in engine.monitors:
                    engine.scan(name, period, 0, threads=1)

        engine.add(history.cases)
        scan(history.periods[-days - 1 : -days])
        return seconds(lambda: scan(history.periods[-days:]))

    ours = scanning(Engine(alone.settings, history.regions))
    theirs = scanning(Engine(history.with_monitors(*apart).settings, history.regions))
    detail = f"{ours / days:.3g} s a day against {theirs / days:.3g} s"
    yield Figure(
        f"a family of {len(apart)}: CPU of as many monitors", ours / theirs, "x", detail, at_most=0.5
    )


def seven_diseases() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        with open(cases := Path(folder, "cases.csv"), "w", newline="") as file:
            writer = csv.writer(file)
            for place, disease in enumerate(NOTIFIABLE):
                with shared("data", "germany-notifiable", f"{disease}.csv").open() as own:
                    header, *rows = csv.reader(own)
                writer.writerows([[*header, "disease"]] * (place == 0) + [[*row, disease] for row in rows])
        history, _ = after_init(cases, shared("data", "germany-covid", "regions.geojson"))
    alarms = alarms_of(history, history.settings.monitor, threads=1)
    for disease in NOTIFIABLE:
        own_cases = [case for case in history.cases if case.labels == {STREAMS: (disease,)}]
        own_alarms = [each for each in alarms if each.member["stream"] == disease]
        heard = score_notifiable(PastCases(history.settings, history.regions, own_cases), disease, own_alarms)
        detail = (
            f"of {heard.glaring}, {heard.ahead:.0%} ahead, {heard.unexplained:.1f} unexplained pages a year"
        )
        least = _FOUND_ALONE.get(disease, 100) - 5 if heard.glaring else None
        yield Figure(f"among seven diseases, {disease}: found", 100 * heard.found, "%", detail, least)


def run(quick: bool) -> Iterator[Figure]:
    yield from cost(10 if quick else 40)
    yield from four_outbreaks(range(1, 2 if quick else 6))
    yield from quiet_year(30 if quick else 365)
    if not quick:
        yield from seven_diseases()
