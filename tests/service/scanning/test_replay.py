"""Through either log, a file gives what `replay` gives."""

import os

import pytest

from tests.service import town
from tests.service.deployment import finish, in_order, lines_of, until
from tests.shared import shared


def replayed(deployment, cases):
    """Starts `replay`, and returns a function that waits for its alarms and scan records."""
    scans = deployment.folder / "scans.jsonl"
    process = deployment.spawn("replay", cases, "--json", "--scans", scans)
    return lambda: (lines_of(finish(process)[0]), lines_of(scans.read_text()))


@pytest.fixture(scope="module")
def germany_replayed():
    return {}


@pytest.mark.xdist_group("germany")
@pytest.mark.parametrize("log", ["kafka", "embedded"])
def test_germany_gives_the_replays_alarms_although_the_worker_is_killed_midway(deploy, log, germany_replayed):
    cases = shared("data", "germany-covid", "cases.csv")
    replicates = os.environ.get("GERMANY_REPLICATES", 49)  # the configuration's 999 take minutes
    quicker = {"MONITOR__0__REPLICATES": replicates, "MONITOR__1__REPLICATES": replicates, "THREADS": 1}
    deployment = deploy(cases.with_name("streamscan.toml"), log=log, CLOCK="manual", **quicker)
    if not germany_replayed:
        germany_replayed["alarms"], germany_replayed["scans"] = replayed(deployment, cases)()
    worker = deployment.start()
    sending = deployment.spawn("send", cases, "--replay")

    worker.until(lambda: any(each["period"] >= "2020-06-16" for each in worker.logs("scanned")), "mid June")
    worker.kill()
    assert sending.poll() is None
    deployment.start()
    finish(sending)

    alarms, scans = germany_replayed["alarms"], germany_replayed["scans"]
    assert deployment.json("alarms") == alarms
    assert in_order(deployment.scans()) == in_order(scans)
    found_by = {
        alarm["monitor"]
        for alarm in alarms
        if alarm["period"] == "2020-06-17" and "05754" in alarm["regions"]
    }
    assert found_by == {"emerging", "flexible"}


def test_multivariate_permutation_and_trend_equal_their_replay_and_a_second_send_changes_nothing(
    deploy, tmp_path
):
    deployment = deploy(
        'clock = "manual"\n'
        + town.monitor("together", statistic="permutation", combine="multivariate", streams=["fever", "rash"])
        + town.monitor("rising", statistic="trend")
    )
    rows = town.counts(30, outbreaks=[(22, 12, 25)], streams=("fever", "rash"))
    cases = town.write_cases(tmp_path / "cases.csv", rows)
    expected = replayed(deployment, cases)
    worker = deployment.start()
    deployment.command("send", cases, "--replay")

    alarms, scans = expected()
    assert {alarm["monitor"] for alarm in alarms if "r12" in alarm["regions"]} == {"together", "rising"}
    assert deployment.json("alarms") == alarms
    assert in_order(deployment.scans()) == in_order(scans)

    deployment.command("send", cases, "--replay")
    assert worker.outcomes(2 * len(rows)) == [len(rows), len(rows), 0]
    assert len(deployment.read(deployment.topics.alarms)) == len(alarms)
    assert len(deployment.read(deployment.topics.scans)) == len(scans)


@pytest.mark.parametrize(("log", "workers"), [("kafka", 3), ("embedded", 1)])
def test_families_equal_their_replay_although_a_worker_is_killed(deploy, tmp_path, log, workers):
    deployment = deploy(
        'clock = "manual"\nfalse_pages = 3\n'
        '[[monitor]]\nname = "homes"\neach = ["stream", "age_group"]\n'
        '[[monitor]]\nname = "hospitals"\neach = ["stream"]\nplace = "facility"\n'
        '[[monitor]]\nname = "single"\nstreams = ["botulism"]\nany_case = true\n',
        log=log,
    )
    rows = [
        row | {"age": age, "facility": f"h{number % 5}"}
        for age, outbreaks in ((2, [(18, 12, 25)]), (40, []))
        for number, row in enumerate(town.counts(24, outbreaks, seed=age, streams=("fever", "rash")))
    ]
    rows.append(rows[-1] | {"date": "2024-01-22", "stream": "botulism", "count": 1})
    cases = town.write_cases(tmp_path / "cases.csv", rows)
    expected = replayed(deployment, cases)
    started = [deployment.start(STATE_DIR=tmp_path / f"state-{number}") for number in range(workers)]
    sending = deployment.spawn("send", cases, "--replay")
    until(
        lambda: any(each["period"] >= "2024-01-17" for own in started for each in own.logs("scanned")),
        "day 17",
    )
    started[0].kill()
    deployment.start(STATE_DIR=tmp_path / "state-0")
    finish(sending)

    alarms, scans = expected()
    assert {"fever", "rash", "botulism"} == {
        name for alarm in alarms if alarm["page"] for name in alarm["streams"]
    }
    assert in_order(deployment.scans()) == in_order(scans)
    assert {alarm["id"] for alarm in deployment.json("alarms")} == {alarm["id"] for alarm in alarms}
