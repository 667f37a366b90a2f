"""Simulated events from Apache Kafka into one worker's checkpointed counts."""

from __future__ import annotations

import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import orjson
from kafka import KafkaAdminClient

from benchmarks.deployment import (
    REGIONS,
    broker,
    conducted,
    deployed,
    fill,
    logged_at,
    logged_day,
    megabytes,
    second_release,
)
from benchmarks.harness import Figure
from streamscan.service.log.kafka.surveying import take_survey
from tests.hl7_feed import simulate_feed, simulate_visits
from tests.service.deployment import ROOT, Deployment, until

FIRST, DAYS = datetime(2025, 1, 1, tzinfo=UTC), 28
CONFIG = 'clock = "manual"\n[[monitor]]\nname = "all"\nhistory = 7\nreplicates = 0\nmax_regions = 1\n'
HL7 = 'starter_streams = true\npatient_key = "a key for benchmarks"\n'


def events(count: int) -> Iterator[bytes]:
    """Each is a new visit, in order of time."""
    for i, region in enumerate(np.random.default_rng(0).integers(len(REGIONS), size=count).tolist()):
        moment = FIRST + timedelta(seconds=i * DAYS * 86_400 // count)
        yield orjson.dumps(
            {
                "id": f"v-{i}",
                "facility": f"ed-{region % 500}",
                "time": moment,
                "region": REGIONS[region],
                "streams": ["respiratory" if i % 3 else "rash"],
                "updated": moment,
            }
        )


def wait_for_intake(deployment: Deployment) -> None:
    """A scrape would take a worker's time, so the broker is asked."""
    config = deployment.config
    with KafkaAdminClient(bootstrap_servers=config.kafka.brokers) as admin:
        until(
            lambda: not any(each.lag for each in take_survey(admin, config).reach.values()),
            "intake",
            pause=0.3,
        )


def against_the_release(bootstrap: str, name: str, config: str, payloads: list[bytes]) -> Figure:
    """The best of three runs each, in turns."""
    rates: dict[bool, list[float]] = {True: [], False: []}
    with second_release() as released:
        for is_ours in (True, False) * 3:
            with deployed(bootstrap, config) as deployment:
                rates[is_ours].append(worker_rate(deployment, payloads, ROOT if is_ours else released))
    ours, before = max(rates[True]), max(rates[False])
    return Figure(f"{name} against 0.2.0", ours / before, "x", f"{ours:,.0f} against {before:,.0f} /s", 1)


def worker_rate(deployment: Deployment, payloads: list[bytes], source: Path = ROOT) -> float:
    """The worker has scanned once, so that it keeps rolling counts, and sleeps while the topic is filled."""
    worker = deployment.start("--log-level", "debug", source=source).ready()
    deployment.push([{"date": str(FIRST.date()), "region": REGIONS[0]}])
    with conducted(deployment) as manual_clock:
        manual_clock.close(deployment.config.calendar.period_at(FIRST.timestamp()) + DAYS)
    worker.process.send_signal(signal.SIGSTOP)
    fill(deployment, deployment.topics.events, payloads, partitions=6)
    started = time.time()
    worker.process.send_signal(signal.SIGCONT)
    wait_for_intake(deployment)
    _, _, refused = worker.outcomes(len(payloads) + 1)
    assert not refused
    assert worker.stop() == 0
    return len(payloads) / (logged_at(worker.logs("wrote the checkpoint")[-1]) - started)


def baseline_rate(kind: str, deployment: Deployment, count: int) -> float:
    place = [deployment.config.kafka.bootstrap, deployment.topics.events]
    command = [sys.executable, "-m", "benchmarks.ingest_baselines", kind, *place, str(count)]
    return float(subprocess.run(command, capture_output=True, check=True, timeout=600).stdout)


def memory_growth(bootstrap: str, visits_a_day: int) -> Figure:
    """The monitor keeps 70 days, so nothing but expiry holds memory flat from day 100 on."""
    with deployed(bootstrap, CONFIG) as deployment, conducted(deployment) as manual_clock:
        worker, calendar, held = deployment.start().ready(), deployment.config.calendar, []
        first = calendar.period_at(FIRST.timestamp())
        manual_clock.close(first - 1)
        for start in range(first, first + 300, 10):
            days = (logged_day(calendar.start(day), visits_a_day) for day in range(start, start + 10))
            fill(deployment, deployment.topics.cases, (record for day in days for record in day))
            manual_clock.close(start + 9)
            held.append(megabytes(worker, "VmRSS"))
    detail = f"{held[-1]:.0f} MB against {held[9]:.0f} MB, {visits_a_day:,} visits a day"
    return Figure("Memory on day 300, against day 100", held[-1] / held[9], "x", detail, at_most=1.1)


def run(quick: bool) -> Iterator[Figure]:
    count = 100_000 if quick else 1_000_000
    with broker() as bootstrap:
        with deployed(bootstrap, CONFIG) as deployment:
            ours = worker_rate(deployment, list(events(count)))
            bare, table = (
                baseline_rate("bare", deployment, count),
                baseline_rate("table", deployment, count // 40),
            )
        yield Figure("JSON events into checkpointed counts", ours, "/s", f"{count:,} events")
        yield Figure("  as a share of a loop that only parses", 100 * ours / bare, "%", f"{bare:,.0f} /s", 25)
        yield Figure("  against a Faust agent with a Table", ours / table, "x", f"{table:,.0f} /s", 15)
        yield against_the_release(bootstrap, "  JSON", CONFIG, list(events(count)))

        with deployed(bootstrap, HL7 + CONFIG) as deployment:
            messages = simulate_feed(simulate_visits(REGIONS[: count // 5000], FIRST, DAYS))
            hl7 = worker_rate(deployment, messages)
        yield Figure("HL7 messages into checkpointed counts", hl7, "/s", f"{len(messages):,} messages", 5000)
        yield Figure("  as a share of the JSON rate", 100 * hl7 / ours, "%")
        yield against_the_release(bootstrap, "  HL7", HL7 + CONFIG, messages)
        yield memory_growth(bootstrap, count // 100)
