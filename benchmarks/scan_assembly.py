"""Compiles the scan kernels afresh, and looks in their machine code for the vector loops."""

from __future__ import annotations

import os
import platform
import re
import tempfile
from collections.abc import Iterator

from benchmarks.harness import Figure, Unavailable, seconds

_VECTOR = re.compile(
    r"\s(v?(add|sub|mul|max|fn?m(add|sub)\d+)p[sd]\s.*%[xyz]mm|f(add|mul|maxnm|ml[as])\s+v\d+\.(4s|2d))"
)


def run(quick: bool) -> Iterator[Figure]:
    if platform.machine() not in ("x86_64", "AMD64", "aarch64", "arm64"):
        raise Unavailable("reads x86-64 and ARM64 assembly only")
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty  # a kernel from the cache has no assembly to show
        import numpy as np

        from benchmarks.scan_jobs import quiet_days, simulated_map
        from streamscan.scan import build_zones, simulate_null
        from streamscan.scan.kernels import circular, draws, flexible, grid

        regions = simulated_map(20)
        data = quiet_days("emerging", regions, 20, 3)
        kernels = {
            "circular": circular.search_circles,
            "flexible": flexible.search_flexible,
            "grid": grid.search_grid,
        }
        for shape, kernel in list(kernels.items())[: 1 if quick else None]:
            zones = build_zones(regions, shape)
            taken = seconds(lambda zones=zones: simulate_null(data, zones, replicates=1, seed=0))
            yield Figure(f"{shape}: first compilation", taken, "s")
            yield _vector_loop(f"{shape}: a loop of sums and maxima", kernel, "max")
        draws.poisson(np.random.default_rng(0), np.ones((1, 32)))
        yield _vector_loop("Poisson inversion: the climbing loop", draws.invert, "mul")


def _vector_loop(name: str, kernel, operation: str) -> Figure:
    """The most vector arithmetic in any innermost loop that has a vector instruction of that operation."""
    (assembly,) = kernel.inspect_asm().values()
    counts = [0]
    for label, body in re.findall(r"^(\.?LBB\w+):\n(.*?)(?=^\.?LBB)", assembly, re.MULTILINE | re.DOTALL):
        loop, repeats, _ = body.partition(f"{label}\n")
        vector = [line for line in loop.splitlines() if _VECTOR.search(line)]
        if repeats and any(operation in line for line in vector):
            counts.append(len(vector))
    return Figure(name, max(counts), "", "vector instructions", at_least=2)
