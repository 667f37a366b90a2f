"""When scans go on without a shard, and what they then make of its hospitals."""

import asyncio
from dataclasses import replace
from types import SimpleNamespace

import pytest

from streamscan.config import load_config, open_site
from streamscan.service.log.records import Record
from streamscan.service.monitoring.metrics import Metrics
from streamscan.service.shards.follower import CLOSE_PATIENCE_SECONDS, ShardedFollower
from streamscan.service.shards.layout import ShardLayout
from streamscan.service.shards.records import FACTS, HEAD, ShardFacts, ShardHead, checksum_of
from streamscan.service.shards.replica import ShardedReplica
from tests.service import town
from tests.service.in_process import SkippingClock, _SkippingLoop
from tests.simulated import CALENDAR, FIRST, SIDE, cases_of, engine_of, hospital, quiet

FRIDAY_NOON = CALENDAR.start(FIRST + 4) + 43_200


class Shards:
    """Four, each of one hospital, with ten records in the log."""

    def __init__(self, folder):
        config = load_config(town.write_config(folder, town.monitor("all")), {})
        self.clock, layout = SkippingClock(), ShardLayout(log="cases", shards=4)
        self.replica = ShardedReplica(open_site(config).engine, layout, "scans", self.clock)

        async def ends(partitions):
            return {each: 10 * each.topic.endswith("cases") for each in partitions}

        probe, metrics = (
            SimpleNamespace(ends=ends, taken_in=lambda: asyncio.sleep(0)),
            Metrics([], [], self.clock),
        )
        self.follower = ShardedFollower(
            config, SimpleNamespace(follow=None), self.replica, probe, metrics, self.clock
        )

    def publish(self, shard, offset):
        facts = ShardFacts(
            dates=(), first_period=None, named_streams=(), ever_said=(), facilities=(f"h{shard}",)
        )
        head = ShardHead(
            method=self.replica.shared.method,
            checksum=checksum_of(FACTS, facts.to_json()),
            offset=offset,
            whole_until=FRIDAY_NOON,
            writer="",
            is_owner=True,
            unheld=0,
            streams=(),
            **dict.fromkeys(("newest", "lost_until", "gap", "horizon", "held_from")),
        )
        for name, value in ((FACTS, facts), (HEAD, head)):
            self.replica.read_tallies([Record("t", 0, 0, 0, f"{shard}/{name}".encode(), value.to_json(), ())])

    def seconds_waited(self, *, is_for_a_close, meanwhile=lambda seconds: None):
        """None if over twenty minutes."""

        async def wait():
            scan = asyncio.create_task(self.follower.catch_up(is_for_a_close=is_for_a_close))
            for seconds in range(1200):
                meanwhile(seconds)
                await self.follower._look()
                if scan.done():
                    return seconds
            scan.cancel()
            return None

        with asyncio.Runner(loop_factory=lambda: _SkippingLoop(self.clock)) as runner:
            return runner.run(wait())


def shards_at(folder, offsets):
    shards = Shards(folder)
    for shard, offset in enumerate(offsets):
        if offset is not None:
            shards.publish(shard, offset)
    return shards


@pytest.mark.parametrize(("is_for_a_close", "seconds"), [(False, 40), (True, CLOSE_PATIENCE_SECONDS)])
def test_the_gap_begins_where_the_tallies_stop_however_late_that_is_noticed(
    tmp_path, is_for_a_close, seconds
):
    shards = shards_at(tmp_path, [10, 3, 10, 10])
    assert shards.seconds_waited(is_for_a_close=is_for_a_close) == pytest.approx(seconds, abs=2)
    assert shards.replica.shared.tally().cut_off == {"h1": FIRST + 4}
    assert [(each.name, each.severity) for each in shards.follower.faults()] == [("1", "open")]
    shards.publish(1, 10)
    assert shards.seconds_waited(is_for_a_close=True) == 0 and not shards.replica.shared.tally().cut_off


def test_a_shard_that_creeps_holds_up_no_scan_for_longer(tmp_path):
    shards = shards_at(tmp_path, [10, 0, 10, 10])
    waited = shards.seconds_waited(
        is_for_a_close=False, meanwhile=lambda seconds: shards.publish(1, seconds // 30)
    )
    assert waited == pytest.approx(40, abs=2)


@pytest.mark.parametrize("offsets", [[10, None, 10, 10], [10, 3, 3, 3]], ids=["never counted", "most"])
def test_scans_do_not_go_on_without_a_shards_past_or_without_most_shards(tmp_path, offsets):
    shards = shards_at(tmp_path, offsets)
    assert shards.seconds_waited(is_for_a_close=True) is None
    assert {each.severity for each in shards.follower.faults()} == {"blind"}


@pytest.mark.parametrize("feed_health", [True, False])
def test_the_others_are_not_taken_for_an_outbreak_when_half_of_the_hospitals_stop_at_noon(feed_health):
    counts = quiet(30, mean=60)
    counts[-1, : 3 * SIDE] = counts[-1, : 3 * SIDE] * 0.6
    monitor = {"statistic": "kulldorff", "calibration": "model", "max_regions": 18, "max_duration": 1}
    engine = engine_of(monitor | {"history": 21}, feed_health=feed_health)
    engine.add(cases_of(counts, hospital))
    tallies = replace(engine.ledger.tally(), cut_off=dict.fromkeys(("h0", "h1", "h2"), FIRST + 29))

    def alarms(tallies):
        return engine.detector.conclude(
            engine.detector.prepare(tallies, "m0", FIRST + 29, False).run(1), 0
        ).alarms

    assert not alarms(tallies)
    assert feed_health or alarms(replace(tallies, cut_off={}, revision=-1))
