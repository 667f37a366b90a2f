"""Three workers take a simulated feed while one seeded fault follows another.

Afterwards their scan records, alarms and counts must equal those of an undisturbed replay.
Run it with `make chaos`. A full disk is played by a file size limit of zero, which needs Linux.
"""

import argparse
import json
import random
import resource
import shutil
import signal
import tempfile
import threading
import time
from contextlib import closing
from datetime import datetime, timedelta
from itertools import zip_longest
from pathlib import Path

import numpy as np
from kafka import KafkaAdminClient, KafkaProducer

from streamscan.config import open_site
from streamscan.engine.replay import replay
from streamscan.readers.files import read_cases
from streamscan.service.commands.sending import by_period, conduct, send_messages
from streamscan.service.log import connect
from tests.oncall.notify.receivers import Hook, table
from tests.service import town
from tests.service.deployment import Deployment, in_order, until
from tests.service.live import Latin1
from tests.service.log.acls import AUTHORIZER, closed_to_writes
from tools.broker import Broker

CONFIG = 'clock = "manual"\ngrace = 0\n' + "".join(
    town.monitor(name, statistic=name, calibration="model", max_duration=2)
    for name in ("emerging", "persistent", "kulldorff")
)
LAB = "lab"
FEED = f'[[feed]]\nname = "lab"\ntopic = "{LAB}"\n'
QUIET_DAYS, DAYS_PER_FAULT = 14, 6


def visits(faults, seed):
    """A row for each visit, with an outbreak during each fault. One in ten is corrected on the next day."""
    rng = random.Random(seed)
    outbreaks = [(QUIET_DAYS + i * DAYS_PER_FAULT + 3, (7 * i + 3) % 25, 60) for i in range(faults)]
    for row in town.counts(QUIET_DAYS + faults * DAYS_PER_FAULT, outbreaks, mean=12, seed=seed):
        noon = datetime.fromisoformat(row["date"]) + timedelta(hours=12)
        for number in range(row["count"]):
            visit = {"id": f"{row['date']}/{row['region']}/{number}", "date": row["date"]}
            yield visit | {"region": row["region"], "updated": noon.isoformat()}
            if rng.random() < 0.1:
                yield visit | {
                    "region": rng.choice(town.REGIONS),
                    "updated": (noon + timedelta(1)).isoformat(),
                }


def cells(engine, first, last):
    regions = range(len(engine.regions))
    return [
        [engine.tallies.total(None, [region], at, at) for region in regions] for at in range(first, last + 1)
    ]


class Feed(threading.Thread):
    """What `send --replay` does, but only as far as it is allowed."""

    def __init__(self, site, file):
        super().__init__(daemon=True)
        self.site, self.periods = site, by_period(file, site.config)
        self.allowed = self.sent = self.closed = 0
        self.finished = False

    def run(self):
        config = self.site.config
        with connect(config) as client:
            client.create_missing(self.site.engine().retention.lookback_seconds())
        with connect(config) as client, conduct(client, self.site) as manual_clock:
            for period, messages in self.periods:
                until(lambda: self.closed < self.allowed, "the next fault", timeout=3600, pause=0.01)
                send_messages(client, messages)
                self.sent += 1
                manual_clock.close(period)
                self.closed += 1
            manual_clock.finish()
        self.finished = True


