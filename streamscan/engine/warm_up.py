"""Compiles kernels by scanning a tiny simulated map."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from streamscan.cases.case import STREAMS, Case
from streamscan.cases.ledger import Ledger
from streamscan.engine.preparing import one_off_job
from streamscan.geography.regions import Regions
from streamscan.monitors.monitor import Denominators, Monitor

_IDS = list("012345678")
_SMALL = {"max_radius": None, "streams": (), "covariates": (), "calibration": "model", "budget": 3600}


def warm_up(monitors: Iterable[Monitor]) -> None:
    points = [divmod(i, 3) for i in range(len(_IDS))]
    regions = Regions.build(_IDS, points, population=[1000] * len(_IDS)).with_borders(pairwise(_IDS))
    for monitor in monitors:
        settings, calendar = monitor.settings, monitor.calendar
        small = _SMALL | {"history": 14, "max_duration": min(settings.max_duration, 3), "replicates": 9}
        if settings.baseline == "given":
            small["baseline"] = "population"
        toy = Monitor(settings.model_copy(update=small), regions, calendar, Denominators())
        last = calendar.period_of("2020-01-01")
        counts = np.random.default_rng(0).poisson(2, (toy.span, len(_IDS), 2))
        counts[0, 0] += 20
        ledger = Ledger(regions, calendar)
        ledger.add(
            [
                Case(
                    "",
                    str(cell),
                    calendar.start(last - cell[0]),
                    _IDS[cell[1]],
                    count=int(count),
                    labels=labels,
                )
                for cell, count in np.ndenumerate(counts)
                if (labels := {STREAMS: (str(cell[2]),)})
            ]
        )
        if error := one_off_job(ledger, toy, last).run(threads=1).error:
            raise error
        ledger.forget_before(last)
