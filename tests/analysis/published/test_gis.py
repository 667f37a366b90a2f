"""Maps as agencies publish them, and cases that have coordinates of their own."""

import gzip
import resource
import subprocess
import sys
import zipfile

import geopandas
import orjson
import pytest

from streamscan.base.errors import Refusal
from streamscan.config import Config, open_site
from streamscan.readers.files.text import LARGEST_FILE
from streamscan.readers.messages.writing import to_event
from tests.analysis.published.agency import (
    FOUND,
    HOT,
    IDS,
    PROJECTION,
    addresses,
    clusters,
    corner,
    counties,
    counts,
    outbreak,
    zipped_shapefile,
)
from tests.readers.messages.intake import parse


def topojson(folder):
    shapes = [
        {"type": "Polygon", "arcs": [[n]], "properties": {"GEOID": region}} for n, region in enumerate(IDS)
    ]
    document = {
        "type": "Topology",
        "arcs": [list(each.exterior.coords) for each in counties().geometry],
        "objects": {"counties": {"type": "GeometryCollection", "geometries": shapes}},
    }
    (folder / "map.json").write_bytes(orjson.dumps(document))
    return folder / "map.json"


def projected(name):
    def save(folder):
        counties().to_crs(PROJECTION).to_file(folder / name)
        return folder / name

    return save


@pytest.mark.parametrize(
    "save", [zipped_shapefile, topojson, *map(projected, ("a.shp", "a.gpkg", "a.geojson"))]
)
def test_each_format_finds_the_cluster_and_exports_it_in_the_right_place(scan, tmp_path, save):
    run = scan(counts(), "--geojson", tmp_path / "out.geojson", regions=save(tmp_path))
    assert outbreak(run) == FOUND
    x, y = corner(HOT)
    exported = geopandas.read_file(tmp_path / "out.geojson").to_crs(4326).geometry[0]
    assert exported.bounds == pytest.approx((x, y, x + 0.5, y + 0.5), abs=1e-4)


def test_the_id_is_the_property_that_fits_the_cases(scan):
    table = counts()
    assert outbreak(scan(table.assign(region=table.index % 9 + 1)))[0] == ["5"]


def test_several_layers_name_the_flag(scan, tmp_path):
    for layer in ("counties", "states"):
        counties().to_file(tmp_path / "both.gpkg", layer=layer)
    refused = scan(counts(), regions=tmp_path / "both.gpkg")
    assert refused.code == 2 and "--layer" in refused.err
    assert outbreak(scan(counts(), "--layer", "counties", regions=tmp_path / "both.gpkg")) == FOUND


@pytest.mark.parametrize(
    ("name", "kept", "cause"),
    [("parts/counties.dbf", None, "lacks its .dbf"), ("counties.zip", 300, "damaged")],
)
def test_a_broken_map_names_the_cause(scan, tmp_path, name, kept, cause):
    zipped_shapefile(tmp_path)
    file = tmp_path / name
    if kept:
        file.write_bytes(file.read_bytes()[:kept])
    else:
        file.unlink()
    run = scan(counts(), regions=file if kept else file.with_suffix(".shp"))
    assert run.code == 2 and cause in run.err


def test_x_and_y_that_look_like_degrees_are_pointed_out(scan, tmp_path):
    rows = "".join(f"{region},{corner(region)[0] + 0.123},{corner(region)[1] + 0.123}\n" for region in IDS)
    (tmp_path / "xy.csv").write_text("region,x,y\n" + rows)
    assert "look like degrees" in scan(counts(), regions=tmp_path / "xy.csv").err


def huge_zip(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("map.shp", "w") as file,
    ):
        for _ in range(LARGEST_FILE // 2**24 + 1):
            file.write(bytes(2**24))


def huge_gzip(path):
    path.write_bytes(gzip.compress(bytes(2**24)) * (LARGEST_FILE // 2**24 + 1))


def huge_topology(path):
    shape = {"type": "Polygon", "arcs": [[0] * 10_000]}
    path.write_bytes(orjson.dumps({"type": "Topology", "arcs": [[[0, 0]] * 10_000], "objects": {"a": shape}}))


@pytest.mark.parametrize("save", [huge_zip, huge_gzip, huge_topology])
def test_a_map_past_the_limits_is_refused_in_less_memory_than_it_unpacks_to(tmp_path, save):
    save(tmp_path / "map")
    counts().to_csv(tmp_path / "cases.csv", index=False)
    run = subprocess.run(
        [sys.executable, "-m", "streamscan", "scan", "cases.csv", "--regions", "map"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (LARGEST_FILE, LARGEST_FILE)),
    )
    assert run.returncode == 2 and "the limit of" in run.stderr


def test_coordinates_place_cases_in_a_projected_map(scan, tmp_path):
    table = addresses()
    table.loc[0, "lat"] = "12.34321"
    run = scan(table, regions=zipped_shapefile(tmp_path))
    assert outbreak(run) == FOUND
    assert "line 2: " in run.err and "outside the map" in run.err and "4321" not in run.err + run.out


def test_cases_are_scanned_as_points_without_giving_an_address_away(scan):
    run = scan(addresses(), regions=None)
    top = clusters(run)[0]
    assert (len(top["regions"]), top["start"], top["observed"]) == (2, "2026-04-04", 40)
    assert not any(digits in run.out + run.err for digits in ("39.64321", "39.74321", "104.88765"))


def test_an_events_coordinates_do_not_pass_intake(tmp_path):
    site = open_site(Config(regions={"file": zipped_shapefile(tmp_path)}, monitor=[{"name": "all"}]))
    event = {"id": "v", "date": "2026-03-03", "latitude": 39.74321, "longitude": -104.88765}
    (case,) = parse(event, site.parser)
    (refusal,) = parse(event | {"latitude": 9.74321}, site.parser)
    assert case.region == HOT and isinstance(refusal, Refusal) and refusal.reason == "unknown_region"
    assert "4321" not in f"{case} {to_event(case, site.config.calendar)} {refusal.detail}"
