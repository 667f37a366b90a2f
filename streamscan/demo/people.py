"""The ages and sexes of simulated patients."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Bools, Ints

_AGE_LIMITS = np.array([0, 5, 18, 45, 65, 95])
_USUAL_SHARES = [0.17, 0.15, 0.32, 0.2, 0.16]
_AT_SCHOOL = 1
"""The band from 5 to 17."""


def ages_and_sexes(at_school: Bools, seed: int) -> tuple[Ints, list[str]]:
    """From random numbers of their own, so that they leave the counts as they are."""
    rng = np.random.default_rng([seed, 1])
    bands = np.where(at_school, _AT_SCHOOL, rng.choice(len(_USUAL_SHARES), len(at_school), p=_USUAL_SHARES))
    ages = rng.integers(_AGE_LIMITS[bands], _AGE_LIMITS[bands + 1])
    return ages, rng.choice(["F", "M"], len(at_school)).tolist()
