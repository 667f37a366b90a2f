"""How often the default monitor alarms on simulated data without outbreaks.

`python -m streamscan.evaluation.quiet [DAYS]` prints a table of them.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.cases.case import Case
from streamscan.engine.engine import Engine
from streamscan.engine.monitors.recommended import recommended_monitors
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.engine.replay import replay
from streamscan.engine.settings import EngineSettings
from streamscan.evaluation.past_cases import PastCases
from streamscan.evaluation.sensitivity import OutbreakPlan, alarms_of

WEEKDAYS = np.array([1.25, 1.1, 1.0, 1.0, 1.0, 0.8, 0.85])
SCENARIOS = [(4, 1), (4, 3), (40, 1), (40, 1.5), (40, 3), (4000, 1), (4000, 3)]
"""Cases a day, and variance over mean."""

_MONDAY = 733_776


@dataclass(frozen=True)
class QuietResult:
    """What a monitor made of a simulated history without outbreaks."""

    days: int
    p_values: list[float]
    """Of each day's top cluster; 1 where there is none."""
    new_alarms: int
    promised: float

    def share(self, alpha: float) -> float:
        return sum(p <= alpha for p in self.p_values) / self.days


@dataclass(frozen=True)
class Promises:
    """What the monitors of `init` made of such a history, and what their settings promise between them."""

    pages: int
    pages_promised: float
    entries: int
    entries_promised: float


def quiet_cases(
    cases_per_day: float, dispersion: float, days: int, regions: int, seed: int
) -> tuple[Regions, list[Case]]:
    """Negative binomial counts with a weekday rhythm, on a map of regions of lognormal size."""
    rng, calendar = np.random.default_rng(seed), Calendar()
    area = Regions.build([f"{i:04}" for i in range(regions)], rng.random((regions, 2)))
    sizes = rng.lognormal(0, 0.8, regions)
    means = np.outer(np.resize(WEEKDAYS, days), sizes * cases_per_day / sizes.sum())
    counts = rng.poisson(rng.gamma(means / (dispersion - 1), dispersion - 1) if dispersion > 1 else means)
    return area, [
        Case(
            "",
            f"{day} {region}",
            calendar.start(_MONDAY + day),
            area.ids[region],
            count=int(counts[day, region]),
        )
        for day, region in np.argwhere(counts).tolist()
    ]


def simulate_quiet(
    cases_per_day: float, dispersion: float, days: int, *, regions: int = 88, seed: int = 0, **settings: Any
) -> QuietResult:
    """Replay quiet cases through one monitor."""
    monitor = MonitorSettings(name="quiet", **settings)
    warm_up = monitor.history + monitor.max_duration - 1
    area, cases = quiet_cases(cases_per_day, dispersion, warm_up + days, regions, seed)
    engine = Engine(EngineSettings(monitor=[monitor]), area)
    records = list(replay(engine, cases, threads=1))[warm_up:]
    return QuietResult(
        len(records),
        [record.clusters[0].p_value or 1.0 if record.clusters else 1.0 for record in records],
        sum(alarm.status == "new" for record in records for alarm in record.alarms),
        len(records) * monitor.alpha(engine.calendar),
    )


def keeps_promises(
    cases_per_day: float, dispersion: float, days: int, *, regions: int = 88, seed: int = 0
) -> Promises:
    """Replay quiet cases through the monitors that `init` would write for them."""
    calendar = Calendar()
    warm_up = OutbreakPlan.of(calendar).warm_up
    area, cases = quiet_cases(cases_per_day, dispersion, warm_up + days, regions, seed)
    gap = PastCases(EngineSettings(monitor=[MonitorSettings(name="all")]), area, cases).gap
    settings = EngineSettings.model_validate({"monitor": recommended_monitors("all", "day", gap, regions)})
    alarms = alarms_of(PastCases(settings, area, cases), settings.monitor, threads=1)
    told = [alarm for alarm in alarms if calendar.period_of(alarm.period) >= _MONDAY + warm_up]
    return Promises(
        sum(alarm.page for alarm in told),
        days * sum(monitor.alpha(calendar) for monitor in settings.monitor),
        sum(alarm.status == "new" for alarm in told),
        days * sum(monitor.watch_alpha(calendar) or monitor.alpha(calendar) for monitor in settings.monitor),
    )


def main(days: int = 1500) -> None:
    print(
        "| cases a day | variance / mean | p <= 0.05 | p <= 0.01 | new alarms | promised |\n"
        + "|---" * 6
        + "|"
    )
    for seed, (cases, dispersion) in enumerate(SCENARIOS):
        found = simulate_quiet(cases, dispersion, days, seed=seed)
        shares = f"{found.share(0.05):.1%} | {found.share(0.01):.1%}"
        print(
            f"| {cases:,} | {dispersion} | {shares} | {found.new_alarms} | {found.promised:.0f} |", flush=True
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
