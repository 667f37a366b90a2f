"""Has aiokafka hand out lighter records. Making its own takes a twelfth of the time that a plain event costs."""

from __future__ import annotations

from typing import Any

from aiokafka import TopicPartition
from aiokafka.consumer.fetcher import PartitionRecords

from streamscan.service.log.records import Record

_new = tuple.__new__


class _Lean(Record):
    """With what Faust copies into its messages, and nothing here reads."""

    __slots__ = ()
    timestamp_type = serialized_key_size = serialized_value_size = 0
    checksum = None


def _lean_record(_fetch: Any, partition: TopicPartition, read: Any) -> Record:
    topic, number = partition
    return _new(_Lean, (topic, number, read.offset, read.timestamp, read.key, read.value, read.headers or ()))


def read_lean_records() -> None:
    """Holds for every consumer of the process. None of them has a deserializer."""
    PartitionRecords._consumer_record = _lean_record
