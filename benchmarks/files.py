"""Reading simulated tables with ten times the rows, in CPU time."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import pandas as pd
import pyogrio.raw
import pyreadstat

from benchmarks.harness import Figure, seconds
from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.readers.files import ReadOptions, read_cases
from streamscan.readers.files.text import InMemory
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.settings import IntakeSettings

_REGIONS, _SIDE = 2500, 50
_DAYS = [date(2025, 1, 1) + timedelta(n) for n in range(100)]
_LATER = 1.8e9


def _counts(regions: int) -> list[str]:
    return ["region,date,count", *(f"{region},{day},4" for region in range(regions) for day in _DAYS)]


def _wide_totals(regions: int) -> list[str]:
    totals = ",".join(str(4 * n) for n in range(len(_DAYS)))
    return [f"region,{','.join(map(str, _DAYS))}", *(f"{region},{totals}" for region in range(regions))]


def _points(regions: int) -> list[str]:
    places = [divmod(region, _SIDE) for region in range(regions)]
    return ["date,x,y", *(f"{day},{x}.{n:03},{y}.1" for x, y in places for n, day in enumerate(_DAYS))]


_TABLES: dict[str, tuple[Callable[[int], list[str]], ReadOptions]] = {
    "Counts": (_counts, ReadOptions()),
    "Running totals with dates as columns": (_wide_totals, ReadOptions(cumulative=True)),
    "Cases with coordinates": (_points, ReadOptions()),
}


def _in_format(name: str, regions: int) -> InMemory:
    frame = pd.read_csv(io.StringIO("\n".join(_counts(regions))), dtype={"region": str})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"cases.{name}")
        _WRITERS[name](frame, path)
        return InMemory(path.name, path.read_bytes())


def _dbase(frame: pd.DataFrame, path: Path) -> None:
    columns = [column.to_numpy() for _, column in frame.items()]
    pyogrio.raw.write(str(path), None, columns, list(frame), driver="ESRI Shapefile")


_WRITERS: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    "parquet": pd.DataFrame.to_parquet,
    "dbf": _dbase,
    "xpt": pyreadstat.write_xport,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "json": partial(pd.DataFrame.to_json, orient="records"),
}


def run(quick: bool) -> Iterator[Figure]:
    ids = range(_REGIONS)
    regions = Regions.build(list(map(str, ids)), [divmod(region, _SIDE) for region in ids])
    parser = Parser(IntakeSettings(), regions, Calendar("day", "UTC"))
    most = 500 if quick else _REGIONS
    sizes = most // 10, most
    samples = {
        name: ([InMemory("cases.csv", "\n".join(lines(size)).encode()) for size in sizes], options)
        for name, (lines, options) in _TABLES.items()
    }
    samples |= {
        f"Counts in .{name}": ([_in_format(name, size) for size in sizes], ReadOptions()) for name in _WRITERS
    }
    for name, (files, options) in samples.items():
        few, many = (
            seconds(partial(read_cases, file, parser, now=_LATER, options=options), 2) for file in files
        )
        yield Figure(name, many / few, "x", f"{most * len(_DAYS):,} counts in {many:.1f} s", at_most=13)
