"""The settings that all monitors share."""

from __future__ import annotations

import re
from datetime import date
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BeforeValidator, Field, field_validator, model_validator

from streamscan.base.errors import InputError
from streamscan.base.holidays import Holidays, known_place
from streamscan.base.periods import Calendar, PeriodUnit, Weekday
from streamscan.base.settings import Names, Seconds, Settings, listed, word
from streamscan.cases.case import TRAIT
from streamscan.cases.count_once import CountOnce
from streamscan.engine.monitors.exclusions import Exclusion
from streamscan.engine.monitors.presets import rarities
from streamscan.engine.monitors.settings import MonitorSettings

YEAR = 365
"""The days of the year of `false_pages`."""


class EngineSettings(Settings):
    """The calendar, the clock and the monitors: the part of a configuration that decides the alarms."""

    timezone: str = Field(
        default="UTC", description="An IANA name, for periods and for times without an offset."
    )
    period: Annotated[PeriodUnit, BeforeValidator(word)] = Field(
        default="day", description="The unit of counting."
    )
    week_start: Annotated[Weekday, BeforeValidator(word)] = Field(
        default="monday", description="When weeks begin."
    )
    holidays: Holidays = Field(
        default=(), description="A country such as `US` or `DE-NW`, or a list of dates."
    )
    grace: Seconds = Field(
        default=900, ge=0, description="How long after its end a period is closed and scanned."
    )
    clock: Annotated[Literal["wall", "manual"], BeforeValidator(word)] = Field(
        default="wall",
        description="With `manual`, only `send --replay` closes periods, and nothing is rescanned.",
    )
    rescan: Seconds = Field(
        default=5, ge=0, description="How often the open period is rescanned; 0 for never."
    )
    feed_health: bool = Field(default=True, description="Infer outages and newcomers from the counts.")
    episode_days: int | None = Field(
        default=None,
        ge=0,
        description="Skip a patient's repeat visits in a stream within so many days. Needs `patient_key`.",
    )
    visit_days: int | None = Field(
        default=None,
        ge=8,
        description="Days for which a visit can be corrected; at least 8. Default: the look-back.",
    )
    count_once: list[CountOnce] = Field(
        default=[], description="Counts a household or a patient once. It needs `patient_key`."
    )
    mask_below: int = Field(default=0, ge=0, description="Hide counts from 1 to one less than this.")
    describe_by: Names = Field(default=(), description="The fields by which an alarm says who is affected.")
    false_pages: float | None = Field(
        default=None, gt=0, description="False pages a year, shared by the monitors without `recurrence`."
    )
    exclude: list[Exclusion] = Field(
        default=[], description="Keeps a festival or a known outbreak out of baselines and thresholds."
    )
    monitor: list[MonitorSettings] = Field(
        min_length=1, description="A `[[monitor]]` scans every period. At least one is required."
    )

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            return ZoneInfo(name.strip()).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(
                f'{name!r} is not a time zone: use an IANA name such as "America/New_York"'
            ) from None

    @field_validator("holidays", mode="before")
    @classmethod
    def _known_holidays(cls, given: Any) -> Holidays:
        if isinstance(given, str) and given.strip()[:1].isalpha():
            return known_place(given)
        try:
            return tuple(sorted({date.fromisoformat(str(day).strip()) for day in listed(given)}))
        except (TypeError, ValueError):
            raise ValueError(
                'give a country such as "US" or "DE-NW", or a list of dates such as 2026-12-25'
            ) from None

    @field_validator("describe_by")
    @classmethod
    def _field_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if not re.fullmatch(r"[^\W_]+(_[^\W_]+)*", name) or name != name.casefold():
                raise ValueError(f"write {name!r} in small letters, with _ between words, as in age_group")
        return tuple(dict.fromkeys(names))

    @model_validator(mode="after")
    def _monitors_fit(self) -> Self:
        names = [monitor.name for monitor in self.monitor]
        for monitor in self.budgeted():
            if names.count(monitor.name) > 1:
                raise ValueError(f"two monitors are named {monitor.name!r}")
            try:
                monitor.check_period(self.period)
            except ValueError as error:
                raise ValueError(f"monitor {monitor.name!r}: {error}") from None
        return self

    @model_validator(mode="after")
    def _no_case_is_hidden(self) -> Self:
        for rule, monitor in product(self.count_once, self.monitor):
            overlap = not monitor.streams or any(map(rule.covers, monitor.streams))
            if rule.per == "household" and monitor.any_case and overlap:
                raise ValueError(
                    f"monitor {monitor.name!r} pages for any case, but count_once would hide a household's next "
                    "one from it: give the two different streams"
                )
        return self

    def budgeted(self) -> list[MonitorSettings]:
        """The monitors. Those that test their clusters and have no `recurrence` share `false_pages` equally."""
        sharing = [each.name for each in self.monitor if each.recurrence is None and not each.any_case]

        def with_share(monitor: MonitorSettings) -> MonitorSettings:
            if monitor.name not in sharing or not (self.false_pages or monitor.preset):
                return monitor
            days = YEAR * len(sharing) / self.false_pages if self.false_pages else rarities(self.period)[0]
            return monitor.model_copy(update={"recurrence": days})

        return list(map(with_share, self.monitor))

    def promises(self) -> dict[str, float]:
        """The false pages a year that each monitor allows itself."""
        calendar = self.calendar
        return {
            each.name: 0 if each.any_case else each.alpha(calendar) * YEAR / calendar.days
            for each in self.budgeted()
        }

    def check_routine(self) -> None:
        """For settings that are to run period after period."""
        for monitor in self.monitor:
            if monitor.retrospective:
                raise InputError(f"monitor {monitor.name!r}: retrospective is for `streamscan scan` alone")

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.period, self.timezone, self.week_start, self.holidays)

    @property
    def episode_rules(self) -> list[CountOnce]:
        of_patients = [] if self.episode_days is None else [CountOnce(per="patient", days=self.episode_days)]
        return [*of_patients, *self.count_once]

    @property
    def rescans(self) -> bool:
        """Whether any monitor looks at the open period."""
        return self.clock == "wall" and self.rescan > 0 and any(monitor.early for monitor in self.monitor)

    def last_read(self, period: int) -> int:
        """The last period whose cases any monitor reads in its scan of this one. Later ones may still be coming in."""
        return period - min(monitor.lag for monitor in self.monitor)

    def due_at(self, period: int) -> float:
        """When a period's scan is due."""
        return self.calendar.start(period + 1) + self.grace

    def last_due(self, now: float) -> int:
        return self.calendar.period_at(now - self.grace) - 1

    @property
    def watched_streams(self) -> tuple[str, ...]:
        return tuple(
            sorted({name for each in self.monitor for name in (*each.streams, *each.control_streams)})
        )

    def waits_for_new(self, stream: str) -> bool:
        """Whether a family lets this stream gather a history, should it begin as a new feed does."""
        finding = [each for each in self.monitor if "stream" in each.each and not each.streams]
        pages_anyway = stream in self.rare_streams or any(each.any_case for each in finding)
        return bool(finding) and not pages_anyway

    @property
    def rare_streams(self) -> frozenset[str]:
        """Those of which one case pages. It is no fault that they have none."""
        return frozenset(name for each in self.monitor if each.any_case for name in each.streams)

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for monitor in self.monitor for name in monitor.covariates))

    @property
    def group_fields(self) -> tuple[str, ...]:
        """Those by which families split their streams."""
        return tuple(dict.fromkeys(monitor.field for monitor in self.monitor if monitor.field))

    @property
    def tallied_by(self) -> tuple[str, ...]:
        """What the tallies keep apart. The explorer needs the age groups."""
        fields = dict.fromkeys(
            [*self.group_fields, *(field for field in self.describe_by if field == "age_group")]
        )
        return (*self.covariates, *(TRAIT + field for field in fields))

    @property
    def keeps_unplaced(self) -> bool:
        """Whether some monitor counts cases that are not on the map."""
        return any(each.unplaced or each.any_case or each.place == "facility" for each in self.monitor)
