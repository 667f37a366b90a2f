"""Finds out at a worker's start how the case log is divided. The first worker on a new log decides it."""

from __future__ import annotations

import logging
from contextlib import aclosing

from streamscan.base.errors import InputError
from streamscan.base.words import counted
from streamscan.config import Config
from streamscan.service.journal import SHARDS, layout_in
from streamscan.service.log.interface import Connection
from streamscan.service.log.records import Outgoing, Partition
from streamscan.service.log.survey import Existing
from streamscan.service.log.topics import Topics
from streamscan.service.shards.layout import ShardLayout

log = logging.getLogger(__name__)


async def find_layout(connection: Connection, config: Config, cases: Existing) -> ShardLayout:
    """Raises `InputError` if this worker cannot go by it."""
    topics = Topics(config.kafka.prefix)
    layout = (
        ShardLayout(log=cases.id) if cases.partitions == 1 else await _noted(connection, topics, cases.id)
    )
    if layout is None:
        partitions = [Partition(topics.cases, number) for number in range(cases.partitions)]
        ends = await connection.ends(partitions)
        has_records = [await _has_records(connection, each, ends[each]) for each in partitions]
        layout = ShardLayout.without_a_note(config, cases.id, has_records)
        await connection.append([Outgoing(topics.progress, SHARDS, layout.to_json(), 0)])
    check_layout(layout, config)
    if warning := unlike_wanted(layout, config):
        log.warning(warning)
    return layout


async def _has_records(connection: Connection, partition: Partition, end: int) -> bool:
    if not end:
        return False
    async with aclosing(connection.follow(partition, 0)) as stretches:
        first = await anext(stretches)
    return bool(first.records) or first.end < end


async def _noted(connection: Connection, topics: Topics, case_log: str) -> ShardLayout | None:
    progress, found = Partition(topics.progress), None
    if end := (await connection.ends([progress]))[progress]:
        async with aclosing(connection.follow(progress, 0)) as stretches:
            async for stretch in stretches:
                found = layout_in(stretch.records, case_log) or found
                if stretch.end >= end:
                    break
    return found


def check_layout(layout: ShardLayout, config: Config) -> None:
    if layout.is_half_divided:
        raise InputError("the case log is half divided: let `streamscan reshard` finish, or run it again")
    if layout.shards > 1 and config.shards == 1:
        raise InputError(
            f"the case log has {layout.shards} shards: set kafka.shards to that, or stop the workers and run "
            "`streamscan reshard`"
        )


def unlike_wanted(layout: ShardLayout, config: Config) -> str | None:
    if layout.routes_as(ShardLayout.wanted(config, layout.log)):
        return None
    what = "kafka.shards" if layout.shards != config.shards else "kafka.shard_groups or the episode rules"
    return (
        f"the case log keeps its {counted(layout.shards, 'shard')} as they were made. For {what} to divide it "
        "anew, stop the workers and run `streamscan reshard`"
    )
