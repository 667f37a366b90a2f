"""Parameter files with simulated data, and others' with some options changed."""

import re
from datetime import date, timedelta

import numpy as np

from tests.shared import shared

FIRST, DAYS, SIDE = date(2024, 3, 1), 31, 5
OPTIONS = {
    "CaseFile": "x.cas",
    "CoordinatesFile": "x.geo",
    "PopulationFile": "x.pop",
    "ControlFile": "x.ctl",
    "CoordinatesType": 0,
    "PrecisionCaseTimes": 3,
    "StartDate": "2024/3/1",
    "EndDate": "2024/3/31",
    "AnalysisType": 4,
    "ModelType": 2,
    "TimeAggregationUnits": 3,
    "MaxTemporalSizeInterpretation": 1,
    "MaxTemporalSize": 7,
    "MonteCarloReps": 99,
    "PValueReportType": 1,
    "PrintAsciiColumnHeaders": "y",
    "ResultsFile": "out.txt",
}


def counts(seed=0):
    """[days, regions], with an outbreak in the first two regions in the last four days."""
    means = np.full((DAYS, SIDE**2), 1.0)
    means[-4:, :2] = 7
    return np.random.default_rng(seed).poisson(means)


def rows(table):
    return "".join(f"r{r} {n} {FIRST + timedelta(t):%Y/%m/%d}\n" for (t, r), n in np.ndenumerate(table) if n)


def job(folder, **options):
    files = {
        "x.geo": "".join(f"r{r} {r // SIDE} {r % SIDE}\n" for r in range(SIDE**2)),
        "x.pop": "".join(f"r{r} 2024 {1000 + r}\n" for r in range(SIDE**2)),
        "x.cas": rows(counts()),
        "x.ctl": rows(np.full((DAYS, SIDE**2), 9)),
    }
    for name, text in files.items():
        if not (folder / name).exists():
            (folder / name).write_text(text)
    lines = (f"{name.replace('__', '-')}={value}\r\n" for name, value in (OPTIONS | options).items())
    (folder / "x.prm").write_text("[Input]\r\n;a comment\r\n" + "".join(lines))
    return folder / "x.prm"


def changed(folder, name, **options):
    """One of SaTScan's own, which then writes its results into the folder."""
    source = shared("satscan", f"{name}.prm")
    text = re.sub(r"(?m)=(inputs|\.\.)/", lambda found: f"={source.parent}/{found[1]}/", source.read_text())
    for option, value in options.items():
        text = re.sub(rf"(?m)^{option}=.*", f"{option}={value}", text)
    (folder / source.name).write_text(text)
    return folder / source.name


def table(path):
    header, *lines = (line.split() for line in path.read_text().splitlines())
    return [dict(zip(header, line, strict=True)) for line in lines]
