"""A worker has exactly the ACLs that the manual lists, and then loses one."""

import json
import re

import pytest
from kafka import KafkaAdminClient

from tests.oncall.notify.receivers import Hook, table
from tests.service.live import Live, fault, faults, kinds, monitor
from tests.service.log.acls import AUTHORIZER, acl, add, take_away
from tests.shared import ROOT
from tools.broker import Broker

PASSWORD = "for-the-tests"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """Its plain listener is the administrator's."""
    login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_worker="{PASSWORD}";'
    settings = {
        **AUTHORIZER,
        "super.users": "User:ANONYMOUS",
        "listener.name.users.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.users.plain.sasl.jaas.config": login,
    }
    with Broker(
        tmp_path_factory.mktemp("guarded"), listeners={"USERS": "SASL_PLAINTEXT"}, settings=settings
    ) as broker:
        yield broker


pytestmark = pytest.mark.xdist_group("acls")


def as_worker(broker):
    return {
        "KAFKA__BOOTSTRAP": broker.addresses["USERS"],
        "KAFKA__SASL": "PLAIN",
        "KAFKA__USERNAME": "worker",
        "KAFKA__PASSWORD": PASSWORD,
    }


def listed(user, prefix):
    """A user's rows of the table in the manual."""
    manual = (ROOT / "docs/operations.md").read_text()
    rows = re.findall(rf"^\| {user} \| (topic|group) \| (.*) \| (.*) \|$", manual, re.MULTILINE)
    assert rows
    return [
        acl(kind, prefix + name, operation)
        for kind, names, operations in rows
        for name in re.findall(r"`streamscan(\..+?)`", names)
        for operation in operations.split(", ")
    ]


def test_the_listed_acls_suffice_and_each_loss_is_contained_and_reported(deploy, guarded):
    with Hook() as hook:
        live = Live(deploy, monitor() + table(url=hook.url, timeout=1), bootstrap=guarded.bootstrap)
        deployment, topics, user = live.deployment, live.topics, as_worker(guarded)
        with live.admin() as admin:
            add(admin, *listed("worker", topics.prefix))
            worker = live.start(**user).ready()
            live.outbreak("r12")
            worker.until(lambda: kinds(hook) == ["page"], "the page")
            assert "Authorization" not in worker.log_file.read_text()
            assert "Write" not in deployment.command("check", **user)[1]
            assert "no ACL that lets this user write" in deployment.command("drill", status=1, **user)[0]
            add(admin, *listed("worker, to run drills or listeners", topics.prefix))
            deployment.command("drill", **user)

            # Dead letters cannot be written. None is lost, even if the worker dies meanwhile.
            letters = acl("topic", topics.dead_letters, "Write")
            take_away(admin, letters)
            fault(worker, "feed", "Dead letters cannot be written")
            deployment.push([b"not a case"])
            live.outbreak("r00", count=200)
            live.paged(worker, "r00")
            worker.kill()
            add(admin, letters)
            worker = live.start(**user).ready()
            (letter,) = worker.until(lambda: deployment.read(topics.dead_letters), "the dead letter")
            assert letter["payload"] == "not a case"

            # Alarms cannot be written. That shows before there is an alarm.
            alarms = acl("topic", topics.alarms, "Write")
            take_away(admin, alarms)
            assert fault(worker, "alarms", "Alarms cannot be published")["severity"] == "blind"
            status, reason = worker.get("/readyz")
            assert status == 503 and topics.alarms in reason
            assert worker.metric("faults", part="alarms", severity="blind") >= 1
            assert topics.alarms in deployment.command("check", status=2, **user)[1]
            steps = deployment.command("drill", "--json", "--timeout", 10, status=1, **user)[0].splitlines()
            assert [(step["step"], bool(step["error"])) for step in map(json.loads, steps)][-2:] == [
                ("scan", False),
                ("alarms", True),
            ]
            live.outbreak("r24", count=600)
            worker.until(lambda: worker.metric("unpublished_alarms") >= 1, "an alarm that waits")
            add(admin, alarms)
        live.paged(worker, "r24")
        worker.ready().until(lambda: kinds(hook).count("page") == 3, "the third page")
        assert not faults(worker, "alarms") and not faults(worker, "feed")


def test_a_worker_with_the_acls_to_manage_its_topics_creates_them(deploy, guarded):
    deployment = deploy(monitor(), bootstrap=guarded.bootstrap)
    user, prefix = as_worker(guarded), deployment.topics.prefix
    assert "ACLs" in deployment.command("check", status=2, **user)[1]
    with KafkaAdminClient(bootstrap_servers=guarded.bootstrap) as admin:
        add(admin, *listed("worker", prefix), *listed("worker, to manage its topics", prefix))
    worker = deployment.start(**user).ready()
    assert len(worker.logs("created topics")[0]["topics"]) == 8
