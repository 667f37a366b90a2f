"""A site's map and past cases, as an evaluation needs them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.base.errors import InputError
from streamscan.base.geography.regions import Regions
from streamscan.cases.case import STREAMS, Case, Classifier, named_streams
from streamscan.cases.counts import Counts, take_counts
from streamscan.cases.ledger import Ledger
from streamscan.cases.tallies import Tallies
from streamscan.engine.clusters.effort import Purpose
from streamscan.engine.engine import Engine
from streamscan.engine.monitors.monitor import Denominators, Monitor
from streamscan.engine.monitors.presets import usual_delay, usual_gap
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.engine.settings import EngineSettings
from streamscan.scan.baselines import population_at_risk


@dataclass(frozen=True, eq=False)
class PastCases:
    """The cases that outbreaks are added to."""

    settings: EngineSettings
    regions: Regions
    cases: Sequence[Case] = ()
    denominators: Denominators = field(default_factory=Denominators)
    classifier: Classifier = named_streams

    @cached_property
    def tallies(self) -> Tallies:
        settings = self.settings
        ledger = Ledger(
            self.regions,
            settings.calendar,
            self.classifier,
            settings.episode_rules,
            settings.tallied_by,
            settings.grace,
        )
        ledger.add(self.cases)
        return ledger.tally()

    @cached_property
    def periods(self) -> range:
        """From the first case to the last; empty if there are none."""
        first, last = self.tallies.first_period, self.tallies.last_period
        return range(0) if first is None or last is None else range(first, last + 1)

    @cached_property
    def usual(self) -> Floats:
        """[regions]: the mean cases of a period in the first monitor's streams."""
        usual = np.zeros(len(self.regions))
        if self.periods:
            selection = self.settings.monitor[0].selection
            usual = self.tallies.summed(selection, self.periods[0], self.periods[-1]).mean(axis=0)
        if self.cases and not usual.any():
            raise InputError(f"no case is in the streams of the monitor {self.settings.monitor[0].name!r}")
        return usual

    @cached_property
    def gap(self) -> float:
        """The periods between a typical region's reports in the first monitor's streams."""
        return usual_gap(self.tallies, self.settings.monitor[0].selection, self.periods)

    @cached_property
    def delay(self) -> int | None:
        """The periods that most of their reports take, if they are late."""
        return usual_delay(self.tallies, self.settings.monitor[0].selection, self.periods)

    @cached_property
    def population(self) -> Floats | None:
        """[regions], at the end of the history."""
        if (table := self.denominators.population) is None:
            population = self.regions.population
        else:
            calendar, streams = self.settings.calendar, self.settings.monitor[0].selection
            last = self.periods[-1] if self.periods else calendar.period_at(int(table.time.max()))
            population = population_at_risk(table, len(self.regions), calendar, last, last, streams=streams)[
                ()
            ][0]
        return population if population is not None and population.sum() > 0 else None

    @property
    def weights(self) -> Floats:
        """[regions]: the population, or else the usual cases, or else the same for all."""
        if self.population is not None:
            return self.population
        return self.usual if self.cases else np.ones(len(self.regions))

    def monitor(self, settings: MonitorSettings) -> Monitor:
        """For scores alone. Fitting a dispersion would take half the time, and is left out where it moves no score."""
        if not settings.kind.dispersed and settings.baseline != "regression":
            settings = settings.model_copy(update={"family": "poisson"})
        return Monitor(
            settings, self.regions, self.settings.calendar, self.denominators, self.settings.exclude
        )

    def with_population(self) -> PastCases:
        """The same, with equal populations if the map has none."""
        if self.population is not None:
            return self
        return replace(self, regions=replace(self.regions, population=np.ones(len(self.regions))))

    def counts(self, settings: MonitorSettings) -> Counts:
        """All the counts in their final state, with no alarm or outage left out."""
        counting = self.monitor(settings).counting
        return replace(take_counts(self.tallies, counting, self.periods[0], self.periods[-1]), parts=[])

    def with_monitors(self, *monitors: MonitorSettings) -> PastCases:
        return replace(self, settings=self.settings.model_copy(update={"monitor": list(monitors)}))

    def engine(self, *monitors: MonitorSettings) -> Engine:
        """An empty one with these monitors, which only closes periods."""
        settings = self.settings.model_copy(update={"monitor": list(monitors), "rescan": 0})
        return Engine(settings, self.regions, self.denominators, self.classifier, closes=Purpose.DECIDE)

    def typical_case(self, region: str) -> Case:
        """One that the first monitor counts, and from this region if it has any. Added cases take after it."""
        return self._typical_cases.get(region) or next(iter(self._typical_cases.values()))

    @cached_property
    def _typical_cases(self) -> dict[str | None, Case]:
        streams = self.settings.monitor[0].selection
        if streams is None:
            return {case.region: case for case in self.cases}
        # A visit may need several of its messages to meet a rule, so the stream is named outright.
        named = {STREAMS: (min(streams),)}
        return {case.region: case._replace(labels={**(case.labels or {}), **named}) for case in self.cases}
