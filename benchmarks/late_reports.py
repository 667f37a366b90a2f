"""False pages and estimates of final counts where cases come late, with the monitors that `init` writes.

It counts and does not time, so its figures hold on any machine.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.detection import GERMAN_SUMMER, after_init
from benchmarks.harness import Figure
from streamscan.base.arrays import Ints
from streamscan.base.periods import Calendar
from streamscan.engine.delays.nowcast import RANGE
from streamscan.engine.monitors.recommended import recommended_monitors
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.engine.records.record import ScanRecord
from streamscan.engine.replay import replay
from streamscan.engine.settings import EngineSettings
from streamscan.evaluation.past_cases import PastCases
from streamscan.evaluation.quiet import quiet_cases
from streamscan.evaluation.sensitivity import is_local

Delay = Callable[[np.random.Generator, Ints, Ints], Ints]
"""Each case's days until its report, from its day (0 is a Monday) and its region."""

_REGIONS, _WARM_UP = 40, 100


def _skewed(rng: np.random.Generator, days: Ints, median: float | np.ndarray) -> Ints:
    return np.round(median * rng.lognormal(0, 0.6, len(days))).astype(np.int64)


def _on_working_days(rng: np.random.Generator, days: Ints, regions: Ints) -> Ints:
    delay = _skewed(rng, days, 2)
    return delay + np.array([0, 0, 0, 0, 0, 2, 1])[(days + delay) % 7]


SCENARIOS: dict[str, tuple[float, Delay]] = {
    # The cases a day, and their delays.
    "3 to 10 days": (8, lambda rng, days, regions: rng.integers(3, 11, len(days))),
    "median 7 days": (4, lambda rng, days, regions: _skewed(rng, days, 7)),
    "none at weekends": (200, _on_working_days),
    "once a week": (30, lambda rng, days, regions: 7 - days % 7),
    "1 or 6 days by region": (100, lambda rng, days, regions: _skewed(rng, days, 1 + 5 * (regions % 2))),
    "6 and 2 days in turn": (100, lambda rng, days, regions: _skewed(rng, days, 6 - 4 * (days // 150 % 2))),
}


def late_history(cases_a_day: float, delay: Delay, days: int, seed: int) -> PastCases:
    """Simulated visits without an outbreak."""
    calendar, (area, cells) = Calendar(), quiet_cases(cases_a_day, 1, days, _REGIONS, seed)
    visits = [
        cell._replace(id=f"{cell.id} {i}", count=None) for cell in cells for i in range(cell.count or 0)
    ]
    dates = np.array([calendar.period_at(visit.time) for visit in visits])
    monday = dates.min() - calendar.places_in_cycle([dates.min()])[0]
    delays = delay(
        np.random.default_rng(seed), dates - monday, np.array([int(visit.region or 0) for visit in visits])
    )
    cases = [
        visit._replace(updated=(calendar.start(known) + 12 * 3600) * 1000)
        for visit, known in zip(visits, (dates + delays).tolist(), strict=True)
        if known < monday + days
    ]
    history = PastCases(EngineSettings(monitor=[MonitorSettings(name="all")]), area, cases)
    monitors = recommended_monitors("all", "day", history.gap, _REGIONS, history.delay)
    return replace(history, settings=EngineSettings.model_validate({"monitor": monitors}))


def closes(history: PastCases, monitors: Sequence[MonitorSettings]) -> list[ScanRecord]:
    return list(replay(history.engine(*monitors), history.cases))


def final_counts(history: PastCases) -> dict[str, int]:
    totals = history.counts(history.settings.monitor[0]).series[0].counts.sum(axis=(0, 2)).tolist()
    return dict(zip(map(history.settings.calendar.label, history.periods), totals, strict=True))


def quiet(days: int) -> Iterator[Figure]:
    pages = 0
    for seed, (name, (cases, delay)) in enumerate(SCENARIOS.items()):
        history = late_history(cases, delay, _WARM_UP + days + 40, seed)
        labels, finals = list(final_counts(history))[_WARM_UP : _WARM_UP + days], final_counts(history)
        records = [
            each
            for each in closes(history, history.settings.monitor)
            if labels[0] <= each.period <= labels[-1]
        ]
        own = sum(alarm.page for record in records for alarm in record.alarms)
        notices = sum(len(record.notices) for record in records)
        latest = [each for record in records[::2] for each in record.latest[-7:] if each.complete < 0.9]
        held = np.mean([each.low <= finals[each.period] <= each.high for each in latest])
        detail = f"{cases} cases a day; {own} pages, {notices} notices"
        yield Figure(f"{name}: ranges that held", 100 * float(held), "%", detail, at_least=100 * RANGE - 3)
        pages += own
    promised = len(SCENARIOS) * days * 2 / 365
    yield Figure(
        "pages, against the promise", pages / promised, "x", f"{pages} against {promised:.1f}", at_most=1.5
    )


def germany() -> Iterator[Figure]:
    history = after_init("germany-covid", "reports.csv", "regions.geojson")
    finals, (region, first, last) = final_counts(history), GERMAN_SUMMER["Gütersloh"]
    allowing = history.settings.monitor
    plain = after_init("germany-covid", "cases.csv", "regions.geojson").settings.monitor
    for name, monitors in (("with the allowance", allowing), ("without", plain)):
        records = [
            each for each in closes(history, monitors) if each.period <= max(finals) and each.status == "ok"
        ]
        pages = [alarm for record in records for alarm in record.alarms if alarm.page]
        alarms = [alarm for record in records for alarm in record.alarms if alarm.tier == "alarm"]
        local = [alarm for alarm in alarms if is_local(alarm, len(history.regions))]
        there = next(
            (each.period for each in local if region in each.regions and first <= each.period <= last), None
        )
        waves = [alarm.period for alarm in pages if not is_local(alarm, len(history.regions))]
        yield Figure(
            f"Germany, {name}: pages", len(pages), "", f"Gütersloh in an alarm from {there}, waves {waves}"
        )
        if latest := [
            each for record in records if record.monitor == monitors[0].name for each in record.latest[-3:]
        ]:
            ours, published = (
                np.mean([abs(getattr(each, count) - finals[each.period]) for each in latest])
                for count in ("likely", "observed")
            )
            detail = f"{ours:.0f} cases a day against {published:.0f}"
            yield Figure(
                "Germany: error of the latest three days", ours / published, "x", detail, at_most=1 / 3
            )
            held = np.mean([each.low <= finals[each.period] <= each.high for each in latest])
            yield Figure("Germany: ranges that held", 100 * float(held), "%")


def run(quick: bool) -> Iterator[Figure]:
    yield from quiet(200 if quick else 1000)
    yield from germany()
