"""What a drill writes to the progress topic."""

from __future__ import annotations

from streamscan.base.models import Message, Model


class Order(Message):
    """Announces a drill. Only its marked records are heeded, so that a feed alone cannot start one."""

    id: str
    page: bool
    partitions: int
    """The feeds' partitions, each of which gets the outbreak."""
    seconds: float
    """After this, what is left of it is dropped."""


class DrillReceipt(Message):
    """What became of a drill's message to one receiver."""

    drill: str
    receiver: str
    error: str | None = None


class Step(Model):
    """One leg of the way."""

    step: str
    name: str = ""
    """The topic, monitor or receiver."""
    seconds: float
    error: str | None = None

    @property
    def title(self) -> str:
        return f"{self.step} {self.name}".strip()


class DrillOutcome(Message):
    """How the latest drill went."""

    at: float
    failed: Step | None = None
