import math
import re

import pytest
import shapely

from streamscan.base.geography.regions import Regions
from streamscan.demo.feed import MAP
from streamscan.oncall.web.drawing import Drawing
from streamscan.readers.files import read_regions
from streamscan.readers.files.options import ReadOptions
from tests.shared import shared


def holds(box, region):
    return box[0] <= region["x"] <= box[0] + box[2] and box[1] <= region["y"] <= box[1] + box[3]


def test_the_outline_holds_the_clusters_regions_and_no_other():
    regions = read_regions(MAP, options=ReadOptions())
    drawing, zone = Drawing(regions), ["39045", "39089", "39127"]
    (ring,) = re.findall("M(.*?)Z", drawing.outline(regions.positions(zone))["path"])
    numbers = list(map(float, ring.split()))
    outline = shapely.Polygon(zip(numbers[::2], numbers[1::2], strict=True))
    drawn = {each["name"]: each for each in drawing.to_dict()["regions"]}
    assert [
        each["region"] for each in drawn.values() if shapely.contains_xy(outline, each["x"], each["y"])
    ] == zone
    north_east, south_west = drawn["Ashtabula"], drawn["Hamilton"]
    assert north_east["x"] > south_west["x"] and north_east["y"] < south_west["y"]


def test_alaska_and_hawaii_get_insets():
    drawn = Drawing(
        read_regions(shared("data", "us-counties", "regions.csv"), options=ReadOptions())
    ).to_dict()
    states = [
        {each["region"][:2] for each in drawn["regions"] if holds(box, each)} for box in drawn["insets"]
    ]
    assert states == [{"02"}, {"15"}]
    assert all(holds(drawn["box"], each) for each in drawn["regions"])


def test_the_date_line_parts_no_neighbours():
    regions = Regions.build("abc", [(-17, 178), (-17, 179.5), (-17, -179)], geographic=True)
    assert [each["x"] for each in Drawing(regions).to_dict()["regions"]] == pytest.approx(
        [0, 5000, 10_000], abs=5
    )


@pytest.mark.parametrize("geographic", [False, True])
@pytest.mark.parametrize("points", [[(3, 4)], [(3, 4), (3, 4)], [(0, 0), (0, 1), (0, 2)]])
def test_a_map_without_extent_is_drawn(points, geographic):
    drawing = Drawing(Regions.build("abc"[: len(points)], points, geographic=geographic))
    drawn = drawing.to_dict()
    assert all(map(math.isfinite, drawn["box"])) and drawing.outline([0])["path"]
    assert all(holds(drawn["box"], each) and each["radius"] > 0 for each in drawn["regions"])


@pytest.mark.parametrize(("distance", "insets"), [(3, 0), (30, 1)])
def test_only_a_region_far_off_is_moved(distance, insets):
    points = [(x, y) for x in range(11) for y in range(3)] + [(5, 2 + distance)]
    assert len(Drawing(Regions.build(list(map(str, points)), points)).to_dict()["insets"]) == insets
