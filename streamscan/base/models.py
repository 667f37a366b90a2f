"""The base of everything that is stored or published as JSON."""

from __future__ import annotations

from hashlib import blake2s
from typing import Any, Literal, Self

import orjson
from pydantic import BaseModel, ConfigDict, Field


def json_to_keep(value: object, option: int | None = None) -> bytes:
    """What orjson returns holds on to 4 kB, however short it is. A copy does not."""
    return bytes(memoryview(orjson.dumps(value, option=option)))


def stable_id(*parts: object) -> str:
    return blake2s(orjson.dumps(parts), digest_size=8).hexdigest()


class Model(BaseModel):
    """A value that turns into JSON and back. Reading passes over fields that a later release added."""

    model_config = ConfigDict(frozen=True, extra="ignore", populate_by_name=True, defer_build=True)

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True)

    def to_json(self) -> bytes:
        return json_to_keep(self.to_dict())

    @classmethod
    def from_json(cls, payload: bytes | str) -> Self:
        return cls.model_validate(orjson.loads(payload))


class Message(Model):
    """A model that stands by itself on a topic, and so carries the version of its format."""

    version: Literal[1] = Field(default=1, alias="schema")
