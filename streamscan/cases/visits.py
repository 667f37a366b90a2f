"""Every remembered visit, folded from its messages.

The table knows nothing of the map, the period or the monitors, so a checkpoint outlives a change of those.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from hashlib import blake2s
from operator import attrgetter

import numpy as np
import orjson

from streamscan.arrays import Bools, Ints
from streamscan.cases.case import FACILITY, Case
from streamscan.cases.columns import Column, Field, distinct, keep_largest
from streamscan.cases.identity import Identities, digests
from streamscan.cases.periods import TICK

FORMAT = 1
"""The version of the blobs of `Visits.changes`."""

_BLOCK = 1 << 17
_LABEL = "label:"


class Visits:
    """The table of visits: a row for each, and a column for each field that its messages gave."""

    def __init__(self) -> None:
        self._identities = Identities()
        self.tick, self.region, self.facility, self.count, self.deleted = (Field() for _ in range(5))
        self.labels: dict[str, Field] = {}
        self.patient = Column(np.uint64)
        """Hashed; 0 for none. Should a visit's messages disagree, the largest stands."""
        self.earliest: int | None = None
        """The earliest time that any message gave, remembered or not."""
        self.horizon: int | None = None
        """Visits before this instant have been forgotten."""
        self._saved_bounds: tuple[int | None, int | None] = (None, None)

    def __len__(self) -> int:
        return len(self._identities)

    def _columns(self) -> dict[str, Column]:
        return {
            "key": self._identities.keys,
            "tick": self.tick,
            "region": self.region,
            "facility": self.facility,
            "count": self.count,
            "deleted": self.deleted,
            "patient": self.patient,
            **{_LABEL + name: field for name, field in self.labels.items()},
        }

    def _reserve(self) -> None:
        for column in self._columns().values():
            column.reserve(self._identities.rows)

    def upsert(
        self, cases: Sequence[Case], before: Callable[[Ints], None] | None = None
    ) -> tuple[Ints, Bools]:
        """Fold in messages. Returns each one's row, and whether it changed a value.

        `before` sees the distinct rows while they still hold their old values.
        """
        facility, ids, time, region, updated, count, deleted, labels, patient, _ = zip(*cases, strict=True)
        rows = self._identities.rows_of(digests(facility, ids))
        names = set().union(*filter(None, labels))
        for name in names - self.labels.keys():
            self.labels[name] = Field()
        self._reserve()
        if before:
            before(distinct(rows))

        times = np.array(time, np.int64)
        stamps, changed = np.array(updated, np.int64), np.zeros(len(cases), np.bool_)
        self.tick.offer(rows, stamps, (times // TICK).tolist(), changed)
        self.region.offer(rows, stamps, region, changed)
        self.facility.offer(rows, stamps, facility, changed)
        self.count.offer(rows, stamps, count, changed)
        self.deleted.offer(rows, stamps, deleted, changed)
        for name in names:
            self.labels[name].offer(
                rows, stamps, [given.get(name) if given else None for given in labels], changed
            )
        if any(patient):
            hashes = [int.from_bytes(blake2s(text.encode()).digest()[:8]) if text else 0 for text in patient]
            keep_largest(self.patient.cells, rows, np.array(hashes, np.uint64), changed)
            self.patient.touch(rows)
        earliest = int(times.min())
        self.earliest = earliest if self.earliest is None else min(self.earliest, earliest)
        return rows, changed

    def known_values(self, name: str) -> Collection[object]:
        field = self.facility if name == FACILITY else self.labels.get(name)
        return field.known if field else ()

    def fitting(self, cases: Sequence[Case]) -> Sequence[Case]:
        """All but the cases that would bring a new value to a field that may have no room for it."""
        getters: list[tuple[Field, Callable[[Case], object]]] = [
            (self.facility, attrgetter("facility")),
            (self.region, attrgetter("region")),
            (self.count, attrgetter("count")),
            (self.tick, lambda case: case.time // TICK),
            *((field, partial(_label_of, name)) for name, field in self.labels.items()),
        ]
        for field, value_of in getters:
            if field.room < len(cases):
                cases = [case for case in cases if value_of(case) in field.known]
        return cases

    def fingerprint(self, rows: Ints) -> Ints:
        """A number from each visit's identity, to order visits whatever their order of arrival."""
        return self._identities.keys.cells[rows, 0].astype(np.int64)

    def blocks(self) -> Iterator[Ints]:
        """All rows, a bounded number at a time. Empty ones have code 0 in every field."""
        for start in range(0, self._identities.rows, _BLOCK):
            yield np.arange(start, min(start + _BLOCK, self._identities.rows))

    def forget_before(self, horizon: int) -> None:
        if self.horizon is not None and horizon <= self.horizon:
            return
        self.horizon = horizon
        old = np.array([tick is not None and tick * TICK < horizon for tick in self.tick.values])
        cleared = False
        for rows in self.blocks():
            if len(expired := rows[old[self.tick.codes(rows)]]):
                cleared = True
                for column in self._columns().values():
                    column.clear(expired)
        if cleared:
            self._identities.reindex()

    def changes(self) -> dict[str, bytes]:
        """The named blobs that changed since the last call. The newest of each name make up the table."""
        blobs = {
            f"{name}/{part}": blob
            for name, column in self._columns().items()
            for part, blob in column.changes()
        }
        if self._saved_bounds != (self.earliest, self.horizon):
            self._saved_bounds = (self.earliest, self.horizon)
            blobs["table"] = orjson.dumps(
                {"format": FORMAT, "earliest": self.earliest, "horizon": self.horizon}
            )
        return blobs

    def restore(self, blobs: Iterable[tuple[str, bytes]]) -> None:
        """Fill an empty table from the blobs of `changes`, in any order."""
        for path, blob in blobs:
            if path == "table":
                table = orjson.loads(blob)
                if table["format"] != FORMAT:
                    raise ValueError(
                        f"the visit table has format {table['format']}; this release reads {FORMAT}"
                    )
                self.earliest, self.horizon = self._saved_bounds = table["earliest"], table["horizon"]
                continue
            name, part, chunk = path.rsplit("/", 2)
            if name.startswith(_LABEL):
                self.labels.setdefault(name.removeprefix(_LABEL), Field())
            self._columns()[name].restore(part, int(chunk), blob)
        self._identities.reindex()
        self._reserve()


def _label_of(name: str, case: Case) -> tuple[str, ...] | None:
    return case.labels.get(name) if case.labels else None
