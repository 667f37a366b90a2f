"""A worker that watches 40 streams on 1,700 regions between two closes, and what ten times the regions cost."""

from __future__ import annotations

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import orjson

from benchmarks.deployment import log_batches, megabytes
from benchmarks.harness import Figure, Unavailable, seconds
from streamscan.base.geography.regions import Regions
from streamscan.cases.batch import Cases
from streamscan.config import open_site
from streamscan.engine.engine import Engine
from streamscan.engine.settings import EngineSettings
from streamscan.service.log import connect
from tests.service.deployment import Deployment, Worker

_REGIONS, _STREAMS, _VISITS = 1700, 40, 25_000
_DAY = 86_400
_MONITORS = """
monitor = [
    { name = "homes", preset = "local", each = ["stream"] },
    { name = "hospitals", preset = "local", each = ["stream"], place = "facility" },
    { name = "waves", preset = "wave", each = ["stream"] },
]
"""


class State:
    """Simulated. Its streams fall from 15% of the visits to 0.03%, and a hospital serves a strip of 17 regions."""

    def __init__(self, regions: int, streams: int) -> None:
        self.random = random = np.random.default_rng(0)
        self.regions = Regions.build([f"r{at}" for at in range(regions)], random.random((regions, 2)))
        self.hospitals = [f"h{int(x * regions / 17)}" for x in self.regions.coordinates[:, 0]]
        sizes, rates = random.lognormal(0, 0.7, regions), np.geomspace(1, 0.002, streams)
        self._sizes, self._rates = sizes / sizes.sum(), rates / rates.sum()
        self._labels = [{"streams": (f"s{at}",)} for at in range(streams)]

    def visits(self, start: int, count: int, within: int = _DAY) -> Cases:
        homes = self.random.choice(len(self.regions), count, p=self._sizes).tolist()
        times = (start + self.random.integers(within, size=count)).tolist()
        streams = self.random.choice(len(self._labels), count, p=self._rates).tolist()
        return Cases(
            {
                "facility": [self.hospitals[at] for at in homes],
                "id": [f"{start}-{number}" for number in range(count)],
                "time": times,
                "region": [self.regions.ids[at] for at in homes],
                "updated": [each * 1000 for each in times],
                "labels": [self._labels[at] for at in streams],
                "timed": [True] * count,
            }
        )


def run(quick: bool) -> Iterator[Figure]:
    if sys.platform != "linux":
        raise Unavailable("needs Linux, to read a worker's CPU time")
    yield from _between_closes(days=70 if quick else 200, span=30 if quick else 90)
    for regions in (170,) if quick else (170, 1700):
        few, many = _close_and_rescan(regions), _close_and_rescan(10 * regions)
        for name, small, large in zip(("A close", "A rescan"), few, many, strict=True):
            label = f"{name} on {10 * regions:,} regions against {regions:,}"
            yield Figure(label, large / small, "x", f"{large:.3g} s against {small:.3g} s", at_most=12)


