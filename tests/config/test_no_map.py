import json

import pytest

from streamscan.analysis.one_scan import scan_file
from streamscan.base.errors import InputError
from streamscan.config import load_config, open_site
from streamscan.readers.files import ReadOptions, read_cases
from tests.readers.messages.intake import KEY, NOW
from tests.readers.messages.senders import adt, bundle, condition, encounter, patient

HOSPITALS = '[[monitor]]\nname = "hospitals"\nplace = "facility"\n'


@pytest.fixture
def site(tmp_path):
    (tmp_path / "s.toml").write_text(HOSPITALS)
    return open_site(load_config(tmp_path / "s.toml"))


@pytest.fixture
def read(site, tmp_path):
    def read(content, **options):
        (tmp_path / "cases").write_text(content)
        file = read_cases(tmp_path / "cases", site.parser, now=NOW, options=ReadOptions(**options))
        assert file.refused == []
        return file

    return read


def total(site, cases):
    engine = site.engine()
    engine.add(cases)
    tallies = engine.tallies
    return tallies.summed(None, tallies.first_period, tallies.last_period).sum()


def lines(*documents):
    return "\n".join(map(json.dumps, documents))


VISIT = {"date": "2026-03-03", "facility": "east"}
THREE_VISITS = {
    "a table without regions": "date,hospital\n2026-03-03,east\n2026-03-03,east\n2026-03-04,west\n",
    "a table of counts": "date,count\n2026-03-03,2\n2026-03-04,1\n",
    "a table with regions": "date,zip\n2026-03-03,02130\n2026-03-03,\n2026-03-03,abroad\n",
    "a table with coordinates": "date,lat,lon\n2026-03-03,40,-83\n2026-03-03,,\n2026-03-03,999,0\n",
    "a table of dates": "hospital,2026-03-03,2026-03-04\neast,1,2\n",
    "JSON": lines(VISIT, VISIT | {"region": "02130"}, VISIT | {"lat": 40, "lon": -83}),
    "HL7": adt(number="1") + adt("A08", 1, number="1") + adt(number="2", address="") + adt(number="3"),
    "FHIR": lines(
        bundle(encounter("a"), patient(), condition("R21", of="Encounter/a")),
        bundle(encounter("b", subject=None), encounter("c", subject=None)),
        bundle(condition("R21", id="early", of="Encounter/unknown")),
    ),
}


@pytest.mark.parametrize("form", THREE_VISITS)
def test_every_visit_counts_once_whatever_its_address(site, read, form):
    file = read(THREE_VISITS[form])
    assert total(site, file.cases) == 3
    sent = [site.parser.parse(each.payload, source="", now=NOW) for each in file.messages()]
    assert total(site, [*file.cases, *(case for cases in sent for case in cases)]) == 3


def test_a_withdrawn_visit_does_not_count(site, read):
    gone = VISIT | {"id": "a", "deleted": True, "updated": "2026-03-04"}
    assert total(site, read(lines(VISIT | {"id": "a"}, VISIT | {"id": "b"}, gone)).cases) == 1


def test_regions_still_tell_rows_and_running_totals_apart(site, read):
    one, other = (read(f"date,zip\n2026-03-03,{code}\n").cases for code in ("02130", "10001"))
    assert total(site, one + other) == 2
    totals = "date,zip,count\n2026-03-03,a,10\n2026-03-03,,50\n2026-03-04,a,11\n2026-03-04,,52\n"
    assert total(site, read(totals, cumulative=True).cases) == 3


def test_no_id_is_made_from_an_address(read):
    header = "date,location,street,lat,lon\n"
    (one,) = read(f"{header}2026-03-03,5 Birch Rd,Birch,40,-83\n").cases
    (other,) = read(f"{header}2026-03-03,7 Elm Street,Elm,41,-82\n").cases
    assert one.id == other.id


def test_the_error_names_the_monitor_that_needs_a_map(tmp_path):
    (tmp_path / "s.toml").write_text(HOSPITALS + '[[monitor]]\nname = "homes"\n')
    with pytest.raises(InputError, match="regions is missing: monitor 'homes' needs a map"):
        load_config(tmp_path / "s.toml")


@pytest.mark.parametrize("form", ["table", "events", "events with ids"])
@pytest.mark.parametrize(
    "regions, households",
    [(("43215", "43215-1234"), 1), (("43215", "45701"), 2), (("", ""), 2), (("99999", "99999"), 2)],
)
def test_a_household_is_an_address_within_the_region_that_was_given(tmp_path, form, regions, households):
    rule = '[[count_once]]\nper = "household"\ndays = 14\n'
    (tmp_path / "s.toml").write_text(f'patient_key = "{KEY}"\n{HOSPITALS}{rule}')
    site = open_site(load_config(tmp_path / "s.toml"))
    events = [VISIT | {"region": region, "address": "12 Main St"} for region in regions]
    forms = {
        "table": "".join(",".join(row) + "\n" for row in (events[0], *(each.values() for each in events))),
        "events": lines(*events),
        "events with ids": lines(*(each | {"id": i} for i, each in enumerate(events))),
    }
    (tmp_path / "cases").write_text(forms[form])
    file = read_cases(tmp_path / "cases", site.parser, now=NOW)
    sent = [case for each in file.messages() for case in site.parser.parse(each.payload, source="", now=NOW)]
    assert sent == file.cases and total(site, sent) == households


def test_scan_says_what_runs_the_monitors_of_hospitals(site, tmp_path):
    (tmp_path / "cases.csv").write_text(THREE_VISITS["a table without regions"])
    with pytest.raises(InputError, match=r"scans where patients live.*use `streamscan replay`"):
        scan_file(tmp_path / "cases.csv", {"file": None}, {}, {}, None, print, site.config)