class Chaos:
    def __init__(self, folder, broker, hook, faults, seed, shards, kinds):
        self.broker, self.hook, self.rng = broker, hook, random.Random(seed)
        config = town.write_config(folder, CONFIG + FEED + table(url=hook.url, timeout=2))
        self.refused, self.is_sharded = 0, shards > 1
        self.deployment = Deployment(folder, broker.bootstrap, config, KAFKA__SHARDS=shards)
        self.site = open_site(self.deployment.config)
        path = town.write_cases(folder / "cases.csv", list(visits(faults, seed)))
        self.file = read_cases(path, self.site.parser, now=time.time())
        self.feed = Feed(self.site, self.file)
        drawn = [kind for _ in range(faults) for kind in self.rng.sample(kinds, len(kinds))]
        self.faults, self.workers = drawn[:faults], []

    def start(self, state_dir):
        return self.deployment.start("--log-level", "debug", rigged=True, STATE_DIR=state_dir)

    def replace(self, worker):
        self.workers[self.workers.index(worker)] = successor = self.start(worker.state_dir)
        return successor

    def wait(self, condition, what):
        def checked():
            for worker in self.workers:
                assert worker.alive, f"a worker ended by itself:\n{worker.log_file.read_text()[-5000:]}"
            assert self.feed.is_alive() or self.feed.finished, "the feed failed"
            return condition()

        return until(checked, what, pause=0.02)

    def under_load(self):
        """Lets the next days flow, and returns at some point among them."""
        sent = self.feed.allowed + self.rng.randint(1, 4)
        self.feed.allowed += DAYS_PER_FAULT
        self.wait(lambda: self.feed.sent >= sent, "load")
        time.sleep(self.rng.uniform(0, 0.05))

    def drained(self):
        self.wait(lambda: self.feed.closed >= min(self.feed.allowed, len(self.feed.periods)), "the scans")

    def anyone(self):
        return self.rng.choice(self.workers)

    def leader(self):
        return self.wait(
            lambda: next((each for each in self.workers if each.metric("leader")), None), "a leader"
        )

    # The faults

    def kill_a_worker(self, worker=None):
        worker = worker or self.anyone()
        self.under_load()
        worker.kill()
        self.replace(worker)

    def kill_the_leader(self):
        self.kill_a_worker(self.leader())

    def freeze_a_worker(self):
        worker = self.anyone()
        self.under_load()
        worker.process.send_signal(signal.SIGSTOP)
        time.sleep(self.site.config.kafka.session_timeout + self.rng.uniform(0.5, 2))
        worker.process.send_signal(signal.SIGCONT)

    def restart_the_broker(self):
        self.under_load()
        self.broker.stop(self.rng.choice([signal.SIGTERM, signal.SIGKILL]))
        self.broker.start()

    def delete_a_checkpoint(self):
        worker = self.anyone()
        self.under_load()
        worker.kill()
        shutil.rmtree(worker.state_dir)
        successor, loaded = (
            self.replace(worker),
            "took up a shard" if self.is_sharded else "read the case log",
        )
        assert self.wait(lambda: successor.logs(loaded), "the rebuild")[0]["from_offset"] == 0

    def corrupt_a_checkpoint(self):
        worker = self.anyone()
        self.under_load()
        assert worker.stop() == 0
        for path in sorted(worker.state_dir.glob("*.sqlite")):
            content = bytearray(path.read_bytes())
            for at in range(self.rng.choice([0, 20_000]), len(content), 4099):
                content[at] ^= 0xFF
            path.write_bytes(content[: self.rng.choice([len(content), len(content) // 2])])
        assert self.replace(worker).ready().logs("discarded the checkpoint")

    def fill_a_disk(self):
        worker = self.anyone()
        before, limit = worker.metric("checkpoint_failures_total"), resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, (0, limit[1]))
        self.under_load()
        self.wait(lambda: worker.metric("checkpoint_failures_total") > before, "a failed checkpoint")
        self.drained()
        resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, limit)

    def crash(self, where):
        self.deployment.rig(where)
        self.feed.allowed += DAYS_PER_FAULT
        self.replace(
            until(lambda: next((each for each in self.workers if not each.alive), None), "the crash")
        )

    def crash_between_record_and_alarm(self):
        self.crash("crash")

    def crash_with_tallies_half_written(self):
        self.crash("crash-in-tallies")

    def held_up_handover(self):
        """Returns a new worker that has been given shards but not counted them, and one that still holds them."""
        (leaver := self.anyone()).kill()
        shutil.rmtree(leaver.state_dir)
        place = self.workers.index(leaver)
        del self.workers[place]
        self.wait(lambda: [each.metric("shards_held") for each in self.workers] == [3, 3], "the takeover")
        giver = self.anyone()
        leaver.state_dir.mkdir()
        (leaver.state_dir / "stall").touch()
        self.workers.insert(place, taker := self.start(leaver.state_dir))
        self.wait(lambda: taker.metric("shards_held") == 2, "the handover")
        self.under_load()
        assert giver.metric("shards_held") == 3 and not taker.logs("took up a shard")
        return taker, giver

    def kill_the_taker_in_a_handover(self):
        taker, _ = self.held_up_handover()
        taker.kill()
        (taker.state_dir / "stall").unlink()
        self.replace(taker)

    def kill_the_giver_in_a_handover(self):
        taker, giver = self.held_up_handover()
        giver.kill()
        (taker.state_dir / "stall").unlink()
        self.replace(giver)

    def admin(self):
        return KafkaAdminClient(bootstrap_servers=self.broker.bootstrap)

    def send_a_malformed_record(self):
        self.under_load()
        self.refuse_one()

    def refuse_one(self):
        self.refused += 1
        with connect(self.site.config) as client:
            client.send(LAB, b"\xff%d" % self.refused, headers=[(Latin1("hôpital"), b"")])

    def abort_a_transaction(self):
        self.under_load()
        day = self.site.config.calendar.label(self.feed.periods[self.feed.sent - 1][0])
        outbreak = json.dumps({"date": day, "region": "r00", "count": 500}).encode()
        with closing(
            KafkaProducer(bootstrap_servers=self.broker.bootstrap, transactional_id=LAB)
        ) as producer:
            producer.init_transactions()
            producer.begin_transaction()
            producer.send(self.deployment.topics.events, outbreak).get()
            producer.abort_transaction()

    def delete_a_feed(self):
        self.wait(lambda: len(self.letters()) == self.refused, "the feed to be taken in")
        with self.admin() as admin:
            admin.delete_topics([LAB])
            self.under_load()
            self.drained()
            self.wait(lambda: self.anyone().metric("faults", name=LAB, severity="open"), "the report")
            admin.create_topics({LAB: {"num_partitions": 3}}, wait_for_metadata=True)
        for worker in self.workers:
            self.wait(lambda w=worker: not w.metric("faults", name=LAB, severity="open"), "the feed's return")

    def close_the_alarm_topic(self):
        with self.admin() as admin, closed_to_writes(admin, self.deployment.topics.alarms):
            self.feed.allowed += DAYS_PER_FAULT
            self.wait(lambda: self.anyone().metric("unpublished_alarms"), "an alarm that waits")
            self.wait(lambda: self.anyone().get("/readyz")[0] == 503, "the report")

    def close_the_dead_letters(self):
        with self.admin() as admin, closed_to_writes(admin, self.deployment.topics.dead_letters):
            self.refuse_one()
            self.kill_a_worker()
            self.drained()

    def run_a_drill(self):
        self.under_load()
        self.deployment.command("drill")

    def letters(self):
        return {
            letter["payload_base64"] for letter in self.deployment.read(self.deployment.topics.dead_letters)
        }

    def run(self, report=lambda line: None):
        self.feed.start()
        self.workers = [self.start(self.deployment.folder / f"state-{i}") for i in range(3)]
        self.feed.allowed = QUIET_DAYS
        self.settle()
        for number, fault in enumerate(self.faults, 1):
            started = time.monotonic()
            fault(self)
            self.settle()
            report(f"{number:3} {fault.__name__.replace('_', ' '):32} {time.monotonic() - started:5.1f} s")
        self.feed.allowed = len(self.feed.periods)
        self.wait(lambda: self.feed.finished, "the last alarms")
        report(self.compare())

    def settle(self):
        self.drained()
        for worker in self.workers:
            worker.ready()

    def compare(self):
        engine, deployment = self.site.engine(), self.deployment
        records = [record.to_dict() for record in replay(engine, self.file.cases, threads=1)]
        for scanned, replayed in zip_longest(in_order(deployment.scans()), in_order(records)):
            assert scanned == replayed, f"the scan records differ:\nworkers {scanned}\nreplay  {replayed}"

        alarms = {alarm["id"]: alarm for record in records for alarm in record["alarms"]}
        published = [each for each in deployment.read(deployment.topics.alarms) if "drill" not in each]
        assert len(alarms) >= len(self.faults)
        assert {alarm["id"] for alarm in published} == alarms.keys(), (
            "an alarm is missing, or has a second id"
        )
        assert all(alarm == alarms[alarm["id"]] for alarm in published), "an alarm differs"

        self.wait(lambda: len(self.letters()) == self.refused, "a dead letter for each refused record")
        self.wait(lambda: not self.anyone().metric("notification_backlog"), "the receiver")
        pages = {body["id"] for body in self.hook.bodies if body["kind"] == "page"}
        assert pages == {alarm["id"] for alarm in alarms.values() if alarm["page"]}, "the pages differ"

        last = self.feed.periods[-1][0]
        expected = cells(engine, last - 60, last)
        for theirs in (
            [deployment.summed_engine()] if self.is_sharded else map(deployment.engine_of, self.workers)
        ):
            assert np.array_equal(cells(theirs, last - 60, last), expected), "the counts differ"
        return (
            f"{len(self.faults)} faults, {len(self.file.cases):,} events: {len(records):,} scan records, "
            f"{len(alarms):,} alarms ({len(published) - len(alarms)} repeated), {len(pages)} pages "
            "and all counts equal the replay's"
        )


FAULTS = [
    Chaos.kill_a_worker,
    Chaos.kill_the_leader,
    Chaos.freeze_a_worker,
    Chaos.restart_the_broker,
    Chaos.delete_a_checkpoint,
    Chaos.corrupt_a_checkpoint,
    Chaos.fill_a_disk,
    Chaos.crash_between_record_and_alarm,
    Chaos.send_a_malformed_record,
    Chaos.abort_a_transaction,
    Chaos.delete_a_feed,
    Chaos.close_the_alarm_topic,
    Chaos.close_the_dead_letters,
    Chaos.run_a_drill,
]
OF_SHARDS = [
    Chaos.crash_with_tallies_half_written,
    Chaos.kill_the_taker_in_a_handover,
    Chaos.kill_the_giver_in_a_handover,
]


def run_chaos(folder, faults, seed, shards, kinds, report=print):
    settings = AUTHORIZER | {"allow.everyone.if.no.acl.found": "true"}
    with Broker(folder / "kafka", settings=settings) as broker, Hook() as hook:
        chaos = Chaos(folder, broker, hook, faults, seed, shards, kinds)
        try:
            chaos.run(report)
        finally:
            chaos.deployment.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--shards", type=int, choices=[1, 6], default=6)
    arguments = parser.parse_args()
    kinds = FAULTS + OF_SHARDS if arguments.shards > 1 else FAULTS
    folder = Path(tempfile.mkdtemp(prefix="streamscan-chaos-"))
    print(f"If this fails, the logs stay in {folder}")
    run_chaos(
        folder,
        arguments.faults,
        arguments.seed,
        arguments.shards,
        kinds,
        lambda line: print(line, flush=True),
    )
    shutil.rmtree(folder)
