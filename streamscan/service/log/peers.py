"""What a worker can tell of the others, from the names under which they joined its group."""

from __future__ import annotations

from collections.abc import Sequence

from streamscan.base.models import stable_id
from streamscan.config import Config

_FIRST_RELEASE = "streamscan"
"""The client id of release 0.1.0."""


def client_id(config: Config) -> str:
    """Equal for workers that have the same calendar and monitors of the same names."""
    names = [monitor.name for monitor in config.monitor]
    return f"streamscan-{stable_id(config.calendar.kind, config.timezone, names)}"


class Peers:
    """The members of the workers' group. During a rolling upgrade they differ."""

    def __init__(self, config: Config, client_ids: Sequence[str]) -> None:
        self.include_first_release = _FIRST_RELEASE in client_ids
        self.are_all_like_us = set(client_ids) == {client_id(config)}
        self.include_other_settings = bool(set(client_ids) - {_FIRST_RELEASE, client_id(config)})
