"""Many cases, field by field."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import repeat
from operator import iadd
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from streamscan.base.arrays import Ints
from streamscan.cases.case import Case, Labels
from streamscan.cases.digests import digests, full_id


class Cases(Sequence[Case]):
    """The case log and the visit table both hold columns. To make a tuple of each case in between is slow."""

    def __init__(self, columns: Mapping[str, Sequence[Any]]) -> None:
        """A field that is left out has its default."""
        size = len(columns["id"])
        self.columns = {
            name: columns[name] if name in columns else [Case._field_defaults[name]] * size
            for name in Case._fields
        }

    @classmethod
    def of(cls, cases: Sequence[Case]) -> Cases:
        if isinstance(cases, Cases):
            return cases
        columns = zip(*cases, strict=True) if cases else [()] * len(Case._fields)
        return cls(dict(zip(Case._fields, columns, strict=True)))

    @classmethod
    def joined(cls, runs: Sequence[Cases]) -> Cases:
        if len(filled := [run for run in runs if run]) == 1:
            return filled[0]
        return cls({name: reduce(iadd, (run.columns[name] for run in filled), []) for name in Case._fields})

    @cached_property
    def label_sets(self) -> tuple[list[Labels | None], Ints]:
        return distinct_labels(self.columns["labels"])

    @cached_property
    def digests(self) -> NDArray[np.uint32]:
        ids = list(map(full_id, self)) if any(self.columns["part"]) else self.columns["id"]
        return digests(self.columns["facility"], ids)

    def at(self, places: Iterable[int]) -> Cases:
        places = list(places)
        return Cases({name: list(map(column.__getitem__, places)) for name, column in self.columns.items()})

    def __len__(self) -> int:
        return len(self.columns["id"])

    def __iter__(self) -> Iterator[Case]:
        return map(tuple.__new__, repeat(Case), zip(*self.columns.values(), strict=True))

    @overload
    def __getitem__(self, place: int) -> Case: ...

    @overload
    def __getitem__(self, place: slice) -> Cases: ...

    def __getitem__(self, place: int | slice) -> Case | Cases:
        if isinstance(place, slice):
            return Cases({name: column[place] for name, column in self.columns.items()})
        return Case._make(column[place] for column in self.columns.values())


def distinct_labels(column: Sequence[Labels | None]) -> tuple[list[Labels | None], Ints]:
    """Each once by identity, and which one each case has. Labels cannot be hashed, but most cases share theirs."""
    identities = np.fromiter(map(id, column), np.int64, len(column))
    _, firsts, which = np.unique(identities, return_index=True, return_inverse=True)
    in_order = np.argsort(firsts)
    return [column[at] for at in firsts[in_order].tolist()], np.argsort(in_order)[which]
