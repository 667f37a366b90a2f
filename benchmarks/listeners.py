"""Acknowledged simulated HL7 messages a second, from 50 connections, by MLLP and HTTP and on both logs."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Iterator
from itertools import product

from benchmarks.deployment import REGIONS, broker, deployed
from benchmarks.harness import Figure, seconds
from benchmarks.ingest import CONFIG, DAYS, FIRST, HL7
from streamscan.config import Site, open_site
from tests.hl7_feed import simulate_feed, simulate_visits

CONNECTIONS = 50
FEED = '[[feed]]\nname = "ed"\nformat = "hl7"\nmllp = 0\nhttp = true\n'


async def by_mllp(port: int, messages: list[bytes]) -> None:
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    for message in messages:
        writer.write(b"\x0b" + message + b"\x1c\r")
        assert b"\rMSA|AA|" in await reader.readuntil(b"\x1c\r")
    writer.close()


async def by_http(port: int, messages: list[bytes]) -> None:
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    head = b"POST /api/feeds/ed HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n"
    for message in messages:
        writer.write(head % len(message) + message)
        assert (await reader.readuntil(b"}\n")).startswith(b"HTTP/1.1 200")
    writer.close()


async def deliver(way: str, port: int, messages: list[bytes]) -> float:
    """Each connection waits for an answer before it sends the next message."""
    send, started = {"MLLP": by_mllp, "HTTP": by_http}[way], time.perf_counter()
    await asyncio.gather(*(send(port, messages[i::CONNECTIONS]) for i in range(CONNECTIONS)))
    return len(messages) / (time.perf_counter() - started)


def parser_rate(site: Site, messages: list[bytes]) -> float:
    def parse() -> None:
        for message in messages:
            site.parser.parse(message, source="", now=now, feed=feed)

    now, (feed,) = time.time(), site.config.feed
    return len(messages) / seconds(parse)


def run(quick: bool) -> Iterator[Figure]:
    messages = simulate_feed(simulate_visits(REGIONS[: 15 if quick else 100], FIRST, DAYS))
    with broker() as kafka:
        for (log, bootstrap), way in product((("embedded", None), ("Kafka", kafka)), ("MLLP", "HTTP")):
            with deployed(bootstrap, HL7 + CONFIG + FEED) as deployment:
                worker = deployment.start().ready()
                rate = asyncio.run(deliver(way, worker.mllp_port if way == "MLLP" else worker.port, messages))
                acknowledged = time.perf_counter()
                assert worker.outcomes(len(messages))[2] == 0
                detail = f"{len(messages):,} messages, all counted {time.perf_counter() - acknowledged:.1f} s later"
                bare = parser_rate(open_site(deployment.config), messages)
            yield Figure(f"{way}, {log}", rate, "/s", detail)
            target = 20 if (way, log) == ("MLLP", "embedded") else None
            yield Figure(
                "  as a share of the HL7 parser alone", 100 * rate / bare, "%", f"{bare:,.0f} /s", target
            )
