"""The drill, by hand and on a schedule. Broken feeds and alarm topics are in test_feed_faults and test_acls."""

import json

from tests.oncall.notify.receivers import Alertmanager, Hook, MailServer, table
from tests.service.deployment import until
from tests.service.live import Live, fault, faults, kinds, monitor


def steps(output):
    return [(step["step"], step["name"], step["error"]) for step in map(json.loads, output.splitlines())]


def test_a_drill_reaches_every_receiver_and_changes_nothing(deploy, tmp_path):
    hook, mail, pager, silent = Hook(), MailServer(), Hook(), Hook()
    with hook, pager, silent, Alertmanager(tmp_path, pager) as manager:
        live = Live(
            deploy,
            monitor("first")
            + monitor("second")
            + table(url=hook.url, timeout=1, min_cases=10_000)
            + table("email", url=mail.url, timeout=1)
            + table("alertmanager", url=manager.url, timeout=1)
            + table(name="silent", url=silent.url, timeout=1, drills=False),
        )
        deployment, topics = live.deployment, live.topics
        assert steps(deployment.command("drill", "--json", status=1)[0])[0][0] == "workers"
        workers = [live.start(STATE_DIR=tmp_path / str(n)) for n in range(2)]
        for worker, name in zip(workers, ("first", "second"), strict=True):
            live.closed(worker.ready(), -1, name)

        def state():
            counted = sum(worker.metric("events_total") for worker in workers)
            return deployment.scans(), counted, workers[0].get("/api/alarms"), deployment.json("alarms")

        before = state()
        output, complaint = deployment.command("drill", "--json", status=1)
        assert [step[:2] for step in steps(output) if step[2]] == [("receiver", "email")]
        assert "failed at the step receiver email" in complaint
        fault(workers[1], "drill", "receiver email")

        with mail:
            assert sorted(steps(deployment.command("drill", "--json")[0])) == [
                ("alarms", topics.alarms, None),
                ("feed", topics.events, None),
                ("intake", topics.events, None),
                *(("receiver", name, None) for name in ("alertmanager", "email", "webhook")),
                *(("scan", name, None) for name in ("first", "second")),
                ("workers", "", None),
            ]
            assert state() == before
            assert kinds(hook) == ["drill", "drill"] and "drill" in mail.letters[0]["Subject"].lower()
            assert not (pager.bodies or manager.firing())
            until(lambda: not faults(workers[1], "drill"), "the fault to pass")

            deployment.command("drill", "--page")
            (alert,) = until(lambda: pager.bodies, "Alertmanager to page")[0]["alerts"]
            assert (alert["status"], alert["labels"]["monitor"]) == ("firing", "drill")
            until(lambda: kinds(hook)[2:] == ["page", "end"], "the page's end")
        assert all(body["drill"] for body in hook.bodies) and not silent.bodies


def test_a_drill_by_hand_postpones_the_schedule_and_beats_in_its_place(deploy):
    with Hook() as heart:
        live = Live(deploy, monitor() + f'[drill]\nevery = "1d"\nheartbeat_url = "{heart.url}"\n')
        worker = live.start().ready()
        worker.until(lambda: heart.requests, "the first heartbeat")
        live.deployment.command("drill")
        worker.until(lambda: len(heart.requests) == 2, "the second")


def test_scheduled_drills_beat_the_heart_until_one_fails(deploy):
    with Hook() as heart:
        hook = Hook()
        schedule = f'[drill]\nevery = 2\ntimeout = 20\nheartbeat_url = "{heart.url}"\n'
        with hook:
            live = Live(deploy, monitor() + table(url=hook.url, timeout=1) + schedule)
            worker = live.start().ready()
            worker.until(lambda: len(heart.requests) >= 2, "two heartbeats")
        fault(worker, "drill", "failed at the step receiver webhook")
        beats = len(heart.requests)
        worker.until(lambda: worker.metric("drills_total", outcome="failed") >= 2, "another try")
        assert worker.metric("drill_overdue_seconds") > 2
        assert beats == len(heart.requests) == worker.metric("drills_total", outcome="passed")
    assert "private-path" not in worker.log_file.read_text()
