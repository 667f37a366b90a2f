"""A damaged file is read, or refused with an InputError. Nothing else may happen."""

import random

import numpy as np
import pytest

from streamscan.base.errors import InputError
from streamscan.cases.case import Case
from streamscan.readers.files import read_aliases, read_cases, read_expected, read_population, read_regions
from tests.readers.files.files import write
from tests.readers.files.test_maps import ADJACENCY, REGIONS, collection, square
from tests.readers.messages.intake import CALENDAR, MAP, NOW, parse
from tests.readers.messages.mutations import damaged, retyped
from tests.readers.messages.test_fuzz import PARSER, SAMPLES


def cases(path):
    found = read_cases(path, PARSER, now=NOW)
    sent = [each for message in found.messages() for each in parse(message.payload, PARSER, message.feed)]
    assert [each for each in sent if isinstance(each, Case)] == found.cases
    assert len(sent) == len(found.cases) + len(found.refused) + found.ignored.total()


def regions(path):
    assert np.isfinite(read_regions(path, notes=[]).coordinates).all()


def adjacency(path):
    read_regions(write(path.parent, "map.csv", REGIONS), path, notes=[])


def denominators(path):
    read = read_expected if path.name == "expected.csv" else read_population
    values = read(path, MAP, CALENDAR, notes=[]).value
    assert (np.isfinite(values) & (values >= 0)).all()


FILES = {
    "cases.csv": (
        cases,
        'zip,date,time,count,stream,updated,sex,cc\n2130,03/14/2026,2:05 PM,"1,200",a;b,2026-03-15,F,cough\n'
        "10001,03/04/2026,,3,,,M,\n",
    ),
    "cases.cas": (cases, "02130 2 2026/3/4 F\n10001 1 3/2026 M\n"),
    "events.jsonl": (cases, SAMPLES["json"] + b'\n{"date": "14/03/2026", "region": 2130}\n'),
    "batch.hl7": (cases, SAMPLES["hl7"] * 2),
    "regions.csv": (regions, REGIONS),
    "regions.geo": (regions, "a 35.9 139.4\nb 36.1 139.3\n"),
    "regions.geojson": (
        regions,
        collection(square("a", 1, 2, population=5), square("b", 2, 2, lat=2.5, lon=2.5)),
    ),
    "adjacency.csv": (adjacency, ADJACENCY),
    "adjacency.mt0": (adjacency, "01001 2 1\n01002 1 2\n"),
    "expected.csv": (denominators, "region;date;expected;phi\n02130;2026-03-04 10:00;1,25;2\n"),
    "people.pop": (denominators, "02130 73 15537 1\n10001 1982/3 99 2\n"),
    "aliases.csv": (lambda path: read_aliases(path, MAP, notes=[]), "zip,region\n10118,10001\n"),
}


def check(folder, name, content):
    """Whether it was read."""
    try:
        FILES[name][0](write(folder, name, content))
    except InputError:
        return False
    except Exception as error:
        raise AssertionError(content) from error
    return True


@pytest.mark.parametrize("name", FILES)
def test_damaged_files(tmp_path, name):
    rng = random.Random(name)
    sample = FILES[name][1]
    sample = sample.encode() if isinstance(sample, str) else sample
    assert check(tmp_path, name, sample)
    for i in range(100):
        check(tmp_path, name, (retyped if name.endswith("geojson") and i % 2 else damaged)(sample, rng))
