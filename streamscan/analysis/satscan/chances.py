"""The p-value that a parameter file asks for. All replicates are drawn, so there is no early end."""

from __future__ import annotations

from typing import NamedTuple

from streamscan.readers.files.satscan.parameters import Parameters
from streamscan.scan import NullDistribution

_GUMBEL_RANKS = 10
"""By default, SaTScan takes the Gumbel p-value for a cluster that ranks higher than this."""
_LEAST = 1e-17


class Chance(NamedTuple):
    """A p-value, and how it was had."""

    p_value: float
    is_by_rank: bool


def by_gumbel(null: NullDistribution, score: float) -> float:
    return max(null.p_by_gumbel(score), _LEAST)


def chance_of(parameters: Parameters, null: NullDistribution, score: float) -> Chance:
    kind, by_rank = parameters.whole("PValueReportType", 0), null.p_by_rank(score)
    if kind == 3 or (kind == 0 and by_rank * (len(null.maxima) + 1) < _GUMBEL_RANKS - 0.5):
        return Chance(by_gumbel(null, score), is_by_rank=False)
    return Chance(by_rank, is_by_rank=True)
