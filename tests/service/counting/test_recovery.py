"""Changed settings, an administrator's topics, and a case log that has lost history."""

import shutil
from datetime import UTC, datetime

from kafka import KafkaAdminClient, TopicPartition
from kafka.admin import ConfigResource

from streamscan.service.intake.caselog import unpack
from streamscan.service.log import connect
from tests.service import town
from tests.service.deployment import finish
from tools.broker import free_ports

MANUAL = 'clock = "manual"\n'
SHORT = town.monitor("short", history=7, max_duration=1, calibration="model", replicates=19)


def test_a_new_monitor_rebuilds_and_lost_history_is_refused(deploy, tmp_path):
    deployment = deploy(MANUAL + SHORT)
    topics, rows = deployment.topics, town.counts(80, mean=2)
    days = sorted({row["date"] for row in rows})

    def send(first, last):
        chosen = [row for row in rows if days[first] <= row["date"] <= days[last]]
        return deployment.spawn("send", town.write_cases(tmp_path / f"{first}.csv", chosen), "--replay")

    def delete_cases_before(day):
        with connect(deployment.config) as client:
            start = next(each.offset for each in client.read(topics.cases) if holds(each.value, day))
        with KafkaAdminClient(bootstrap_servers=deployment.config.kafka.brokers) as admin:
            admin.delete_records({TopicPartition(topics.cases, 0): start})

    def holds(record, day):
        return unpack(record)[0].time >= datetime.fromisoformat(days[day]).replace(tzinfo=UTC).timestamp()

    worker = deployment.start()
    finish(send(0, 74))
    assert worker.stop() == 0

    # The checkpoint has let the first days expire, but the new monitor needs them.
    town.write_config(tmp_path, MANUAL + SHORT + town.monitor("long", history=74, max_duration=2))
    worker = deployment.start()
    finish(send(75, 75))
    assert "further back" in worker.logs("discarded the checkpoint")[0]["reason"]
    assert worker.logs("read the case log")[0]["visits"] >= sum(row["date"] < days[75] for row in rows)
    assert worker.stop() == 0

    # Without a checkpoint, the loss of the first month stops only the monitor that looks back so far.
    delete_cases_before(30)
    shutil.rmtree(worker.state_dir)
    worker = deployment.start()
    sending = send(76, 76)
    worker.until(lambda: worker.logs("refusing to scan") and worker.logs("scanned"), "a refusal and a scan")
    status, reason = worker.get("/readyz")
    assert status == 503 and "lost history" in reason and days[29] in reason
    assert [worker.metric("history_lost", monitor=name) for name in ("short", "long")] == [0, 1]
    assert [each["monitor"] for each in deployment.scans() if each["period"] == days[76]] == ["short"]

    # Once an operator has accepted the loss on any worker, all of them scan.
    deployment.start("--accept-lost-history")
    finish(sending)
    worker.ready()


def test_an_administrators_topics_are_checked_and_used(deploy, tmp_path):
    deployment = deploy(MANUAL + SHORT, MASK_BELOW=1000)
    topics = deployment.topics
    assert "will create" in deployment.command("check")[0]
    assert "replication" in deployment.command("check", status=2, KAFKA__REPLICATION=3)[1]

    names = [
        topics.events,
        topics.cases,
        topics.dead_letters,
        topics.scan_requests,
        topics.scans,
        topics.alarms,
    ]
    with KafkaAdminClient(bootstrap_servers=deployment.config.kafka.brokers) as admin:
        admin.create_topics({name: {"num_partitions": 4} for name in names}, wait_for_metadata=True)
        complaint = deployment.command("check", status=2)[1]
        assert f"{topics.scans} must be kept for ever" in complaint
        assert f"{topics.cases} may be deleted" in complaint

        deployment.start()
        cases = town.write_cases(tmp_path / "cases.csv", town.counts(12, outbreaks=[(10, 3, 50)]))
        deployment.command("send", cases, "--replay")
        told = admin.describe_configs([ConfigResource("TOPIC", topics.cases)])["topic"][topics.cases]
    assert int(told["retention.ms"]["value"]) > 68 * 86_400_000

    alarm = next(each for each in deployment.read(topics.alarms) if "r03" in each["regions"])
    assert alarm["masked"] and alarm["observed"] is None


def test_without_a_broker(deploy):
    (port,) = free_ports(1)
    deployment = deploy(SHORT, bootstrap=f"127.0.0.1:{port}")
    assert "25 regions" in deployment.command("check", "--offline")[0]
    assert "connection refused" in deployment.command("check", status=2)[1]
    assert 'clock = "manual"' in deployment.command("send", "cases.csv", "--replay", status=2)[1]

    worker = deployment.start()
    worker.until(lambda: "cannot reach Kafka" in worker.get("/readyz")[1], "the reason")
    assert worker.get("/healthz")[0] == 200
    assert worker.stop() == 0
