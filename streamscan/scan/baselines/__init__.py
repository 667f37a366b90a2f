"""Expected counts: learned from history, or derived from a population or a table."""

from streamscan.scan.baselines.denominators import (
    Table,
    given_expectation,
    period_days,
    population_at_risk,
    standardise,
)
from streamscan.scan.baselines.expectation import Expectation
from streamscan.scan.baselines.learned import LEARNED, learn, predict
from streamscan.scan.baselines.past import Past

__all__ = [
    "LEARNED",
    "Expectation",
    "Past",
    "Table",
    "given_expectation",
    "learn",
    "period_days",
    "population_at_risk",
    "predict",
    "standardise",
]
