"""A simulated town of 25 regions on a lattice, with its files."""

import csv
from datetime import date, timedelta

import numpy as np

SIDE = 5
REGIONS = [f"r{i:02}" for i in range(SIDE**2)]
FIRST_DAY = date(2024, 1, 1)


def monitor(name, **settings):
    settings = {"name": name, "max_regions": 4, "replicates": 99, "history": 14, "recurrence": 50} | settings
    return "[[monitor]]\n" + "".join(f"{key} = {value!r}\n" for key, value in settings.items())


def write_config(folder, text):
    rows = [f"{region},{i % SIDE},{i // SIDE},1000\n" for i, region in enumerate(REGIONS)]
    (folder / "regions.csv").write_text("region,x,y,population\n" + "".join(rows))
    (folder / "streamscan.toml").write_text(f'regions.file = "regions.csv"\n{text}')
    return folder / "streamscan.toml"


def counts(days, outbreaks=(), mean=4, seed=0, first=FIRST_DAY, streams=("fever",)):
    """A row for each day, region and stream. An outbreak is (day, region, extra cases) and lasts two days."""
    drawn = np.random.default_rng(seed).poisson(mean, (days, len(REGIONS), len(streams)))
    for day, region, extra in outbreaks:
        drawn[day : day + 2, region] += extra
    return [
        {
            "date": str(first + timedelta(day)),
            "region": REGIONS[region],
            "stream": streams[stream],
            "count": int(n),
        }
        for (day, region, stream), n in np.ndenumerate(drawn)
        if n
    ]


def write_cases(path, rows):
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path
