"""Real workers on Apache Kafka, with a real Alertmanager, a webhook and a mail server."""

import json
import socket
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from kafka import KafkaAdminClient

from streamscan.service.delivery.notifier import Bookmark
from streamscan.service.log import connect
from tests.oncall.notify.receivers import PAGE, Alertmanager, Hook, MailServer, alarm, table
from tests.service import town
from tests.service.deployment import until

MONITORS = "".join(
    town.monitor(name, calibration="model", recurrence=1000, replicates=999, max_regions=size)
    for name, size in (("first", 4), ("second", 2))
)


def kinds(hook):
    return [body["kind"] for body in hook.bodies]


def test_every_receiver_gets_every_alarm_once_through_outages_and_restarts(deploy, tmp_path):
    hook, mail, behind, newcomer = Hook(), MailServer(), Hook(), Hook()
    manager, mute = Alertmanager(tmp_path, behind), socket.create_server(("127.0.0.1", 0))
    deployment = deploy(
        f'clock = "manual"\nweb.url = "{PAGE}"\n{MONITORS}'
        + table("slack", url=f"http://127.0.0.1:{mute.getsockname()[1]}", timeout=120)
        + table(url=hook.url, timeout=2)
        + table("email", url=mail.url, timeout=2, monitors=["second"])
        + table("alertmanager", url=manager.url, timeout=2)
    )
    rows = town.counts(23, outbreaks=[(15, 12, 40)])

    def replay(days):
        last = str(town.FIRST_DAY + timedelta(days - 1))
        file = town.write_cases(tmp_path / "cases.csv", [row for row in rows if row["date"] <= last])
        deployment.command("send", file, "--replay")
        return list({each["id"]: each for each in deployment.read(deployment.topics.alarms)}.values())

    with behind:
        # Alertmanager hears of the outbreak, although one receiver hangs and two are down.
        with manager, mute:
            first = deployment.start().ready()
            early = replay(17)
            assert [each["page"] for each in early] == [True, False, False, False]
            first.until(lambda: behind.bodies, "Alertmanager to pass the alert on")
            (alert,) = manager.firing()
            assert alert["generatorURL"] == f"{PAGE}/alarms/{early[0]['cluster_id']}"
            first.until(
                lambda: first.metric("notification_backlog", receiver="alertmanager") == 0, "the rest"
            )
            first.until(lambda: first.metric("notifications_total", receiver="webhook") >= 2, "a retry")
            assert [each["seconds"] for each in first.logs("could not") if each["receiver"] == "webhook"][
                :2
            ] == [1, 2]
            assert first.metric("notification_backlog", receiver="webhook") == 4
            assert first.metric("notifications_total", receiver="slack") == 0
            first.kill()

        # Two other workers, with one more receiver, deliver the backlog. Alertmanager has forgotten the alert.
        with manager, hook, mail, newcomer:
            assert not manager.firing()
            text = deployment.file.read_text()
            without_slack = text[: text.index("[[notify]]")] + "[[notify]]" + text.split("[[notify]]", 2)[2]
            deployment.file.write_text(without_slack + table(name="new", url=newcomer.url, timeout=2))
            pair = [deployment.start(STATE_DIR=tmp_path / f"empty-{n}") for n in range(2)]
            for worker in pair:
                worker.ready()
            assert until(manager.firing, "the reminder")[0]["labels"] == alert["labels"]
            until(lambda: len(hook.bodies) >= 4 and len(mail.letters) >= 2, "the backlog")
            assert newcomer.bodies == []

            alarms = replay(23)
            assert [each["status"] for each in alarms[-2:]] == ["ended", "ended"]
            until(lambda: behind.bodies[-1]["status"] == "resolved", "the end to pass Alertmanager")
            assert not manager.firing()
            assert {body["alerts"][0]["fingerprint"] for body in behind.bodies} == {alert["fingerprint"]}

            # The leader leaves. Its heir is given the same alarms again, a stray record and a new alarm.
            leader = until(lambda: next((each for each in pair if each.metric("leader")), None), "a leader")
            assert leader.stop() == 0
            last = alarm("last", monitor="second")
            deployment.push([*alarms, b"not an alarm", last], deployment.topics.alarms)
            (heir,) = [each for each in pair if each is not leader]
            heir.until(lambda: hook.bodies[-1]["id"] == last["id"], "the new alarm")
            heir.until(lambda: heir.metric("notification_backlog") == 0, "all to be sent")

    assert [body["alarm"] for body in hook.bodies] == [*alarms, last]
    assert kinds(hook) == ["page", *["update"] * (len(alarms) - 2), "end", "page"]
    assert [body["alarm"] for body in newcomer.bodies] == [*alarms[len(early) :], last]
    assert kinds(newcomer)[0] == "page"
    second = [each["summary"] for each in (*alarms, last) if each["monitor"] == "second"]
    titles = [
        f"ALARM. {second[0]}",
        *(f"Update. {each}" for each in second[1:-2]),
        second[-2],
        f"ALARM. {second[-1]}",
    ]
    assert [letter["Subject"] for letter in mail.letters] == [f"[streamscan] {title}" for title in titles]
    assert not any("private-path" in worker.log_file.read_text() for worker in deployment.workers)


def test_notices_the_daily_message_and_a_bookmark_that_is_set_back(deploy, kafka):
    zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"
    today = datetime.now(ZoneInfo(zone)).date()
    with Hook() as hook:
        settings = table(url=hook.url, timeout=1, daily="08:00", notices=True)
        deployment = deploy(f'timezone = "{zone}"\n{town.monitor("first")}{settings}')
        topics = deployment.topics
        with KafkaAdminClient(bootstrap_servers=kafka) as admin:
            admin.create_topics({topics.alarms: {"num_partitions": 3, "replication_factor": 1}})
            admin.wait_for_topics([topics.alarms])
        deployment.push([alarm("old")], topics.alarms)
        worker = deployment.start(rigged=True).ready()

        fresh = [alarm(f"c{n}", outbreak_id=f"o{n}") for n in range(3)]
        with connect(deployment.config) as client:
            for partition, each in enumerate(fresh):
                client.send(topics.alarms, json.dumps(each).encode(), partition=partition)
        deployment.push([{"id": "n", "summary": "Facility x is silent."}], topics.notices)
        worker.until(lambda: len(hook.bodies) >= 4, "three alarms and a notice")
        worker.until(lambda: worker.metric("notification_backlog") == 0, "the bookmark")

        # A leader that was frozen writes an old bookmark. The true one is written after it, for compaction.
        def bookmarks():
            return [each for each in deployment.read(topics.progress) if "revision" in each]

        with connect(deployment.config) as client:
            client.send(topics.progress, Bookmark(revision=1, offsets={}).to_json(), b"notify/webhook", 0)
        worker.until(lambda: bookmarks()[-1]["offsets"], "the bookmark to be mended")

        deployment.rig("shift", 86_400)
        worker.until(lambda: "daily" in kinds(hook), "the daily message")
        worker.until(lambda: bookmarks()[-1]["daily"] == str(today + timedelta(1)), "its bookmark")
    assert sorted(kinds(hook)) == ["daily", "notice", "page", "page", "page"]
    assert hook.bodies[-1]["ok"] is False and "did NOT run" in hook.bodies[-1]["summary"]
