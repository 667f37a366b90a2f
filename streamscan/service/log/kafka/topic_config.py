"""The settings of a topic, as the broker tells them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any


class TopicConfig:
    """Providers leave out the settings that they keep to themselves."""

    def __init__(self, told: Mapping[str, Mapping[str, Any]]) -> None:
        self._told = told

    def _text(self, key: str) -> str:
        return str(self._told.get(key, {}).get("value") or "")

    def number(self, key: str) -> int:
        """-1 if it is not told."""
        return int(self._text(key) or -1)

    def is_default(self, key: str) -> bool:
        return self._told.get(key, {}).get("config_source") != "DYNAMIC_TOPIC_CONFIG"

    @property
    def is_compacted(self) -> bool:
        return "compact" in self._text("cleanup.policy")

    @property
    def _deletes(self) -> bool:
        return "delete" in self._text("cleanup.policy")

    @property
    def days_kept(self) -> float:
        kept = self.number("retention.ms")
        return kept / 86_400_000 if self._deletes and kept >= 0 else math.inf

    @property
    def is_capped(self) -> bool:
        return self._deletes and self.number("retention.bytes") >= 0

    @property
    def elects_unclean_leaders(self) -> bool:
        return self._text("unclean.leader.election.enable") == "true"
