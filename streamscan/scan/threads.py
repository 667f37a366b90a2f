"""Running kernels on threads, against a deadline."""

from __future__ import annotations

import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import islice
from pathlib import Path
from typing import TypeVar

from streamscan.base.arrays import Ints

Result = TypeVar("Result")

_CALLERS = threading.local()


def available_threads() -> int:
    """The cores that this process may run on, within its container's CPU limit."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.floor(min(cores, cpu_limit())))


def cpu_limit(root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> float:
    """The tightest CPU quota, in cores, of this process's control group and those above it."""
    groups = {Path()}
    for line in _words(membership):
        group = Path(line.split(":", 2)[-1].lstrip("/"))
        groups |= {group, *group.parents}
    limit = math.inf
    for group in groups:
        version_1 = root / "cpu" / group
        quota = _words(root / group / "cpu.max") or (
            _words(version_1 / "cpu.cfs_quota_us") + _words(version_1 / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0].isdigit():
            limit = min(limit, int(quota[0]) / int(quota[1]))
    return limit


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def run_in_order(
    tasks: Iterable[Callable[[], Result]],
    *,
    threads: int,
    deadline: float | None,
    stop: Ints,
    are_brief: bool = False,
) -> Generator[Result, None, None]:
    """The tasks' results, in order. The tasks' kernels watch `stop[0]` and return early once it is set.

    It is set at the deadline, after which no task starts, and when the caller closes the generator or is
    interrupted. The calling thread only waits, so it can do both however long a kernel runs. Tasks that `are_brief`
    it runs itself, if it would have one thread: to hand them over takes longer.
    """
    if are_brief and threads == 1:
        yield from (task() for task in tasks if deadline is None or time.monotonic() < deadline)
        return
    waiting = iter(tasks)
    running: deque[Future[Result]] = deque()
    pool = _pool(threads)
    try:
        while True:
            left = None if deadline is None else deadline - time.monotonic()
            if left is not None and left <= 0:
                stop[0] = 1
            else:
                running.extend(map(pool.submit, islice(waiting, 2 * threads - len(running))))
            if not running:
                return
            if stop[0] or wait([running[0]], None if left is None else min(left, 3600)).done:
                yield running.popleft().result()
    finally:
        if running:
            stop[0] = 1
            wait([task for task in running if not task.cancel()])


def _pool(threads: int) -> ThreadPoolExecutor:
    """The caller's own, kept for its next search: to start a thread takes longer than a small search does."""
    key = os.getpid(), threads  # A forked process has none of its parent's threads.
    pools: dict[tuple[int, int], ThreadPoolExecutor] = vars(_CALLERS).setdefault("pools", {})
    if key not in pools:
        pools[key] = ThreadPoolExecutor(threads, thread_name_prefix="scan")
    return pools[key]
