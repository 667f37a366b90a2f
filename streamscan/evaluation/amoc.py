"""Timeliness against false alarms, from scores alone (Neill et al. 2005, section 7.1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamscan.base.arrays import Bools, Floats


@dataclass(frozen=True)
class Timeliness:
    """How many outbreaks were detected, and how soon."""

    detected: float
    """The share of outbreaks."""
    days: float
    """The mean day of detection. An outbreak that is missed counts as detected on its last day."""
    days_error: float
    """The standard error of `days`."""
    days_if_detected: float | None

    @classmethod
    def of(cls, alarms: Bools) -> Timeliness:
        """From [outbreaks, days]: whether each day of each outbreak raises an alarm."""
        detected = alarms.any(axis=1)
        days = np.where(detected, alarms.argmax(axis=1) + 1, alarms.shape[1])
        return cls(
            float(detected.mean()),
            float(days.mean()),
            float(days.std() / np.sqrt(max(len(days) - 1, 1))),
            float(days[detected].mean()) if detected.any() else None,
        )


def false_alarms_needed(scores: Floats, quiet: Floats, start: int) -> Floats:
    """For each day of an outbreak, the share of quiet periods that must alarm for it to be detected by then.

    `scores` are the outbreak's and `quiet` the top scores without it. The periods that it covers, from
    position `start`, are not counted. A tie counts against the outbreak.
    """
    others = np.sort(np.delete(quiet, np.s_[start : start + len(scores)]))
    return 1 - np.searchsorted(others, np.maximum.accumulate(scores), side="left") / len(others)
