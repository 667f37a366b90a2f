"""Whatever happens to the writers, a reader of the topic has the tallies of some offset of each shard."""

import random

import numpy as np
import pytest

from streamscan.service.log.records import Record
from streamscan.service.shards import tally_writer
from streamscan.service.shards.records import HEAD, ShardHead, checksum_of
from streamscan.service.shards.shared_tallies import SharedTallies
from streamscan.service.shards.tally_writer import TallyWriter
from tests.oncall.triage import town
from tests.service.shards.folding import spelt_out
from tests.simulated import FIRST, engine_of

ENGINE = engine_of({"covariates": ["sex"], "statistic": "permutation"})
_EMPTY = dict.fromkeys(("newest", "lost_until", "gap", "horizon", "held_from")) | {
    "unheld": 0,
    "whole_until": 0,
    "streams": (),
}


class Topic:
    def __init__(self, shards=1):
        self.records, self.shards = [], shards
        self.reader = self.new_reader()

    def new_reader(self, method="ours"):
        return SharedTallies(ENGINE.ledger.tallies, method, self.shards)

    def append(self, shard, pairs):
        for name, value in pairs:
            self.records.append(Record("t", 0, len(self.records), 0, f"{shard}/{name}".encode(), value, ()))
            self.reader.read(self.records[-1:])

    def compacted(self):
        return sorted(
            (each for each in {each.key: each for each in self.records}.values() if each.value is not None),
            key=lambda each: each.offset,
        )


class Owner:
    """Of one shard, whose records are lists of cases."""

    def __init__(self, topic, shard, log):
        self.topic, self.shard, self.log = topic, shard, log
        self.ledger, self.writer, self.offset = ENGINE.new_ledger(), TallyWriter(), 0

    def news(self, offset):
        for cases in self.log[self.offset : offset]:
            self.ledger.add(cases)
        self.offset, found = offset, dict(self.topic.reader.records[self.shard])
        found.pop(HEAD, None)
        wanted = self.writer.wanted(self.ledger.tally(), found)
        checksum = sum(checksum_of(name, value) for name, value in wanted.items())
        head = ShardHead(method="ours", checksum=checksum, offset=offset, writer="", is_owner=True, **_EMPTY)
        changes = [(name, wanted.get(name)) for name in sorted({*found, *wanted})]
        return [
            *((name, value) for name, value in changes if value != found.get(name)),
            (HEAD, head.to_json()),
        ]

    def publish(self, offset):
        self.topic.append(self.shard, self.news(offset))


def log_of(seed, records=12, facility=None):
    """Later records also move and withdraw earlier visits, and come late."""
    rng, log = np.random.default_rng(seed), []
    for number in range(records):
        day, stream = int(rng.integers(4)), ["fever", "injury"][number % 2]
        cases = [each for at in rng.integers(36, size=8) for each in town.visits(rng, day, at, 3, stream)]
        cases = [each._replace(facility=facility or each.facility) for each in cases]
        earlier = log[int(rng.integers(number))] if number else []
        changed = {"updated": (earlier[0].time + 5 * 86_400) * 1000} if earlier else {}
        corrections = [
            each._replace(**changed, region="r00", deleted=i % 2 == 0) for i, each in enumerate(earlier)
        ]
        log.append(cases + corrections)
    return log


def counted(*logs):
    ledger = ENGINE.new_ledger()
    for cases in (cases for log in logs for cases in log):
        ledger.add(cases)
    return ledger.tally()


@pytest.fixture(autouse=True)
def small_pages(monkeypatch):
    monkeypatch.setattr(tally_writer, "_PAGE_CELLS", 30)
    monkeypatch.setattr(tally_writer, "_FEWEST_RECENT", 30)


@pytest.mark.parametrize("seed", range(3))
def test_the_shards_add_up_to_one_ledger_also_after_compaction(seed):
    topic, logs = Topic(3), [log_of(3 * seed + shard, facility=f"h{2 - shard}") for shard in range(3)]
    owners = [Owner(topic, shard, log) for shard, log in enumerate(logs)]
    for offset in range(1, 13):
        for owner in owners:
            owner.publish(offset)
        assert spelt_out(topic.reader.tally()) == spelt_out(counted(*(log[:offset] for log in logs)))
    assert {b"1", b"recent"} <= {each.key.rpartition(b"/")[2] for each in topic.records}

    newcomer, whole = topic.new_reader(), counted(*logs)
    newcomer.read(topic.compacted())
    assert spelt_out(newcomer.tally()) == spelt_out(whole)
    assert (newcomer.tallies.first_period, newcomer.tallies.named_streams) == (FIRST, whole.named_streams)


@pytest.mark.parametrize("seed", range(8))
def test_writers_that_die_midway_or_wake_up_late_never_make_a_count_wrong_or_old(seed):
    rng, topic, log = random.Random(seed), Topic(), log_of(seed)
    owner, frozen, reached = Owner(topic, 0, log), [], 0
    for offset in range(1, len(log)):
        news = owner.news(offset)
        cut = rng.choice([len(news), rng.randrange(len(news))])
        steps = news[:cut] + (frozen.pop(0) if frozen and rng.random() < 0.6 else [])
        if cut < len(news):
            owner = Owner(topic, 0, log)
            frozen.append(news[cut:])
        for step in steps:
            topic.append(0, [step])
            head = topic.reader.head(0)
            assert (head.offset if head else 0) >= reached
            reached = head.offset if head else 0
        assert spelt_out(topic.reader.tally()) == spelt_out(counted(log[:reached]))

    topic.append(0, [step for steps in frozen for step in steps])
    owner.publish(len(log))
    newcomer = topic.new_reader()
    newcomer.read(topic.compacted())
    assert spelt_out(newcomer.tally()) == spelt_out(topic.reader.tally()) == spelt_out(counted(log))


def test_tallies_by_other_settings_and_foreign_records_are_not_used():
    topic, log = Topic(), log_of(0)
    owner = Owner(topic, 0, log)
    topic.append(0, [(f"{FIRST}/0", b"junk"), (HEAD, b"junk")])
    topic.append("x", [("y", b"junk")])
    owner.publish(3)
    assert spelt_out(topic.reader.tally()) == spelt_out(counted(log[:3]))
    other = topic.new_reader("another map")
    other.read(topic.records)
    assert other.head(0) is None and not spelt_out(other.tally())
