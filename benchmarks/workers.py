"""Scans by one and by two workers, and a start from ten million simulated visits."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator

from benchmarks.deployment import broker, conducted, deployed, fill, logged_day, megabytes
from benchmarks.harness import Figure, Unavailable

FIRST = 1_735_689_600  # 2025-01-01
MONITORS = 4
SCANS = 'clock = "manual"\nthreads = 1\n' + "".join(
    f'[[monitor]]\nname = "m{seed}"\nseed = {seed}\ncalibration = "model"\nmax_regions = 50\n'
    for seed in range(MONITORS)
)


def scans_a_second(bootstrap: str, cores: list[int], days: int) -> float:
    """Each worker is pinned to a core, and so stands for a machine of its own."""
    with deployed(bootstrap, SCANS) as deployment, conducted(deployment) as manual_clock:
        log = (record for day in range(32 + days) for record in logged_day(FIRST + day * 86_400, 20_000))
        fill(deployment, deployment.topics.cases, log)
        allowed, workers = os.sched_getaffinity(0), []
        for core in cores:
            os.sched_setaffinity(0, {core})
            workers.append(deployment.start())
        os.sched_setaffinity(0, allowed)
        for worker in workers:
            worker.ready()
        first = deployment.config.calendar.period_at(FIRST) + 31
        manual_clock.close(first)
        started = time.perf_counter()
        manual_clock.close(first + days)
        rate = MONITORS * days / (time.perf_counter() - started)
        assert all(worker.metric("scans_total") >= MONITORS * days / len(workers) for worker in workers)
        return rate


def starts(bootstrap: str, visits: int) -> Iterator[Figure]:
    days, config = 50, 'clock = "manual"\n[[monitor]]\nname = "all"\n'
    with deployed(bootstrap, config) as deployment:
        log = (record for day in range(days) for record in logged_day(FIRST + day * 86_400, visits // days))
        fill(deployment, deployment.topics.cases, log)
        for how in ("Rebuild", "Restore from the checkpoint"):
            worker = deployment.start().ready()
            (loaded,) = worker.logs("read the case log")
            assert loaded["visits"] == visits
            yield Figure(f"{how}, {visits:,} visits", loaded["seconds"], "s")
            with conducted(deployment) as manual_clock:
                manual_clock.close(
                    deployment.config.calendar.period_at(FIRST) + days - (how == "Rebuild") - 1
                )
            yield Figure(
                "  the worker's peak memory, with a scan", megabytes(worker, "VmHWM"), "MB", at_most=1000
            )
            assert worker.stop() == 0


def run(quick: bool) -> Iterator[Figure]:
    with broker() as bootstrap:
        yield from starts(bootstrap, 1_000_000 if quick else 10_000_000)
        if len(cores := sorted(os.sched_getaffinity(0))) < 2:
            raise Unavailable("two workers need two cores")
        one, two = (scans_a_second(bootstrap, cores[:count], 5 if quick else 20) for count in (1, 2))
        yield Figure("Scans by one worker", one, "/s")
        yield Figure("Scans by two workers, against one", two / one, "x", f"{two:.3g} /s")
