"""What a monitor scans for."""

from __future__ import annotations

import math
from collections.abc import Collection
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from streamscan.base.periods import Calendar, PeriodUnit
from streamscan.base.settings import Names, Seconds, Settings, listed, word
from streamscan.engine.clusters.cluster import Place
from streamscan.engine.monitors.conflicts import conflict, monitor_conflict
from streamscan.engine.monitors.presets import PRESETS, Pace
from streamscan.scan.baselines import LEARNED
from streamscan.scan.baselines.denominators import Holding
from streamscan.scan.catalog import ELLIPSE_ANGLES, ELLIPSE_SHAPES, GROWING, STATISTICS, Secondary, Statistic

DEFAULT_MAX_REGIONS = 20
DEFAULT_MAX_DURATION = 3
DENOMINATORS = ("population", "given", "controls")


class ScanSettings(Settings):
    """The settings of a `[[monitor]]`, which are also the flags of `scan`."""

    statistic: str = Field(default="emerging", description=f"The score: {', '.join(STATISTICS)}.")
    zones: Literal["circular", "elliptic", "flexible", "grid", "all"] = Field(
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
    report_share: float | None = Field(
        default=None, gt=0, le=1, description="A smaller max_share, for clusters but not replicates."
    )
    report_radius: float | None = Field(
        default=None, gt=0, description="A smaller max_radius, for clusters but not replicates."
    )
    same_point: bool = Field(default=False, description="Regions at one point enter a zone together.")
    distance: Literal["straight", "network"] = Field(
        default="straight", description="Measure as the crow flies, or along the network file."
    )
    ellipse_shapes: Annotated[tuple[Annotated[float, Field(ge=1, le=1000)], ...], BeforeValidator(listed)] = (
        Field(
            default=ELLIPSE_SHAPES,
            max_length=20,
            description="The long axis over the short one, for each shape.",
        )
    )
    ellipse_angles: Annotated[tuple[Annotated[int, Field(ge=1, le=180)], ...], BeforeValidator(listed)] = (
        Field(default=ELLIPSE_ANGLES, description="At how many angles each shape is tried.")
    )
    shape_penalty: float = Field(
        default=0.5, ge=0, le=10, description="Against long ellipses: 0 is none, 0.5 medium, 1 strong."
    )
    grid_size: int = Field(default=16, ge=1, le=512, description="Cells along each side, for grid zones.")
    earth_radius: float = Field(default=6367, gt=0, description="In km. SaTScan uses 6367, FleXScan 6370.")
    max_duration: int = Field(
        default=DEFAULT_MAX_DURATION, ge=1, le=40_000, description="Longest cluster, in periods."
    )
    min_duration: int = Field(default=1, ge=1, description="Shortest cluster, in periods.")
    aggregate: int = Field(
        default=1,
        ge=1,
        description="Scan blocks of this many periods; max_duration then defaults to three blocks.",
    )
    lag: int = Field(
        default=0,
        ge=0,
        le=1000,
        description="Leave out this many of the latest periods. There are then no early alarms.",
    )
    delays: bool = Field(default=False, description="Learn how late cases come, and expect only those due.")
    retrospective: bool = Field(
        default=False, description="Also find clusters that have ended. Only for scan."
    )
    min_risk: float | None = Field(default=None, ge=1, description="Least relative risk of a high cluster.")
    secondary: Secondary = Field(default="rescan", description="Which clusters may follow the strongest.")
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
    history: int = Field(
        default=28, ge=0, le=40_000, description="Periods before the window. For hours, use 168 or more."
    )
    family: Literal["negative_binomial", "poisson"] = Field(
        default="negative_binomial", description="Of the regression baseline."
    )
    holidays: Annotated[tuple[date, ...], BeforeValidator(listed)] = Field(
        default=(), description="Dates that share an effect in the regression baseline."
    )
    streams: Names = Field(default=(), description="The streams scanned. Default: every visit.")
    combine: Literal["sum", "multivariate", "adjusted"] = Field(
        default="sum", description="How several streams make one score."
    )
    covariates: Names = Field(default=(), description="Columns to standardise by, or to permute within.")
    weekday: bool = Field(default=False, description="Adjust for weekdays (permutation, kulldorff).")
    blend_weekdays: bool = Field(
        default=False, description="Blend each weekday with its neighbours, as SaTScan does."
    )
    adjust_time: Literal["none", "nonparametric", "log_linear"] = Field(
        default="none", description="Fit the expected counts to each period's cases, or to a trend."
    )
    trend_percent: float | None = Field(
        default=None, gt=-100, description="For log_linear, in percent a year; fitted if not given."
    )
    adjust_space: bool = Field(default=False, description="Fit the expected counts to each region's cases.")
    denominator: Holding | None = Field(
        default=None, description="How long a row of the population holds. Default: by its dates."
    )
    control_streams: Names = Field(
        default=(), description="The streams of the controls. Implies that baseline."
    )
    unplaced: bool = Field(default=False, description="Count cases that are not on the map in the totals.")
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
        description="Days between false alarms. Without a preset or false_pages: 100, or 20 months or years.",
    )
    watch: float | None = Field(
        default=None, gt=0, description="Days between entries of the watch list, which pages nobody."
    )
    min_rise: float | None = Field(
        default=None,
        gt=1,
        description="With zones all: a new alarm needs this many times the expected cases.",
    )
    scaled: bool = Field(default=False, description="Has no effect.")
    calibration: Literal["model", "history", "both"] = Field(
        default="both", description="Test clusters by replicates, the history's variation, or both."
    )
    budget: Seconds = Field(
        default=600,
        gt=0,
        description="Seconds that a scan may take. It then stops with fewer replicates, or fails with under 50.",
    )

    _words = field_validator(
        "statistic",
        "zones",
        "direction",
        "baseline",
        "level",
        "family",
        "combine",
        "calibration",
        "distance",
        "secondary",
        "adjust_time",
        "denominator",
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
        if given.get("control_streams"):
            implied["baseline"] = "controls"
        if given.get("trend_percent") is not None:
            implied["adjust_time"] = "log_linear"
        if str(blocks := given.get("aggregate")).isdecimal():
            implied["max_duration"] = DEFAULT_MAX_DURATION * int(str(blocks))
        if given.get("retrospective") is True and word(given.get("zones", "circular")) in GROWING:
            implied["secondary"] = "no_overlap"
        if word(given.get("level")) == "zone":
            implied["calibration"] = "history"
        return implied | given

    @field_validator("holidays", mode="before")
    @classmethod
    def _no_country(cls, given: Any) -> Any:
        if isinstance(given, str) and given.strip()[:1].isalpha():
            raise ValueError(
                "these are dates for the regression baseline; a country belongs at the top of a configuration"
            )
        return given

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
        if reason := conflict(self):
            raise ValueError(reason)
        return self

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
    def adjustable(self) -> bool:
        """Whether its expected counts can be fitted to the cases' own margins."""
        return self.kind.adjustable and not self.learned

    @property
    def fewest_blocks(self) -> int:
        """Of a cluster."""
        return math.ceil(self.min_duration / self.aggregate)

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
            and self.lag == 0
            and self.baseline != "controls"
            and not (self.learned and LEARNED[self.baseline].waits_for_close)
        )

    @property
    def asks_yardstick(self) -> bool:
        """A plain monitor of waves does not, and is spared measuring what costs more than the rest of its scan."""
        return not (self.min_rise and self.calibration == "model" and self.simulated and not self.watch)

    @property
    def follows_window(self) -> bool:
        """Whether its expected counts change as the window's cases arrive."""
        learns_from_it = self.learned and LEARNED[self.baseline].uses_window
        return self.conditional or learns_from_it or bool(self.control_streams)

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

    name: str = Field(min_length=1, max_length=100, description="Identifies its records and open alarms.")
    preset: Annotated[Literal["local", "wave"] | None, BeforeValidator(word)] = Field(
        default=None, description="Recommended settings, for local outbreaks or a rise of the whole map."
    )
    each: Names = Field(
        default=(), description="Scan every value apart: of `stream`, of one other field, or of both."
    )
    place: Annotated[Place, BeforeValidator(word)] = Field(
        default="region", description="Scan where patients live, or their hospitals."
    )
    any_case: bool = Field(default=False, description="Page for a single case, without a test.")

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("any_case") is True:
            streams = listed(given.get("streams", ()))
            is_one = isinstance(streams, list | tuple) and len(streams) == 1
            return {"each": () if is_one else ("stream",)} | given
        has_method = (
            given.keys() & {"statistic", "baseline", "control_streams"} or word(given.get("zones")) == "all"
        )
        is_new_kind = given.get("each") or word(given.get("place")) == "facility"
        preset = given.get("preset") or ("local" if is_new_kind and not has_method else None)
        if not (implied := dict(PRESETS.get(str(word(preset)), {}))):
            return given
        if word(given.get("zones", "circular")) != "circular":
            implied.pop("size_penalty", None)
        return implied | given | {"preset": preset}

    @field_validator("each")
    @classmethod
    def _stream_and_one_field(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        names = tuple(dict.fromkeys(name.strip().lower() for name in given))
        if wrong := {"facility", "region", "streams", "age"}.intersection(names):
            name = min(wrong)
            instead = {"facility": 'place = "facility"', "streams": '"stream"', "age": '"age_group"'}
            raise ValueError(
                f"{name!r} cannot be in it: "
                + (f"write {instead[name]}" if name in instead else "every region is scanned")
            )
        if len(fields := [name for name in names if name != "stream"]) > 1:
            raise ValueError(f'it takes "stream" and one more field: give {fields[1]!r} a monitor of its own')
        return names

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if reason := monitor_conflict(self):
            raise ValueError(reason)
        return self

    @property
    def field(self) -> str | None:
        """That by whose values a family splits its streams."""
        return next((name for name in self.each if name != "stream"), None)

    @property
    def follows_data(self) -> bool:
        """Whether what it scans, and with which window, is settled anew at each scan."""
        return bool(self.each or self.preset or self.any_case or self.place == "facility")

    def paced(self, pace: Pace) -> Pace:
        """A key that is given wins."""
        given = {name: getattr(self, name) for name in Pace.model_fields if name in self.model_fields_set}
        if self.baseline == "controls" or self.level == "zone" or self.any_case:
            given["delays"] = False
        return pace.model_copy(update=given)


def largest_cluster(regions: int) -> int:
    """That of the preset `local`."""
    return max(1, min(DEFAULT_MAX_REGIONS, regions // 2))


def _one_of(name: str, known: list[str]) -> str:
    if name not in known:
        raise ValueError(f"{name!r} is not one of {', '.join(known)}")
    return name
