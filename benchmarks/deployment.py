"""A broker and workers on a simulated national map, for the benchmarks of the service."""

from __future__ import annotations

import asyncio
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from pathlib import Path

import numpy as np
from aiokafka import AIOKafkaProducer

from benchmarks.harness import Unavailable
from streamscan.cases.batch import Cases
from streamscan.cases.case import Case
from streamscan.config import open_site
from streamscan.service.commands.sending import ManualClock, conduct
from streamscan.service.intake import caselog
from streamscan.service.log import connect
from streamscan.service.shards.layout import ShardLayout
from tests.service.deployment import Deployment, Worker, source_of
from tools.broker import Broker, BrokerError

REGIONS = [f"{i:05}" for i in range(3141)]
POINTS = np.random.default_rng(0).random((len(REGIONS), 2))
_RECORD = 5000
_HOSPITALS = [f"ed-{at % 500}" for at in range(len(REGIONS))]
_PLAIN = Case("", "", 0, None, timed=True)


@contextmanager
def broker() -> Iterator[str]:
    if sys.platform != "linux":
        raise Unavailable("needs Linux, to read a worker's memory and pin it to a core")
    try:
        with tempfile.TemporaryDirectory() as folder, Broker(Path(folder)) as running:
            yield running.bootstrap
    except BrokerError as error:
        raise Unavailable(str(error)) from None


@contextmanager
def deployed(bootstrap: str | None, config: str, **settings: object) -> Iterator[Deployment]:
    """With its topics created, and no worker yet. Without `bootstrap` the log is embedded."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = "".join(f"{region},{x},{y},1000\n" for region, (x, y) in zip(REGIONS, POINTS, strict=True))
        (folder / "regions.csv").write_text(f"region,x,y,population\n{rows}")
        (folder / "streamscan.toml").write_text(f'regions.file = "regions.csv"\n{config}')
        settings = {"KAFKA__PARTITIONS": 6, "KAFKA__SESSION_TIMEOUT": 60} | settings
        with closing(Deployment(folder, bootstrap, folder / "streamscan.toml", **settings)) as deployment:
            with connect(deployment.config) as client:
                client.create_missing(open_site(deployment.config).engine().retention.lookback_seconds())
            yield deployment


@contextmanager
def conducted(deployment: Deployment) -> Iterator[ManualClock]:
    site = open_site(deployment.config)
    with connect(site.config) as client, conduct(client, site) as manual_clock:
        yield manual_clock


def fill(deployment: Deployment, topic: str, payloads: Iterable[bytes], partitions: int = 1) -> None:
    """Batches go to the partitions in turn."""

    async def produce() -> None:
        options = {"bootstrap_servers": deployment.config.kafka.brokers, "max_batch_size": 500_000}
        async with AIOKafkaProducer(**options) as producer:
            batch, receipts = producer.create_batch(), []
            for payload in payloads:
                while batch.append(key=None, value=payload, timestamp=None) is None:
                    receipts.append(
                        await producer.send_batch(batch, topic, partition=len(receipts) % partitions)
                    )
                    batch = producer.create_batch()
            receipts.append(await producer.send_batch(batch, topic, partition=0))
            await asyncio.gather(*receipts)

    asyncio.run(produce())


def _batches_of_day(start: int, visits: int) -> Iterator[Cases]:
    """From 500 hospitals, each of which serves regions of its own."""
    random = np.random.default_rng(start)
    streams = [{"streams": (name,)} for name in ("respiratory", "gastrointestinal", "rash")]
    times, regions = start + random.integers(86_400, size=visits), random.integers(len(REGIONS), size=visits)
    for first in range(0, visits, _RECORD):
        numbers = range(visits)[own := slice(first, first + _RECORD)]
        columns = {name: [value] * len(numbers) for name, value in _PLAIN._asdict().items()}
        yield Cases(
            columns
            | {
                "facility": [_HOSPITALS[at] for at in regions[own].tolist()],
                "id": [f"{start}-{number}" for number in numbers],
                "time": times[own].tolist(),
                "region": [REGIONS[at] for at in regions[own].tolist()],
                "updated": (times[own] * 1000).tolist(),
                "labels": [streams[number % 3] for number in numbers],
            }
        )


def logged_day(start: int, visits: int) -> Iterator[bytes]:
    """Records of the case log with a day's visits, as intake would have written them."""
    return (record for cases in _batches_of_day(start, visits) for record in caselog.pack(cases))


def log_batches(deployments: Sequence[Deployment], batches: Iterable[tuple[int, Cases]]) -> float:
    """The same cases into the shards of each, as taken in at the time beside them. Gives the bytes that each got."""
    size = 0
    with ExitStack() as stack:
        logs = [
            (stack.enter_context(connect(each.config)), ShardLayout.wanted(each.config, ""))
            for each in deployments
        ]
        for number, (received, cases) in enumerate(batches):
            for client, layout in logs:
                if number % 100 == 0:
                    client.flush()
                for shard, own in layout.split(cases).items():
                    for record in caselog.pack(own, received=received):
                        client.send(client.topics.cases, record, None, shard)
                        size += len(record)
    return size / len(deployments)


def log_days(deployments: Sequence[Deployment], first: int, days: range, visits: int) -> None:
    """Each day's visits are taken in at its end."""
    starts = (first + day * 86_400 for day in days)
    log_batches(
        deployments, ((start + 86_399, each) for start in starts for each in _batches_of_day(start, visits))
    )


@contextmanager
def second_release() -> Iterator[Path]:
    """The source of 0.2.0, from the git history."""
    with tempfile.TemporaryDirectory() as folder:
        yield source_of("296f274", Path(folder))


def megabytes(worker: Worker, field: str) -> float:
    """`VmRSS` is what it holds now, `VmHWM` the most that it has held."""
    lines = Path(f"/proc/{worker.process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def logged_at(entry: dict[str, str]) -> float:
    return datetime.fromisoformat(entry["time"]).timestamp()
