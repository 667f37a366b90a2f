import json
from datetime import date, timedelta

import numpy as np
import pytest

QUICK = ["--outbreaks", "2", "--trials", "0", "--floo", "3,6"]


@pytest.fixture
def evaluate(tmp_path, streamscan, monkeypatch):
    monkeypatch.chdir(tmp_path)
    counts = np.random.default_rng(0).poisson(3, (70, 9))
    rows = [f"r{r},{date(2024, 1, 1) + timedelta(t)},{n}" for (t, r), n in np.ndenumerate(counts)]
    (tmp_path / "cases.csv").write_text("\n".join(["region,date,count", *rows]))
    (tmp_path / "map.csv").write_text(
        "\n".join(["region,x,y", *(f"r{r},{r % 3},{r // 3}" for r in range(9))])
    )
    (tmp_path / "areas.csv").write_text("area,region\ncorner,r0\ncorner,r1\n")
    (tmp_path / "bad.csv").write_text("area,region\ncorner,r0\ncorner,r99\n")
    monitor = 'name = "<b>$ed$"\nreplicates = 19\nrecurrence = 20\nbaseline = "population"\nmax_regions = 3'
    (tmp_path / "people.csv").write_text(
        "\n".join(["region,date,population", *(f"r{r},2024-01-01,50" for r in range(9))])
    )
    (tmp_path / "s.toml").write_text(
        f'[regions]\nfile = "map.csv"\npopulation = "people.csv"\n[[monitor]]\n{monitor}'
    )
    return lambda *arguments: streamscan("evaluate", "--config", "s.toml", *arguments)


def test_both_frameworks_give_json_and_a_report(evaluate, tmp_path):
    flags = ["--trials", "5", "--areas", "areas.csv", "--risk", "corner=9", "--vary", "max_duration=1,2"]
    code, out, _ = evaluate("cases.csv", *QUICK, *flags, "--plume", "60", "--json")
    assert code == 0
    detection, power = (json.loads(out)[part] for part in ("detection", "power"))
    assert (
        sorted(each["kind"] for each in detection["ranking"])
        == ["comparison"] * 2 + ["monitor"] + ["variant"] * 2
    )
    assert list(detection["monitors"][0]["timeliness"]) == ["FLOO (3, 6)", "Plume (60)"]
    assert detection["best"].startswith("[[monitor]]\n")
    assert [(each["day"], each["regions"], each["power"]) for each in power] == [
        (d, ["r0", "r1"], 1) for d in (1, 2, 3)
    ]
    report = (tmp_path / "evaluation.html").read_text()
    assert report.count("data:image/png") == 2 and "&lt;b&gt;$ed$" in report and "<b>" not in report


def test_people_get_tables_and_a_block_to_paste(evaluate):
    code, out, _ = evaluate("cases.csv", *QUICK, "--vary", "max_duration=1")
    assert code == 0
    assert all(
        words in out for words in ("Days to detect", "purely spatial", "as configured", "\n[[monitor]]\n")
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--floo", "fast"], "--floo: write"),
        (["--floo", "1,50"], "need 80 periods"),
        (["--floo-region", "r99"], "'r99' is not on the map"),
        (["--vary", "colour=red"], "'colour' is not a monitor setting"),
        (["--vary", "max_duration=0"], "--vary: max_duration 0"),
        (["--vary", "zones=flexible"], "which regions border"),
        (["--since", "May"], "--since: 'May'"),
        (["--false-alarms", "0"], "--false-alarms"),
        (["--false-alarms", "31"], "ask for fewer"),
        (["--outbreaks", "0"], "nothing to evaluate"),
        (["--trials", "1", "--areas", "bad.csv"], "bad.csv, line 3"),
        (["--trials", "1", "--risk", "north=2"], "no area 'north'; the areas are single, compact, strip"),
        (["--trials", "1", "--risk", "nan"], "--risk: 'nan'"),
        (["--report", "missing/report.html"], "cannot be written"),
        (["--report", "."], "cannot be written"),
    ],
)
def test_bad_input_is_named_before_any_work(evaluate, tmp_path, flags, cause):
    code, _, err = evaluate("cases.csv", *QUICK, *flags)
    assert code == 2 and cause in err and "Scoring" not in err
    assert not (tmp_path / "evaluation.html").exists()
