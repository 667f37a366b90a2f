"""Recognises the messages of visits that the table no longer holds, at eight bytes a name."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.cases.table.links import Keys

_AGE_SECONDS = 32 * 86_400
_AGES = 256
"""An entry is the first 56 bits of a key, and then its time in so many steps that wrap around: 22 years."""
_LAST_BYTE = np.uint64(_AGES - 1)
_CHUNK = 1 << 20


class Gone:
    """A set of keys, each with its time to within a month. Of ten million, one takes a stranger's place with a
    chance of 1 in 7 billion."""

    def __init__(self) -> None:
        self._entries = np.zeros(0, np.uint64)
        self._saved_chunks, self._is_saved = 0, True

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, keys: Keys, seconds: Ints) -> None:
        new = np.sort(_entries(keys, seconds))
        new = np.delete(new, np.flatnonzero(new[1:] == new[:-1]))  # The parts of a visit share their names.
        self._entries, self._is_saved = np.insert(self._entries, self._entries.searchsorted(new), new), False

    def has(self, keys: Keys) -> Bools:
        return self._next_after(keys & ~_LAST_BYTE) | _LAST_BYTE == keys | _LAST_BYTE

    def has_near(self, keys: Keys, seconds: Ints, within: int) -> Bools:
        """`within` is at most half a month."""
        probes = (_entries(keys, seconds + step) for step in (-within, within))
        return np.asarray(np.any([self._next_after(probe) == probe for probe in probes], axis=0))

    def _next_after(self, wanted: Keys) -> Keys:
        """The first entry that is no smaller, or else the last. The set must not be empty."""
        order = np.argsort(wanted)  # In order, most steps of the search find their memory cached.
        places = np.empty(len(wanted), np.int64)
        places[order] = self._entries.searchsorted(wanted[order])
        return self._entries[places.clip(max=len(self) - 1)]

    def keep_between(self, first: int, last: int) -> None:
        """Forgets the keys from before the instant `first`. None is from after `last`."""
        span = last // _AGE_SECONDS - first // _AGE_SECONDS
        ages = np.uint8(last // _AGE_SECONDS % _AGES) - self._entries.astype(np.uint8)
        if (is_old := ages > min(span, _AGES - 1)).any():
            self._entries, self._is_saved = self._entries[~is_old], False

    def changes(self) -> Iterator[tuple[str, bytes]]:
        """Without a copy, since the entries are only ever replaced."""
        if not self._is_saved:
            self._saved_chunks, self._is_saved = max(self._saved_chunks, len(self) // _CHUNK + 1), True
            for chunk in range(self._saved_chunks):
                entries = self._entries[chunk * _CHUNK : (chunk + 1) * _CHUNK]
                yield str(chunk), cast(bytes, entries.view(np.uint8).data)

    def restore(self, chunks: dict[int, bytes]) -> None:
        self._entries = np.frombuffer(b"".join(chunks[number] for number in sorted(chunks)), np.uint64)
        self._saved_chunks = len(chunks)


def _entries(keys: Keys, seconds: Ints) -> Keys:
    return keys & ~_LAST_BYTE | (seconds // _AGE_SECONDS % _AGES).astype(np.uint64)
