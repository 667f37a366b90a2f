"""How long each topic keeps its records, and what else it needs."""

from __future__ import annotations

import math
from typing import NamedTuple

from streamscan.base.errors import InputError
from streamscan.config import Config
from streamscan.service.log.topics import Topics, feeds

DAY = 86_400
_SPARE_DAYS = 30
"""How long the workers may be down before the case log loses what the missed periods need."""


class Layout(NamedTuple):
    """How a topic is created."""

    partitions: int
    days: float | None
    """None: compacted, and so kept for ever."""
    large_records: bool = False
    identifies_patients: bool = False
    is_rewritten_often: bool = False


def layouts(config: Config, lookback_seconds: float, *, is_sharded: bool = False) -> dict[str, Layout]:
    config.check_shards()
    kafka, topics = config.kafka, Topics(config.kafka.prefix)
    keep = kafka.retention
    needed = math.ceil(lookback_seconds / DAY)
    if keep.cases is not None and keep.cases < needed:
        raise InputError(f"kafka.retention.cases is {keep.cases:g} days, but a monitor looks back {needed}")
    own = {
        topics.cases: Layout(config.shards, keep.cases or needed + _SPARE_DAYS, identifies_patients=True),
        topics.dead_letters: Layout(1, keep.dead_letters, identifies_patients=True),
        topics.scan_requests: Layout(kafka.partitions, 1),
        topics.scans: Layout(1, None, large_records=True),
        topics.alarms: Layout(1, keep.alarms, large_records=True),
        topics.notices: Layout(1, keep.alarms),
        topics.progress: Layout(1, None, large_records=True),
    }
    if is_sharded:
        own[topics.tallies] = Layout(1, None, large_records=True, is_rewritten_often=True)
        own[topics.questions] = Layout(1, 1, large_records=True, identifies_patients=True)
    if taken := own.keys() & feeds(config).keys():
        raise InputError(f"{min(taken)} is one of the worker's own topics, and cannot be a feed's")
    if len(feeds(config).keys() - {topics.events}) < sum(feed.topic != topics.events for feed in config.feed):
        raise InputError("a feed names the topic that another has by default")
    return dict.fromkeys(feeds(config), Layout(kafka.partitions, keep.events, identifies_patients=True)) | own
