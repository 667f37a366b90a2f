"""What `check` says of receivers' regions and streams."""

import pytest

from tests.oncall.notify.receivers import table
from tests.service import town

FEVER = town.monitor("fever")
BOTH = town.monitor("both", streams=["fever", "rash"])


def check(streamscan, folder, text):
    run = streamscan("check", "--offline", "--config", town.write_config(folder, text))
    return run.code, " ".join(run.err.split())


def test_a_region_that_is_not_on_the_map_is_an_error_unless_it_may_be_a_facility(streamscan, tmp_path):
    receivers = table(name="north", regions=["r00", "R01"]) + table()
    code, told = check(streamscan, tmp_path, FEVER + receivers)
    assert code == 2
    assert "'north' names the region 'R01', which is no id of the map; the nearest is 'r01'" in told
    code, told = check(streamscan, tmp_path, town.monitor("wards", place="facility") + receivers)
    assert code == 0 and "'north' names R01: not on the map, so taken for facilities" in told


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (FEVER + table(regions=town.REGIONS[2:]), "no receiver is paged for an outbreak in r00 and r01"),
        (
            BOTH + table(regions=town.REGIONS[1:]) + table("slack", streams=["rash"]),
            "receivers are paged for only some monitors or streams in r00",
        ),
        (
            FEVER + BOTH + table(regions=town.REGIONS[1:]) + table("slack", monitors=["both"]),
            "receivers are paged for only some monitors or streams in r00",
        ),
        (FEVER + table(regions=town.REGIONS[2:]) + table("slack", regions=town.REGIONS[:2]), None),
        (BOTH + table(streams=["fever"]) + table("slack", streams=["rash"]), None),
    ],
)
def test_regions_that_page_nobody_are_named(streamscan, tmp_path, text, warning):
    assert check(streamscan, tmp_path, text) == (0, f"warning: {warning}" if warning else "")


def test_a_misspelt_stream_is_named(streamscan, tmp_path):
    rule = '[[stream]]\nname = "measles"\nwords = ["measles"]\n'
    _, told = check(streamscan, tmp_path, FEVER + rule + table(streams=["measels"]))
    assert "names the stream 'measels', which is not known yet; the nearest is 'measles'" in told
