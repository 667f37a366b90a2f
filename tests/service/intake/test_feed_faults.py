"""Whatever happens to one feed, the workers live, the others are scanned, and the gap is reported."""

import json
from contextlib import closing

from aiokafka.record.default_records import DefaultRecordBatchBuilder
from kafka import KafkaProducer, TopicPartition

from streamscan.service.log import connect
from streamscan.service.log.kafka import lenient
from tests.service import town
from tests.service.live import Latin1, Live, fault, faults, monitor

LAB = '[[feed]]\nname = "lab"\ntopic = "{}"\n'


def event(live, visit, **fields):
    return json.dumps({"id": visit, "date": live.day(0), "region": "r01", **fields}).encode()


def test_no_record_stops_a_worker_and_made_up_facilities_are_refused(deploy):
    live = Live(deploy, monitor() + "[limits]\ndistinct_values = 5\n")
    topics, history = live.topics, 20 * 25
    with connect(live.deployment.config) as client:
        odd_headers = [(Latin1("hôpital"), b"\xe9"), ("", b"")]
        client.send(topics.events, event(live, "odd"), b"\xff", headers=odd_headers)
        client.send(topics.events, None, b"no value")
        client.send(topics.events, event(live, "huge", count=10**30))
        client.send(topics.events, b'{"id": "\\ud800", "date": "2024-01-01", "region": "r01"}')
        client.send(topics.events, b"not a drill", headers=[("streamscan-drill", b"\xff")])
        for topic in topics.own:
            for value in (b"\xff", b"[]", b'{"schema": 1}', b"\x93\x01\x02\x03", None):
                client.send(topic, value, b"published", 0, odd_headers)
    worker = live.start().ready()
    assert worker.outcomes(history + 4) == [history + 1, 0, 3]

    live.deployment.push(event(live, f"v{n}", facility=f"made up {n}") for n in range(8))
    worker.until(lambda: worker.metric("refusals_total", reason="too_many_values") >= 3, "the refusals")
    counted, _, refused = worker.outcomes(history + 12)
    assert counted - history - 1 <= 5 and counted + refused == history + 12

    live.outbreak("r12")
    worker.until(lambda: worker.metric("alarms_total", status="new"), "the alarm")
    assert worker.stop() == 0
    live.start().ready()


def test_a_batch_that_cannot_be_unpacked_becomes_one_record():
    builder = DefaultRecordBatchBuilder(2, 1, 0, -1, -1, -1, 1 << 20)
    for offset in range(3):
        builder.append(offset, 0, None, b"again " * 100, [])
    batch = bytearray(builder.build())
    batch[70:80] = bytes(10)
    (record,) = lenient._Batches(bytes(batch)).next_batch()
    assert (record.offset, record.value) == (2, batch)


def test_a_scan_waits_for_the_cases_behind_another_senders_open_transaction(deploy):
    deployment = deploy('clock = "manual"\n' + monitor(), KAFKA__PARTITIONS=1)
    worker, topics = deployment.start().ready(), deployment.topics
    deployment.push(town.counts(20))
    brokers = deployment.config.kafka.brokers
    with closing(KafkaProducer(bootstrap_servers=brokers, transactional_id=topics.prefix)) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(topics.events, b"{}").get()
        deployment.push([{"date": "2024-01-20", "region": "r12", "count": 500}])
        deployment.push([{"monitor": "fever", "period": "2024-01-20"}], topics.scan_requests)
        worker.until(lambda: worker.logs("open transaction"), "the scan to wait")
        producer.abort_transaction()
    (record,) = worker.until(deployment.scans, "the scan")
    assert record["clusters"][0]["observed"] >= 500


def test_transactions_count_when_committed_and_their_lag_is_true(deploy):
    live = Live(deploy, monitor())
    topics, history = live.topics, 20 * 25
    brokers = live.deployment.config.kafka.brokers
    with closing(KafkaProducer(bootstrap_servers=brokers, transactional_id=topics.prefix)) as producer:
        producer.init_transactions()

        def begin(*visits):
            producer.begin_transaction()
            for visit in visits:
                producer.send(topics.events, event(live, visit), partition=0).get()

        begin("dropped")
        producer.abort_transaction()
        begin("kept")
        for topic in (topics.cases, topics.scans, topics.progress):  # as a mirror leaves them
            producer.send(topic, b"{}", b"stray", partition=0).get()
        producer.commit_transaction()

        worker = live.start().ready()
        assert live.closed(worker, -1)["status"] == "ok"
        assert worker.outcomes(history + 1) == [history + 1, 0, 0]
        worker.until(lambda: worker.metric("consumer_lag") == 0, "no lag")

        begin("a", "b", "c")
        worker.until(lambda: worker.metric("consumer_lag", topic=topics.events) == 3, "the lag")
        live.go_to(1)
        live.closed(worker, 0)
        producer.commit_transaction()
    assert worker.outcomes(history + 4) == [history + 4, 0, 0]
    worker.until(lambda: worker.metric("consumer_lag") == 0, "no lag")


def test_a_deleted_feed_and_expired_records_are_reported_and_scans_go_on(deploy, tmp_path):
    lab = f"lab-{tmp_path.name}"
    live = Live(deploy, monitor() + LAB.format(lab))

    def send_and_lose(admin, first, kept):
        with connect(live.deployment.config) as client:
            for number in range(first, first + 10):
                client.send(lab, event(live, f"lab {number}", region=f"r{number:02}"), partition=0)
        admin.delete_records({TopicPartition(lab, 0): first + 10 - kept})
        worker = live.start().ready()
        worker.until(lambda: worker.metric("events_received_total", topic=lab) == kept, "the rest")
        assert worker.metric("feed_records_expired_total", topic=lab) == 10 - kept
        return worker

    with live.admin() as admin:
        worker = send_and_lose(admin, 0, kept=5)
        fault(worker, "newcomers", "before it was first read")
        assert not faults(worker, "feed") and worker.stop() == 0
        worker = send_and_lose(admin, 10, kept=3)
        assert fault(worker, "feed", "Kafka deleted 7 records")["severity"] == "past"
        admin.delete_topics([lab])

    assert fault(worker, "feed", f"{lab} does not exist")["severity"] == "open"
    assert worker.metric("faults", part="feed", name=lab, severity="open") == 1
    live.outbreak("r12")
    live.paged(worker, "r12")
    assert worker.get("/readyz")[0] == 200
    steps, _ = live.deployment.command("drill", "--json", status=1)
    assert [(step["step"], step["name"]) for step in map(json.loads, steps.splitlines())][-1] == ("feed", lab)

    live.create_topics()
    live.outbreak("r00", topic=lab, count=200)
    live.paged(worker, "r00")
    fault(worker, "feed", "deleted and made again")
    assert {each["severity"] for each in faults(worker, "feed")} == {"past"}

    with live.admin() as admin:
        admin.delete_topics([lab, live.topics.events])
    worker.until(lambda: "does not exist" in worker.get("/readyz")[1], "blindness without any feed")
