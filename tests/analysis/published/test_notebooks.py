"""`scan_table`, `replay_table`, and the worked study of the manual."""

import re
import shlex
import subprocess
import sys

import geopandas
import pytest

from streamscan import InputError, replay_table, scan_table
from tests.analysis.published.agency import (
    FOUND,
    HOT,
    PROJECTION,
    addresses,
    clusters,
    counties,
    counts,
    outbreak,
    running_totals,
    zipped_shapefile,
)
from tests.shared import ROOT


def as_points():
    table = addresses()
    points = geopandas.points_from_xy(table.lon, table.lat)
    return geopandas.GeoDataFrame(table[["date"]], geometry=points, crs=4326).to_crs(PROJECTION)


FRAMES = {
    "dates": counts,
    "timestamps": lambda: counts().astype({"date": "datetime64[ns]", "region": "category"}),
    "ids as floats": lambda: counts().astype({"region": float}),
    "an index": lambda: counts().set_index(["region", "date"]),
    "wide": lambda: counts().pivot(index="region", columns="date", values="count"),
    "points": as_points,
    "no geometry": lambda: geopandas.GeoDataFrame(counts()),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_frames_give_the_same_cluster(frame):
    assert outbreak(scan_table(frame(), counties().to_crs(PROJECTION), replicates=99)) == FOUND


def test_frames_and_paths_give_what_the_command_gives(scan, tmp_path):
    printed = clusters(scan(counts()))
    for given in ((counts(), counties()), (tmp_path / "cases.csv", str(tmp_path / "map.geojson"))):
        found = scan_table(*given, replicates=99)
        assert [(each.score, each.p_value) for each in found] == [(c["score"], c["p_value"]) for c in printed]


def test_results_turn_into_frames_and_html():
    named = counties().assign(NAME="<b>x</b>")
    found = scan_table(counts(), named, replicates=99)
    assert found.to_frame().observed[0] == 40
    assert found.to_geodataframe().geometry[0].equals(named.geometry[4])
    html = found._repr_html_()
    assert "<td>40</td>" in html and html.count("<title>") == 9 and "<b>" not in html
    nothing = scan_table(counts(), named, at="2026-04-03", replicates=99)
    assert nothing.to_geodataframe().empty and "observed" in nothing.to_frame()


def test_doubts_are_warnings_and_mistakes_are_errors():
    with pytest.warns(UserWarning, match="running totals"):
        scan_table(running_totals(), counties(), replicates=99)
    with pytest.warns(UserWarning, match="holds no cases"):
        scan_table(counts()[:0], counties(), replicates=99)
    with pytest.raises(InputError, match="max_duration"):
        scan_table(counts(), counties(), max_durtion=3)
    with pytest.raises(InputError, match="a path or a data frame"):
        replay_table([1, 2], counties())


def test_pandas_stays_optional(scan, tmp_path):
    scan(counts())
    code = (
        "import sys; sys.modules.update(pandas=None, geopandas=None); import streamscan; "
        "print(streamscan.scan_table('cases.csv', sys.argv[1], replicates=99)[0].observed)"
    )
    command = [sys.executable, "-c", code, zipped_shapefile(tmp_path)]
    assert subprocess.check_output(command, cwd=tmp_path, text=True) == "40\n"


def test_the_worked_study(streamscan, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    running_totals().to_csv("totals.csv", index=False)
    zipped_shapefile(tmp_path)
    page = (ROOT / "docs/study.md").read_text()

    (command,) = re.findall(r"^streamscan (scan .*)", page, re.M)
    assert streamscan(*shlex.split(command)).code == 0
    assert geopandas.read_file("clusters.geojson").geometry[0].centroid.within(counties().geometry[4])

    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    assert outbreak(names["clusters"]) == FOUND and (tmp_path / "clusters.png").stat().st_size > 1000
    pages = names["alarms"].to_frame().query("page")
    assert (list(pages.end), list(pages.regions)) == (["2026-04-04"], [[HOT]])
