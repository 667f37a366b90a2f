"""Finds a visit's row from its digest."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from streamscan.base.arrays import Ints
from streamscan.base.compiled import compiled
from streamscan.cases.table.columns import Column


class Identities:
    """An open-addressed table from digests to rows: 20 bytes a visit, where a dict would take 150."""

    def __init__(self) -> None:
        self.keys = Column(np.uint32, 3)
        self.rows = 0
        """Rows ever used. Those of forgotten visits are used again first."""
        self._free = np.zeros(0, np.int64)
        self._slots = np.zeros(1024, np.int32)

    def __len__(self) -> int:
        return self.rows - len(self._free)

    def rows_of(self, keys: NDArray[np.uint32]) -> Ints:
        """The row of each key. One not seen before gets an empty row."""
        self.keys.reserve(self.rows + len(keys))
        if (len(self) + len(keys)) * 4 > len(self._slots) * 3:
            self.reindex(len(keys))
        rows = np.empty(len(keys), np.int64)
        self.rows, free = _find_or_add(self._slots, self.keys.cells, self.rows, self._free, keys, rows)
        self._free = self._free[:free]
        self.keys.touch(rows)
        return rows

    def find(self, keys: NDArray[np.uint32]) -> Ints:
        """The row of each key, or -1."""
        rows = np.empty(len(keys), np.int64)
        _find(self._slots, self.keys.cells, keys, rows)
        return rows

    def reindex(self, spare: int = 0) -> None:
        """Rebuild the table from the keys, after rows were cleared or restored."""
        used = np.asarray(self.keys.cells.any(axis=1))
        self.rows = len(used) - int(used[::-1].argmax()) if used.any() else 0
        self._free = np.flatnonzero(~used[: self.rows])[::-1].copy()
        self._slots = np.zeros(max(1024, 1 << ((len(self) + spare) * 3 // 2).bit_length()), np.int32)
        _index(self._slots, self.keys.cells, used)


@compiled
def _slot(slots: NDArray[np.int32], held: NDArray[np.uint32], key: NDArray[np.uint32]) -> int:
    """Where `key` is or belongs. A slot holds its row plus one."""
    slot = key[0] & (len(slots) - 1)
    while slots[slot]:
        row = slots[slot] - 1
        if held[row, 0] == key[0] and held[row, 1] == key[1] and held[row, 2] == key[2]:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@compiled
def _index(slots: NDArray[np.int32], held: NDArray[np.uint32], used: NDArray[np.bool_]) -> None:
    for row in range(len(used)):
        if used[row]:
            slots[_slot(slots, held, held[row])] = row + 1


@compiled
def _find(slots: NDArray[np.int32], held: NDArray[np.uint32], keys: NDArray[np.uint32], rows: Ints) -> None:
    for i in range(len(keys)):
        rows[i] = slots[_slot(slots, held, keys[i])] - 1


@compiled
def _find_or_add(
    slots: NDArray[np.int32],
    held: NDArray[np.uint32],
    end: int,
    free: Ints,
    keys: NDArray[np.uint32],
    rows: Ints,
) -> tuple[int, int]:
    left = len(free)
    for i in range(len(keys)):
        slot = _slot(slots, held, keys[i])
        if not slots[slot]:
            if left:
                left -= 1
                row = free[left]
            else:
                row = end
                end += 1
            for word in range(3):
                held[row, word] = keys[i, word]
            slots[slot] = row + 1
        rows[i] = slots[slot] - 1
    return end, left
