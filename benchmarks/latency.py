"""From producing the event that decides an outbreak to reading its provisional alarm from Kafka."""

from __future__ import annotations

import asyncio
import random
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import orjson
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from benchmarks.deployment import POINTS, REGIONS, broker, deployed, log_days, second_release
from benchmarks.harness import Figure
from tests.service.deployment import ROOT, Deployment

RESCAN = 1.0
BACKGROUND = 120
"""Messages a second, about what all US emergency departments send. They keep the rescans at their interval."""


def far_apart() -> list[str]:
    """Regions far from each other. A second outbreak in the zone of an open cluster would be no news."""
    spots = [((x + 0.5) / 9, (y + 0.5) / 9) for x in range(9) for y in range(9)]
    return [REGIONS[np.linalg.norm(POINTS - spot, axis=1).argmin()] for spot in spots]


async def delays(deployment: Deployment, trials: int) -> list[float]:
    """Each trial is one event with a large count, in a region of its own. It is withdrawn once it has alarmed."""
    topics, brokers, rng = deployment.topics, deployment.config.kafka.brokers, random.Random(0)
    sent: dict[str, float] = {}
    found: list[float] = []

    async with (
        AIOKafkaProducer(bootstrap_servers=brokers) as producer,
        AIOKafkaConsumer(topics.alarms, bootstrap_servers=brokers, auto_offset_reset="earliest") as alarms,
    ):

        async def push(visit: str, region: str, **fields: object) -> None:
            now = datetime.now(UTC)
            event = {
                "id": visit,
                "facility": f"ed-{int(region) % 500}",
                "region": region,
                "time": now,
                "updated": now,
                **fields,
            }
            await producer.send(topics.events, orjson.dumps(event))

        async def background() -> None:
            while True:
                for _ in range(BACKGROUND // 10):
                    await push(str(rng.random()), rng.choice(REGIONS))
                await asyncio.sleep(0.1)

        async def outbreaks() -> None:
            for region in rng.sample(far_apart(), trials):
                await asyncio.sleep(rng.uniform(0, RESCAN))
                sent[region] = time.perf_counter()
                await push(region, region, count=300)

        tasks = [asyncio.create_task(background()), asyncio.create_task(outbreaks())]
        while len(found) < trials:
            alarm = orjson.loads((await asyncio.wait_for(alarms.getone(), 120)).value)
            for region in sent.keys() & alarm["regions"] if alarm["provisional"] else ():
                found.append(time.perf_counter() - sent.pop(region))
                await push(region, region, deleted=True)
        for task in tasks:
            task.cancel()
    return found


def measure(
    bootstrap: str, trials: int, source: Path = ROOT, **settings: object
) -> tuple[float, float, float]:
    """The median, the 99th percentile and the mean rescan."""
    zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"  # far from midnight
    config = f'timezone = "{zone}"\nrescan = {RESCAN}\n[[monitor]]\nname = "all"\n'
    with deployed(bootstrap, config, **settings) as deployment:
        calendar = deployment.config.calendar
        log_days([deployment], calendar.start(calendar.period_at(time.time())), range(-40, 0), 20_000)
        worker = deployment.start(source=source).ready()
        worker.until(lambda: worker.metric("scans_total", kind="provisional"), "the null, simulated ahead")
        median, worst = np.percentile(asyncio.run(delays(deployment, trials)), [50, 99])
        spent, rescans = (
            worker.metric(f"scan_duration_seconds_{part}", kind="provisional") for part in ("sum", "count")
        )
    return median, worst, spent / rescans


def run(quick: bool) -> Iterator[Figure]:
    trials = 20 if quick else 81
    with broker() as bootstrap, second_release() as released:
        median, worst, rescan = measure(bootstrap, trials)
        detail = f"{trials} outbreaks, a rescan every {RESCAN:g} s"
        yield Figure("Event to provisional alarm, median", median, "s", detail)
        yield Figure("Event to provisional alarm, 99th percentile", worst, "s", at_most=RESCAN + 1)
        yield Figure("Mean rescan, the first with its replicates included", rescan, "s")
        before, *_ = measure(bootstrap, trials, released)
        yield Figure("The median, against 0.2.0", median / before, "x", f"{before:.3g} s")
        median, worst, _ = measure(bootstrap, trials, KAFKA__SHARDS=12)
        yield Figure("The median with 12 shards", median, "s", f"99th percentile {worst:.3g} s")
