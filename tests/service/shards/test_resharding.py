"""A deployment of 0.2.0 is upgraded and divided anew, again and again, in the middle of an outbreak."""

import time
from datetime import timedelta

import pytest

from streamscan.cases.case import Case
from streamscan.service.commands.resharding import Resharding
from streamscan.service.intake import caselog
from streamscan.service.log import connect
from streamscan.service.log.kafka.admin import administer
from tests.oncall.notify.receivers import Hook, table
from tests.service import town
from tests.service.deployment import source_of, until
from tests.service.live import DAY, Live, kinds, monitor
from tests.service.test_upgrade import ROWS, SETTINGS, replay


def reshard(deployment, shards):
    deployment.settings["KAFKA__SHARDS"] = shards
    return deployment.command("reshard")[0]


@pytest.mark.timeout(900)
def test_no_case_is_lost_and_nobody_is_paged_again(deploy, tmp_path):
    with Hook() as hook:
        deployment = deploy(
            f'clock = "manual"\n{town.monitor("first", **SETTINGS)}{table(url=hook.url, timeout=1)}'
        )
        old = deployment.start(source=source_of("296f274", tmp_path)).ready()
        replay(deployment, 0, 16)
        old.until(lambda: kinds(hook) and not old.metric("notification_backlog"), "the page")
        alarm = hook.bodies[0]["alarm"]
        visits = deployment.json("linelist", alarm["id"])
        assert old.stop() == 0

        deployment.settings["KAFKA__SHARDS"] = 6
        worker = deployment.start().ready()
        assert worker.logs("run `streamscan reshard`") and not worker.logs("discarded the checkpoint")
        assert "stop all workers first" in deployment.command("reshard", status=2)[1]

        for shards, first, last in ((6, 16, 18), (2, 19, 20), (1, 21, 32)):
            assert worker.stop() == 0
            assert f"now has {shards} shard" in reshard(deployment, shards)
            assert deployment.json("linelist", alarm["id"]) == visits
            worker = deployment.start().ready()
            replay(deployment, first, last)
            sent = sum(row["date"] <= str(town.FIRST_DAY + timedelta(last)) for row in ROWS)
            assert (worker.metric("shards_held"), worker.metric("visits_held")) == (shards, sent)

        worker.until(lambda: "end" in kinds(hook), "the end")
        assert [kind for kind in kinds(hook) if kind != "update"] == ["page", "end"]
        assert {body["alarm"]["cluster_id"] for body in hook.bodies} == {alarm["cluster_id"]}


def test_workers_refuse_a_log_that_is_half_divided_and_a_second_run_finishes_it(deploy, monkeypatch):
    live = Live(deploy, monitor(), KAFKA__SHARDS=2)
    deployment, copy = live.deployment, Resharding._copy
    live.closed(worker := live.start().ready(), -1)
    assert worker.stop() == 0
    assert list(worker.state_dir.glob("*.shard.0.*")) and "already" in reshard(deployment, 2)

    def copy_and_die(self, ends):
        copy(self, ends)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Resharding, "_copy", copy_and_die)
        deployment.command("reshard", status=130, KAFKA__SHARDS=3)
    worker = live.start()
    until(lambda: not worker.alive, "the refusal")
    assert "half divided" in worker.log_file.read_text()

    reshard(deployment, 3)
    live.outbreak("r12")
    live.paged(worker := live.start(), "r12")
    assert worker.metric("visits_held") == 20 * 25 + 1 and worker.metric("events_total") == 1
    assert not list(worker.state_dir.glob("*.shard.0.*"))
    del deployment.settings["KAFKA__SHARDS"]
    assert "set kafka.shards" in deployment.command("reshard", status=2)[1]


def test_what_kafka_deletes_of_the_copies_in_time_is_no_lost_history(deploy, tmp_path):
    live = Live(deploy, monitor(), days=0, KAFKA__SHARDS=2)
    deployment, noon = live.deployment, int(time.time())
    with connect(deployment.config) as client:
        for day in range(-40, 0):
            at = noon + day * DAY
            cases = [Case("", f"{day}/{region}", at, region, count=4) for region in town.REGIONS]
            (record,) = caselog.pack(cases, live.zone, at)
            client.send(live.topics.cases, record, None, 0, timestamp=at * 1000)
    live.closed(worker := live.start().ready(), -1)
    assert worker.stop() == 0
    reshard(deployment, 3)
    with administer(deployment.config, 100 * DAY) as admin:
        admin.delete_before(live.topics.cases, [start + 10 for start in admin.starts(live.topics.cases)])

    live.outbreak("r12")
    live.paged(worker := live.start(STATE_DIR=tmp_path / "empty"), "r12")
    assert worker.metric("visits_held") == 30 * 25 + 1 and not worker.metric("history_lost")


def test_a_log_that_has_lost_its_note_is_not_taken_for_as_many_shards_as_it_once_had(deploy):
    live = Live(deploy, monitor(), KAFKA__SHARDS=6)
    live.closed(worker := live.start().ready(), -1)
    assert worker.stop() == 0
    reshard(live.deployment, 2)
    with live.admin() as admin:
        admin.delete_topics([live.topics.progress])
    worker = live.start()
    assert worker.until(lambda: worker.logs("joined the workers"), "its shards")[0]["shards"] == [0, 1]
