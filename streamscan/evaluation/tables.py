"""An evaluation's results as tables, for the terminal and the report alike, and as JSON."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from streamscan.evaluation.amoc import Timeliness
from streamscan.evaluation.detection import Detection
from streamscan.evaluation.power import ALPHA, DAYS, Power
from streamscan.evaluation.sensitivity import Sensitivity, TierResult

PROFILE = np.linspace(0, 1, 21).tolist()


@dataclass(frozen=True)
class ResultTable:
    """Rows of text, which the terminal and the report each lay out in their own way."""

    title: str
    caption: str
    headers: list[str]
    rows: list[list[str]]
    labels: int = 1
    """How many of the first columns are text."""


def sensitivity_table(results: Sequence[Sensitivity], unit: str) -> ResultTable:
    def cells(heard: TierResult) -> list[str]:
        found = (
            [f"{heard.found:.0%} of {heard.outbreaks}", f"{heard.periods:.1f}"]
            if heard.outbreaks
            else ["-", "-"]
        )
        return [*found, f"{heard.a_year:.1f}"]

    units = f"{unit.capitalize()}s"
    return ResultTable(
        "Outbreaks found, and pages",
        "Simulated outbreaks that grow in proportion to each region's usual count. "
        f"One that is missed counts as found on its last {unit}. Pages and entries are those of the history alone, "
        "real outbreaks included.",
        ["Monitors", "Paged", units, "Pages a year", "Listed", units, "Entries a year"],
        [[each.label, *cells(each.alarm), *cells(each.watch)] for each in results],
    )


def _timely(timeliness: Timeliness) -> str:
    return f"{timeliness.days:.2f} ({timeliness.detected:.0%})"


def detection_tables(detection: Detection, unit: str) -> list[ResultTable]:
    scenarios = list(detection.ranking[0].timeliness)
    error = np.median(
        [each.days_error for ranked in detection.ranking for each in ranked.timeliness.values()]
    )
    ranking = ResultTable(
        f"{unit.capitalize()}s to detect (share detected), false alarms held at {detection.false_alarms:g} a month",
        f"{detection.outbreaks} simulated outbreaks of each kind, added to the cases of {detection.since} to "
        f"{detection.until}. A missed outbreak counts as detected on its last {unit}. The median standard error "
        f"is {error:.2f}.",
        ["Settings", *scenarios, "Mean"],
        [
            [each.method.label, *map(_timely, each.timeliness.values()), f"{each.days:.2f}"]
            for each in detection.ranking
        ],
    )
    configured = ResultTable(
        "The monitors as configured",
        "The same outbreaks in a replay, with each monitor's own recurrence and calibration. New alarms are those "
        "of the history alone, real outbreaks included.",
        ["Monitor", "New alarms", "A year", *scenarios],
        [
            [
                each.monitor,
                str(each.new_alarms),
                f"{each.per_year:.1f}",
                *map(_timely, each.timeliness.values()),
            ]
            for each in detection.replays
        ],
    )
    return [ranking, configured]


def _share(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


def power_table(results: Sequence[Power], unit: str) -> ResultTable:
    rows: dict[tuple[str, ...], list[str]] = {}
    for each in sorted(results, key=lambda each: each.area.name):
        key = each.area.label, each.monitor, str(len(each.area.regions))
        rows.setdefault(key, []).append(_share(each.distribution.power))
    return ResultTable(
        "Standard power",
        f"The share of {results[0].distribution.trials:,} simulated data sets with a cluster, wherever it lies, "
        f"that is significant at {ALPHA}.",
        ["Area", "Monitor", "Regions", *(f"{unit.capitalize()} {day}" for day in DAYS)],
        [[*key, *powers] for key, powers in rows.items()],
        labels=2,
    )


def accuracy_table(results: Sequence[Power], unit: str) -> ResultTable:
    rows = []
    for each in sorted(results, key=lambda each: (each.area.label, each.day)):
        distribution, overlaps = each.distribution, (each.by_regions, each.by_population)
        figures = [distribution.profile(0), distribution.profile(1), distribution.extended_power(1, 1)]
        shares = [share for overlap in overlaps for share in (overlap.sensitivity, overlap.predictive_value)]
        rows.append([each.area.label, each.monitor, str(each.day), *map(_share, [*figures, *shares])])
    by = [
        f"{measure}, {weight}" for weight in ("regions", "population") for measure in ("Sensitivity", "PPV")
    ]
    return ResultTable(
        "Extended power, sensitivity and positive predictive value",
        "Q(0) penalises each true region that is missed, Q(1) each extra region as well. Exact is the power to "
        "find the true regions and no other.",
        ["Area", "Monitor", unit.capitalize(), "Q(0)", "Q(1)", "Exact", *by],
        rows,
        labels=2,
    )


def distribution_table(result: Power, unit: str) -> ResultTable:
    counts, bivariate = result.distribution.counts, result.distribution.bivariate()
    columns = sorted({(hits, duration) for _, hits, duration in counts})
    margins = sorted({hits for _, hits in bivariate})
    rows = [
        [
            str(size),
            *(str(counts.get((size, *column), "")) for column in columns),
            *(f"{bivariate[size, hits]:.3f}" if (size, hits) in bivariate else "" for hits in margins),
        ]
        for size in sorted({size for size, _ in bivariate})
    ]
    return ResultTable(
        f"{result.area.label}, {result.monitor}, {unit} {result.day}",
        f"Of {result.distribution.trials:,} trials, those whose significant cluster has l regions, s of them true, "
        f"and lasts t {unit}s; then the bivariate distribution P(l, s).",
        [
            "l",
            *(f"s {hits}, t {duration}" for hits, duration in columns),
            *(f"P(l, {hits})" for hits in margins),
        ],
        rows,
    )


def as_json(
    hearing: Sequence[Sensitivity],
    detection: Detection | None,
    power: Sequence[Power],
    region_ids: Sequence[str],
) -> dict[str, Any]:
    message: dict[str, Any] = {
        "schema": 1,
        "hearing": list(map(asdict, hearing)),
        "detection": None,
        "power": [],
    }
    if detection:
        message["detection"] = {
            **{name: getattr(detection, name) for name in ("since", "until", "outbreaks", "false_alarms")},
            "ranking": [
                {
                    "label": each.method.label,
                    "kind": each.method.kind,
                    "settings": each.method.settings.model_dump(mode="json", exclude_unset=True),
                    "timeliness": {name: asdict(found) for name, found in each.timeliness.items()},
                    "amoc": each.amoc,
                }
                for each in detection.ranking
            ],
            "monitors": [asdict(each) for each in detection.replays],
            "best": detection.contenders[0].method.toml(),
        }
    for each in power:
        distribution = each.distribution
        message["power"].append(
            {
                "monitor": each.monitor,
                "area": each.area.name,
                "regions": [region_ids[region] for region in each.area.regions],
                "relative_risk": each.area.relative_risk,
                "day": each.day,
                "trials": distribution.trials,
                "power": distribution.power,
                "distribution": [[*key, count] for key, count in distribution.counts.items()],
                "profile": [distribution.profile(r) for r in PROFILE],
                "by_regions": asdict(each.by_regions),
                "by_population": asdict(each.by_population),
            }
        )
    return message
