import json

import pytest

from streamscan.base.errors import InputError
from streamscan.readers.files import ReadOptions, read_aliases, read_regions
from tests.readers.files.files import SAVED, workbook, write
from tests.shared import shared

REGIONS = (
    "region,name,latitude,longitude,population\n"
    "01001,Gütersloh,51.906,8.378,91113\n01002,Kiel,54.32,-10.1,0\n01003,Lübeck,53.87,10.69,1200\n"
)
ADJACENCY = "region,neighbor\n01001,01002\n"
ONE_BORDER = ((1,), (0,), ())


def read(
    folder, content, name="regions.csv", adjacency=None, adjacency_name="adjacency.csv", notes=None, **options
):
    borders = adjacency and write(folder, adjacency_name, adjacency)
    return read_regions(write(folder, name, content), borders, options=ReadOptions(**options), notes=notes)


def facts(regions):
    return (
        regions.ids,
        regions.names,
        regions.coordinates.tolist(),
        regions.geographic,
        regions.population.tolist(),
    )


CLEAN = (
    ("01001", "01002", "01003"),
    ("Gütersloh", "Kiel", "Lübeck"),
    [[51.906, 8.378], [54.32, -10.1], [53.87, 10.69]],
    True,
    [91113, 0, 1200],
)


def square(region, x, y, size=1, **properties):
    ring = [[x, y], [x + size, y], [x + size, y + size], [x, y + size], [x, y]]
    return {
        "type": "Feature",
        "properties": {"region": region, **properties},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }


def collection(*features):
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(map(json.dumps, features)) + "]}"


@pytest.mark.parametrize("how", SAVED)
def test_however_they_were_saved(tmp_path, how):
    regions = read(tmp_path, SAVED[how](REGIONS), adjacency=SAVED[how](ADJACENCY))
    assert (facts(regions), regions.adjacency) == (CLEAN, ONE_BORDER)


@pytest.mark.parametrize(
    "content",
    [
        REGIONS.replace("region,name,latitude,longitude,population", "FIPS,Name,Lat,Lon,Pop"),
        REGIONS.replace("-10.1", "10.1° W").replace("54.32", "54°19'12\"N"),
        REGIONS.replace("-10.1", "\u221210.1").replace("91113", '"91,113"'),
        REGIONS.replace(",", ";").replace(".", ",").replace("91113", "91.113"),
        "\n".join([REGIONS.splitlines()[0], *REGIONS.splitlines()[:0:-1], "Total,,,,92313"]),
        workbook(
            a=[
                REGIONS.splitlines()[0].split(","),
                *([i, n, *c, p] for i, n, c, p in zip(*CLEAN[:3], CLEAN[4], strict=True)),
            ]
        ),
    ],
    ids=range(6),
)
def test_as_people_type_them(tmp_path, content):
    found = facts(read(tmp_path, content))
    assert found[:2] + found[3:] == CLEAN[:2] + CLEAN[3:]
    assert found[2] == [pytest.approx(point) for point in CLEAN[2]]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Санкт-Петербург", "cp1251"),
        ("さいたま市浦和区", "cp932"),
        ("Gütersloh", "cp850"),
        ("Gütersloh", "mac_roman"),
    ],
)
def test_a_legacy_encoding_is_said_and_can_be_named(tmp_path, name, encoding):
    content = f"region,name,x,y\n1,{name},0,0\n".encode(encoding)
    notes = []
    assert read(tmp_path, content, notes=notes).ids == ("1",)
    assert "--encoding" in notes[0]
    assert read(tmp_path, content, encoding=encoding).names == (name,)


