"""A release leaves topics, a checkpoint and an open alarm, and today's code goes on from them."""

from datetime import timedelta

import pytest

from streamscan.config import open_site
from streamscan.service.counting.checkpoint import Checkpoint
from streamscan.service.counting.replica import Replica
from streamscan.service.log import connect
from streamscan.service.scanning.requests import Request
from tests.oncall.notify.receivers import Hook, table
from tests.readers.messages.senders import adt, at, bundle, deletion, encounter, patient, reference, zip_code
from tests.service import town
from tests.service.deployment import source_of, until
from tests.service.live import fault, kinds

SETTINGS = {"calibration": "model", "recurrence": 1000, "replicates": 999}
MONITORS = town.monitor("first", **SETTINGS) + town.monitor("second", max_regions=2, **SETTINGS)
ROWS = town.counts(33, outbreaks=[(15, 12, 40), (17, 12, 40), (19, 12, 40)])

pytestmark = pytest.mark.xdist_group("upgrade")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """0.1.0"""
    return source_of("486b7cc", tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module")
def second_release(tmp_path_factory):
    """0.2.0"""
    return source_of("296f274", tmp_path_factory.mktemp("released"))


def replay(deployment, first, last):
    days = [str(town.FIRST_DAY + timedelta(day)) for day in range(first, last + 1)]
    file = town.write_cases(deployment.folder / "cases.csv", [row for row in ROWS if row["date"] in days])
    deployment.command("send", file, "--replay")


def is_released(worker):
    return "streamscan_faults" not in worker.get("/metrics")[1]


def assert_one_story(worker, hook):
    worker.until(lambda: "end" in kinds(hook), "the end")
    assert [kind for kind in kinds(hook) if kind != "update"] == ["page", "end"]
    alarms = [body["alarm"] for body in hook.bodies]
    assert len({body["outbreak"]["id"] for body in hook.bodies}) == 1
    assert len({alarm["cluster_id"] for alarm in alarms if alarm["monitor"] == "first"}) == 1
    assert alarms[-1]["reason"] == "subsided" and alarms[-1]["period"] > str(town.FIRST_DAY + timedelta(21))


@pytest.mark.parametrize("keeps_checkpoint", [True, False])
def test_an_open_alarm_goes_on_under_its_id(deploy, released, tmp_path, keeps_checkpoint):
    with Hook() as hook:
        deployment = deploy(f'clock = "manual"\n{MONITORS}{table(url=hook.url, timeout=1)}')
        old = deployment.start(source=released).ready()
        assert is_released(old)
        replay(deployment, 0, 16)
        old.until(lambda: kinds(hook) and not old.metric("notification_backlog"), "the page")
        assert old.stop() == 0

        new = deployment.start(STATE_DIR=old.state_dir if keeps_checkpoint else tmp_path / "empty").ready()
        assert not is_released(new) and not new.logs("discarded the checkpoint")
        assert (new.logs("read the case log")[0]["from_offset"] > 0) == keeps_checkpoint
        replay(deployment, 16, 26)
        assert_one_story(new, hook)
        assert new.metric("events_total", outcome="duplicate") == 25, "a day that was sent again"


@pytest.mark.parametrize("log", ["kafka", "embedded"])
def test_so_does_one_of_the_second_release_with_its_verdict_and_its_monitors(deploy, second_release, log):
    as_init_wrote = {"baseline": "share", "calibration": "history", "watch": 10, "recurrence": 365}
    monitor = town.monitor("first", **as_init_wrote) + "scaled = true\n"
    with Hook() as hook:
        deployment = deploy(f'clock = "manual"\n{monitor}{table(url=hook.url, timeout=1)}', log=log)
        old = deployment.start(source=second_release).ready()
        replay(deployment, 0, 16)
        old.until(lambda: kinds(hook) and not old.metric("notification_backlog"), "the page")
        alarm = hook.bodies[0]["alarm"]
        assert "why" not in alarm, "the release has raised it"
        deployment.command("verdict", alarm["id"], "confirmed", "--by", "nurse")
        old.until(lambda: "verdict" in kinds(hook) and not old.metric("notification_backlog"), "the verdict")
        assert old.stop() == 0

        new = deployment.start().ready()
        assert not new.logs("discarded the checkpoint")
        replay(deployment, 17, 32)
        new.until(lambda: "end" in kinds(hook), "the end")
        assert [kind for kind in kinds(hook) if kind != "update"] == ["page", "verdict", "end"]
        assert {body["alarm"]["cluster_id"] for body in hook.bodies if body["alarm"]} == {alarm["cluster_id"]}
        assert "nurse" in new.get(f"/api/alarms/{alarm['cluster_id']}")[1]


def test_both_releases_work_side_by_side_and_what_cannot_work_is_reported(deploy, released, tmp_path):
    with Hook() as hook:
        receiver = table(url=hook.url, timeout=1)
        deployment = deploy(f'clock = "manual"\n{MONITORS}{receiver}')
        old = deployment.start(source=released).ready()
        replay(deployment, 0, 16)
        new = deployment.start(STATE_DIR=tmp_path / "new").ready()
        replay(deployment, 17, 18)
        assert old.logs("scanned")[-1]["period"] == new.logs("scanned")[-1]["period"], "each has a monitor"
        assert "finish the upgrade first" in deployment.command("drill", status=1)[0]

        # The old one can also go on alone from what the new one wrote.
        assert new.stop() == 0
        replay(deployment, 19, 20)

        town.write_config(
            tmp_path, f'clock = "manual"\n{MONITORS}{town.monitor("added", **SETTINGS)}{receiver}'
        )
        new = deployment.start(STATE_DIR=tmp_path / "new").ready()
        fault(new, "group", "added waits until the last worker of release 0.1.0 has stopped")
        assert old.stop() == 0
        replay(deployment, 21, 26)
        assert_one_story(new, hook)
        deployment.command("drill")


def test_visits_of_the_first_release_are_not_counted_again_and_better_rules_page_nobody(
    deploy, released, tmp_path
):
    """Half of the complaints are in a shorthand that only today's starter rules read."""
    gut = town.monitor("gut", streams=["gastrointestinal"], history=7, max_duration=1, **SETTINGS)
    deployment = deploy(f'clock = "manual"\ntimezone = "America/New_York"\nstarter_streams = true\n{gut}')
    here = zip_code("r12")

    def live_through(days):
        rows = [
            {
                "id": f"{day}/{region}/{typed}",
                "date": str(at(days=day).date()),
                "region": region,
                "count": 20,
                "complaint": typed,
            }
            for day in days
            for region in town.REGIONS
            for typed in ("vomiting", "V/D")
        ]
        deployment.push(rows)
        for day in days:
            period = str(at(days=day).date())
            until(lambda period=period: closes(period), period, pause=0.2)

    def closes(period):
        with connect(deployment.config) as client:
            client.send(deployment.topics.scan_requests, Request("gut", period).to_json(), b"gut", 0)
        return any(record["period"] == period for record in deployment.scans())

    def visits_held(worker):
        assert worker.stop() == 0
        checkpoint = Checkpoint(worker.state_dir, deployment.topics.prefix)
        summary = checkpoint.summary()
        replica = Replica(open_site(deployment.config).engine, summary["history"]["log"], summary["scan_log"])
        replica.restore(summary, checkpoint.blobs())
        checkpoint.close()
        day = replica.engine.calendar.period_of(str(at(days=20).date()))
        return replica.engine.ledger.tally().total(None, [12], day, day + 1)

    def message(event, hours, **changes):
        return adt(event, at(hours, 20), **{"time": at(11, 20), "address": here} | changes).encode()

    stay = {"start": at(11, 20)}
    old = deployment.start(source=released).ready()
    live_through(range(9))
    deployment.push(
        message("A04", 11, number=number) for number in ("moves", "timeless", "cancelled", "unnamed", "same")
    )
    deployment.push([message("A04", 11, number="", account="A1")])
    deployment.push(
        bundle(encounter(name, **stay), patient(code="r12")) for name in ("updated", "deleted", "parent")
    )
    assert old.outcomes(9 * 50 + 9) == [9 * 50 + 9, 0, 0]
    assert visits_held(old) == 9

    new = deployment.start().ready()
    deployment.push(
        [
            message("A01", 14, number="moves", time=at(14, 20), kind="I"),
            message("A03", 14, number="timeless", time=""),
            message("A11", 14, number="cancelled"),
            message("A08", 14, number="unnamed", facility=""),
            message("A04", 11, number="same"),
            message("A08", 14, number="numbered", account="A1"),
            message("A04", 14, number="new", time=at(14, 20)),
            bundle(
                encounter("updated", **stay),
                patient(code="r12"),
                sent=at(14, 20),
                server="https://a.example.org",
            ),
            bundle(deletion("Encounter/deleted"), sent=at(14, 20)),
            bundle(encounter("child", partOf=reference("Encounter/parent"), **stay), patient(code="r12")),
        ]
    )
    live_through(range(9, 11))
    assert [record["status"] for record in deployment.scans()[-2:]] == ["ok", "ok"]
    assert not deployment.read(deployment.topics.alarms)
    assert visits_held(new) == 9 - 2 + 1

    # The same from the case log alone.
    rebuilt = deployment.start(STATE_DIR=tmp_path / "empty").ready()
    assert visits_held(rebuilt) == 9 - 2 + 1
