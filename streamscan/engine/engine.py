"""Counting and detecting, side by side: cases and "scan this period" in, scan records with their alarms out."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, partial

from streamscan.base.arrays import Bools
from streamscan.base.errors import InputError
from streamscan.base.geography.regions import Regions
from streamscan.base.models import stable_id
from streamscan.cases.case import Case, Classifier, named_streams
from streamscan.cases.ledger import Ledger
from streamscan.cases.tallies import Counted, Tallies
from streamscan.engine.clusters.effort import Purpose
from streamscan.engine.detector import Detector
from streamscan.engine.families.family_job import FamilyJob
from streamscan.engine.job import Job, Result, one_off_job
from streamscan.engine.monitors.monitor import Denominators, Monitor
from streamscan.engine.records.record import ScanRecord
from streamscan.engine.records.recording import record_of
from streamscan.engine.records.records import Records
from streamscan.engine.retention import Retention
from streamscan.engine.schedule import Schedule
from streamscan.engine.settings import EngineSettings


class Engine:
    """Holds the parts, and hands the ledger's tallies to the detector. It does no I/O and reads no clock.

    Its methods take one step after the other, as a command would. A worker takes the same steps, but the slow ones
    in threads.
    """

    def __init__(
        self,
        settings: EngineSettings,
        regions: Regions,
        denominators: Denominators | None = None,
        classifier: Classifier = named_streams,
        closes: Purpose = Purpose.CLOSE,
        streams: Collection[str] = (),
        rules: Mapping[str, str] | None = None,
    ) -> None:
        """With `closes=Purpose.DECIDE` the alarms are the same, and other clusters have rough p-values or none.

        `streams` are those that the classifier's rules define, and `rules` the digests of those.
        """
        self.settings, self.regions, self.calendar = settings, regions, settings.calendar
        _check_exclusions(settings, regions)
        self.monitors = {
            each.name: Monitor(each, regions, self.calendar, denominators or Denominators(), settings.exclude)
            for each in settings.budgeted()
        }
        self._rules = rules or {}
        self.new_ledger = partial(
            Ledger,
            regions,
            self.calendar,
            classifier,
            settings.episode_rules,
            settings.tallied_by,
            settings.grace,
        )
        self.ledger = self.new_ledger()
        self.counted: Counted = self.ledger
        """A worker with several shards puts their sum here, and leaves this ledger empty."""
        self.records = Records(self.monitors.values())
        self.detector = Detector(settings, self.records, closes, streams)
        self.schedule = Schedule(settings, self.records)
        self.retention = Retention(settings, self.monitors)

    @cached_property
    def counting_method(self) -> str:
        """Equal for two engines only if the same messages give them the same tallies."""
        settings = self.settings
        times = self.calendar.kind, settings.timezone, settings.grace, settings.clock
        episodes = [rule.model_dump(mode="json") for rule in settings.episode_rules]
        return stable_id(self.regions.ids, times, settings.tallied_by, episodes, sorted(self._rules.items()))

    @property
    def tallies(self) -> Tallies:
        """The latest snapshot. To ask for it costs nothing."""
        return self.counted.tallies

    def add(self, cases: Sequence[Case]) -> Bools:
        """Per case: `True` if it was counted, `False` if it was a duplicate."""
        is_news = self.ledger.add(cases)
        self.ledger.tally()
        return is_news

    def tallies_for(self, period: int) -> Tallies:
        """Up to date, and by the stream rules that hold for the scans of this period. It may read every visit."""
        self.ledger.classify_for(period - max(monitor.span for monitor in self.monitors.values()) + 1)
        return self.counted.tally()

    def prepare(self, monitor: str, period: int, provisional: bool = False) -> Job | FamilyJob:
        return self.detector.prepare(self.tallies_for(period), monitor, period, provisional)

    def commit(self, result: Result, now: float) -> ScanRecord | None:
        """Concludes a scan and accepts its record. An error in the input or the program is raised, not recorded."""
        if result.error:
            raise result.error
        record = self.detector.conclude(result, now)
        return record if record and self.records.accept(record) else None

    def scan(
        self, monitor: str, period: int, now: float, provisional: bool = False, threads: int | None = None
    ) -> ScanRecord | None:
        return self.commit(self.prepare(monitor, period, provisional).run(threads), now)

    def analyse(self, monitor: str, period: int, threads: int | None = None) -> tuple[ScanRecord, Result]:
        """A scan of the cases as they are, which heeds no earlier scan and no feed's health. It is not accepted."""
        result = one_off_job(self.ledger.tally(), self.monitors[monitor], period).run(threads)
        if result.error:
            raise result.error
        return record_of(result, self.settings, [], None, self.calendar.start(period + 1)), result


def _check_exclusions(settings: EngineSettings, regions: Regions) -> None:
    """Where facilities are scanned, any name may be one's."""
    unknown = [name for each in settings.exclude for name in each.regions if name not in regions.position]
    if unknown and all(monitor.place == "region" for monitor in settings.monitor):
        raise InputError(f"exclude names the region {unknown[0]!r}, which is not on the map")
