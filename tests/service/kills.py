"""A worker is killed at seeded moments while all three listeners receive.

Each sender repeats a message until it is acknowledged, and never after. In the end every one must count once.
Run it with `make kills`.
"""

import argparse
import http.client
import itertools
import random
import shutil
import socket
import tempfile
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

from streamscan.config import open_site
from streamscan.service.intake import caselog
from streamscan.service.log import connect
from tests.service import town
from tests.service.deployment import Deployment, until
from tests.service.listeners.senders import Line, message, post
from tools.broker import Broker, reserved_ports

DAY = "2024-01-05"
CONFIG = (
    'clock = "manual"\n'
    + town.monitor("all", replicates=0)
    + '[[feed]]\nname = "ed"\nmllp = 0\nhttp = true\nfolder = "incoming"\nsettle = 0.02\n'
)


class Sender(threading.Thread):
    """Has a region of its own. `deliver` returns whether its visits were acknowledged."""

    def __init__(self, region, deliver, visits=1):
        super().__init__(daemon=True)
        self.region, self.deliver, self.visits = region, deliver, visits
        self.acknowledged, self.is_wanted = 0, True

    def run(self):
        for number in itertools.takewhile(lambda _: self.is_wanted, itertools.count()):
            while not self._try(f"{self.region}-{number}"):
                time.sleep(0.02)
            self.acknowledged += self.visits

    def _try(self, name):
        with suppress(OSError, http.client.HTTPException):
            return self.deliver(name, self.region)


class Hospitals:
    def __init__(self, deployment):
        self.deployment, (self.mllp, self.web) = deployment, reserved_ports(2)
        for port in (self.mllp, self.web):  # Or a sender may be given it while the worker is down.
            held = deployment.on_close.enter_context(socket.socket())
            held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            held.bind(("127.0.0.1", port))
        deployment.settings |= {"FEED__0__MLLP": self.mllp, "WEB__PORT": self.web}
        ways = [self.by_mllp, self.by_mllp, self.by_post, self.by_post_without_ids]
        self.senders = [Sender(region, way) for region, way in zip(town.REGIONS, ways, strict=False)]
        self.senders.append(Sender("r10", self.by_file, visits=700))

    def by_mllp(self, name, region):
        with Line(self.mllp) as line:
            return line.send(message(name, region)) == "AA"

    def by_post(self, name, region):
        return post(self.web, {"id": name, "date": DAY, "region": region})[0] == 200

    def by_post_without_ids(self, name, region):
        return post(self.web, {"date": DAY, "region": region}, Idempotency_Key=name)[0] == 200

    def by_file(self, name, region):
        """To be moved aside is a file's acknowledgement."""
        path = self.deployment.folder / "incoming" / f"{name}.csv"
        path.write_text("id,date,region\n" + "".join(f"{name}-{i},{DAY},{region}\n" for i in range(700)))
        return until(lambda: not path.exists(), "the file to go", pause=0.01)

    def start(self):
        for sender in self.senders:
            sender.start()

    def heard_from_all(self, worker):
        before = [sender.acknowledged for sender in self.senders]
        worker.until(
            lambda: all(sender.acknowledged > was for sender, was in zip(self.senders, before, strict=True)),
            "an acknowledgement for every sender",
            pause=0.01,
        )

    def finish(self, worker):
        """Returns the number of visits, once the worker's counts are seen to be those acknowledged."""
        for sender in self.senders:
            sender.is_wanted = False
        worker.until(lambda: not any(sender.is_alive() for sender in self.senders), "the last messages")
        acknowledged = {sender.region: sender.acknowledged for sender in self.senders}
        assert self._in_the_case_log(worker) == acknowledged
        site = open_site(self.deployment.config)
        engine, day = self.deployment.engine_of(worker), site.config.calendar.period_of(DAY)
        counted = {
            name: engine.tallies.total(None, site.regions.positions([name]), day, day)
            for name in acknowledged
        }
        assert counted == acknowledged
        return sum(counted.values())

    def _in_the_case_log(self, worker):
        with connect(self.deployment.config) as client:
            worker.until(lambda: not any(each.lag for each in client.survey().reach.values()), "intake")
            records = client.read(client.topics.cases)
            visits = {(case.region, case.id) for record in records for case in caselog.unpack(record.value)}
        return {
            sender.region: sum(region == sender.region for region, _ in visits) for sender in self.senders
        }


def run_kills(deployment, kills, seed):
    """Half of the kills come while the worker is still starting, with only its listeners open."""
    rng, hospitals = random.Random(seed), Hospitals(deployment)
    hospitals.start()
    for kill in range(kills):
        worker = deployment.start(rigged=True)
        if kill % 2:
            worker.until(lambda worker=worker: worker.logs("ready"), "the start")
        hospitals.heard_from_all(worker)
        time.sleep(rng.uniform(0, 1))
        worker.kill()
    return hospitals.finish(deployment.start("--log-level", "debug", rigged=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    root = Path(tempfile.mkdtemp(prefix="streamscan-kills-"))
    print(f"If this fails, the logs stay in {root}")
    with Broker(root / "broker") as broker:
        for name, bootstrap in (("embedded", None), ("kafka", broker.bootstrap)):
            (folder := root / name).mkdir()
            with closing(Deployment(folder, bootstrap, town.write_config(folder, CONFIG))) as deployment:
                visits = run_kills(deployment, arguments.kills, arguments.seed)
            print(
                f"{name}: {arguments.kills} kills, and {visits:,} acknowledged visits each count once",
                flush=True,
            )
    shutil.rmtree(root)
