"""The memory that `streamscan send` takes for simulated tables of ten million rows."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from pathlib import Path

from benchmarks.harness import Figure

_REGIONS = 3000
_DAYS = [str(date(2023, 1, 1) + timedelta(n)) for n in range(1200)]
_CONFIG = 'log = "log.sqlite"\nregions.file = "map.csv"\n[[monitor]]\nname = "all"\n'


def _visit(n: int) -> str:
    return f"v{n},{n * 7 % _REGIONS},{_DAYS[n % 1000]}T{n % 24:02}:{n % 59:02}:{n % 53:02},h{n % 40},gi"


def _count(n: int) -> str:
    cell, kind = divmod(n, 3)
    counts = cell % 5, cell % 3, cell % 5 + cell % 3
    return f"{cell % _REGIONS},{_DAYS[cell // _REGIONS]},{('M', 'F', 'Total')[kind]},{counts[kind]}"


_TABLES: dict[str, tuple[str, Callable[[int], str]]] = {
    "visits with ids": ("id,region,time,facility,stream", _visit),
    "visits without ids": ("region,date", lambda n: f"{n * 7 % _REGIONS},{_DAYS[n % 997]}"),
    "counts with totals": ("region,date,sex,cases", _count),
}


def _send(header: str, row: Callable[[int], str], rows: int) -> tuple[float, float]:
    """Its megabytes and seconds."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "map.csv").write_text("region,x,y\n" + "".join(f"{n},{n},0\n" for n in range(_REGIONS)))
        (folder / "s.toml").write_text(_CONFIG)
        with (folder / "cases.csv").open("w") as file:
            file.write(f"{header}\n")
            file.writelines(f"{row(n)}\n" for n in range(rows))
        command = [sys.executable, "-m", "streamscan", "send", "cases.csv", "--config", "s.toml"]
        began = time.monotonic()
        process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, "send failed"
        return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), time.monotonic() - began


def run(quick: bool) -> Iterator[Figure]:
    rows = 90_000 if quick else 10_000_002
    for name, (header, row) in _TABLES.items():
        megabytes, seconds = _send(header, row, rows)
        yield Figure(f"send, {name}", megabytes, "MB", f"{rows:,} rows in {seconds:.0f} s", at_most=1000)
