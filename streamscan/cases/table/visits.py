"""Every remembered visit, folded from its messages.

The table knows nothing of the map, the period or the monitors, so a checkpoint outlives a change of those.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from streamscan.base.arrays import Bools, Ints
from streamscan.base.periods import TICK
from streamscan.cases.batch import Cases
from streamscan.cases.case import EVER, FACILITY, NOWHERE, Case, Kind, Mark, Part
from streamscan.cases.digests import digests
from streamscan.cases.table.columns import (
    LAST_SECOND,
    LAST_STAMP,
    Column,
    Earliest,
    Field,
    NewestHash,
    distinct,
    keep_bits,
    keep_largest,
)
from streamscan.cases.table.count_versions import CountVersions
from streamscan.cases.table.gone import Gone
from streamscan.cases.table.identity import Identities
from streamscan.cases.table.links import Links, key_of_hash

FORMAT = 3
"""The version of the blobs of `Visits.changes`. Format 2 lacks addresses, when things became known and what has gone,
and format 1 also the columns of parts and of feed quality."""

NO_VISIT = -1

BLOCK = 1 << 17
_LABEL, _GONE = "label:", "gone/"
_LOADING_SECONDS = 86_400
_TICKS_A_DAY = 86_400 // TICK


class Visits:
    """The table of visits: a row for each, and a column for each field that its messages gave.

    A visit that came in several parts has a row for each of those too.
    """

    def __init__(self) -> None:
        self._identities = Identities()
        self.tick, self.region, self.facility, self.count, self.deleted = (Field() for _ in range(5))
        self.labels: dict[str, Field] = {}
        self.patient = Column(np.uint64)
        """Hashed; 0 for none. Should a visit's messages disagree, the largest stands."""
        self.address = NewestHash()
        self.marks = Column(np.uint16)
        self.links = Links()
        self.joined_in = Column(np.int32)
        """For a part that does not count by itself: its visit's row plus one, or `NO_VISIT`."""
        self.first_heard = Earliest()
        """When this service first received anything of it."""
        self.first_known = Earliest()
        """When a service that had always been running would have."""
        self.versions = CountVersions()
        self._last_heard = Column(np.uint32)
        """By the code of a facility, and not by row."""
        self.kept_from = Column(np.uint32)
        """For a row without a time: when it last came, which decides when it is forgotten."""
        self.legacy: dict[str, int] = {}
        """The facilities that have visits taken in by release 0.1.0, each with the tick of the latest."""
        self.earliest: int | None = None
        """The earliest time that any message gave, remembered or not."""
        self.horizon: int | None = None
        """Visits before this instant have been forgotten."""
        self.gone = Gone()
        self.held_from: int | None = None
        """Some visits before this instant still count, but have no row any more."""
        self._began: int | None = None
        """When the first message was received."""
        self._saved_bounds = self._bounds()

    def _bounds(self) -> dict[str, int | None]:
        return {
            "earliest": self.earliest,
            "horizon": self.horizon,
            "held_from": self.held_from,
            "began": self._began,
        }

    def __len__(self) -> int:
        return len(self._identities)

    @property
    def rows(self) -> int:
        """Those ever used. Some are empty."""
        return self._identities.rows

    def _columns(self) -> dict[str, Column]:
        return {
            "key": self._identities.keys,
            "tick": self.tick,
            "region": self.region,
            "facility": self.facility,
            "count": self.count,
            "deleted": self.deleted,
            "patient": self.patient,
            "address": self.address,
            "marks": self.marks,
            "joined": self.joined_in,
            "heard": self.first_heard,
            "known": self.first_known,
            "versions": self.versions.head,
            "kept": self.kept_from,
            **self.links.columns(),
            **{_LABEL + name: field for name, field in self.labels.items()},
        }

    def _stored_columns(self) -> dict[str, Column]:
        return self._columns() | self.versions.columns() | {"last heard": self._last_heard}

    def _reserve(self) -> None:
        for column in self._columns().values():
            column.reserve(self._identities.rows)

    def rows_of(self, keys: NDArray[np.uint32]) -> Ints:
        """The row of each digest. One not seen before gets an empty row."""
        rows = self._identities.rows_of(keys)
        self._reserve()
        return rows

    def find(self, facilities: Sequence[str], ids: Sequence[str]) -> Ints:
        """The rows of visits that are no parts; -1 for those that are not in the table."""
        return self.rows_with(digests(facilities, ids))

    def rows_with(self, keys: NDArray[np.uint32]) -> Ints:
        """The row of each digest, or -1."""
        return self._identities.find(keys)

    def instants(self) -> Ints:
        """For each code of `tick`. That of no time is `NOWHERE`."""
        return np.array([NOWHERE, *(tick * TICK for tick in self.tick.values[1:])], np.int64)

    def digests_of(self, rows: Ints) -> NDArray[np.uint32]:
        return self._identities.keys.cells[rows]

    def label(self, name: str) -> Field:
        if name not in self.labels:
            self.labels[name] = Field()
            self._reserve()
        return self.labels[name]

    def upsert(
        self,
        cases: Sequence[Case],
        before: Callable[[Ints], None] | None = None,
        received: Sequence[int] | Ints | None = None,
    ) -> tuple[Ints, Bools]:
        """Fold in messages. Returns each one's row, and whether it changed a value.

        `before` sees the distinct rows while they still hold their old values. Without `received`, each
        message is taken to have come when it was written.
        """
        cases = Cases.of(cases)
        facility, _, time, region, updated, count, deleted, _, patient, _, marks, parts, address = (
            cases.columns.values()
        )
        has_parts = any(parts)
        rows = self.rows_of(cases.digests)
        if before:
            before(distinct(rows))

        times, bits = np.array(time, np.int64), np.array(marks, np.uint16)
        stamps, changed = np.array(updated, np.int64), np.zeros(len(cases), np.bool_)
        self._offer_times(rows, times, stamps, bits, parts if has_parts else (), changed)
        self.region.offer(rows, stamps, region, changed)
        self.facility.offer(rows, stamps, facility, changed)
        self.count.offer(rows, stamps, count, changed)
        self.deleted.offer(rows, stamps, deleted, changed)
        label_sets, which = cases.label_sets
        for name in set().union(*filter(None, label_sets)):
            values = [given.get(name) if given else None for given in label_sets]
            if name == EVER:
                self.label(name).gather(rows, [values[i] for i in which.tolist()], changed)
            else:
                self.label(name).offer(rows, stamps, values, changed, which)
        if any(patient):
            keys = {each: key_of_hash(each) for each in set(patient)}
            keep_largest(
                self.patient.cells, rows, np.array([keys[each] for each in patient], np.uint64), changed
            )
            self.patient.touch(rows)
        if any(address):
            self.address.offer(rows, stamps, list(map(key_of_hash, address)), changed)
        if bits.any():
            keep_bits(self.marks.cells, rows, bits & ~np.uint16(Mark.RIDER), changed)
            self.marks.touch(rows)
            self._note_legacy(rows[bits & Mark.LEGACY != 0])
        written = stamps // 1000
        heard = np.zeros_like(written) if received is None else np.array(received, np.int64)
        self.first_heard.offer(rows, written if received is None else heard)
        self._note_arrival(rows, written, heard, count)
        self._last_heard.reserve(len(self.facility.values))
        latest = np.where(heard > 0, heard, np.maximum(written, times))
        self._last_heard.raise_to(self.facility.codes(rows), latest.clip(0, LAST_SECOND))
        return rows, changed

    def _offer_times(
        self,
        rows: Ints,
        times: Ints,
        stamps: Ints,
        marks: NDArray[np.uint16],
        parts: Sequence[Part | None],
        changed: Bools,
    ) -> None:
        """HL7's visit time moves on with the patient, so there the earliest stands, and not the newest."""
        ticks: list[int | None] = (times // TICK).tolist()
        undated = marks & Mark.UNDATED != 0
        if parts:
            is_adt = [part is not None and part.kind == Kind.ADT for part in parts]
            stamps = np.where(is_adt, LAST_STAMP // 2 - times // TICK, stamps)
            for i in np.flatnonzero(undated).tolist():
                ticks[i] = None
            self.kept_from.raise_to(rows[undated], times[undated].clip(1, LAST_SECOND))
        held = self.tick.codes(rows)
        offered = self.tick.offer(rows, stamps, ticks, changed)
        is_event = np.array([part is None for part in parts], np.bool_) if parts else np.s_[:]
        for codes in (held, offered):
            self._mark_moved(rows[is_event], codes[is_event])
        if not undated.all():
            earliest = int(times[~undated].min())
            self.earliest = earliest if self.earliest is None else min(self.earliest, earliest)

    def _mark_moved(self, rows: Ints, codes: Ints) -> None:
        """Where the time that stands is a day or more after this one. A date of onset moves a visit back instead."""
        standing, ticks = self.tick.codes(rows), self.tick.values
        others = np.flatnonzero((codes != standing) & (codes != 0)).tolist()
        if moved := [i for i in others if ticks[standing[i]] - ticks[codes[i]] >= _TICKS_A_DAY]:
            self.marks.cells[rows[moved]] |= Mark.MOVED
            self.marks.touch(rows[moved])

    def _note_arrival(self, rows: Ints, written: Ints, received: Ints, counts: Sequence[int | None]) -> None:
        """A message became known when it was received, unless it belongs to a history that was sent afterwards.

        That is one which was written before the log began. If it does not say when, it came on the log's first day.
        """
        if self._began is None and received.any():
            self._began = int(received[received > 0][0])
        began = self._began or 0
        is_history = np.where(written > 0, written < began, received < began + _LOADING_SECONDS)
        known = np.where(is_history | (received == 0), written, received).clip(0, LAST_SECOND)
        self.first_known.offer(rows, known)
        if known.any() and counts.count(None) < len(counts):
            given = np.flatnonzero((known > 0) & [count is not None for count in counts])
            self.versions.note(
                rows[given], np.array([counts[i] for i in given.tolist()], np.int64), known[given]
            )

    def blank(self, rows: Ints) -> None:
        """Empty rows that are about to be written anew."""
        for column in self._columns().values():
            if column is not self._identities.keys:
                column.clear(rows)

    def touch(self, rows: Ints) -> None:
        for column in self._columns().values():
            if column.cells[rows].any() or column is self.joined_in:
                column.touch(rows)

    def are_whole(self, rows: Ints) -> Bools:
        """Whether each row has a time, and is no mere part of a visit."""
        return np.asarray((self.joined_in.cells[rows] == 0) & (self.tick.codes(rows) != 0))

    def counting_rows(self, rows: Ints) -> Ints:
        """The row in which each of these counts: its own, that of the visit that it is a part of, or `NO_VISIT`."""
        pointers = self.joined_in.cells[rows].astype(np.int64)
        return np.where(pointers == 0, rows, np.where(pointers > 0, pointers - 1, NO_VISIT))

    def _note_legacy(self, rows: Ints) -> None:
        pairs = np.unique(self.facility.codes(rows) << 32 | self.tick.codes(rows))
        for pair in pairs.tolist():
            facility, tick = self.facility.values[pair >> 32], self.tick.values[pair & 0xFFFFFFFF]
            if tick is not None:
                self.legacy[facility] = max(tick, self.legacy.get(facility, tick))

    def known_values(self, name: str) -> Collection[Any]:
        field = self.facility if name == FACILITY else self.labels.get(name)
        return field.known if field else ()

    def last_heard(self) -> dict[str, int]:
        """When each facility's latest message came, or else was written. Any thread may ask."""
        pairs = zip(
            self.facility.values, self._last_heard.cells[: len(self.facility.values)].tolist(), strict=False
        )
        return {facility: at for facility, at in pairs if at and facility is not None}

    def fitting(self, cases: Sequence[Case]) -> Bools:
        """All but the cases that would bring a new value to a field that may have no room for it."""
        fits = np.ones(len(cases), np.bool_)
        getters: list[tuple[Field, Callable[[Case], object]]] = [
            (self.facility, attrgetter("facility")),
            (self.region, attrgetter("region")),
            (self.count, attrgetter("count")),
            (self.tick, lambda case: case.time // TICK),
            *((field, partial(_label_of, name)) for name, field in self.labels.items()),
        ]
        for field, value_of in getters:
            if field.room < len(cases):
                fits &= [value_of(case) in field.known for case in cases]
        return fits

    def fingerprint(self, rows: Ints) -> Ints:
        """A number from each visit's identity, to order visits whatever their order of arrival."""
        return self._identities.keys.cells[rows, 0].astype(np.int64)

    def blocks(self) -> Iterator[Ints]:
        """All rows, a bounded number at a time. Empty ones have code 0 in every field."""
        for start in range(0, self._identities.rows, BLOCK):
            yield np.arange(start, min(start + BLOCK, self._identities.rows))

    def forget_before(self, horizon: int, before: Callable[[Ints], None]) -> None:
        """`before` sees the rows while they still hold their values."""
        if self.horizon is not None and horizon <= self.horizon:
            return
        self.horizon = horizon
        old = np.array([tick is not None and tick * TICK < horizon for tick in self.tick.values])
        expired = [np.zeros(0, np.int64)]
        for rows in self.blocks():
            kept_from = self.kept_from.cells[rows]
            is_old = old[self.tick.codes(rows)] | ((kept_from > 0) & (kept_from < horizon))
            if is_old.any():
                expired.append(rows[is_old])
                before(expired[-1])
        self.clear(np.concatenate(expired))
        self.legacy = {facility: tick for facility, tick in self.legacy.items() if tick * TICK >= horizon}
        if self.held_from is not None:
            self.gone.keep_between(horizon, self.held_from)

    def clear(self, rows: Ints) -> None:
        """They will be used again."""
        for start in range(0, len(rows), BLOCK):
            self.versions.release(rows[start : start + BLOCK])
            for column in self._columns().values():
                column.clear(rows[start : start + BLOCK])
        if len(rows):
            self._identities.reindex()
            self.links.reindex()
            self._orphan_parts()

    def _orphan_parts(self) -> None:
        """The row of a visit that was forgotten will be used again, so no part may point to it."""
        parts = np.flatnonzero(self.joined_in.cells > 0)
        orphans = parts[~self.digests_of(self.joined_in.cells[parts].astype(np.int64) - 1).any(axis=1)]
        self.joined_in.cells[orphans] = NO_VISIT
        self.joined_in.touch(orphans)

    def changes(self) -> dict[str, bytes]:
        """The named blobs that changed since the last call. The newest of each name make up the table."""
        blobs = {
            f"{name}/{part}": blob
            for name, column in self._stored_columns().items()
            for part, blob in column.changes()
        }
        blobs |= {_GONE + chunk: blob for chunk, blob in self.gone.changes()}
        if self._saved_bounds != self._bounds():
            self._saved_bounds = self._bounds()
            blobs["table"] = orjson.dumps({"format": FORMAT} | self._bounds())
        return blobs

    def restore(self, blobs: Iterable[tuple[str, bytes]]) -> int | None:
        """Fill an empty table from the blobs of `changes`, in any order. Returns their format."""
        found_format, gone = None, dict[int, bytes]()
        for path, blob in blobs:
            if path.startswith(_GONE):
                gone[int(path.removeprefix(_GONE))] = blob
                continue
            if path == "table":
                table = orjson.loads(blob)
                if table["format"] > FORMAT:
                    raise ValueError(
                        f"the visit table has format {table['format']}; this release reads up to {FORMAT}"
                    )
                self.earliest, self.horizon = table["earliest"], table["horizon"]
                self.held_from, self._began = table.get("held_from"), table.get("began")
                found_format = table["format"]
                continue
            name, part, chunk = path.rsplit("/", 2)
            if name.startswith(_LABEL):
                self.labels.setdefault(name.removeprefix(_LABEL), Field())
            self._stored_columns()[name].restore(part, int(chunk), blob)
        self.gone.restore(gone)
        self._identities.reindex()
        self._reserve()
        self.links.reindex()
        if found_format == 1:
            used = np.flatnonzero(self.facility.cells)
            self.marks.raise_to(used, np.full(len(used), Mark.LEGACY))
        if found_format == FORMAT:
            self._saved_bounds = self._bounds()
        for rows in self.blocks():
            if found_format == 2:
                self._learn_arrivals(rows)
            self._note_legacy(rows[self.marks.cells[rows] & Mark.LEGACY != 0])
        return found_format

    def _learn_arrivals(self, rows: Ints) -> None:
        """Format 2 has when a row was first heard of, and when its latest message was written."""
        heard, written = self.first_heard(rows), self.facility.stamps(rows) // 1000
        self.first_known.offer(rows, heard)
        self.first_known.offer(rows, written)
        if heard.any():
            self._began = min(self._began or LAST_SECOND, int(heard[heard > 0].min()))


def _label_of(name: str, case: Case) -> tuple[str, ...] | None:
    return case.labels.get(name) if case.labels else None
