"""What a whole configuration hears, and how often it pages: a history replayed with and without outbreaks added.

docs/detection.md describes the test.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from streamscan.analysis.cores import each_done, processes_for
from streamscan.base.arrays import Ints
from streamscan.base.errors import InputError
from streamscan.base.geography.neighbourhoods import nearest_regions
from streamscan.base.periods import Calendar
from streamscan.cases.case import Case
from streamscan.engine.alarms.messages import Alarm, Tier
from streamscan.engine.monitors.recommended import recommended_monitors
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.engine.replay import moments, play
from streamscan.evaluation.past_cases import PastCases
from streamscan.evaluation.progress import Progress, Step, silent

_USUAL_PERIODS = 14
_LOCAL = 0.25
"""The largest share of the map that a cluster may hold, and still send someone to the outbreak."""


class OutbreakPlan(NamedTuple):
    """When outbreaks come, in periods, and how fast they grow."""

    warm_up: int
    every: int
    length: int
    growth: float
    """On its period t an outbreak adds t times this many standard deviations."""

    @classmethod
    def of(cls, calendar: Calendar) -> OutbreakPlan:
        return cls(91, 42, 14, 0.7) if calendar.days <= 1 else cls(60, 26, 6, 1.5)


@dataclass(frozen=True, eq=False)
class Added:
    """One simulated outbreak."""

    start: int
    regions: list[int]
    cases: Ints
    """[periods, its regions]"""


@dataclass(frozen=True)
class TierResult:
    """How one tier did. For the watch list, an alarm counts too."""

    outbreaks: int
    found: float
    """The share of them."""
    periods: float
    """Until one was found, on average. One that is missed counts as found in its last period."""
    a_year: float
    """Pages, or new clusters, in the history as it is."""


@dataclass(frozen=True)
class Sensitivity:
    """One configuration's result."""

    label: str
    alarm: TierResult
    watch: TierResult


def configurations(history: PastCases) -> dict[str, list[MonitorSettings]]:
    """The configured monitors of the first one's streams, those that `init` would write, and SaTScan's practice."""
    first, calendar = history.settings.monitor[0], history.settings.calendar
    own = [monitor for monitor in history.settings.monitor if monitor.selection == first.selection]
    tables = recommended_monitors(first.name, calendar.unit, history.gap, len(history.regions), history.delay)
    recommended = [MonitorSettings(**table, streams=first.streams) for table in tables]
    # Health departments run the permutation scan, and act on its p-value alone.
    satscan = MonitorSettings(
        name="satscan",
        statistic="permutation",
        calibration="model",
        recurrence=max(365, 20 * calendar.days),
        streams=first.streams,
        max_regions=recommended[0].region_limit,
        max_duration=recommended[0].max_duration,
    )
    differs = not first.preset and list(map(_method, own)) != list(map(_method, recommended))
    return {
        "your monitors": own,
        **({"those of init": recommended} if differs else {}),
        "SaTScan's practice": [satscan],
    }


def _method(monitor: MonitorSettings) -> dict[str, object]:
    """A share of a budget is no other method."""
    return monitor.model_dump(exclude={"name", "recurrence"}) | {"watch": monitor.watch is not None}


def rounds_for(history: PastCases, outbreaks: int) -> int:
    """The replays that it takes to add this many; 0 if the history is too short for any."""
    plan = OutbreakPlan.of(history.settings.calendar)
    room = len(history.periods) - plan.warm_up - plan.length
    return 0 if room <= 0 else math.ceil(outbreaks / math.ceil(room / plan.every))


