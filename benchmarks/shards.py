"""Workers that share simulated visits, and what they need in memory and time beside release 0.2.0."""

from __future__ import annotations

import os
import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from benchmarks import ingest
from benchmarks.deployment import (
    broker,
    conducted,
    deployed,
    fill,
    log_days,
    megabytes,
    second_release,
)
from benchmarks.harness import Figure, Unavailable, speed_up
from streamscan.service.log import connect
from tests.service.deployment import ROOT, Deployment, Worker, until

FIRST, DAY = 1_735_689_600, 86_400  # 2025-01-01
SHARDS, VISIT_DAYS = 12, 60
"""As `init` writes them."""
TRIM_SECONDS = 12
"""A worker gives memory back after its next checkpoint."""
CONFIG = 'clock = "manual"\n{}\n[[monitor]]\nname = "all"\n'


def close(deployment: Deployment, day: int) -> None:
    with conducted(deployment) as manual_clock:
        manual_clock.close(deployment.config.calendar.period_at(FIRST) + day)


def settle(workers: list[Worker], visits: int) -> None:
    """Until every visit is held once, and scans see it."""

    def is_settled() -> bool:
        held = [each.metric("shards_held") for each in workers]
        is_dealt = sum(held) == SHARDS and max(held) - min(held) <= 1
        is_counted = sum(each.metric("visits_held") for each in workers) == visits
        return is_dealt and is_counted and not any(each.metric("shard_lag") for each in workers)

    until(is_settled, "the shards", timeout=3600, pause=1)


def idle_megabytes(bootstrap: str, source: Path = ROOT) -> float:
    """After a scan."""
    with deployed(bootstrap, CONFIG.format("")) as deployment:
        log_days([deployment], FIRST, range(50), 100)
        worker = deployment.start(source=source).ready()
        close(deployment, 49)
        return megabytes(worker, "VmRSS")


def compile_both(bootstrap: str, released: Path) -> None:
    """Compiling takes time and memory that no later worker needs."""
    for source in (ROOT, released):
        idle_megabytes(bootstrap, source)


def cold_start(deployment: Deployment, day: int, source: Path = ROOT) -> tuple[float, Worker]:
    """From the start of its process until it has closed a period and served its view of the map."""
    shutil.rmtree(deployment.folder / "state", ignore_errors=True)
    with conducted(deployment) as manual_clock:
        began, worker = time.perf_counter(), deployment.start(source=source)
        worker.until(lambda: worker.logs("ready"), "readiness", pause=0.02)
        manual_clock.close(deployment.config.calendar.period_at(FIRST) + day)
        assert '"series"' in worker.get("/api/overview?monitor=all")[1]
        return time.perf_counter() - began, worker


