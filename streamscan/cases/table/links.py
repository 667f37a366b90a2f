"""The names of the table's parts, as numbers, and the way from a name to the rows that have it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from hashlib import blake2s

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from streamscan.base.arrays import Ints
from streamscan.cases.case import Kind, Part
from streamscan.cases.table.columns import Column

Keys = NDArray[np.uint64]


def key_of_hash(hashed: str | None) -> int:
    """0 for none."""
    return int.from_bytes(blake2s(hashed.encode()).digest()[:8]) if hashed else 0


def _keys_of(part: Part) -> list[int]:
    """A merger is named after the patient who is no more."""
    if part.kind == Kind.MERGE:
        return [key_of_hash(part.name), 0, 0, 0, 0, 0]
    return [xxh3_64_intdigest(text.encode()) if text else 0 for text in part[1:]]


def numbers_of(parts: Sequence[Part]) -> Keys:
    """[parts, 6]: of their fields from `name` on."""
    return np.array(list(map(_keys_of, parts)), np.uint64).reshape(-1, 6)


class Links:
    """A part's names never change, since its row is found by them."""

    def __init__(self) -> None:
        self.kind = Column(np.uint8)
        """0 for a row that is no part."""
        self.keys = Column(np.uint64, 4)
        """Of `name`, `alias`, `target` and `subject`."""
        self.traits = Column(np.uint32, 2)
        """Of `scope` and `check`."""
        self._runs: list[tuple[Keys, NDArray[np.int32]]] = []
        """Keys in order, with their rows. Each run is less than half as long as the one before it."""

    def columns(self) -> dict[str, Column]:
        return {"kind": self.kind, "links": self.keys, "traits": self.traits}

    def add(self, rows: Ints, parts: Sequence[Part]) -> None:
        """Make these rows, which are no parts yet, these parts."""
        numbers = numbers_of(parts)
        self.kind.cells[rows] = [part.kind for part in parts]
        self.keys.cells[rows] = numbers[:, :4]
        self.traits.cells[rows] = numbers[:, 4:].astype(np.uint32)
        for column in self.columns().values():
            column.touch(rows)
        self._index(rows)

    def reindex(self) -> None:
        """After rows were cleared or restored."""
        self._runs = []
        self._index(np.flatnonzero(self.kind.cells))

    def _index(self, rows: Ints) -> None:
        held = self.keys.cells[rows]
        keys, holders = held[held != 0], rows[np.nonzero(held)[0]].astype(np.int32)
        while self._runs and len(self._runs[-1][0]) <= 2 * len(keys):
            older_keys, older_holders = self._runs.pop()
            keys, holders = np.concatenate([older_keys, keys]), np.concatenate([older_holders, holders])
        if len(keys):
            order = np.argsort(keys, kind="stable")
            self._runs.append((keys[order], holders[order]))

    def counts(self, keys: Keys) -> Ints:
        """How often each key is held."""
        counts = np.zeros(keys.shape, np.int64)
        for run, _ in self._runs:
            counts += run.searchsorted(keys, "right") - run.searchsorted(keys, "left")
        return counts

    def holders(self, keys: Iterable[int]) -> dict[int, list[int]]:
        """The rows that hold each key, in any of their four places."""
        found: dict[int, list[int]] = {key: [] for key in keys}
        wanted = np.array(list(found), np.uint64)
        for run, rows in self._runs:
            starts, ends = run.searchsorted(wanted, "left"), run.searchsorted(wanted, "right")
            held = ends > starts
            for key, start, end in zip(
                wanted[held].tolist(), starts[held].tolist(), ends[held].tolist(), strict=True
            ):
                found[key] += rows[start:end].tolist()
        return found
