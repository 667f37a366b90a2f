import pytest

from streamscan.base.geography.matching import RegionMatcher
from streamscan.base.geography.regions import Regions


def matcher(*ids, names=None, aliases=None):
    return RegionMatcher(Regions.build(ids, [(0, i) for i in range(len(ids))], names=names), aliases)


@pytest.mark.parametrize(
    ("text", "region"),
    [
        ("8059", "08059"),
        ("1001.0", "01001"),
        ("1001,00", "01001"),
        ("1,001", "01001"),
        ("02130", "2130"),
        ("08059-1234", "08059"),
        ("080591234", "08059"),
        ("santa  fe", "Santa Fe"),
        ("FLENSBURG", "01001"),
        ("805", None),
        ("1001.5", None),
        ("08059123", None),
        ("", None),
    ],
)
def test_spellings(text, region):
    found = matcher("08059", "01001", "2130", "Santa Fe", names=["", "Flensburg", "", ""])
    assert found.match(text) == region
    assert len(found.notes()) == (region is not None)


def test_a_round_number_as_r_writes_it_but_not_one_that_a_spreadsheet_rounded():
    found = matcher("100000", "36007000000")
    assert (found.match("1e+05"), found.match("3.6007E+10")) == ("100000", None)


def test_a_spelling_that_fits_two_regions_matches_neither():
    found = matcher("012", "0012", "a", "b", names=["", "", "Washington", "Washington"])
    assert [found.match(text) for text in ("12", "Washington", "012")] == [None, None, "012"]
    assert found.notes() == []


def test_aliases_are_matched_as_tolerantly_as_ids():
    found = matcher("north", aliases={"02130": "north"})
    assert {found.match(text) for text in ("02130", "2130", "02130-0001")} == {"north"}
