"""Lets aiokafka read the records that brokers take and it does not.

It raises on a header whose name is not UTF-8, and on a batch that its codecs cannot unpack, and does so again at
every restart. It has no hook for this, so its reader of batches is replaced.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from aiokafka import codec
from aiokafka.consumer import fetcher
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import decode_varint

_LENGTH_AT, _LENGTH_FROM, _COUNT_AT, _RECORDS_AT = 8, 12, 57, 61
"""Places in a batch: https://kafka.apache.org/documentation/#recordbatch"""
_CODECS = (bytes, codec.gzip_decode, codec.snappy_decode, codec.lz4_decode, codec.zstd_decode)
_LOG_APPEND_TIME = 1


class _Record(NamedTuple):
    """What aiokafka asks of a record."""

    offset: int
    timestamp: int
    timestamp_type: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]
    checksum: None = None


class _Cursor:
    """Reads the fields of records, one after the other."""

    def __init__(self, content: bytes) -> None:
        self._content, self._at = bytearray(content), 0

    def number(self) -> int:
        number, self._at = decode_varint(self._content, self._at)
        return int(number)

    def skip_byte(self) -> None:
        self._at += 1

    def blob(self) -> bytes | None:
        if (size := self.number()) < 0:
            return None
        self._at += size
        return bytes(self._content[self._at - size : self._at])


class _Batch:
    """aiokafka's batch, with a second way to its records."""

    def __init__(self, batch: Any, raw: memoryview) -> None:
        self._batch, self._raw = batch, raw
        self.validate_crc, self.producer_id = batch.validate_crc, batch.producer_id
        self.is_control_batch, self.is_transactional = batch.is_control_batch, batch.is_transactional
        self.next_offset = batch.next_offset

    @property
    def base_offset(self) -> int:
        return int(struct.unpack_from(">q", self._raw)[0])

    def __next__(self) -> Any:
        return next(self._batch)

    def __iter__(self) -> Iterator[Any]:
        try:
            return iter(list(self._batch))
        except Exception:  # Each codec has errors of its own.
            return iter(self._read_leniently())

    def _read_leniently(self) -> list[_Record]:
        """A batch that cannot be unpacked becomes one record that holds its bytes, which intake will refuse."""
        batch = self._batch
        try:
            cursor = _Cursor(_CODECS[batch.compression_type](bytes(self._raw[_RECORDS_AT:])))
            (count,) = struct.unpack_from(">i", self._raw, _COUNT_AT)
            return [self._read_record(cursor) for _ in range(count)]
        except Exception:
            return [_Record(self.next_offset - 1, -1, 0, None, bytes(self._raw), [])]

    def _read_record(self, cursor: _Cursor) -> _Record:
        batch = self._batch
        cursor.number()  # its length
        cursor.skip_byte()  # its attributes
        timestamp = batch.first_timestamp + cursor.number()
        if batch.timestamp_type == _LOG_APPEND_TIME:
            timestamp = batch.max_timestamp
        offset = batch.base_offset + cursor.number()
        key, value = cursor.blob(), cursor.blob()
        headers = [((cursor.blob() or b"").decode("latin-1"), cursor.blob()) for _ in range(cursor.number())]
        return _Record(offset, timestamp, batch.timestamp_type, key, value, headers)


class _Batches:
    """The batches of one fetch from one partition."""

    def __init__(self, content: bytes) -> None:
        self._batches, self._rest = MemoryRecords(content), memoryview(content)
        self.has_next, self.size_in_bytes = self._batches.has_next, self._batches.size_in_bytes

    def next_batch(self) -> _Batch:
        end = _LENGTH_FROM + struct.unpack_from(">i", self._rest, _LENGTH_AT)[0]
        raw, self._rest = self._rest[:end], self._rest[end:]
        return _Batch(self._batches.next_batch(), raw)


def read_leniently() -> None:
    """Holds for every consumer of the process, Faust's too."""
    fetcher.MemoryRecords = _Batches
