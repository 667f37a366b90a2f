"""Scores a replay's alarms against the outbreaks that hindsight shows. docs/detection.md defines the figures."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.harness import shared
from streamscan.base.arrays import Ints
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.evaluation.past_cases import PastCases
from streamscan.evaluation.sensitivity import is_local

WARM_UP = 60
"""Weeks."""
STRUCK = 15
"""The cases of a county that nobody would want to miss."""


class Listed(NamedTuple):
    """An outbreak of the model-labelled list."""

    region: str
    first: int
    last: int
    is_glaring: bool


class Notifiable(NamedTuple):
    """How one disease's listed outbreaks were heard."""

    glaring: int
    found: float
    ahead: float
    unexplained: float
    waves: float
    """The last two are pages a year."""


class Counties(NamedTuple):
    """How the struck counties were heard."""

    struck: int
    found: int
    median_cases: float
    pages: int
    most_pages: int
    """For any one of them."""


def satscans_practice(history: PastCases) -> list[MonitorSettings]:
    """The permutation scan with a year of history and clusters of up to four weeks, by the p-value alone."""
    days = history.settings.calendar.days
    periods = {"history": round(364 / days), "max_duration": round(28 / days)}
    return [
        MonitorSettings(
            name="satscan", statistic="permutation", calibration="model", recurrence=365, **periods
        )
    ]


def score_notifiable(history: PastCases, disease: str, alarms: Sequence[Alarm]) -> Notifiable:
    period_of, start = history.settings.calendar.period_of, history.periods[WARM_UP]
    listed = [each for each in _listed(history, disease) if each.first <= history.periods[-1]]
    raised = [each for each in _raised(alarms) if period_of(each.period) >= start]
    local = [(period_of(each.period), each) for each in raised if is_local(each, len(history.regions))]
    glaring = [each for each in listed if each.is_glaring and each.first >= start]

    counts, found, cases, ahead = _counts(history), 0, 0, 0
    for outbreak in glaring:
        weeks = range(outbreak.first, outbreak.last + 2)
        told = next((at for at, alarm in local if at in weeks and outbreak.region in alarm.regions), None)
        course = counts[: outbreak.last + 1 - history.periods[0], history.regions.position[outbreak.region]]
        cases += course[outbreak.first - history.periods[0] :].sum()
        if told is not None:
            found += 1
            ahead += course[told + 1 - history.periods[0] :].sum()

    def is_explained(at: int, alarm: Alarm) -> bool:
        return any(each.region in alarm.regions and each.first - 1 <= at <= each.last + 3 for each in listed)

    years = (history.periods[-1] + 1 - start) * 7 / 365.25
    unexplained = sum(alarm.page and not is_explained(at, alarm) for at, alarm in local)
    waves = sum(alarm.page and not is_local(alarm, len(history.regions)) for alarm in raised)
    return Notifiable(
        len(glaring), found / max(len(glaring), 1), ahead / max(cases, 1), unexplained / years, waves / years
    )


def score_counties(history: PastCases, alarms: Sequence[Alarm]) -> Counties:
    counts, period_of = _counts(history), history.settings.calendar.period_of
    local = [alarm for alarm in _raised(alarms) if is_local(alarm, len(history.regions))]
    struck = np.flatnonzero(counts.sum(axis=0) >= STRUCK).tolist()
    cases_by_then, pages = [], [0]
    for county in struck:
        if own := [alarm for alarm in local if history.regions.ids[county] in alarm.regions]:
            cases_by_then.append(
                int(counts[: period_of(own[0].period) + 1 - history.periods[0], county].sum())
            )
            pages.append(sum(alarm.page for alarm in own))
    all_pages = sum(alarm.page for alarm in alarms)
    return Counties(len(struck), len(cases_by_then), median(cases_by_then or [np.inf]), all_pages, max(pages))


def _raised(alarms: Sequence[Alarm]) -> list[Alarm]:
    return [alarm for alarm in alarms if alarm.tier == "alarm" and alarm.status != "ended"]


def _counts(history: PastCases) -> Ints:
    """[periods, regions]"""
    (series,) = history.counts(history.settings.monitor[0]).series
    return series.counts.sum(axis=0)


def _listed(history: PastCases, disease: str) -> list[Listed]:
    period_of = history.settings.calendar.period_of
    with shared("data", "germany-notifiable", "outbreaks.csv").open(encoding="utf-8") as table:
        return [
            Listed(row["region"], period_of(row["first"]), period_of(row["last"]), row["grade"] == "glaring")
            for row in csv.DictReader(table)
            if row["disease"] == disease
        ]
