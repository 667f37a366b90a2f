"""What `check` says of receivers' regions and streams."""

import pytest

from streamscan.cases.case import Case
from streamscan.config import load_config
from streamscan.service.intake import caselog
from streamscan.service.log import connect
from tests.oncall.notify.receivers import table
from tests.service import town

FEVER = town.monitor("fever")
BOTH = town.monitor("both", streams=["fever", "rash"])
WARDS = town.monitor("wards", place="facility")


def check(streamscan, folder, text):
    run = streamscan("check", "--offline", "--config", town.write_config(folder, text))
    return run.code, " ".join(run.err.split())


def test_a_region_that_is_not_on_the_map_is_an_error_unless_it_may_be_a_facility(streamscan, tmp_path):
    receivers = table(name="north", regions=["r00", "R01x"]) + table()
    code, told = check(streamscan, tmp_path, FEVER + receivers)
    assert code == 2
    assert "'north' names the region 'R01x', which is no id of the map; the nearest is 'r01'" in told
    code, told = check(streamscan, tmp_path, town.monitor("wards", place="facility") + receivers)
    assert code == 0
    assert "names 'R01x', which is not on the map, so taken for a facility; the nearest is 'r01'" in told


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
        (BOTH + table(streams=["Fever", "RASH"], regions=[each.upper() for each in town.REGIONS]), None),
    ],
)
def test_regions_that_page_nobody_are_named(streamscan, tmp_path, text, warning):
    assert check(streamscan, tmp_path, text) == (0, f"warning: {warning}" if warning else "")


def test_a_misspelt_stream_is_named(streamscan, tmp_path):
    rule = '[[stream]]\nname = "measles"\nwords = ["measles"]\n'
    _, told = check(streamscan, tmp_path, FEVER + rule + table(streams=["measels"]))
    assert "names the stream 'measels', which is not known yet; the nearest is 'measles'" in told


def test_names_are_compared_with_those_of_the_cases_in_the_log(streamscan, tmp_path):
    receivers = table(name="north", regions=["mercy", "St Ane", "r01x"], streams=["measles"]) + table()
    path = town.write_config(tmp_path, f'log = "log.db"\n{WARDS}{receivers}')
    with connect(load_config(path)) as client:
        client.create_missing(100 * 86_400)
        for facility in ("Mercy", "St Anne"):
            case = Case(facility, "visit", 1_700_000_000, "r00", labels={"streams": ("Measles",)})
            for record in caselog.pack([case]):
                client.send(client.topics.cases, record, None, 0)
    unknown = "which is neither on the map nor a known facility; the nearest is"
    assert " ".join(streamscan("check", "--config", path).err.split()) == (
        f"warning: receiver 'north' names 'St Ane', {unknown} 'St Anne' "
        f"warning: receiver 'north' names 'r01x', {unknown} 'r01'"
    )


@pytest.mark.parametrize(
    ("receivers", "told"),
    [
        (table(regions=["Mercy"]) + table("slack"), ""),
        (
            table(regions=["Mercy"]),
            "warning: no receiver is paged for an outbreak at facilities other than Mercy",
        ),
    ],
)
def test_without_a_map_the_names_are_facilities(streamscan, tmp_path, receivers, told):
    (tmp_path / "streamscan.toml").write_text(WARDS + receivers)
    run = streamscan("check", "--offline", "--config", tmp_path / "streamscan.toml")
    assert (run.code, " ".join(run.err.split())) == (0, told)


def test_monitors_of_any_case_promise_no_rate(streamscan, tmp_path):
    path = town.write_config(tmp_path, '[[monitor]]\nname = "rare"\nany_case = true\nstreams = ["measles"]\n')
    run = streamscan("check", "--offline", "--config", path)
    assert "promise: an alarm for any case, with no test and so no rate of false pages" in run.out


def test_an_exclusion_that_names_nothing_known_is_warned_of(streamscan, tmp_path):
    rule = '[[stream]]\nname = "fever"\nwords = ["fever"]\n'
    exclusion = (
        '[[exclude]]\nfirst = 2025-01-01\nlast = 2025-01-02\nregions = ["r1", "r02"]\nstreams = ["fevr"]\n'
    )
    code, told = check(streamscan, tmp_path, WARDS + rule + exclusion)
    assert code == 0 and "'r02'" not in told
    assert "exclude names 'r1', which is neither on the map nor a known facility" in told
    assert "exclude names the stream 'fevr', which is not known yet; the nearest is 'fever'" in told
