"""Simulated files in the shapes that agencies publish. Nine counties have 6 cases a period, and one ends on 40."""

import zipfile
from datetime import date, timedelta

import geopandas
import pandas
import shapely

IDS = [f"08{n:03}" for n in range(1, 18, 2)]
HOT = IDS[4]
PROJECTION = "EPSG:26913"
DAYS = [date(2026, 3, 1) + timedelta(n) for n in range(35)]


def corner(region):
    row, column = divmod(IDS.index(region), 3)
    return -105.5 + column / 2, 39 + row / 2


def counties():
    return geopandas.GeoDataFrame(
        {
            "REGION": 4,
            "OBJECTID": range(1, 10),
            "GEOID": IDS,
            "NAME": [f"County {n}" for n in range(1, 10)],
        },
        geometry=[shapely.box(x, y, x + 0.5, y + 0.5) for x, y in map(corner, IDS)],
        crs=4326,
    )


def counts(days=DAYS):
    rows = [(region, day, 40 if (region, day) == (HOT, days[-1]) else 6) for day in days for region in IDS]
    return pandas.DataFrame(rows, columns=["region", "date", "count"])


def running_totals():
    wide = counts().pivot(index="region", columns="date", values="count").cumsum(axis=1) + 1000
    wide.columns = [f"{day.month}/{day.day}/26" for day in DAYS]
    known = {"FIPS": list(map(int, IDS)), "County": counties().NAME, "State": "Example"}
    return pandas.concat([pandas.DataFrame(known), wide.reset_index(drop=True)], axis=1)


def addresses():
    """A row for each case. Every latitude ends in the digits 4321."""
    rows = [
        (day, f"{corner(region)[1] + 0.1 + n % 2 / 10:.1f}4321", f"{corner(region)[0] + 0.2:.1f}8765")
        for region, day, count in counts().itertuples(index=False)
        for n in range(count)
    ]
    return pandas.DataFrame(rows, columns=["date", "lat", "lon"])


def zipped_shapefile(folder):
    (folder / "parts").mkdir()
    counties().to_crs(PROJECTION).to_file(folder / "parts/counties.shp")
    with zipfile.ZipFile(folder / "counties.zip", "w") as archive:
        for part in (folder / "parts").iterdir():
            archive.write(part, part.name)
    return folder / "counties.zip"


def clusters(run):
    return run.json()[0]["clusters"]


def outbreak(found):
    """Of a command's run or of results: where, when, and how many cases against how many expected."""
    top = clusters(found)[0] if hasattr(found, "json") else found[0].to_dict()
    return list(top["regions"]), top["start"], top["observed"], round(top["expected"], 1)


FOUND = ([HOT], "2026-04-04", 40, 6.0)
