"""Verdicts and escalation through a crash: with two workers on Kafka, and with one on an embedded log."""

import json

import pytest

from tests.oncall.notify.receivers import Hook, MailServer, table
from tests.oncall.web.site import request
from tests.service.live import Live, kinds, monitor


def standing(worker):
    """By region."""
    alarms = json.loads(worker.get("/api/alarms")[1]).get("alarms", [])
    return {alarm["regions"][0]: alarm["verdict"] and alarm["verdict"]["state"] for alarm in alarms}


@pytest.mark.parametrize(("log", "count"), [("kafka", 2), ("embedded", 1)])
def test_a_verdict_survives_a_kill_and_an_unanswered_page_escalates_once(deploy, tmp_path, log, count):
    with Hook() as first, Hook() as second, MailServer() as mail:
        receivers = table(url=first.url, timeout=1) + table("email", url=mail.url, timeout=1)
        receivers += table(name="second", url=second.url, timeout=1, escalate_after="1h")
        live = Live(deploy, 'describe_by = ["age_group"]\n' + monitor() + receivers, log=log)
        deployment = live.deployment
        deployment.push({"date": live.day(-day), "region": "r00", "age": 5 * day} for day in range(1, 19))
        workers = [live.start(STATE_DIR=tmp_path / f"state-{n}") for n in range(count)]

        def settled():
            for worker in workers:
                worker.ready().until(lambda w=worker: not w.metric("notification_backlog"), "the receivers")

        def kill_the_leader():
            settled()
            leader = workers[0].until(
                lambda: next((w for w in workers if w.metric("leader")), None), "a leader"
            )
            leader.kill()
            workers[workers.index(leader)] = live.start(STATE_DIR=leader.state_dir)
            settled()

        live.closed(workers[0], -1)
        deployment.push([{"id": "school", "date": live.day(0), "region": "r00", "count": 60, "age": 9}])
        answered = live.paged(workers[0], "r00")
        live.outbreak("r24")
        unanswered = live.paged(workers[0], "r24")
        workers[-1].until(lambda: "r00" in standing(workers[-1]), "the page")
        body = json.dumps({"state": "confirmed", "by": "the night shift"})
        path = f"/api/alarms/{answered['id']}/verdict"
        assert request(workers[-1].port, path, "POST", body, Content_Type="application/json")[0] == 200
        workers[0].until(lambda: kinds(first).count("verdict") and len(mail.letters) == 3, "the news")
        letter = mail.letters[0].get_content()
        assert (
            "The cases are mostly ages 5 to 17." in letter
            and "By age group: 5 to 17, 100% (usually" in letter
        )

        kill_the_leader()
        for worker in workers:
            assert standing(worker) == {"r00": "confirmed", "r24": None}
            assert (
                worker.metric("confirmed_share") == 1
                and 0 < worker.metric("time_to_acknowledge_seconds") < 600
            )
        assert second.bodies == []
        deployment.rig("shift", 3700)
        workers[0].until(lambda: second.bodies, "the escalation")
        workers[0].until(
            lambda: any(
                second.bodies[0]["id"] in str(note) for note in deployment.read(live.topics.progress)
            ),
            "its bookmark",
        )

        kill_the_leader()
        deployment.command("verdict", unanswered["cluster_id"], "dismissed", "--by", "the day shift")
        workers[0].until(lambda: "verdict" in kinds(second), "the dismissal")
        assert "Dismissed by the day shift: New" in deployment.command("alarms")[0]
        assert len(deployment.json("linelist", unanswered["cluster_id"])) == 1
        notes = deployment.read(live.topics.progress)
        assert [note["busiest"] for note in notes if note.get("state") == "dismissed"] == [{"fever": 60}]
        assert kinds(second) == ["page", "verdict"] and second.bodies[0]["alarm"]["regions"] == ["r24"]
        assert (
            "no alarm has the id" in deployment.command("verdict", "x", "dismissed", "--by", "x", status=2)[1]
        )
