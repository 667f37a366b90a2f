"""A receiver gets one page and one end, whatever becomes of the workers, the scans topic and the messages."""

import signal
import time
from unittest import mock

import pytest

from streamscan.engine.records.record import ScanRecord
from streamscan.oncall.notify.channels import open_channel
from streamscan.oncall.notify.messages import Published
from streamscan.oncall.notify.routing import Account, Router
from tests.oncall.notify.receivers import PAGE, Alertmanager, Hook, alarm, receiver, table
from tests.service.deployment import until
from tests.service.live import Live, fault, kinds, monitor


def test_a_rolling_upgrade_that_adds_a_monitor_brings_no_false_end(deploy, tmp_path):
    with Hook() as hook:
        deaf, receiver = monitor("deaf", min_cases=10_000), table(url=hook.url, timeout=1)
        live = Live(deploy, deaf + receiver)
        old = live.start().ready()
        live.configure(deaf + monitor("added") + receiver)
        live.outbreak("r12")
        old.process.send_signal(signal.SIGSTOP)
        new = live.start(STATE_DIR=tmp_path / "new").ready()
        new.until(lambda: kinds(hook) and not new.metric("notification_backlog"), "the page")

        # The worker without the monitor leads meanwhile. The next test says for how long it may.
        old.process.send_signal(signal.SIGCONT)
        assert new.stop() == 0
        old.until(lambda: len(old.logs("joined the workers")) > 1 and old.metric("leader"), "the lead")
        new = live.start(STATE_DIR=tmp_path / "new").ready()
        assert old.stop() == 0
        live.go_to(1)
        new.until(lambda: "update" in kinds(hook), "the close")
        assert set(kinds(hook)[1:]) == {"update"}

        # Once it is really removed, its outbreak ends.
        assert new.stop() == 0
        live.configure(deaf + receiver)
        live.start().until(lambda: kinds(hook)[-1] == "end", "the end")
        assert "removed or renamed" in hook.bodies[-1]["summary"]


def test_the_outbreak_of_a_monitor_that_newer_workers_have_is_given_up_only_after_an_hour(deploy):
    with Hook() as hook:
        live = Live(deploy, monitor() + table(url=hook.url, timeout=1), log="embedded")
        worker = live.start_here().ready()
        live.deployment.push([ScanRecord(monitor="added", period=live.day(-1)).to_json()], live.topics.scans)
        live.deployment.push([alarm("c1", monitor="added")], live.topics.alarms)
        worker.until(lambda: kinds(hook), "the page")
        worker.run_for(3000)
        assert kinds(hook) == ["page"]
        worker.run_for(700)
        assert kinds(hook) == ["page", "end"]


def test_receivers_are_told_when_the_scans_topic_is_lost(deploy):
    with Hook() as hook:
        live = Live(deploy, monitor() + table(url=hook.url, timeout=1))
        worker = live.start().ready()
        live.outbreak("r12")
        worker.until(lambda: kinds(hook), "the page")
        with live.admin() as admin:
            admin.delete_topics([live.topics.scans])
        worker.until(lambda: len(hook.bodies) >= 3, "the end, and the new page")
        assert kinds(hook) == ["page", "end", "page"]
        assert "lost its scan records" in hook.bodies[1]["summary"]
        assert hook.bodies[1]["outbreak"] == hook.bodies[0]["outbreak"]
        fault(worker, "log", f"{live.topics.scans} was deleted and made again")


def test_a_lost_progress_topic_is_reported(deploy):
    live = Live(deploy, monitor())
    worker = live.start().ready()
    live.closed(worker, -1)
    live.go_to(1)
    live.closed(worker, 0)
    assert worker.stop() == 0
    with live.admin() as admin:
        admin.delete_topics([live.topics.progress])
    fault(live.start(), "log", f"{live.topics.progress} was lost")


def test_messages_that_are_refused_for_good_are_set_aside(deploy):
    picky, broken = Hook(), Hook()
    picky.refuses, broken.refuses = (lambda body: b"c1" in body), (lambda body: True)
    with picky, broken:
        tables = table(name="picky", url=picky.url, timeout=1) + table(
            name="broken", url=broken.url, timeout=1
        )
        live = Live(deploy, monitor() + tables, log="embedded")
        worker = live.start_here().ready()
        sent = [alarm("c1"), alarm("c1", "ongoing", 2), alarm("c2", outbreak_id="o2")]
        sent = [each | {"monitor": "fever"} for each in sent]
        live.deployment.push(sent, live.topics.alarms)
        worker.until(
            lambda: worker.metric("notifications_total", receiver="picky", outcome="sent"), "the rest"
        )
        assert (picky.bodies[-1]["id"], picky.bodies[-1]["kind"]) == (sent[2]["id"], "page")
        for each in sent[:2]:
            assert "picky refused" in fault(worker, "receiver", each["summary"])["text"]
        assert worker.metric("notifications_total", outcome="set_aside") == 2

        # One that takes nothing loses nothing.
        fault(worker, "receiver", "broken is not being told")
        assert worker.metric("notification_backlog", receiver="broken") == 3
        picky.refuses = broken.refuses = lambda body: False

        # The outbreak whose page was set aside pages with its next alarm.
        live.deployment.push([alarm("c1", "ongoing", 3, monitor="fever")], live.topics.alarms)
        worker.until(lambda: picky.bodies[-1]["id"] == "c1-ongoing-3", "the next alarm")
        assert kinds(picky)[-1] == "page"
        worker.until(lambda: broken.bodies[-1]["id"] == "c1-ongoing-3", "the whole backlog")
        assert kinds(broken)[-4:] == ["page", "update", "page", "update"]


@pytest.mark.installed
def test_an_alertmanager_whose_clock_is_behind_takes_the_end(tmp_path):
    with Hook() as hook, Alertmanager(tmp_path, hook) as manager:
        settings = receiver("alertmanager", url=manager.url)
        channel, router, account = open_channel(settings), Router(settings, PAGE), Account()
        for status, told in (("new", "firing"), ("ended", "resolved")):
            now = time.time()
            message, account = router.alarm(account, Published.model_validate(alarm(status=status)), now)
            with mock.patch("streamscan.oncall.notify.http.time", mock.Mock(time=lambda now=now: now + 5)):
                channel.send(message)
            until(lambda told=told: hook.bodies and hook.bodies[-1]["status"] == told, told, timeout=60)
        assert not manager.firing()