def _between_closes(days: int, span: int) -> Iterator[Figure]:
    state, zone = State(_REGIONS, _STREAMS), f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"  # far from midnight
    with tempfile.TemporaryDirectory() as name:
        folder, places = Path(name), zip(state.regions.ids, state.regions.coordinates, strict=True)
        (folder / "map.csv").write_text("region,x,y\n" + "".join(f"{at},{x},{y}\n" for at, (x, y) in places))
        settings = (
            f'regions.file = "map.csv"\ntimezone = "{zone}"\nrescan = "1s"\nfalse_pages = 24{_MONITORS}'
        )
        (folder / "streamscan.toml").write_text(settings)
        with closing(Deployment(folder, None, folder / "streamscan.toml")) as deployment:
            with connect(deployment.config) as client:
                client.create_missing(open_site(deployment.config).engine().retention.lookback_seconds())
            calendar = deployment.config.calendar
            today = calendar.start(calendar.period_at(time.time()))
            starts = range(today - days * _DAY, today, _DAY)
            log_batches([deployment], ((start + _DAY - 1, state.visits(start, _VISITS)) for start in starts))
            log_batches([deployment], [(today + _DAY // 2, state.visits(today, _VISITS // 2, _DAY // 2))])
            worker = deployment.start().ready()
            rescans = partial(worker.metric, "scans_total", kind="provisional")
            worker.until(lambda: rescans() >= 3, "the first rescans", timeout=1200, pause=2)
            time.sleep(5)
            visits = round(span * _VISITS / _DAY)
            detail = f"{visits} visits in {span} s, after {days} days; {megabytes(worker, 'VmRSS'):.0f} MB"
            yield Figure(
                "Cores in use", _cores(deployment, worker, state, visits, span), "", detail, at_most=0.1
            )
            delays = [_until_alarm(deployment, state, stream) for stream in range(0, _STREAMS, 2)]
            detail = f"{len(delays)} outbreaks, the slowest in {max(delays):.2f} s"
            yield Figure(
                "From a deciding case to its alarm, median", np.median(delays), "s", detail, at_most=1
            )


def _event(facility: str, region: str, stream: str, count: int = 1) -> bytes:
    fields = {"id": str(time.time()), "time": datetime.now(UTC), "count": count}
    return orjson.dumps(fields | {"facility": facility, "region": region, "stream": stream})


def _cores(deployment: Deployment, worker: Worker, state: State, visits: int, span: int) -> float:
    def spent() -> float:
        fields = Path(f"/proc/{worker.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    before, began = spent(), time.monotonic()
    for case in sorted(state.visits(0, visits, span), key=lambda case: case.time):
        time.sleep(max(began + case.time - time.monotonic(), 0))
        deployment.push([_event(case.facility, case.region, case.labels["streams"][0])])
    time.sleep(max(began + span - time.monotonic(), 1))
    return (spent() - before) / (time.monotonic() - began)


def _until_alarm(deployment: Deployment, state: State, stream: int) -> float:
    """One event with a large count decides an outbreak. It follows an ordinary visit, as long after as any would."""
    at, (usual,) = state.random.integers(_REGIONS), state.visits(0, 1)
    region = state.regions.ids[at]
    deployment.push([_event(usual.facility, usual.region, usual.labels["streams"][0])])
    time.sleep(min(state.random.exponential(_DAY / _VISITS), 2))
    began = time.monotonic()
    deployment.push([_event(state.hospitals[at], region, f"s{stream}", count=150)])
    while time.monotonic() < began + 60:
        for alarm in deployment.read(deployment.topics.alarms):
            if (
                alarm["provisional"]
                and alarm["member"]["stream"] == f"s{stream}"
                and alarm["observed"] >= 150
            ):
                return time.monotonic() - began
        time.sleep(0.03)
    raise TimeoutError(f"no alarm for s{stream}")


def _close_and_rescan(regions: int) -> tuple[float, float]:
    """CPU seconds of one stream's `local` monitor in the engine, with 3 visits a day for each region."""
    state = State(regions, streams=1)
    engine = Engine(
        EngineSettings.model_validate({"monitor": [{"name": "all", "preset": "local"}]}), state.regions
    )
    today, start = engine.calendar.period_of("2026-06-01"), engine.calendar.start
    for period in range(today - 70, today):
        engine.ledger.add(state.visits(start(period), 3 * regions))
    closes = []
    for period in range(today, today + 5):
        closes.append(seconds(partial(engine.scan, "all", period - 1, start(period), threads=1)))
        engine.add(state.visits(start(period), 3 * regions))
    rescans = []
    for second in range(1, 7):
        engine.add(state.visits(start(period) + second, 1, within=1))
        rescans.append(
            seconds(partial(engine.scan, "all", period, start(period), provisional=True, threads=1))
        )
    return float(np.median(closes[1:])), float(np.median(rescans[1:]))
