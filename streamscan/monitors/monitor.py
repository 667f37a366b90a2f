"""A monitor: its settings on one map and calendar, and what it keeps between scans."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from streamscan.baselines.denominators import Table
from streamscan.cases.periods import Calendar
from streamscan.errors import InputError
from streamscan.geography.regions import Regions
from streamscan.models import stable_id
from streamscan.monitors.settings import MonitorSettings
from streamscan.scan import NullDistribution, Zones, build_zones

BACKFILL = 60
"""How many earlier periods are scored to give a new monitor its past scores."""
SCORE_MEMORY = 365
"""How many periods' top scores the history threshold is fitted to."""

_NOT_METHOD = {"name", "replicates", "seed", "recurrence", "calibration", "budget", "null_total", "holidays"}


@dataclass(frozen=True)
class Denominators:
    population: Table | None = None
    expected: Table | None = None


class Monitor:
    def __init__(
        self, settings: MonitorSettings, regions: Regions, calendar: Calendar, denominators: Denominators
    ) -> None:
        self.settings, self.regions, self.calendar, self.denominators = (
            settings,
            regions,
            calendar,
            denominators,
        )
        self.nulls: dict[int, tuple[bytes, NullDistribution]] = {}
        """The null distributions simulated ahead for recent periods, each with a digest of what it rests on."""
        if lack := self._lack():
            raise InputError(f"monitor {settings.name!r}: {lack}")

    def _lack(self) -> str | None:
        settings, table = self.settings, self.denominators.population
        if settings.zones == "flexible" and self.regions.adjacency is None:
            return "flexible zones need to know which regions border: give an adjacency file, or polygons"
        if settings.baseline == "population" and table is None and self.regions.population is None:
            return (
                "the population baseline needs a population file, or a population for each region of the map"
            )
        if settings.baseline == "given" and (table := self.denominators.expected) is None:
            return "the given baseline needs a file of expected counts"
        if settings.kind.has_baseline:
            for name in settings.covariates:
                if table is None or name not in table.labels:
                    source = "expected counts" if settings.baseline == "given" else "population"
                    return f"the covariate {name!r} must be a column of the file of {source}"
        return None

    @cached_property
    def zones(self) -> Zones:
        settings = self.settings
        return build_zones(
            self.regions,
            settings.zones,
            max_regions=settings.region_limit,
            max_radius=settings.max_radius,
            grid_size=settings.grid_size,
            earth_radius=settings.earth_radius,
        )

    @cached_property
    def method(self) -> str:
        """Equal for two scans only if their scores can be compared."""
        settings = self.settings.model_dump(mode="json", exclude=_NOT_METHOD, exclude_defaults=True)
        return stable_id(sorted(settings.items()), self.calendar.unit, self.regions.ids)

    @property
    def span(self) -> int:
        """The periods that one scan reads."""
        return self.settings.history + self.settings.max_duration

    @property
    def lookback(self) -> int:
        return self.span + BACKFILL

    @property
    def min_history(self) -> int:
        """One turn of the rhythm, without which a baseline would take a busy Monday for an outbreak."""
        return min(self.settings.history, 24 if self.calendar.unit == "hour" else 7)

    def keep_null(self, period: int, digest: bytes, null: NullDistribution) -> None:
        """The period before may still be in its grace, and so may the one before that."""
        self.nulls = {at: kept for at, kept in self.nulls.items() if at >= period - 2} | {
            period: (digest, null)
        }

    def seed(self, period: int) -> int:
        return int(stable_id(self.settings.seed, self.settings.name, self.calendar.label(period)), 16) >> 1

    def may_share_outbreaks(self, other: Monitor) -> bool:
        mine, theirs = self.settings.selection, other.settings.selection
        return other is not self and (mine is None or theirs is None or not mine.isdisjoint(theirs))
