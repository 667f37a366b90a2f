"""What the topics keep, for how long, and what `check` says of them."""

import asyncio
import json
import random
import time
from datetime import timedelta

from kafka import KafkaAdminClient, TopicPartition
from kafka.admin import ConfigResource, OffsetSpec

from streamscan.config import load_config, open_site
from streamscan.engine.replay import replay
from streamscan.readers.files import read_cases
from streamscan.service.log import connect
from streamscan.service.log.interface import TooLarge
from streamscan.service.log.kafka.admin import administer
from streamscan.service.log.kafka.connection import KafkaConnection
from streamscan.service.log.records import Outgoing
from streamscan.service.scanning.trimming import stale_keys
from tests.service import town
from tests.service.deployment import until
from tests.service.live import Live, monitor


def alter(admin, topic, **settings):
    changes = {key.replace("_", "."): str(value) for key, value in settings.items()}
    assert admin.alter_configs([ConfigResource("TOPIC", topic, changes)])["topic"][topic] == "OK"


def test_check_warns_of_settings_that_may_lose_cases(deploy):
    live = Live(deploy, monitor(), days=0)
    warnings = " ".join(live.deployment.command("check")[1].split())
    assert "replication 1" in warnings and "unclean" not in warnings and "retention" not in warnings
    with live.admin() as admin:
        alter(admin, live.topics.cases, unclean_leader_election_enable="true", segment_ms=7 * 86_400_000)
        alter(admin, live.topics.events, retention_ms=3_600_000)
    warnings = " ".join(live.deployment.command("check")[1].split())
    assert f"unclean leader elections can drop acknowledged records of {live.topics.cases}" in warnings
    assert f"the feed {live.topics.events} has a short retention" in warnings
    assert f"patient data in {live.topics.cases} outlives its retention" in warnings


def test_patient_data_in_a_trickling_topic_is_gone_soon_after_its_retention(deploy):
    """With its days shrunk to seconds. A trickle keeps the one segment's newest record young."""
    settings = {"KAFKA__RETENTION__DEAD_LETTERS": 2 / 86_400, "KAFKA__SEGMENT_HOURS": 1 / 3600}
    live = Live(deploy, monitor(), days=0, **settings)
    letters = TopicPartition(live.topics.dead_letters, 0)
    with connect(live.deployment.config) as client, live.admin() as admin:

        def is_first_gone():
            client.send(letters.topic, b"{}")
            client.flush()
            return admin.list_partition_offsets({letters: OffsetSpec.EARLIEST})[letters].offset > 0

        until(is_first_gone, "the first record to be deleted", timeout=90)


def test_a_worker_shortens_the_segments_of_older_topics(deploy, kafka):
    deployment = deploy(monitor())
    topics = deployment.topics
    with KafkaAdminClient(bootstrap_servers=kafka) as admin:
        admin.create_topics({topics.events: {"num_partitions": 1}}, wait_for_metadata=True)
        with administer(deployment.config, 86_400) as ours:
            ours.create_missing()
            ours.mend_topics()
        for topic in (topics.events, topics.cases, topics.dead_letters):
            resource = [ConfigResource("TOPIC", topic)]
            told = until(lambda: admin.describe_configs(resource)["topic"][topic].get("segment.ms"), topic)  # noqa: B023
            assert int(told["value"]) <= 86_400_000


def test_an_alarm_of_over_a_mebibyte_is_published(deploy):
    live = Live(deploy, '[[monitor]]\nname = "wave"\nzones = "all"\ncalibration = "model"\n', days=0)
    rng = random.Random(0)
    rows = [f"{region},{i},0,1000,{rng.randbytes(60_000).hex()}\n" for i, region in enumerate(town.REGIONS)]
    (live.deployment.folder / "regions.csv").write_text("region,x,y,population,name\n" + "".join(rows))
    live.quiet(-20, 20)
    for region in town.REGIONS:
        live.outbreak(region, day=-1)
    worker = live.start().ready()
    whole = live.paged(worker, "r00")
    assert len(json.dumps(whole)) > 2 << 20 and "abridged" not in whole


def test_stale_keys_are_those_before_each_monitors_last_periods():
    keys = [b"a/b/1/0/x", b"gone/1/0/x", b"drill/a", b"a/b/2/1/x", b"a/b/2/2/x", b"a/b/3/3/x"]
    assert stale_keys(keys, {"a/b": 2}) == [b"a/b/1/0/x"]
    assert stale_keys(keys, {"a/b": 3}) == []


def test_the_scans_topic_is_trimmed_and_a_new_worker_goes_on_from_what_is_left(deploy, tmp_path):
    days, kept = 900, 890
    live = Live(deploy, 'clock = "manual"\n' + town.monitor("m", replicates=19, max_regions=2), days=0)
    deployment, site = live.deployment, open_site(live.deployment.config)
    rows = town.counts(days, outbreaks=[(kept - 1, 12, 40)], first=live.today - timedelta(days))
    cases = read_cases(town.write_cases(tmp_path / "all.csv", rows), site.parser, now=time.time()).cases
    records = list(replay(site.engine(), cases, threads=1))
    last = records[kept - 1].period
    deployment.command("send", town.write_cases(tmp_path / "old.csv", [r for r in rows if r["date"] <= last]))
    with connect(site.config) as client:
        for record in records[:kept]:
            client.send(
                live.topics.scans, record.to_json(), f"m/{record.period}/{record.sequence}/x".encode(), 0
            )

    worker = live.start().ready()
    (trimmed,) = worker.until(lambda: worker.logs("trimmed the scans topic"), "the trimming")
    assert worker.stop() == 0
    with live.admin() as admin:
        alter(admin, live.topics.scans, segment_ms=100, min_cleanable_dirty_ratio=0.01)

    def is_compacted():
        with connect(site.config) as client:
            client.send(live.topics.scans, None, b"rolls the segment", 0)
        return len(deployment.scans()) == kept - trimmed["records"]

    until(is_compacted, "compaction", pause=0.5)
    live.start(STATE_DIR=tmp_path / "empty")
    new_days = town.write_cases(tmp_path / "new.csv", [row for row in rows if row["date"] > last])
    deployment.command("send", new_days, "--replay")
    assert records[kept].alarms
    assert deployment.scans()[kept - days :] == [record.to_dict() for record in records[kept:]]


def test_compression_can_be_turned_off(deploy):
    """A topic's limit holds for a record as compressed."""

    async def append(compression):
        config = load_config(
            live.deployment.file, live.deployment.environment(KAFKA__COMPRESSION=compression)
        )
        connection = KafkaConnection(config)
        try:
            return await connection.append([Outgoing(live.topics.scans, b"key", b" " * 50_000, 0)])
        finally:
            await connection.close()

    live = Live(deploy, monitor(), days=0)
    with live.admin() as admin:
        alter(admin, live.topics.scans, max_message_bytes=10_000)

    def is_refused():
        try:
            asyncio.run(append("none"))
        except TooLarge:
            return True

    until(is_refused, "the limit to hold")
    assert asyncio.run(append("gzip")) >= 0
