"""The life of an embedded log: in use, restored from a backup, and moved to Kafka."""

import json
import shutil
from contextlib import closing

import pytest

from streamscan.service.log import connect
from streamscan.service.log.embedded.store import Store
from streamscan.service.log.topics import feeds
from tests.oncall.notify.receivers import Hook, table
from tests.service.deployment import finish
from tests.service.listeners.senders import large_bundle, post
from tests.service.live import Live, faults, kinds, monitor

FEED = '[[feed]]\nname = "ed"\nhttp = true\n'


def paged_once(deploy, hook):
    live = Live(deploy, monitor() + FEED + table(url=hook.url, timeout=1), log="embedded")
    with (
        closing(Store(live.deployment.config.log, live.topics.prefix)) as store,
        store.transaction(writes=True) as database,
    ):
        # Gaps, as compaction leaves them, so that no offset on Kafka equals its old one.
        database.execute("UPDATE topics SET next = 1000 WHERE next = 0")
    worker = live.start().ready()
    live.closed(worker, -1)
    outbreak = {"id": "outbreak", "date": live.day(0), "region": "r12", "count": 60}
    assert post(worker.port, [outbreak, outbreak | {"id": "lost", "region": "r99"}])[0] == 422
    alarm = live.paged(worker, "r12")
    worker.until(lambda: kinds(hook) == ["page"] and not worker.metric("notification_backlog"), "the page")
    return live, worker, alarm


def test_the_commands_work_beside_the_worker_and_a_backup_restores_it(deploy, tmp_path):
    with Hook() as hook:
        live, worker, alarm = paged_once(deploy, hook)
        deployment = live.deployment
        second = deployment.spawn("run")
        assert deployment.json("alarms") == [alarm]
        assert sum(line["count"] for line in deployment.json("linelist", alarm["id"])) == alarm["observed"]
        assert [row["reason"] for row in deployment.json("dead-letters")] == ["unknown_region"]
        assert "is sound" in (checked := deployment.command("check")[0]) and "a worker is running" in checked
        assert all(step["error"] is None for step in deployment.json("drill"))
        assert "another worker is running on this log" in finish(second, status=2)[1]
        assert "Stop it first" in deployment.command("copy-to-kafka", status=2)[1]

        deployment.command("backup", tmp_path / "backup.db")
        assert "exists already" in deployment.command("backup", tmp_path / "backup.db", status=2)[1]
        assert "log itself" in deployment.command("backup", deployment.config.log, "--force", status=2)[1]
        live.outbreak("r00")
        live.paged(worker, "r00")
        worker.kill()

        for path in tmp_path.glob("streamscan.db*"):
            path.unlink()
        shutil.rmtree(worker.state_dir)
        shutil.copy(tmp_path / "backup.db", deployment.config.log)
        told = len(hook.bodies)
        restored = live.start().ready()
        assert live.alarms() == [alarm] and restored.get(f"/api/alarms/{alarm['id']}")[0] == 200
        live.go_to(1)
        assert live.closed(restored, 0)["clusters"][0]["regions"] == ["r12"]
        assert "page" not in kinds(hook)[told:]


@pytest.mark.parametrize("shared_by_then", ["nothing", "the last message"])
def test_a_worker_does_not_take_the_checkpoint_of_a_copy_of_its_log(deploy, tmp_path, shared_by_then):
    live = Live(deploy, monitor() + FEED, log="embedded")
    deployment, copy = live.deployment, tmp_path / "staging.db"
    worker = live.start_here().ready()
    live.closed(worker, -1)
    deployment.command("backup", copy)

    def take_in(worker, *events):
        for event in events:
            before = worker.metric("events_total")
            assert worker.post({"date": live.day(0)} | event) == 200
            worker.until(lambda: worker.metric("events_total") > before, "the event")  # noqa: B023

    mirrored = [{"id": "mirrored", "region": "r05"}] if shared_by_then != "nothing" else []
    take_in(worker, {"id": "real", "region": "r12", "count": 3}, *mirrored)
    worker.run_for(5)
    worker.stop()
    shutil.rmtree(deployment.config.state_dir)

    staging = live.start_here(LOG=copy).ready()
    take_in(staging, {"id": "test", "region": "r00", "count": 2}, *mirrored)
    staging.run_for(5)
    staging.stop()

    worker = live.start_here().ready()
    today = f"&first={live.day(0)}&last={live.day(0)}"
    series = [json.loads(worker.get(f"/api/series?region={each}{today}")[1]) for each in ("r12", "r00")]
    assert [each["series"][0]["observed"] for each in series] == [3, 0]
    assert "copy of this one" in worker.logs("discarded the checkpoint")[0]["reason"]
    worker.stop()
    assert not live.start_here().ready().logs("discarded the checkpoint")


def test_on_kafka_the_service_goes_on_where_the_embedded_log_ended(deploy, kafka):
    with Hook() as hook:
        live, worker, alarm = paged_once(deploy, hook)
        deployment = live.deployment
        assert worker.stop() == 0
        live.outbreak("r00")  # It has not been taken in.
        scans, visits = deployment.scans(), deployment.json("linelist", alarm["id"])

        live.topics = deployment.move_to_prefix()
        deployment.settings["KAFKA__BOOTSTRAP"] = kafka
        assert "remove the line" in deployment.command("copy-to-kafka")[0]
        assert "holds records already" in deployment.command("copy-to-kafka", status=2)[1]
        del deployment.settings["LOG"]
        assert (deployment.scans(), deployment.json("alarms")) == (scans, [alarm])
        assert deployment.json("linelist", alarm["id"]) == visits

        worker = live.start().ready()
        live.paged(worker, "r00")
        deployment.command("dead-letters", "--resubmit")
        worker.until(lambda: worker.metric("refusals_total") == 1, "the dead letter to come round")
        live.go_to(1)
        confirmed = [each for each in live.closed(worker, 0)["alarms"] if "r12" in each["regions"]]
        assert [(each["cluster_id"], each["page"]) for each in confirmed] == [(alarm["cluster_id"], False)]
        worker.until(
            lambda: len(live.alarms()) == 4 and not worker.metric("notification_backlog"), "the news"
        )
        pages = [body["alarm"]["regions"] for body in hook.bodies if body["kind"] == "page"]
        assert pages == [["r12"], ["r00"]] and "end" not in kinds(hook)
        assert not faults(worker, "log")


def test_send_leaves_a_large_message_whole_so_that_its_refusals_make_a_dead_letter(deploy, tmp_path):
    deployment = Live(deploy, monitor() + FEED, log="embedded").deployment
    (path := tmp_path / "visits.json").write_bytes(large_bundle())
    deployment.command("send", path)
    with connect(deployment.config) as client:
        stored = [record.value for topic in feeds(deployment.config) for record in client.read(topic)]
    assert large_bundle() in stored
