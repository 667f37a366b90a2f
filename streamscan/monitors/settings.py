"""What a monitor scans for."""

from __future__ import annotations

from collections.abc import Collection
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from streamscan.baselines import LEARNED
from streamscan.cases.periods import Calendar, PeriodUnit
from streamscan.scan.catalog import STATISTICS, Statistic, unsupported
from streamscan.settings import Names, Seconds, Settings, listed, word

DEFAULT_MAX_REGIONS = 20
DENOMINATORS = ("population", "given")


class ScanSettings(Settings):
    """The settings of a `[[monitor]]`, which are also the flags of `scan`."""

    statistic: str = Field(default="emerging", description=f"The score: {', '.join(STATISTICS)}.")
    zones: Literal["circular", "flexible", "grid", "all"] = Field(
        default="circular", description="The shapes searched; `all` is the whole map as one zone."
    )
    max_regions: int | None = Field(
        default=None, ge=1, description=f"Most regions in a zone; {DEFAULT_MAX_REGIONS} if no limit is given."
    )
    max_radius: float | None = Field(default=None, gt=0, description="Largest radius in km, or in x,y units.")
    max_share: float | None = Field(
        default=None, gt=0, le=1, description="Largest share of the expected cases."
    )
    size_penalty: float = Field(
        default=0, ge=0, le=10, description="Divide the score of a circle of k regions by 1 + this x ln(k)."
    )
    grid_size: int = Field(default=16, ge=1, le=512, description="Cells along each side, for grid zones.")
    earth_radius: float = Field(default=6367, gt=0, description="In km. SaTScan uses 6367, FleXScan 6370.")
    max_duration: int = Field(default=3, ge=1, le=1000, description="Longest cluster, in periods.")
    min_cases: int = Field(default=2, ge=0, description="Fewest cases in a high cluster.")
    direction: Literal["high", "low", "both"] = Field(
        default="high", description="More cases, fewer, or either."
    )
    restrict: float | None = Field(
        default=None, gt=0, lt=1, description="Alpha of Tango's restricted likelihood ratio."
    )
    baseline: str = Field(
        default="adj_mean", description=f"The expected counts: {', '.join([*LEARNED, *DENOMINATORS])}."
    )
    level: Literal["location", "cell", "zone"] = Field(
        default="location", description="Learn a baseline for each region, grid cell or zone."
    )
    history: int = Field(default=28, ge=0, le=20_000, description="Periods before the window.")
    family: Literal["negative_binomial", "poisson"] = Field(
        default="negative_binomial", description="Of the regression baseline."
    )
    holidays: Annotated[tuple[date, ...], BeforeValidator(listed)] = Field(
        default=(), description="Dates that share an effect in the regression baseline."
    )
    streams: Names = Field(default=(), description="The streams scanned; all if none is named.")
    combine: Literal["sum", "multivariate", "adjusted"] = Field(
        default="sum", description="How several streams make one score."
    )
    covariates: Names = Field(default=(), description="Columns to adjust for, by indirect standardisation.")
    weekday: bool = Field(default=False, description="Permute cases within weekdays.")
    null_total: Literal["fixed", "free"] = Field(
        default="fixed", description="Whether replicates keep the total of cases (kulldorff, binomial)."
    )
    replicates: int = Field(
        default=999, ge=0, le=999_999, description="Monte Carlo replicates; 0 for no p-value."
    )
    seed: int = Field(default=0, description="Of the replicates.")
    recurrence: float | None = Field(
        default=None,
        gt=0,
        description="Alarm at a recurrence interval of this many days or more: 100, or 20 months or years.",
    )
    watch: float | None = Field(
        default=None,
        gt=0,
        description="Also list weaker clusters, about one in this many days. They page nobody.",
    )
    min_rise: float | None = Field(
        default=None,
        gt=1,
        description="With zones all: a new alarm needs this many times the expected cases.",
    )
    scaled: bool = Field(
        default=False, description="Hold each score against the weaker clusters of its own scan."
    )
    calibration: Literal["model", "history", "both"] = Field(
        default="both", description="Take the threshold from replicates, past scores, or both."
    )
    budget: Seconds = Field(default=600, gt=0, description="Seconds that one scan may take.")

    _words = field_validator(
        "statistic",
        "zones",
        "direction",
        "baseline",
        "level",
        "family",
        "combine",
        "calibration",
        mode="before",
    )(word)

    @model_validator(mode="before")
    @classmethod
    def _implied(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        implied: dict[str, Any] = {}
        statistic = STATISTICS.get(str(word(given.get("statistic"))))
        if statistic and statistic.expects == "trials":
            implied["baseline"] = "population"
        if word(given.get("level")) == "zone":
            implied["calibration"] = "history"
        return implied | given

    @field_validator("statistic")
    @classmethod
    def _known_statistic(cls, name: str) -> str:
        return _one_of(name, list(STATISTICS))

    @field_validator("baseline")
    @classmethod
    def _known_baseline(cls, name: str) -> str:
        return _one_of(name, [*LEARNED, *DENOMINATORS])

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        reason = self._conflict() or unsupported(
            self.statistic,
            self.zones,
            combine=self.combine,
            direction=self.direction,
            restrict=self.restrict,
            max_regions=self.region_limit,
            null_total=self.null_total,
        )
        if reason:
            raise ValueError(reason)
        return self

    def _conflict(self) -> str | None:
        given, name = self.model_fields_set, self.statistic
        from_margins, from_trials = self.kind.expects == "margins", self.kind.expects == "trials"
        by_zone = " and ".join(each for each, kind in STATISTICS.items() if kind.zone_level)
        limited = self.max_regions or self.max_radius or self.max_share
        rules = [
            (
                from_margins and self.baseline != "adj_mean",
                f"{name} takes its expected counts from the cases' own margins, so it has no baseline",
            ),
            (
                from_trials and self.baseline != "population",
                f'{name} needs the number of people at risk: use baseline "population"',
            ),
            (
                from_trials and self.covariates,
                f"{name} cannot standardise by covariates: use kulldorff, or make the groups streams",
            ),
            (
                self.weekday and not from_margins,
                "weekday is for permutation; adj_mean adjusts for it by itself",
            ),
            (
                self.covariates and self.learned,
                "a learned baseline already holds each region's mix of cases: covariates need the population "
                "or given baseline, or permutation",
            ),
            (
                (self.learned or from_margins) and self.history == 0,
                "history must be at least 1 to learn from it",
            ),
            (
                (self.holidays or "family" in given) and self.baseline != "regression",
                "holidays and family are settings of the regression baseline",
            ),
            (self.level != "location" and not self.learned, "level needs a learned baseline"),
            (
                self.level != "location" and self.baseline == "share",
                "the share baseline is fitted to each region",
            ),
            (self.level == "cell" and self.zones != "grid", 'the cell level needs zones "grid"'),
            (
                self.level == "zone" and not self.kind.zone_level,
                f"the zone level is defined for {by_zone}",
            ),
            (
                self.level == "zone" and (self.zones == "flexible" or self.restrict or self.combine != "sum"),
                "the zone level fits a baseline to every zone, which rules out flexible zones, restrict and "
                "separate streams",
            ),
            (
                self.level == "zone" and self.learned and LEARNED[self.baseline].pooled,
                f"{self.baseline} is fitted to all regions at once, so it has no zone level",
            ),
            (
                self.level == "zone" and self.calibration != "history",
                'the zone level has no replicates: use calibration "history"',
            ),
            (
                self.calibration == "model" and self.replicates == 0,
                'calibration "model" needs replicates',
            ),
            (
                self.size_penalty and (self.zones != "circular" or self.level == "zone"),
                "size_penalty is for circular zones, with a baseline for each region",
            ),
            (
                self.scaled and (self.zones == "all" or self.calibration == "model"),
                'scaled compares a cluster with the others of its scan, and with past scans: it rules out zones "all" '
                'and calibration "model"',
            ),
            (
                self.zones == "all" and self.baseline == "share",
                'the share baseline follows the whole map, so zones "all" would find nothing',
            ),
            (
                self.min_rise and (self.zones != "all" or self.direction != "high"),
                'min_rise is for a rise of the whole map: it needs zones "all" and direction "high"',
            ),
            (self.zones == "all" and limited, 'zones "all" is the whole map, so it takes no limit of size'),
            ("grid_size" in given and self.zones != "grid", 'grid_size needs zones "grid"'),
            (
                self.combine != "sum" and len(set(self.streams)) == 1,
                f'combine "{self.combine}" needs two streams or more',
            ),
        ]
        return next((reason for broken, reason in rules if broken), None)

    @property
    def kind(self) -> Statistic:
        return STATISTICS[self.statistic]

    @property
    def learned(self) -> bool:
        return self.baseline in LEARNED and self.kind.has_baseline

    @property
    def conditional(self) -> bool:
        return self.kind.conditional

    @property
    def simulated(self) -> bool:
        """Whether its clusters have p-values."""
        return self.replicates > 0 and self.level != "zone"

    @property
    def early(self) -> bool:
        """Whether a partial period's score is a lower bound of its final one, or nearly so."""
        return (
            self.kind.monotone
            and self.direction == "high"
            and self.level != "zone"
            and not (self.learned and LEARNED[self.baseline].waits_for_close)
        )

    @property
    def follows_window(self) -> bool:
        """Whether its expected counts change as the window's cases arrive."""
        return self.conditional or (self.learned and LEARNED[self.baseline].uses_window)

    @property
    def selection(self) -> frozenset[str] | None:
        return frozenset(self.streams) or None

    def scored_as(self, streams: Collection[str]) -> list[frozenset[str] | None]:
        """The selections of visits whose counts add up to a cluster's with these streams."""
        if self.combine == "sum" or not streams:
            return [self.selection]
        return [frozenset([name]) for name in streams]

    @property
    def region_limit(self) -> int | None:
        if self.max_regions or self.zones in ("grid", "all"):
            return self.max_regions
        unlimited = self.max_radius is None and self.max_share is None
        return DEFAULT_MAX_REGIONS if unlimited or self.zones == "flexible" else None

    def alpha(self, calendar: Calendar) -> float:
        """The share of quiet periods that may alarm."""
        default = 20 * calendar.days if calendar.unit in ("month", "year") else 100
        return min(1.0, calendar.days / (self.recurrence or default))

    def watch_alpha(self, calendar: Calendar) -> float | None:
        """The share of quiet periods that may put a cluster on the watch list."""
        return None if self.watch is None else min(1.0, calendar.days / self.watch)

    def check_period(self, unit: PeriodUnit) -> None:
        calendar = Calendar(unit)
        if (watch_alpha := self.watch_alpha(calendar)) and watch_alpha <= self.alpha(calendar):
            days = calendar.days / self.alpha(calendar)
            raise ValueError(
                f"watch is for weaker clusters, so it must be below recurrence, which is {days:g} days"
            )
        if unit in ("hour", "day"):
            return
        if self.weekday:
            raise ValueError(f"weekday needs periods of an hour or a day, not a {unit}")
        if self.learned and LEARNED[self.baseline].seasonal:
            raise ValueError(
                f"baseline {self.baseline} works by weekday, so it needs periods of an hour or a day"
            )


class MonitorSettings(ScanSettings):
    """A `[[monitor]]`: a scan that runs every period. Its name identifies its records."""

    name: str = Field(min_length=1, max_length=100)


def _one_of(name: str, known: list[str]) -> str:
    if name not in known:
        raise ValueError(f"{name!r} is not one of {', '.join(known)}")
    return name