def test_unknown_locations_at_0_0_are_kept_off_the_map(tmp_path):
    notes = []
    regions = read(
        tmp_path, REGIONS + "99998,?,0,0,5\n99999,?,,,\n", adjacency=ADJACENCY + "99998,01003\n", notes=notes
    )
    assert (facts(regions), regions.adjacency) == (CLEAN, ONE_BORDER)
    assert "99998, 99999" in notes[0]
    assert read(tmp_path, "region,x,y\na,0,0\nb,0,0\n").ids == ("a", "b")


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        (REGIONS + "01001,Again,1,1,1\n", 5, "also on line 2"),
        (REGIONS.replace("54.32", "154.32"), 3, "swapped"),
        (REGIONS.replace("54.32", ""), 3, "latitude is blank"),
        (REGIONS.replace("54.32", "north"), 3, "not a number"),
        (REGIONS.replace("1200", "-1"), 4, "negative"),
        (REGIONS.replace("01002", ""), 3, "id is blank"),
        ("region,name\n1,a", 1, "no latitude column"),
        ("region,x,y\n", None, "no region"),
        (collection(square("a", 0, 0), square("b", 0, 1))[:-9], 3, "not JSON"),
        (
            collection(square("a", 0, 0), square("b", 0, 1) | {"geometry": {"type": "Polygon"}}),
            3,
            "feature 2",
        ),
        (collection(square("a", 40, -120)), None, "in that order"),
        ('{"type": "Topology"}', None, "TopoJSON"),
    ],
    ids=range(12),
)
def test_a_bad_map_names_its_line_and_cause(tmp_path, content, line, cause):
    with pytest.raises(InputError, match=cause) as error:
        read(tmp_path, content)
    assert error.value.line == line


def test_a_limit_on_regions(tmp_path, monkeypatch):
    monkeypatch.setattr("streamscan.readers.files.maps.regions.MOST_REGIONS", 2)
    with pytest.raises(InputError, match="the limit is 2"):
        read(tmp_path, REGIONS)


def test_geojson_polygons(tmp_path):
    features = [
        square("b", 11, 50, population=5),
        square(7, 10, 50, name="Seven", population=2.0),
        square("c", 20, 50, lat=50.1, lon=20.2),
    ]
    regions = read(tmp_path, collection(*features).encode("utf-16"), "map.json")
    assert facts(regions) == (
        ("7", "b", "c"),
        ("Seven", "b", "c"),
        [[50.5, 10.5], [50.5, 11.5], [50.1, 20.2]],
        True,
        [2, 5, 0],
    )
    assert (regions.adjacency, regions.shapes[0]) == (ONE_BORDER, features[1]["geometry"])


def test_geojson_points_and_projected_coordinates(tmp_path):
    point = {
        "type": "Feature",
        "id": "a",
        "properties": None,
        "geometry": {"type": "Point", "coordinates": [8, 50]},
    }
    regions = read(tmp_path, collection(point))
    assert (regions.ids, regions.coordinates.tolist(), regions.adjacency) == (("a",), [[50, 8]], None)
    projected = read(tmp_path, collection(square("a", 500_000, 4_000_000, 10)))
    assert (projected.coordinates.tolist(), projected.geographic) == ([[500_005, 4_000_005]], False)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "region,neighbour\n1002,1001\n1001,1002\n1003,\n1001,1001"),
        ("a.mtr", "01001\t01002\t\n01002 01001\n01003\n"),
        ("a.mt0", "01003 2 0 0\n01002 0 2 1\n01001 0 1 2\n"),
    ],
)
def test_forms_of_adjacency(tmp_path, name, content):
    assert read(tmp_path, REGIONS, adjacency=content, adjacency_name=name).adjacency == ONE_BORDER


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", ADJACENCY + "01001,7\n", "line 3: region '7' is not on the map"),
        ("a.mt0", "01001 2 1\n01002 1\n", "line 2"),
    ],
)
def test_bad_adjacency(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, REGIONS, adjacency=content, adjacency_name=name)


def test_the_kind_of_a_peers_coordinates(tmp_path):
    assert read(tmp_path, "a 35.9 139.4\nb\t36.1\t139.3\n", "m.coo").geographic
    assert not read(tmp_path, "a 35.9 139.4\n", "m.coo", coordinates="xy").geographic
    assert not read(tmp_path, "a -81.67 4052.29\n", "m.geo").geographic
    with pytest.raises(InputError, match="--coordinates"):
        read(tmp_path, "a 1 1\nb 1 2\n", "m.geo")


def test_a_crosswalk(tmp_path):
    nyc = read_regions(shared("data", "nyc", "regions.geojson"))
    aliases = read_aliases(shared("data", "nyc", "zip_to_region.csv"), nyc)
    assert (len(aliases), aliases["10020"]) == (214, "10019")
    regions = read(tmp_path, REGIONS)
    assert read_aliases(write(tmp_path, "x.csv", "ZIP;FIPS\n33330;1001\n5;9\n"), regions) == {
        "33330": "01001"
    }
    with pytest.raises(InputError, match="line 3: '5' stands for both"):
        read_aliases(write(tmp_path, "x.csv", "alias,region\n5,01001\n5,01002\n"), regions)
