"""The settings of a monitor that rule one another out. Those of the search itself are in `scan/catalog.py`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from streamscan.scan.baselines import LEARNED
from streamscan.scan.catalog import CENTRED, GROWING, STATISTICS, unsupported

if TYPE_CHECKING:
    from streamscan.engine.monitors.settings import MonitorSettings, ScanSettings

_Rules = list[tuple[object, str]]
"""Whether each is broken, and what to say then."""


def conflict(settings: ScanSettings) -> str | None:
    rules = [*_of_method(settings), *_of_windows(settings), *_of_expectation(settings)]
    return next((reason for broken, reason in rules if broken), None) or unsupported(
        settings.statistic,
        settings.zones,
        combine=settings.combine,
        direction=settings.direction,
        restrict=settings.restrict,
        max_regions=settings.region_limit,
        null_total=settings.null_total,
        min_duration=settings.min_duration,
        min_risk=settings.min_risk,
        retrospective=settings.retrospective,
        secondary=settings.secondary,
    )


def monitor_conflict(settings: MonitorSettings) -> str | None:
    """Of the keys that only a monitor has."""
    at_facilities, given = settings.place == "facility", settings.model_fields_set
    of_any_case = {"name", "any_case", "each", "place", "streams", "max_duration", "budget"}
    unused = {name for name in given - of_any_case if getattr(settings, name) is not None}
    rules: _Rules = [
        (
            settings.any_case and unused,
            f"any_case pages without a test, so it has no use for {min(unused, default='')}",
        ),
        (
            "stream" in settings.each and (settings.combine != "sum" or settings.control_streams),
            "each stream is scanned by itself, which rules out combine and control_streams",
        ),
        (
            (settings.field or at_facilities) and settings.kind.has_baseline and not settings.learned,
            "files of population, expected counts and controls are by region and stream, so groups and facilities "
            "need a learned baseline, or permutation",
        ),
        (
            at_facilities and (settings.zones != "circular" or settings.distance != "straight"),
            'place "facility" scans hospitals alone or in circles, so it takes no zones, distance or preset "wave"',
        ),
        (at_facilities and settings.unplaced, 'place "facility" rules out unplaced'),
    ]
    return next((reason for broken, reason in rules if broken), None)


def _of_method(settings: ScanSettings) -> _Rules:
    given, name = settings.model_fields_set, settings.statistic
    from_margins, from_trials = settings.kind.expects == "margins", settings.kind.expects == "trials"
    by_zone = " and ".join(each for each, kind in STATISTICS.items() if kind.zone_level)
    limited = settings.max_regions or settings.max_radius or settings.max_share
    limited = limited or settings.report_radius or settings.report_share
    return [
        (
            from_margins and settings.baseline != "adj_mean",
            f"{name} takes its expected counts from the cases' own margins, so it has no baseline",
        ),
        (
            from_trials and settings.baseline not in ("population", "controls"),
            f'{name} needs the number of people at risk: use baseline "population" or "controls"',
        ),
        (
            from_trials and settings.covariates,
            f"{name} cannot standardise by covariates: use kulldorff, or make the groups streams",
        ),
        (
            settings.weekday and not (from_margins or settings.adjustable),
            "weekday is for permutation, and for kulldorff without a learned baseline; adj_mean adjusts for it "
            "by itself",
        ),
        (
            settings.covariates and settings.learned,
            "a learned baseline already holds each region's mix of cases: covariates need the population "
            "or given baseline, or permutation",
        ),
        (
            (settings.learned or from_margins) and settings.history == 0,
            "history must be at least 1 to learn from it",
        ),
        (
            (settings.holidays or "family" in given) and settings.baseline != "regression",
            "holidays and family are settings of the regression baseline",
        ),
        (settings.level != "location" and not settings.learned, "level needs a learned baseline"),
        (
            settings.level != "location" and settings.baseline == "share",
            "the share baseline is fitted to each region",
        ),
        (settings.level == "cell" and settings.zones != "grid", 'the cell level needs zones "grid"'),
        (
            settings.level == "zone" and not settings.kind.zone_level,
            f"the zone level is defined for {by_zone}",
        ),
        (
            settings.level == "zone"
            and (
                settings.zones in ("flexible", "elliptic") or settings.restrict or settings.combine != "sum"
            ),
            "the zone level fits a baseline to every zone, which rules out flexible and elliptic zones, restrict and "
            "separate streams",
        ),
        (
            settings.level == "zone" and settings.learned and LEARNED[settings.baseline].pooled,
            f"{settings.baseline} is fitted to all regions at once, so it has no zone level",
        ),
        (
            settings.level == "zone" and settings.calibration != "history",
            'the zone level has no replicates: use calibration "history"',
        ),
        (
            settings.calibration == "model" and settings.replicates == 0,
            'calibration "model" needs replicates',
        ),
        (
            settings.size_penalty and (settings.zones != "circular" or settings.level == "zone"),
            "size_penalty is for circular zones, with a baseline for each region",
        ),
        (
            settings.zones == "all" and settings.baseline == "share",
            'the share baseline follows the whole map, so zones "all" would find nothing',
        ),
        (
            settings.min_rise and (settings.zones != "all" or settings.direction != "high"),
            'min_rise is for a rise of the whole map: it needs zones "all" and direction "high"',
        ),
        (settings.zones == "all" and limited, 'zones "all" is the whole map, so it takes no limit of size'),
        ("grid_size" in given and settings.zones != "grid", 'grid_size needs zones "grid"'),
        (
            settings.combine != "sum" and len(set(settings.streams)) == 1,
            f'combine "{settings.combine}" needs two streams or more',
        ),
    ]


def _of_windows(settings: ScanSettings) -> _Rules:
    of_ellipses = settings.model_fields_set & {"ellipse_shapes", "ellipse_angles", "shape_penalty"}
    by_zone = settings.level == "zone"
    return [
        (settings.min_risk and settings.direction == "low", "min_risk is for high clusters"),
        (
            settings.baseline == "controls" and settings.delays,
            "controls have delays of their own: use lag, not delays",
        ),
        (by_zone and settings.delays, "the zone level cannot allow for delays: use lag"),
        (settings.min_duration > settings.max_duration, "min_duration must not be above max_duration"),
        (settings.max_duration % settings.aggregate, "max_duration must be a multiple of aggregate"),
        (settings.aggregate > 1 and settings.weekday, "weekday needs single days, so it rules out aggregate"),
        (
            by_zone and (settings.aggregate > 1 or settings.secondary != "rescan" or settings.same_point),
            "the zone level rules out aggregate, same_point and SaTScan's rules for secondary clusters",
        ),
        (
            settings.same_point and settings.zones not in GROWING,
            "same_point is for circular and elliptic zones",
        ),
        (
            settings.distance == "network"
            and (settings.zones not in CENTRED or settings.zones == "elliptic"),
            'distance "network" is for circular and flexible zones',
        ),
        (
            settings.distance == "network" and settings.same_point,
            "along a network, regions at one point need not be near, so it rules out same_point",
        ),
        (
            of_ellipses and settings.zones != "elliptic",
            f'{min(of_ellipses, default="")} needs zones "elliptic"',
        ),
        (
            len(settings.ellipse_shapes) != len(settings.ellipse_angles),
            "ellipse_angles must have one number for each of ellipse_shapes",
        ),
        (
            settings.retrospective and settings.learned,
            "a learned baseline predicts only the last periods: a retrospective scan needs the population, given "
            "or controls baseline, or permutation",
        ),
        (
            settings.retrospective and (settings.min_rise or settings.watch),
            "a retrospective scan raises no alarms, so it rules out min_rise and watch",
        ),
    ]


def _of_expectation(settings: ScanSettings) -> _Rules:
    adjusted = settings.adjust_time != "none" or settings.adjust_space
    keeps_a_margin = settings.adjust_time == "nonparametric" or settings.adjust_space
    return [
        (
            adjusted and not settings.adjustable,
            "adjust_time and adjust_space are for kulldorff with the population, given or controls baseline",
        ),
        (
            keeps_a_margin and settings.null_total == "free",
            "a nonparametric adjustment keeps the totals of periods or regions, so null_total cannot be free",
        ),
        (
            settings.trend_percent is not None and settings.adjust_time != "log_linear",
            'trend_percent needs adjust_time "log_linear"',
        ),
        (
            settings.adjust_space and settings.weekday and settings.adjust_time != "nonparametric",
            "adjust_space keeps each region's total, which weekday would change",
        ),
        (
            settings.blend_weekdays and (keeps_a_margin or not (settings.weekday and settings.adjustable)),
            "blend_weekdays needs weekday, and kulldorff without a learned baseline or a nonparametric adjustment",
        ),
        (
            settings.unplaced and settings.kind.has_baseline and not settings.adjustable,
            "unplaced is for permutation, and for kulldorff without a learned baseline",
        ),
        (
            settings.denominator and settings.baseline != "population",
            'denominator needs baseline "population"',
        ),
        (
            settings.control_streams and settings.baseline != "controls",
            'control_streams needs baseline "controls"',
        ),
        (
            settings.control_streams and (not settings.streams or settings.combine != "sum"),
            "with control_streams, name the cases' streams in streams, and leave combine at sum",
        ),
        (
            not set(settings.control_streams).isdisjoint(settings.streams),
            "a stream cannot be in both streams and control_streams",
        ),
        (
            settings.baseline == "controls" and settings.covariates,
            "the controls baseline takes no covariates: make the groups streams",
        ),
    ]
