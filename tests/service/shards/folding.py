"""A case log in memory, and shards that fold it."""

from collections import Counter

import orjson

from streamscan.cases.batch import Cases
from streamscan.cases.cells import FACILITY_SLOTS, GROUP_SLOTS, TALLIES
from streamscan.service.counting.shard import Shard
from streamscan.service.intake import caselog
from streamscan.service.log.records import Record
from streamscan.service.shards.layout import ShardLayout

DAY = 86_400


def new_shard(engine):
    return Shard(engine, engine.new_ledger(), ShardLayout(log="cases"), 0)


def deliver(shard, cases, received):
    """As the next records of its partition. Returns what became of the messages."""
    outcomes = Counter()
    for value in caselog.pack(Cases.of(cases), shard.ledger.calendar.timezone, received):
        record = Record("cases", 0, shard.position.offset, int(received * 1000), None, value, ())
        for _, counted in shard.read([record]):
            outcomes.update(counted())
    return +outcomes


class SavedShard:
    """What a checkpoint would hold of it."""

    def __init__(self):
        self.summary, self.blobs = None, {}

    def update(self, shard):
        summary, blobs = shard.snapshot()()
        self.summary, self.blobs = orjson.loads(orjson.dumps(summary)), self.blobs | blobs
        return self

    def restored(self, engine):
        shard = new_shard(engine)
        shard.restore(self.summary, self.blobs.items())
        return shard


def spelt_out(tallies):
    """Every cell, with its group and facility by name. Two processes number those differently."""
    found = Counter()
    for name in TALLIES:
        for period, key, amount in zip(*getattr(tallies, name).between(0, 10**7), strict=True):
            named, rest = [], int(key)
            for slots, names in ((GROUP_SLOTS, tallies.groups), (FACILITY_SLOTS, tallies.facilities)):
                if slot := slots.get(name):
                    number = slot.of(int(key))
                    named.append(names[number])
                    rest -= number << slot.shift
            found[name, int(period), rest, *named] += int(amount)
    return {cell: amount for cell, amount in found.items() if amount}