def sharing(bootstrap: str, released: Path, visits: int) -> Iterator[Figure]:
    days, config, idle = 50, CONFIG.format(""), idle_megabytes(bootstrap)
    with deployed(bootstrap, config) as whole, deployed(bootstrap, config, KAFKA__SHARDS=SHARDS) as sharded:
        log_days([whole, sharded], FIRST, range(days), visits // days)
        before, worker = cold_start(whole, days - 2, released)
        assert worker.stop() == 0
        _, worker = cold_start(whole, days - 1)
        alone = megabytes(worker, "VmRSS") - idle
        assert worker.stop() == 0

        workers = [sharded.start(STATE_DIR=sharded.folder / f"state-{n}") for n in range(4)]
        settle([each.ready() for each in workers], visits)
        close(sharded, days - 2)
        time.sleep(TRIM_SECONDS)
        most = max(each.metric("visits_held") for each in workers) / visits
        yield Figure(f"Most of {visits:,} visits that one of four workers holds", 100 * most, "%", at_most=35)
        most = max(megabytes(each, "VmRSS") for each in workers) - idle
        detail = f"{most:.0f} MB against {alone:.0f} MB; idle {idle:.0f} MB"
        yield Figure(
            "  its memory above idle, against one shard", 100 * most / alone, "%", detail, at_most=35
        )
        for each in workers:
            each.process.send_signal(signal.SIGTERM)
        assert all(each.process.wait() == 0 for each in workers)

        ours, worker = cold_start(sharded, days - 1)
        yield speed_up("A scan and the page with no checkpoint, against 0.2.0", ours, before, 10)


def intake_rate(bootstrap: str, cores: list[int], payloads: list[bytes]) -> float:
    """Until the last tallies are published. Each worker is pinned to a core, which it shares with the broker."""
    with deployed(bootstrap, ingest.CONFIG, KAFKA__SHARDS=SHARDS) as deployment:
        allowed, workers = os.sched_getaffinity(0), []
        for core in cores:
            os.sched_setaffinity(0, {core})
            workers.append(deployment.start(STATE_DIR=deployment.folder / str(core)))
        os.sched_setaffinity(0, allowed)
        settle([each.ready() for each in workers], 0)
        close(deployment, -1)
        for each in workers:
            each.process.send_signal(signal.SIGSTOP)
        fill(deployment, deployment.topics.events, payloads, partitions=6)
        began = time.time()
        for each in workers:
            each.process.send_signal(signal.SIGCONT)
        ingest.wait_for_intake(deployment)
        settle(workers, len(payloads))
        with connect(deployment.config) as client:
            heads = [each for each in client.read(deployment.topics.tallies) if each.key.endswith(b"/head")]
        return len(payloads) / (heads[-1].timestamp / 1000 - began)


def a_year(bootstrap: str, released: Path, visits_a_day: int) -> Iterator[Figure]:
    """A year of history is a look-back of 429 days. The scans are cheap: they only move the monitor on."""
    monitor = 'history = 365\nreplicates = 99\nmax_regions = 1\ncalibration = "model"\n'
    settings = [f"visit_days = {VISIT_DAYS}", f"visit_days = {VISIT_DAYS // 2}", ""]
    with ExitStack() as stack:
        configs = [CONFIG.format(f"feed_health = false\n{setting}") + monitor for setting in settings]
        deployments = [stack.enter_context(deployed(bootstrap, config)) for config in configs]
        sources = zip(deployments, (ROOT, ROOT, released), strict=True)
        workers = [deployment.start(source=source).ready() for deployment, source in sources]
        held: dict[int, list[float]] = {}
        for day in range(10, 471, 10):
            log_days(deployments, FIRST, range(day - 10, day), visits_a_day)
            if day >= 430:
                for deployment in deployments:
                    close(deployment, day - 1)
                time.sleep(TRIM_SECONDS)
                held[day] = [megabytes(worker, "VmRSS") for worker in workers]
    for setting, ours, earlier in zip(settings[:2], held[470], held[440], strict=False):
        share, detail = 100 * ours / held[470][-1], f"{ours:.0f} MB against {held[470][-1]:.0f} MB"
        yield Figure(f"A year's memory with {setting}, against 0.2.0", share, "%", detail, at_most=33.3)
        yield Figure("  on day 470, against day 440", ours / earlier, at_most=1.05)


def run(quick: bool) -> Iterator[Figure]:
    if len(cores := sorted(os.sched_getaffinity(0))) < 2:
        raise Unavailable("two workers need two cores")
    with broker() as bootstrap, second_release() as released:
        compile_both(bootstrap, released)
        yield from sharing(bootstrap, released, 1_000_000 if quick else 10_000_000)
        payloads = list(ingest.events(300_000 if quick else 2_000_000))
        one, two = (intake_rate(bootstrap, cores[:count], payloads) for count in (1, 2))
        yield Figure(
            "Intake of two workers, against one", two / one, "x", f"{two:,.0f} against {one:,.0f} /s", 1.5
        )
        yield from a_year(bootstrap, released, 5000 if quick else 200_000)
