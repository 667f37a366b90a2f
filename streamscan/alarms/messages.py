"""The messages that leave the service. docs/messages.md describes each field."""

from __future__ import annotations

from hashlib import blake2s
from typing import Any, Literal, Self

import orjson
from pydantic import BaseModel, ConfigDict, Field

Status = Literal["new", "ongoing", "ended"]
EndReason = Literal["subsided", "merged", "withdrawn", "not_confirmed"]
FeedState = Literal["ok", "silent", "low", "backlog", "joining"]


def stable_id(*parts: object) -> str:
    return blake2s(orjson.dumps(parts), digest_size=8).hexdigest()


class Model(BaseModel):
    """Reading passes over fields that a later release added."""

    model_config = ConfigDict(frozen=True, extra="ignore", populate_by_name=True)

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True)

    def to_json(self) -> bytes:
        return orjson.dumps(self.to_dict())

    @classmethod
    def from_json(cls, payload: bytes | str) -> Self:
        return cls.model_validate(orjson.loads(payload))


class Message(Model):
    version: Literal[1] = Field(default=1, alias="schema")


class StreamCount(Model):
    observed: int
    expected: float


class Cluster(Model):
    regions: tuple[str, ...]
    names: tuple[str, ...]
    start: str
    end: str
    duration: int
    observed: int
    expected: float
    relative_risk: float | None
    score: float
    p_value: float | None
    recurrence_days: float | None
    direction: Literal["high", "low"] = "high"
    streams: dict[str, StreamCount] = {}


class Thresholds(Model):
    """What a cluster must pass. `None` is a test that does not apply."""

    model: float | None = None
    """The largest p-value."""
    history: float | None = None
    """The score to exceed."""

    def passed_by(self, score: float, p_value: float | None) -> bool:
        if self.model is None and self.history is None:
            return False
        unlikely = self.model is None or (p_value is not None and p_value <= self.model)
        return unlikely and (self.history is None or score > self.history)


class Alarm(Cluster, Message):
    id: str
    cluster_id: str
    outbreak_id: str
    status: Status
    provisional: bool
    page: bool
    monitor: str
    period: str
    summary: str
    thresholds: Thresholds
    also_found_by: tuple[str, ...] = ()
    reason: EndReason | None = None
    merged_into: str | None = None
    late: bool = False
    left_out: dict[str, tuple[str, ...]] = {}


class Notice(Message):
    """A change in the health of a facility's feed."""

    id: str
    facility: str
    state: FeedState
    period: str
    received: int
    usual: float
    summary: str
