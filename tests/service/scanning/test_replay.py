"""Through either log, a file gives what `replay` gives."""

import os

import pytest

from tests.service import town
from tests.service.deployment import finish, in_order, lines_of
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
