"""Neill's semi-synthetic test: simulated outbreaks in a real history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from streamscan.analysis.cores import each_done, processes_for
from streamscan.base.arrays import Floats
from streamscan.base.errors import InputError
from streamscan.evaluation.amoc import Timeliness, false_alarms_needed
from streamscan.evaluation.injection import outbreak_scores, replay_with, top_score
from streamscan.evaluation.methods import Method, scoring_key
from streamscan.evaluation.outbreaks import Scenario, SimulatedOutbreak, Terrain, draw_outbreaks
from streamscan.evaluation.past_cases import PastCases
from streamscan.evaluation.progress import Progress, silent

MONTH = 365.25 / 12
FEWEST_QUIET = 30
"""Periods that must lie outside an outbreak, for their scores to set a threshold."""


@dataclass(frozen=True)
class Ranked:
    """A method with its threshold set to the chosen rate of false alarms. The keys are scenarios."""

    method: Method
    timeliness: dict[str, Timeliness]
    amoc: dict[str, list[float]]
    """For each day, the mean share of quiet periods that must alarm for an outbreak to be detected by then."""

    @property
    def days(self) -> float:
        return float(np.mean([each.days for each in self.timeliness.values()]))


@dataclass(frozen=True)
class Replayed:
    """A monitor with the thresholds that it is configured with."""

    monitor: str
    new_alarms: int
    per_year: float
    timeliness: dict[str, Timeliness]


@dataclass(frozen=True)
class Detection:
    """The result of the test: each method's timeliness, and each configured monitor's."""

    since: str
    until: str
    outbreaks: int
    false_alarms: float
    """A month."""
    alpha: float
    """The same as a share of periods."""
    ranking: list[Ranked]
    """Fastest first."""
    replays: list[Replayed]

    @property
    def contenders(self) -> list[Ranked]:
        return [each for each in self.ranking if each.method.kind != "comparison"]


def evaluate_detection(
    history: PastCases,
    methods: Sequence[Method],
    scenarios: Sequence[Scenario],
    *,
    outbreaks: int,
    false_alarms: float = 1.0,
    since: int | None = None,
    until: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = silent,
) -> Detection:
    """Every method meets the same `outbreaks` of each scenario. Configured monitors are also replayed."""
    calendar = history.settings.calendar
    periods = _periods(history, methods, max(scenario.duration for scenario in scenarios), since, until)
    alpha = false_alarms * calendar.days / MONTH
    if alpha >= 1:
        raise InputError(
            f"--false-alarms: {false_alarms:g} a month is one every {calendar.unit}; ask for fewer"
        )
    terrain = Terrain.of(history.regions, history.weights)
    drawn = {each.name: draw_outbreaks(each, terrain, periods, outbreaks, seed) for each in scenarios}
    for method in methods:  # a monitor that lacks a file should not cost a long run
        _site(history, method).monitor(method.settings)

    ranking, known = [], {}
    for method in methods:
        if (key := scoring_key(method.settings)) not in known:
            known[key] = _needed(_site(history, method), method, drawn, periods, threads, progress)
        needed = known[key]
        timeliness = {name: Timeliness.of(shares <= alpha) for name, shares in needed.items()}
        ranking.append(
            Ranked(method, timeliness, {name: each.mean(axis=0).tolist() for name, each in needed.items()})
        )
    replays = [
        _replay(history, each, drawn, periods, threads, progress)
        for each in methods
        if each.kind == "monitor"
    ]
    return Detection(
        calendar.label(periods[0]),
        calendar.end_label(periods[-1]),
        outbreaks,
        false_alarms,
        alpha,
        sorted(ranking, key=lambda each: each.days),
        replays,
    )


def _site(history: PastCases, method: Method) -> PastCases:
    return history.with_population() if method.kind == "comparison" else history


def _periods(
    history: PastCases, methods: Sequence[Method], longest: int, since: int | None, until: int | None
) -> range:
    """By default, all after the longest history that a method reads, or after the first third if that is less."""
    whole, settings = history.periods, [method.settings for method in methods]
    needed = max(each.max_duration for each in settings)
    wanted = max(each.max_duration + each.history - 1 for each in settings)
    first = whole.start + min(wanted, len(whole) // 3) if since is None else since
    last = whole.stop if until is None else min(until + 1, whole.stop)
    periods = range(max(first, whole.start + needed), last)
    if len(periods) < FEWEST_QUIET + longest:
        raise InputError(
            f"outbreaks of {longest} periods need {FEWEST_QUIET + longest} periods to test on, after those that "
            f"the baselines learn from, and there are {len(periods)}: give a longer history, or --outbreaks 0"
        )
    return periods


def _needed(
    history: PastCases,
    method: Method,
    drawn: dict[str, list[SimulatedOutbreak]],
    periods: range,
    threads: int | None,
    progress: Progress,
) -> dict[str, Floats]:
    """For each scenario, `false_alarms_needed` [outbreaks, days]."""
    monitor, counts = history.monitor(method.settings), history.counts(method.settings)
    step = progress(f"Scoring {method.label}", len(periods) + sum(map(len, drawn.values())))
    quiet = np.zeros(len(periods))
    for i, period in enumerate(periods):
        quiet[i] = top_score(monitor, counts, period)
        step()

    def needed(outbreak: SimulatedOutbreak) -> Floats:
        scores = outbreak_scores(monitor, counts, outbreak, enough=quiet.max())
        return false_alarms_needed(scores, quiet, outbreak.start - periods.start)

    tasks, found = [partial(needed, outbreak) for outbreaks in drawn.values() for outbreak in outbreaks], []
    for shares in each_done(tasks, processes_for(len(tasks), threads)):
        found.append(shares)
        step()
    each = iter(found)
    return {name: np.array([next(each) for _ in outbreaks]) for name, outbreaks in drawn.items()}


def _replay(
    history: PastCases,
    method: Method,
    drawn: dict[str, list[SimulatedOutbreak]],
    periods: range,
    threads: int | None,
    progress: Progress,
) -> Replayed:
    step = progress(f"Replaying {method.label}", len(periods))
    everything = [outbreak for outbreaks in drawn.values() for outbreak in outbreaks]
    new, alarms = replay_with(
        history.engine(method.settings), history.cases, everything, periods, step, threads
    )
    each = iter(alarms)
    timeliness = {name: Timeliness.of(np.array([next(each) for _ in own])) for name, own in drawn.items()}
    years = len(periods) * history.settings.calendar.days / 365.25
    return Replayed(method.settings.name, new, new / years, timeliness)
