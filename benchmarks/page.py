"""How much five open pages delay the answers to hospitals, under a steady simulated feed.

Each page is a client that asks what a browser does, as often. Browsers would themselves take the worker's cores.
"""

from __future__ import annotations

import asyncio
import random
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import aiohttp
import numpy as np
import orjson

from benchmarks.deployment import REGIONS, deployed, log_days
from benchmarks.harness import Figure
from benchmarks.ingest import HL7
from benchmarks.listeners import FEED
from tests.hl7_feed import simulate_feed, simulate_visits
from tests.service.deployment import Worker

SENDERS, MESSAGES_A_SECOND = 10, 120
POLL_SECONDS, TURN_SECONDS = 1.5, 20


async def send(port: int, messages: Iterator[bytes], waits: list[float]) -> None:
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    try:
        for message in messages:
            began = time.perf_counter()
            writer.write(b"\x0b" + message + b"\x1c\r")
            assert b"\rMSA|AA|" in await reader.readuntil(b"\x1c\r")
            waits.append(time.perf_counter() - began)
            await asyncio.sleep(random.expovariate(MESSAGES_A_SECOND / SENDERS))
    finally:
        writer.close()


async def read(port: int, view: str) -> None:
    async with aiohttp.ClientSession(f"http://127.0.0.1:{port}", raise_for_status=True) as session:

        async def get(path: str) -> None:
            async with session.get(f"/api/{path}") as response:
                await response.read()

        await asyncio.sleep(random.uniform(0, POLL_SECONDS))
        while True:
            await asyncio.gather(get("monitors"), get("alarms"))
            await get(view)
            await asyncio.sleep(POLL_SECONDS)


async def turn(worker: Worker, messages: Iterator[bytes], views: list[str]) -> list[float]:
    """The seconds that each message waited for its answer."""
    waits: list[float] = []
    work = [send(worker.mllp_port, messages, waits) for _ in range(SENDERS)]
    tasks = [asyncio.create_task(each) for each in (*work, *(read(worker.port, view) for view in views))]
    ended, running = await asyncio.wait(tasks, timeout=TURN_SECONDS, return_when=asyncio.FIRST_COMPLETED)
    assert not ended, ended
    for task in running:
        task.cancel()
    await asyncio.wait(running)
    return waits


def run(quick: bool) -> Iterator[Figure]:
    zone, turns = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}", 1 if quick else 4  # far from midnight
    config = f'timezone = "{zone}"\ndescribe_by = ["age_group"]\n{HL7}[[monitor]]\nname = "all"\n{FEED}'
    with deployed(None, config) as deployment:
        calendar = deployment.config.calendar
        today = calendar.start(calendar.period_at(time.time()))
        log_days([deployment], today, range(-90, 0), 25_000)
        yesterday = calendar.local(today) - timedelta(days=1)
        deployment.push(
            [{"facility": "ed-7", "time": yesterday.isoformat(), "region": REGIONS[7], "count": 300}]
        )
        worker = deployment.start().ready()
        alarm = worker.until(lambda: orjson.loads(worker.get("/api/alarms")[1])["alarms"], "the alarm")[0][
            "id"
        ]
        views = [f"alarms/{alarm}", "morning", "morning", "series?stream=respiratory", "overview"]
        for view in ("map", *views):  # The first of each loads its libraries.
            assert worker.get(f"/api/{view}")[0] == 200
        visits = simulate_visits(REGIONS, calendar.local(today), 1, per_day=3)
        messages, waits = iter(simulate_feed(visits)), {True: list[float](), False: list[float]()}
        for is_read in (False, True) * turns:
            waits[is_read] += asyncio.run(turn(worker, messages, views if is_read else []))
    for name, measure in (("median", np.median), ("mean", np.mean)):
        read_by_five, alone = (1000 * float(measure(waits[is_read])) for is_read in (True, False))
        detail = f"{read_by_five:.2f} against {alone:.2f} ms"
        yield Figure(
            f"The {name} answer with five pages open, against none",
            read_by_five / alone,
            "x",
            detail,
            at_most=1.2,
        )
