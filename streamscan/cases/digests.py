"""What identifies a visit, or a part of one, in 96 bits."""

from __future__ import annotations

from collections.abc import Sequence
from operator import add

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_128_digest

from streamscan.cases.case import Case, Mark


def digests(facilities: Sequence[str], ids: Sequence[str]) -> NDArray[np.uint32]:
    """[visits, 3]. Among a billion visits, two agree with a chance of 1 in 10^11."""
    prefixes = {facility: f"{len(facility)}:{facility}" for facility in set(facilities)}
    names = map(add, map(prefixes.__getitem__, facilities), ids)
    joined = b"".join(map(xxh3_128_digest, map(str.encode, names)))
    return np.frombuffer(joined, np.uint32).reshape(-1, 4)[:, :3].copy()


def full_id(case: Case) -> str:
    """Messages that differ in any name are different parts, whatever their order."""
    if case.part is None:
        return case.id
    kind, name, alias, target, subject, scope, check = case.part
    return f"{case.id}\0{name}\0{alias}\0{target}\0{subject}\0{scope}\0{check}\0{case.marks & Mark.DISTINCT | kind}"
