"""Compiles kernels by scanning a tiny simulated map."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.cases.case import STREAMS, Case, Mark
from streamscan.cases.ledger import Ledger
from streamscan.engine.alarms.memory import Memory
from streamscan.engine.clusters.effort import Purpose
from streamscan.engine.coverage.needs import Known
from streamscan.engine.coverage.reporting import Reporting
from streamscan.engine.job import routine_job
from streamscan.engine.monitors.monitor import Denominators, Monitor
from streamscan.scan.finders import warm_up_finders

_IDS = list("012345678")
_SMALL = {"max_radius": None, "streams": (), "covariates": (), "calibration": "model", "budget": 3600}
_SMALL |= {"distance": "straight", "control_streams": (), "aggregate": 1, "min_duration": 1, "lag": 0}
_SMALL |= {"each": (), "preset": None, "place": "region", "any_case": False}


def warm_up(monitors: Iterable[Monitor]) -> None:
    """Of these monitors, and of counting. Safe in any thread."""
    points = [divmod(i, 3) for i in range(len(_IDS))]
    regions = Regions.build(_IDS, points, population=[1000] * len(_IDS)).with_borders(pairwise(_IDS))
    for monitor in monitors:
        settings, calendar = monitor.settings, monitor.calendar
        small = _SMALL | {"history": 14, "max_duration": min(settings.max_duration, 3), "replicates": 9}
        if settings.baseline in ("given", "controls"):
            small["baseline"] = "population"
        toy = Monitor(settings.model_copy(update=small), regions, calendar, Denominators())
        last, ledger = calendar.period_of("2020-01-01"), Ledger(regions, calendar)
        ledger.add(_toy_cases(calendar, last, toy.span))
        needs = toy.needs(14, feed_health=True)
        reporting = Reporting(ledger.tally(), last - toy.lookback + 1, last, needs, Known())
        job = routine_job(reporting, toy, Memory(), last, Purpose.CLOSE, Known())
        if error := replace(job, to_backfill=range(0)).run(threads=1).error:
            raise error
        warm_up_finders(job.study().input, toy.zones)
        ledger.add([Case("", "marked", calendar.start(last), None, marks=Mark.AGE)])
        ledger.visits.find([""], ["marked"])
        ledger.forget_before(last)


def _toy_cases(calendar: Calendar, last: int, periods: int) -> list[Case]:
    """Two streams, with a cluster in the last period."""
    counts = np.random.default_rng(0).poisson(2, (periods, len(_IDS), 2))
    counts[0, 0] += 20
    cases = []
    for (back, region, stream), count in np.ndenumerate(counts):
        visit, time, labels = (
            f"{back}/{region}/{stream}",
            calendar.start(last - back),
            {STREAMS: (str(stream),)},
        )
        cases.append(Case("", visit, time, _IDS[region], count=int(count), labels=labels, patient=visit))
    return cases