def measure_sensitivity(
    history: PastCases,
    label: str,
    monitors: Sequence[MonitorSettings],
    *,
    rounds: int,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = silent,
) -> Sensitivity:
    """Replays the history once as it is, and `rounds` times with outbreaks added at other starts and places."""
    calendar, plan = history.settings.calendar, OutbreakPlan.of(history.settings.calendar)
    if not rounds_for(history, 1):
        raise InputError(f"this test needs more than {plan.warm_up + plan.length} periods of cases")
    step = progress(f"Replaying {label}", (rounds + 1) * len(history.periods))
    drawn = [
        list(draw_added(history, plan, number * plan.every // rounds, np.random.default_rng([seed, number])))
        for number in range(rounds)
    ]
    processes = processes_for(rounds + 1, threads)
    own_step, own_threads = (step, threads) if processes == 1 else (lambda: None, 1)
    tasks = [partial(alarms_of, history, monitors, added, own_step, own_threads) for added in ([], *drawn)]
    replays = []
    for alarms in each_done(tasks, processes):
        replays.append(alarms)
        for _ in history.periods if processes > 1 else ():
            step()
    clean = replays[0]
    delays: dict[Tier, list[int | None]] = {"alarm": [], "watch": []}
    for outbreaks, struck in zip(drawn, replays[1:], strict=True):
        for tier, found in delays.items():
            new = [each for each in outbreaks if _delay(history, clean, each, tier) is None]
            found += [_delay(history, struck, each, tier) for each in new]

    scored = history.periods[plan.warm_up :]
    told = [alarm for alarm in clean if calendar.period_of(alarm.period) in scored]
    years = len(scored) * calendar.days / 365.25
    pages, entries = sum(alarm.page for alarm in told), sum(alarm.status == "new" for alarm in told)
    return Sensitivity(
        label, _heard(delays["alarm"], plan, pages / years), _heard(delays["watch"], plan, entries / years)
    )


def draw_added(
    history: PastCases, plan: OutbreakPlan, shift: int, rng: np.random.Generator
) -> Iterator[Added]:
    """Each strikes a region drawn by population, or that and its two nearest, in proportion to their usual counts."""
    periods, weights = history.periods, history.weights
    counts = sum(series.counts.sum(axis=0) for series in history.counts(history.settings.monitor[0]).series)
    nearest = nearest_regions(history.regions, max_regions=3)
    for start in range(plan.warm_up + shift, len(periods) - plan.length + 1, plan.every):
        centre = rng.choice(len(weights), p=weights / weights.sum())
        regions = nearest[centre][: rng.choice([1, 3])].tolist()
        usual = np.asarray(counts)[start - _USUAL_PERIODS : start, regions].mean(axis=0) + 0.3
        added = np.arange(1, plan.length + 1) * plan.growth * math.sqrt(usual.sum() + 1)
        yield Added(periods[start], regions, rng.poisson(np.outer(added, usual / usual.sum())))


def alarms_of(
    history: PastCases,
    monitors: Sequence[MonitorSettings],
    outbreaks: Sequence[Added] = (),
    step: Step = lambda: None,
    threads: int | None = None,
) -> list[Alarm]:
    """Of a replay through the engine, with the outbreaks' cases among the others."""
    engine = history.engine(*monitors)
    cases = [*history.cases, *(case for outbreak in outbreaks for case in _cases(history, outbreak))]
    alarms: list[Alarm] = []
    for moment in moments(cases, engine.settings):
        for record in play(engine, moment, threads):
            if record.status == "failed":
                raise InputError(f"monitor {record.monitor!r}: {record.detail}")
            alarms += record.alarms
        step()
    return alarms


def _cases(history: PastCases, outbreak: Added) -> Iterator[Case]:
    for (period, place), count in np.ndenumerate(outbreak.cases):
        region = history.regions.ids[outbreak.regions[place]]
        like, time = history.typical_case(region), history.settings.calendar.start(outbreak.start + period)
        if count:
            yield Case(
                like.facility, f"added/{time}/{region}", time, region, count=int(count), labels=like.labels
            )


def is_local(alarm: Alarm, regions: int) -> bool:
    """`regions` is how many the map has."""
    return len(alarm.regions) <= max(_LOCAL * regions, 1)


def _delay(history: PastCases, alarms: Sequence[Alarm], outbreak: Added, tier: Tier) -> int | None:
    """The first of its periods, from 1, in which a local cluster holds one of its regions."""
    struck = {history.regions.ids[region] for region in outbreak.regions}
    paged: set[str] = set()
    for alarm in alarms:
        if alarm.status == "ended" or alarm.direction != "high" or not is_local(alarm, len(history.regions)):
            continue
        if alarm.page:
            paged.add(alarm.cluster_id)
        delay = history.settings.calendar.period_of(alarm.period) - outbreak.start + 1
        told = tier == "watch" or alarm.cluster_id in paged
        if told and 1 <= delay <= len(outbreak.cases) and not struck.isdisjoint(alarm.regions):
            return delay
    return None


def _heard(delays: Sequence[int | None], plan: OutbreakPlan, a_year: float) -> TierResult:
    count = max(len(delays), 1)
    found = sum(delay is not None for delay in delays) / count
    return TierResult(len(delays), found, sum(delay or plan.length for delay in delays) / count, a_year)
