"""A parameter file's analysis, as a study period and the settings of a monitor."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Literal, get_args

from streamscan.base.periods import Calendar, PeriodUnit
from streamscan.readers.files.satscan.dates import DAY, GENERIC, MONTH, NO_TIME, YEAR, generic_span, span_of
from streamscan.readers.files.satscan.parameters import Parameters
from streamscan.scan.catalog import ELLIPSE_ANGLES, ELLIPSE_SHAPES, STATISTICS, Secondary

Kind = Literal["spatial", "retrospective", "prospective"]
Settings = dict[str, Any]

_KINDS: dict[int, Kind] = {1: "spatial", 3: "retrospective", 4: "prospective"}
_MODELS: dict[int, Settings] = {
    0: {"statistic": "kulldorff", "baseline": "population"},
    1: {"statistic": "binomial", "baseline": "controls"},
    2: {"statistic": "permutation"},
}
_UNITS: dict[int, PeriodUnit] = {YEAR: "year", MONTH: "month", DAY: "day", GENERIC: "day"}
_TIME_ADJUSTMENTS = {0: "none", 2: "log_linear", 3: "log_linear", 4: "nonparametric"}


@dataclass(frozen=True)
class Translation:
    """What a parameter file asks for, apart from its data."""

    kind: Kind
    first_day: date
    last_day: date
    precision: int
    """Of the cases' dates."""
    unit: PeriodUnit
    settings: Settings

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.unit)

    @property
    def periods(self) -> range:
        first, last = (self.calendar.period_of(day.isoformat()) for day in (self.first_day, self.last_day))
        return range(first, last + 1)


def plan_of(parameters: Parameters) -> Translation:
    kind = parameters.choice("AnalysisType", 1, _KINDS, "1 (spatial), 3 (retrospective) and 4 (prospective)")
    model = parameters.choice("ModelType", 0, _MODELS, "0 (Poisson), 1 (Bernoulli) and 2 (permutation)")
    if kind == "spatial" and "baseline" not in model:
        raise parameters.error("ModelType", "the permutation model needs a space-time analysis")
    precisions = {precision: precision for precision in (NO_TIME, *_UNITS)}
    precision = parameters.choice("PrecisionCaseTimes", 0, precisions, "0 (none) to 4 (generic)")
    first_day, last_day = _study_period(parameters, is_generic=precision == GENERIC)
    unit = "day" if precision == GENERIC else _longest_unit(first_day, last_day)
    plan = Translation(kind, first_day, last_day, precision, unit, dict(model))
    if kind == "spatial":
        plan.settings.update(aggregate=len(plan.periods), max_duration=len(plan.periods), retrospective=True)
    else:
        plan = _in_time(parameters, plan)
    plan.settings.update(
        _in_space(parameters) | _adjustments(parameters, plan) | _reporting(parameters, plan)
    )
    return plan


def _study_period(parameters: Parameters, is_generic: bool) -> tuple[date, date]:
    spans = []
    for name in ("StartDate", "EndDate"):
        try:
            spans.append((generic_span if is_generic else span_of)(parameters.text(name)))
        except ValueError:
            form = "a whole number, as time is generic" if is_generic else "a date such as 2024/12/31"
            raise parameters.error(name, f"must be {form}") from None
    if spans[1].last < spans[0].first:
        raise parameters.error("EndDate", "is before StartDate")
    return spans[0].first, spans[1].last


def _longest_unit(first_day: date, last_day: date) -> PeriodUnit:
    """Of which the study period is a whole number."""
    after = last_day + timedelta(days=1)
    if (first_day.day, after.day) != (1, 1):
        return "day"
    return "year" if (first_day.month, after.month) == (1, 1) else "month"


