import pytest
from shapely import MultiPolygon, box

from streamscan.base.geography.polygons import borders, centroid, outline
from streamscan.readers.files import read_regions
from tests.shared import shared


def test_an_edge_or_a_sliver_makes_neighbours_but_a_corner_does_not():
    areas = [box(0, 0, 1, 1), box(1, 0, 2, 1), box(2, 1, 3, 2), box(0, -1, 0.9, -0.0001), box(9, 9, 10, 10)]
    assert sorted(borders(areas)) == [(0, 1), (0, 3)]


def test_an_area_across_the_180th_meridian_has_its_centroid_there():
    islands = MultiPolygon([box(178, 50, 179, 52), box(-178, 50, -177, 52)])
    assert centroid(islands, geographic=True) == pytest.approx((-179.5, 51))


def test_a_ring_that_crosses_itself_is_mended():
    bow = outline({"type": "Polygon", "coordinates": [[[0, 0], [2, 2], [2, 0], [0, 2], [0, 0]]]})
    assert centroid(bow, geographic=False) == pytest.approx((1, 1))


@pytest.mark.parametrize("name", ["germany-covid", "nyc"])
def test_derived_adjacency_equals_the_published(name):
    folder = shared("data", name)
    published = read_regions(folder / "regions.geojson", folder / "adjacency.csv")
    assert read_regions(folder / "regions.geojson").adjacency == published.adjacency
