"""Bookmarks on Apache Kafka, whose progress topic takes the least that a worker accepts."""

import gzip
import json
import random

from streamscan.oncall.notify.messages import Published
from streamscan.oncall.notify.routing import Account, Router
from streamscan.service.delivery.notifier import Bookmark
from streamscan.service.log import connect
from tests.oncall.notify.receivers import PAGE, Hook, alarm, receiver, table
from tests.service.live import Live, fault, kinds, monitor

LIMIT = 1 << 20
RANDOM = random.Random(0)


def noise(size):
    """Text that compresses to about half."""
    return RANDOM.randbytes(size // 2).hex()


def publish(live, alarms):
    with connect(live.deployment.config) as client:
        for each in alarms:
            client.send(live.topics.alarms, json.dumps(each).encode())


def paged_for(count, id_length):
    router, incidents = Router(receiver(), PAGE), []
    for _ in range(count):
        cluster = noise(id_length)
        _, account = router.alarm(Account(), Published(**alarm(cluster, outbreak_id=noise(id_length))), 0)
        incidents += account.incidents
    return Account(incidents=incidents)


def test_twelve_hundred_open_outbreaks_take_a_tenth_of_the_smallest_limit():
    assert len(gzip.compress(Bookmark(offsets={}, account=paged_for(1200, 16)).to_json())) < LIMIT / 10


def test_the_outbreaks_longest_without_news_go_first_and_a_small_bookmark_stays_whole():
    bookmark = Bookmark(offsets={"alarms": 7}, account=paged_for(8, 40_000))
    smaller = bookmark.smaller()
    assert (smaller.offsets, smaller.account.incidents) == ({"alarms": 7}, bookmark.account.incidents[2:])
    assert Bookmark(offsets={}, account=paged_for(8, 16)).smaller() is None


def test_every_page_goes_out_once_although_the_topic_refuses_the_bookmark(deploy):
    with Hook() as first, Hook() as second:
        receivers = table(url=first.url, timeout=1, monitors=["first"])
        receivers += table(name="second", url=second.url, timeout=1, monitors=["second"], escalate_after=8)
        text = f"kafka.max_record_bytes = {LIMIT}\n{monitor('first')}{monitor('second')}{receivers}"
        live = Live(deploy, text)
        worker = live.start().ready()
        many = [alarm(f"c{n}", outbreak_id=noise(400_000)) for n in range(8)]
        wide = [
            alarm(f"w{n}", outbreak_id=f"w{n}", monitor="second", regions=[noise(200) for _ in range(3000)])
            for n in range(5)
        ]
        publish(live, many + wide)
        worker.until(lambda: len(first.bodies) >= 8 and len(second.bodies) >= 5, "the pages")
        worker.until(lambda: not worker.metric("notification_backlog"), "the bookmarks")
        assert (
            "raise max.message.bytes" in fault(worker, "receiver", "webhook follows more outbreaks")["text"]
        )
    assert kinds(first) + kinds(second) == ["page"] * 13
    assert [body["id"] for body in first.bodies] == [each["id"] for each in many]
    assert sorted(body["outbreak"]["id"] for body in second.bodies) == [f"w{n}" for n in range(5)]
    assert any(body["alarm"].get("abridged") for body in second.bodies)
