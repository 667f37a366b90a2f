"""Writes the tutorial's files into a new folder: a real map, and simulated emergency visits up to now.

python -m streamscan.demo.sample tutorial
"""

import csv
import shutil
import sys
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from streamscan.demo.feed import MAP
from streamscan.demo.people import ages_and_sexes
from streamscan.readers.files import read_regions

DAYS = 42
VISITS_A_DAY = {"respiratory": 3.0, "gastrointestinal": 1.5}
RHYTHM = [1.25, 1.05, 1.0, 0.95, 0.95, 0.85, 0.95]

OUTBREAKS = [
    ("gastrointestinal", ["39113", "39057"], {32: 10, 33: 16, 34: 8}),
    ("respiratory", ["39045"], {DAYS: 35}),
]
"""The stream, the counties, and each county's extra visits by day. Day `DAYS` is today."""


def visits(counties: Sequence[str]) -> Iterator[tuple[int, list[object]]]:
    """Each visit's day and row."""
    rng, today = np.random.default_rng(1), date.today()
    sizes = rng.lognormal(0, 0.4, len(counties))
    for day in range(DAYS + 1):
        share = 1.0 if day < DAYS else 0.5
        for stream, usual in VISITS_A_DAY.items():
            counts = dict(zip(counties, rng.poisson(usual * share * RHYTHM[day % 7] * sizes), strict=True))
            for its_stream, struck, extra in OUTBREAKS:
                for county in struck if its_stream == stream else ():
                    counts[county] += extra.get(day, 0)
            for county, count in counts.items():
                for _ in range(count):
                    yield day, [today - timedelta(DAYS - day), county, stream]


def write(folder: Path) -> None:
    folder.mkdir(parents=True)
    shutil.copy(MAP, folder / "counties.geojson")
    rows = [(day, [f"v{i}", *row]) for i, (day, row) in enumerate(visits(read_regions(MAP).ids), 1)]
    # Today's outbreak is among schoolchildren.
    at_school = np.array([day == DAYS and row[2:] == ["39045", "respiratory"] for day, row in rows])
    ages, sexes = ages_and_sexes(at_school & (np.arange(len(rows)) % 8 > 0), seed=1)
    rows = [(day, [*row, age, sex]) for (day, row), age, sex in zip(rows, ages, sexes, strict=True)]
    for name, today in (("visits.csv", False), ("today.csv", True)):
        with open(folder / name, "w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["visit_id", "date", "county", "syndrome", "age", "sex"])
            writer.writerows(row for day, row in rows if (day == DAYS) == today)
    print(f"Wrote counties.geojson, and the simulated visits.csv and today.csv, to {folder}")


def main() -> None:
    if len(sys.argv) != 2 or sys.argv[1].startswith("-") or Path(sys.argv[1]).exists():
        sys.exit("Name a folder that does not exist yet.")
    write(Path(sys.argv[1]))


if __name__ == "__main__":
    main()
