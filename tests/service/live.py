"""The simulated town on the wall clock, in a time zone where it is about noon."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from kafka import KafkaAdminClient

from streamscan.cases.batch import Cases
from streamscan.cases.case import Case
from streamscan.config import load_config
from streamscan.service.log import connect
from streamscan.service.shards.layout import ShardLayout
from tests.service import town
from tests.service.in_process import LocalWorker, SkippingClock

DAY = 86_400


class Latin1(str):
    """A header name as a careless client writes it."""

    __slots__ = ()

    def encode(self, *_):
        return super().encode("latin-1")


def monitor(name="fever", **settings):
    return town.monitor(name, **{"calibration": "model", "recurrence": 5000, "replicates": 99} | settings)


class Live:
    """A deployment whose topics exist, and hold quiet days up to yesterday."""

    def __init__(self, deploy, text, days=20, **settings):
        self.zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"
        self.today = datetime.now(ZoneInfo(self.zone)).date()
        self.deployment = deploy(self._whole(text), **settings)
        self.topics, self.clock = self.deployment.topics, SkippingClock()
        self.create_topics()
        self.quiet(-days, days)

    def _whole(self, text):
        return f'timezone = "{self.zone}"\ngrace = "1h"\nrescan = 0.2\n{text}'

    def configure(self, text):
        town.write_config(self.deployment.folder, self._whole(text))

    def create_topics(self):
        with connect(self.deployment.config) as client:
            client.create_missing(100 * DAY)

    def admin(self):
        return KafkaAdminClient(bootstrap_servers=self.deployment.config.kafka.brokers)

    def start(self, **settings):
        return self.deployment.start(rigged=True, **settings)

    def start_here(self, **settings):
        """In this process, on a clock that skips every wait. The log must be embedded."""
        worker = LocalWorker(
            load_config(self.deployment.file, self.deployment.environment(**settings)), self.clock
        )
        self.deployment.on_close.callback(worker.stop)
        return worker

    def day(self, number):
        return str(self.today + timedelta(number))

    def go_to(self, day):
        self.clock.shift = day * DAY
        self.deployment.rig("shift", day * DAY)

    def quiet(self, first, days):
        """Four cases a day in every region, so that nothing alarms by chance."""
        self.deployment.push(
            {"id": f"{day}/{region}", "date": self.day(day), "region": region, "count": 4}
            for day in range(first, first + days)
            for region in town.REGIONS
        )

    def outbreak(self, region, day=0, topic=None, count=60):
        event = {"id": f"outbreak/{day}/{region}", "date": self.day(day), "region": region, "count": count}
        self.deployment.push([event], topic)

    def shard_of(self, facility):
        (shard,) = ShardLayout.wanted(self.deployment.config, "").split(
            Cases.of([Case(facility, "", 0, None)])
        )
        return shard

    def alarms(self):
        return [alarm for alarm in self.deployment.read(self.topics.alarms) if "drill" not in alarm]

    def paged(self, worker, region):
        def page():
            return next((each for each in self.alarms() if each["page"] and region in each["regions"]), None)

        return worker.until(page, f"the page for {region}")

    def closed(self, worker, day, monitor="fever"):
        """The latest record that closes a day."""

        def record():
            wanted = monitor, self.day(day), False, None
            found = [
                each
                for each in self.deployment.scans()
                if (each["monitor"], each["period"], each["provisional"], each.get("interruption")) == wanted
            ]
            return found and found[-1]

        return worker.until(record, f"the close of day {day}")


def faults(worker, part):
    status, body = worker.get("/api/monitors")
    return [each for each in json.loads(body)["faults"] if each["part"] == part] if status == 200 else []


def fault(worker, part, words):
    """Waits for it."""
    return worker.until(
        lambda: next((each for each in faults(worker, part) if words in each["text"]), None),
        f"the fault {words!r}",
    )


def kinds(hook):
    return [body["kind"] for body in hook.bodies]
