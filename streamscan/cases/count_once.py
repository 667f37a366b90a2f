"""The settings that count a patient or a household once."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from streamscan.base.settings import Names, Settings, word
from streamscan.base.words import spelling

Per = Literal["patient", "household"]


class CountOnce(Settings):
    """A `[[count_once]]`: a visit within `days` days of another of its patient or household is a repeat."""

    streams: Names = Field(default=(), description="Default: all visits.")
    per: Annotated[Per, BeforeValidator(word)] = Field(description="Who counts once.")
    days: int = Field(ge=0, description="A visit within so many days of another is a repeat.")

    def covers(self, stream: str) -> bool:
        return not self.streams or spelling(stream) in map(spelling, self.streams)
