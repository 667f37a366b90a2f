"""What intake is compared with. Each prints the events a second that it reached, from its first event on.

python -m benchmarks.ingest_baselines bare|table BOOTSTRAP TOPIC EVENTS
"""

from __future__ import annotations

import asyncio
import os
import sys
import tempfile
import time

import faust
import orjson
from aiokafka import AIOKafkaConsumer


async def bare(bootstrap: str, topic: str, events: int) -> float:
    """An aiokafka loop that only parses the JSON."""
    async with AIOKafkaConsumer(topic, bootstrap_servers=bootstrap, auto_offset_reset="earliest") as consumer:
        await consumer.getone()
        started, read = time.perf_counter(), 1
        while read < events:
            for records in (await consumer.getmany(timeout_ms=1000, max_records=5000)).values():
                read += len(records)
                for record in records:
                    orjson.loads(record.value)
        return read / (time.perf_counter() - started)


async def table(bootstrap: str, topic: str, events: int) -> float:
    """A Faust agent that counts each event in a Table."""
    rate: asyncio.Future[float] = asyncio.Future()
    with tempfile.TemporaryDirectory() as folder:
        app = faust.App(
            f"{topic}-table",
            broker=f"kafka://{bootstrap}",
            datadir=folder,
            web_enabled=False,
            topic_partitions=6,
        )
        counts = app.Table("counts", default=int)

        @app.agent(app.topic(topic, value_serializer="json"))
        async def count(stream):
            async for read, event in stream.enumerate():
                counts[event["region"]] += 1
                if read == 0:
                    started = time.perf_counter()
                elif read == events:
                    rate.set_result(read / (time.perf_counter() - started))

        await app.start()
        return await rate


if __name__ == "__main__":
    kind, bootstrap, topic, events = sys.argv[1:]
    measuring = {"bare": bare, "table": table}[kind](bootstrap, topic, int(events))
    print(asyncio.new_event_loop().run_until_complete(measuring), flush=True)
    os._exit(0)