def _in_time(parameters: Parameters, plan: Translation) -> Translation:
    """SaTScan counts its intervals back from the end, as `aggregate` does."""
    name = "TimeAggregationUnits"
    asked = parameters.choice(name, 0, _UNITS, "1 (years), 2 (months), 3 (days) and 4 (generic)")
    if (parameters.whole(name, 0) == GENERIC) != (plan.precision == GENERIC):
        raise parameters.error(name, "must be 4, generic, if PrecisionCaseTimes is, and only then")
    if parameters.whole(name, 0) > plan.precision:
        raise parameters.error(name, "is finer than PrecisionCaseTimes")
    if asked != "day" and plan.unit == "day":
        raise parameters.error(
            name, "needs a study period from the first day of a month to the last day of one"
        )
    unit = "month" if (asked, plan.unit) == ("year", "month") else asked
    plan = Translation(plan.kind, plan.first_day, plan.last_day, plan.precision, unit, plan.settings)
    periods_a_unit, length = 1 if unit == asked else 12, parameters.whole("TimeAggregationLength", 1, least=1)
    block = length * periods_a_unit
    if len(plan.periods) < 2 * block:
        raise parameters.error("TimeAggregationLength", "leaves the study period fewer than two intervals")

    longest = parameters.number("MaxTemporalSize", 50)
    if not parameters.choice("MaxTemporalSizeInterpretation", 0, {0: False, 1: True}, "0 and 1"):
        longest = math.floor(math.ceil(len(plan.periods) / periods_a_unit) * longest / 100)
    most = min(int(longest // length), len(plan.periods) // block)
    fewest = math.ceil(parameters.whole("MinimumTemporalClusterSize", 1, least=1) / length)
    if fewest > most:
        raise parameters.error(
            "MaxTemporalSize", "is shorter than one interval, or than the shortest cluster"
        )
    plan.settings.update(aggregate=block, max_duration=most * block, min_duration=(fewest - 1) * block + 1)
    if plan.kind == "retrospective":
        choices = {0: True, 1: False}
        plan.settings["retrospective"] = parameters.choice(
            "IncludeClusters", 0, choices, "0 (all) and 1 (alive)"
        )
    return plan


def _in_space(parameters: Parameters) -> Settings:
    settings: Settings = {
        "max_share": parameters.number("MaxSpatialSizeInPopulationAtRisk", 50, 1e-9, 100) / 100
    }
    if parameters.is_on("UseDistanceFromCenterOption"):
        settings["max_radius"] = parameters.number("MaxSpatialSizeInDistanceFromCenter", 1, least=1e-12)
    if parameters.is_on("UseReportOnlySmallerClusters"):
        settings |= _reported_size(parameters, settings)
    along_network = parameters.is_on("UseLocationsNetworkFile")
    if along_network:
        parameters.choice("PurposeLocationsNetworkFile", 1, {1: True}, "only 1, a network definition")
    settings |= {"distance": "network"} if along_network else {"same_point": True}
    if not parameters.choice(
        "SpatialWindowShapeType", 0, {0: False, 1: True}, "0 (circles) and 1 (ellipses)"
    ):
        return settings
    if along_network or parameters.whole("CoordinatesType", 1):
        raise parameters.error(
            "SpatialWindowShapeType", "ellipses need Cartesian coordinates, and no network"
        )
    return settings | {
        "zones": "elliptic",
        "ellipse_shapes": parameters.text("EllipseShapes") or ELLIPSE_SHAPES,
        "ellipse_angles": parameters.text("EllipseAngles") or ELLIPSE_ANGLES,
        "shape_penalty": parameters.choice("NonCompactnessPenalty", 1, {0: 0, 1: 0.5, 2: 1}, "0, 1 and 2"),
    }


def _reported_size(parameters: Parameters, scanned: Settings) -> Settings:
    """A limit that is no smaller than that of the scan has no effect."""
    if parameters.is_on(name := "UseMaxCirclePopulationFileOption_Reported"):
        raise parameters.error(name, "streamscan lacks a size limit from a file of its own")
    share = parameters.number("MaxSpatialSizeInPopulationAtRisk_Reported", 50, 1e-9, 100) / 100
    settings = {"report_share": share} if share < scanned["max_share"] else {}
    if parameters.is_on("UseDistanceFromCenterOption_Reported"):
        radius = parameters.number("MaxSpatialSizeInDistanceFromCenter_Reported", 1, least=1e-12)
        settings |= {"report_radius": radius} if radius < scanned.get("max_radius", math.inf) else {}
    return settings


def _adjustments(parameters: Parameters, plan: Translation) -> Settings:
    statistic, settings = STATISTICS[plan.settings["statistic"]], dict[str, Any]()
    by_time, by_space, by_weekday = (
        "TimeTrendAdjustmentType",
        "SpatialAdjustmentType",
        "AdjustForWeeklyTrends",
    )
    for name in (by_time, by_space):
        if parameters.whole(name, 0) and (plan.kind == "spatial" or not statistic.adjustable):
            raise parameters.error(name, "streamscan has this only for Poisson space-time analyses")
    takes = "0 (none), 2 and 3 (log-linear) and 4 (nonparametric)"
    settings["adjust_time"] = parameters.choice(by_time, 0, _TIME_ADJUSTMENTS, takes)
    if parameters.whole(by_time, 0) == 2:
        settings["trend_percent"] = parameters.number("TimeTrendPercentage", 0, least=-99.999999)
        if settings["trend_percent"]:
            parameters.choice("LogLinearPercentageType", 1, {1: True}, "only 1, a percentage for each year")
    is_stratified = settings["adjust_time"] == "nonparametric"
    if is_stratified and parameters.whole("TimeStratifiedAdjLength", 1) != 1:
        raise parameters.error("TimeStratifiedAdjLength", "streamscan adjusts each interval by itself")
    spatial = {0: False, 1: True} | ({2: True} if is_stratified else {})
    settings["adjust_space"] = parameters.choice(by_space, 0, spatial, f"0 and 1, and 2 with {by_time}=4")
    if parameters.is_on(by_weekday):
        if statistic.expects == "trials" or (settings["adjust_space"] and not is_stratified):
            raise parameters.error(by_weekday, f"streamscan lacks this for Bernoulli, and with {by_space}=1")
        if plan.kind == "spatial" or (plan.unit, plan.settings["aggregate"]) != ("day", 1):
            raise parameters.error(by_weekday, "needs a space-time analysis with intervals of one day")
        settings["weekday"] = True
        if statistic.adjustable and not is_stratified:
            settings["blend_weekdays"] = True
    return settings


def _reporting(parameters: Parameters, plan: Translation) -> Settings:
    rules = dict(enumerate(get_args(Secondary)[1:]))
    settings: Settings = {
        "direction": parameters.choice("ScanAreas", 1, {1: "high", 2: "low", 3: "both"}, "1, 2 and 3"),
        "min_cases": parameters.whole("MinimumCasesInHighRateClusters", 2),
        "secondary": parameters.choice("CriteriaForReportingSecondaryClusters", 0, rules, "0 to 5"),
        "replicates": parameters.whole("MonteCarloReps", 999, most=999_999),
        "seed": parameters.whole("RandomSeed", 0),
    }
    parameters.whole("PValueReportType", 0, most=3)
    if settings["direction"] != "high":
        if parameters.is_on("RiskLimitLowClusters"):
            raise parameters.error(
                "RiskLimitLowClusters", "streamscan lacks a limit on the risk of low clusters"
            )
        if parameters.whole("MinimumCasesInLowRateClusters", 0):
            raise parameters.error("MinimumCasesInLowRateClusters", "streamscan lacks this")
    has_several_sets = len(parameters.data_sets()) > 1
    if has_several_sets:
        purposes = {0: "multivariate", 1: "adjusted"}
        settings["combine"] = parameters.choice("MultipleDataSetsPurposeType", 0, purposes, "0 and 1")
    if settings["direction"] != "low" and parameters.is_on("RiskLimitHighClusters"):
        if has_several_sets:
            raise parameters.error("RiskLimitHighClusters", "streamscan has this only for one data set")
        settings["min_risk"] = parameters.number("RiskThresholdHighClusters", 1, least=1)
    return settings
