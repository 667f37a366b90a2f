"""Bad messages, what becomes of them, and the commands that deal with them."""

import json
import time
from contextlib import closing

import pytest
from kafka import KafkaProducer

from tests.readers.messages.senders import adt, at, bundle, condition, encounter, patient, zip_code
from tests.service import town
from tests.service.listeners.senders import large_bundle
from tests.service.live import fault

FEED = '[[feed]]\nname = "lab"\ntopic = "lab-results"\nfields = { region = "home.area", time = "taken" }\n'


def event(visit, **fields):
    return {"id": visit, "date": "2024-01-01", "region": "r01", **fields}


def test_refusals_are_counted_and_can_be_resubmitted_without_counting_twice(deploy, tmp_path):
    deployment = deploy('clock = "manual"\n' + town.monitor("all", baseline="population") + FEED)
    topics, worker = deployment.topics, deployment.start("--log-level", "debug").ready()
    no_ids = [{"date": "2024-01-01", "region": "r02"}, {"date": "2024-01-01", "region": "annex"}]
    deployment.push(
        [
            event("secret-1"),
            event("secret-1"),
            b"\xff\xfe{not json",
            b"",
            event("secret-2", region="annex"),
            event("secret-3", date="2999-01-01"),
            event("secret-4", note="\x01" * 170_000 + "x" * 10),
            json.dumps(no_ids).encode(),
        ]
    )
    deployment.push([{"id": "secret-5", "taken": "2024-01-01", "home": {"area": "r03"}}], topic="lab-results")
    deployment.push([b"junk"], topic=topics.scan_requests)
    assert worker.outcomes(10) == [3, 1, 6]
    assert worker.metric("events_received_total") == 10
    assert worker.metric("events_received_total", topic="lab-results") == 1

    def summary():
        return {row["reason"]: row["messages"] for row in deployment.json("dead-letters")}

    refused = {"malformed": 2, "unknown_region": 2, "future_time": 1, "oversized": 1}
    worker.until(lambda: len(deployment.read(topics.dead_letters)) == 6, "the dead letters")
    assert summary() == refused
    assert {reason: worker.metric("refusals_total", reason=reason) for reason in refused} == refused
    letter = next(each for each in deployment.read(topics.dead_letters) if each["reason"] == "future_time")
    assert (letter["topic"], json.loads(letter["payload"])["id"]) == (topics.events, "secret-3")
    assert "secret" not in worker.log_file.read_text() + worker.get("/metrics")[1]
    assert len(worker.logs()) == len(worker.log_file.read_text().splitlines())

    # The map is mended. Of the batch without ids, one event had been counted already.
    assert worker.stop() == 0
    with open(tmp_path / "regions.csv", "a") as regions:
        regions.write("annex,9,9,1000\n")
    worker = deployment.start()
    assert deployment.json("dead-letters", "--resubmit") == [{"resubmitted": 5, "too_large": 1}]
    assert worker.outcomes(6) == [2, 1, 3]
    worker.until(lambda: len(deployment.read(topics.dead_letters)) == 9, "the second refusals")
    assert summary() == {"malformed": 2, "future_time": 1, "oversized": 1}

    # A transaction that was aborted counts for nothing, and its markers leave no lag. Any codec is read.
    with closing(
        KafkaProducer(bootstrap_servers=deployment.config.kafka.brokers, transactional_id=topics.prefix)
    ) as producer:
        producer.init_transactions()
        for visit, end in (("kept", producer.commit_transaction), ("dropped", producer.abort_transaction)):
            producer.begin_transaction()
            producer.send(topics.events, json.dumps(event(visit)).encode(), partition=0).get()
            end()
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        with closing(
            KafkaProducer(bootstrap_servers=deployment.config.kafka.brokers, compression_type=codec)
        ) as producer:
            producer.send(topics.events, json.dumps(event(codec, note="again " * 100)).encode()).get()
    worker.ready()
    cases = town.write_cases(tmp_path / "cases.csv", [event("last")])
    deployment.command("send", cases, "--replay")
    assert worker.outcomes(12) == [8, 1, 3]
    worker.until(lambda: worker.metric("consumer_lag") == 0, "no lag")


def test_every_message_has_an_outcome_and_each_facility_its_quality(deploy):
    deployment = deploy(
        'clock = "manual"\nstarter_streams = true\n' + town.monitor("all", baseline="population")
    )
    worker, here = deployment.start().ready(), {"address": zip_code("r01")}
    one_by_one = [
        adt("A03", 5, "DG1|1||J06^^I10", time="", **here),
        adt(complaint="cough", **here),
        adt(complaint="cough", **here),
        f"BHS|^~\\&\r{adt(number='N8', address='')}{adt('A31')}{adt(mode='T')}BTS|4\r",
        adt(number="N9", address=zip_code("elsewhere")),
        bundle(encounter(), patient(code="r01"), condition("J06")),
    ]
    received = 0
    for payload, messages in zip(one_by_one, (1, 1, 1, 3, 1, 1), strict=True):
        deployment.push([payload.encode() if isinstance(payload, str) else payload])
        worker.outcomes(received := received + messages)
    outcomes = {"counted": 2, "duplicate": 1, "ignored": 2, "waiting": 2, "refused": 1}
    assert {each: worker.metric("events_total", outcome=each) for each in outcomes} == outcomes
    assert worker.metric("events_received_total") == received
    assert (
        worker.metric("ignored_total", reason="test_message") == worker.metric("batch_miscounts_total") == 1
    )
    fault(worker, "feed", "promises 4 messages")

    worker.until(lambda: worker.metric("facility_visits", facility="east") == 4, "the quality")
    assert worker.metric("facility_visits_without_region", facility="east") == 1
    shares = [
        worker.metric("facility_completeness", field=each) for each in ("region", "complaint", "diagnosis")
    ]
    assert shares == [0.5, 0.25, 0.5]
    assert worker.metric("facility_delay_seconds") == pytest.approx(
        time.time() - at().timestamp(), abs=86_400
    )
    (shown,) = json.loads(worker.get("/api/monitors")[1])["quality"]
    assert (shown["facility"], shown["without_region"], shown["off_map"]) == ("east", 1, 1)


def test_send_says_when_a_message_is_larger_than_the_broker_takes(deploy, tmp_path):
    deployment = deploy(town.monitor("all") + '[[feed]]\nname = "ed"\nhttp = true\n')
    (path := tmp_path / "visits.json").write_bytes(large_bundle(photo_bytes=2_000_000))
    assert "raise max.message.bytes" in deployment.command("send", path, status=2)[1]
