"""The statistics there are, and what each can be combined with. Imports nothing heavy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Statistic:
    """What a statistic needs and allows. Its model is in the module of its name in `statistics/`.

    Other packages read these fields, and never compare a statistic's name.
    """

    expects: Literal["baseline", "trials", "margins"] = "baseline"
    """Where its expected counts come from: any baseline, the people at risk, or the cases' own totals by region
    and by period."""

    conditional: bool = False
    """Conditions on the cases of a study period, where the others take the expectation as it is."""
    likelihood_ratio: bool = True
    """The score is a log likelihood ratio, so scores of independent streams add up."""
    stepwise: bool = False
    """Fits a risk to each period, where the others fit one to the window."""
    free_total: bool = False
    """Its replicates may be drawn with any total, though the score conditions on it."""
    dispersed: bool = False
    """Its score depends on the counts' variance as well as their mean."""
    adjustable: bool = False
    """Its expected counts can be adjusted for time and space, and its replicates can keep those margins."""
    zone_level: bool = False
    """It can score each zone against a baseline fitted to that zone's own sum."""

    @property
    def has_baseline(self) -> bool:
        return self.expects != "margins"

    @property
    def risk_against_rest(self) -> bool:
        """SaTScan's relative risk compares a window with all outside it, unless the margins set the expectation."""
        return self.conditional and self.has_baseline

    @property
    def monotone(self) -> bool:
        """The score of a high cluster never falls as counts rise."""
        return not self.conditional


STATISTICS = {
    "emerging": Statistic(stepwise=True, zone_level=True),
    "persistent": Statistic(zone_level=True),
    "kulldorff": Statistic(conditional=True, free_total=True, adjustable=True),
    "binomial": Statistic(expects="trials", conditional=True, free_total=True),
    "permutation": Statistic(expects="margins", conditional=True),
    "trend": Statistic(likelihood_ratio=False, dispersed=True),
    "hotspot": Statistic(likelihood_ratio=False, dispersed=True),
    "anscombe": Statistic(likelihood_ratio=False),
}
SHAPES = ("circular", "elliptic", "flexible", "grid", "all")
GROWING = ("circular", "elliptic")
"""The shapes whose zones are a centre and its nearest regions."""
CENTRED = (*GROWING, "flexible")
SEARCHED = ("flexible", "grid")
"""The shapes whose zones are too many to list. Each has a kernel of its name, which gives a zone's regions."""
ELLIPSE_SHAPES = (1.5, 2.0, 3.0, 4.0, 5.0)
ELLIPSE_ANGLES = (4, 6, 9, 12, 15)

Secondary = Literal[
    "rescan", "no_overlap", "no_centres", "no_centre_in_stronger", "no_centre_in_weaker", "no_pairs", "all"
]
"""Which clusters follow the strongest. All but the first are SaTScan's rules, in the order of its numbers."""


def unsupported(
    statistic: str,
    zones: str,
    *,
    combine: str = "sum",
    direction: str = "high",
    restrict: float | None = None,
    max_regions: int | None = None,
    null_total: str = "fixed",
    min_duration: int = 1,
    min_risk: float | None = None,
    retrospective: bool = False,
    secondary: str = "rescan",
) -> str | None:
    """Why these settings cannot be combined, or None if they can."""
    for setting, value, choices in (
        ("statistic", statistic, tuple(STATISTICS)),
        ("zones", zones, SHAPES),
        ("combine", combine, ("sum", "multivariate", "adjusted")),
        ("direction", direction, ("high", "low", "both")),
        ("null_total", null_total, ("fixed", "free")),
    ):
        if value not in choices:
            return f"{setting} must be one of {', '.join(choices)}, not {value!r}"
    kind = STATISTICS[statistic]
    if combine != "sum" and not kind.likelihood_ratio:
        return f"combine = {combine} adds up log likelihood ratios, and {statistic} is not one; use sum"
    if combine == "adjusted" and kind.stepwise:
        return (
            "combine = adjusted needs each stream to be either high or low in a window, and under "
            f"{statistic} it can be both; use multivariate, or the persistent statistic"
        )
    if not kind.has_baseline and zones == "all":
        return f"{statistic} expects of the whole map exactly what it observed, so zones = all finds nothing"
    if null_total == "free" and kind.conditional and not kind.free_total:
        return f"{statistic} keeps the total of every region and period, so null_total cannot be free"
    if max_regions is not None and zones in ("grid", "all"):
        return f"max_regions limits the regions around a centre, and zones = {zones} has no centres"
    if retrospective and not kind.conditional:
        return f"a retrospective scan compares a study period with itself, which {statistic} does not"
    if retrospective and zones in SEARCHED:
        return "a retrospective scan needs circular or elliptic zones, or the whole map"
    if secondary != "rescan" and zones not in GROWING:
        return (
            f"secondary = {secondary} takes each centre's best window, so it needs circular or elliptic zones"
        )
    if min_risk is not None and (zones == "flexible" or combine != "sum" or not kind.likelihood_ratio):
        return "min_risk needs a likelihood ratio, one stream or their sum, and zones that are not flexible"
    if min_duration > 1 and kind.stepwise and zones == "flexible":
        return (
            f"min_duration with flexible zones needs another statistic than {statistic}, such as persistent"
        )
    if restrict is not None:
        if not 0 < restrict <= 1:
            return f"restrict is a significance level, above 0 and at most 1, not {restrict}"
        if zones in ("grid", "all"):
            return (
                f"restrict picks regions one by one, which zones = {zones} cannot; use circular or flexible"
            )
        if combine != "sum":
            return (
                f"restrict tests one count for each region, and combine = {combine} has one for each stream"
            )
    return None
