"""How a long evaluation tells its caller how far it is."""

from __future__ import annotations

from collections.abc import Callable

Step = Callable[[], None]
Progress = Callable[[str, int], Step]
"""Called with a stage's name and its number of steps. Returns what to call after each step."""


def silent(stage: str, steps: int) -> Step:
    return lambda: None
