"""What people have said of outbreaks. No scan reads it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from statistics import median
from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, ConfigDict, StringConstraints

from streamscan.base.models import Message, Model
from streamscan.engine.alarms.messages import Alarm

State = Literal["acknowledged", "confirmed", "dismissed"]

LONGEST_NAME, LONGEST_NOTE = 100, 2000
MOST_FOR_AN_OUTBREAK = 100
GROWTH = 2
"""A dismissed outbreak is news again once a period has this many times the cases of its busiest until then."""
_PAGES_REMEMBERED = 2000


def _a_name(name: str) -> str:
    if not any(character.isalnum() for character in name):
        raise ValueError("give your name")
    return name


class Signed(Model):
    """What a person gives for an entry of the watch list."""

    model_config = ConfigDict(extra="forbid", strict=True)

    by: Annotated[
        str, StringConstraints(strip_whitespace=True, max_length=LONGEST_NAME), AfterValidator(_a_name)
    ]
    note: Annotated[str, StringConstraints(max_length=LONGEST_NOTE)] | None = None


class Answer(Signed):
    """What a person gives for an alarm."""

    state: State
    unless_confirmed: bool = False
    """Whether to refuse it if a confirmation stands, of which its giver may not know."""


class Review(Message):
    """Says that somebody has looked at an entry of the watch list. Only the latest is kept."""

    outbreak_id: str
    by: str
    note: str | None = None
    at: float
    excess: float
    """The entry's by then."""


class Verdict(Message):
    """An answer, as the log keeps it."""

    id: str
    outbreak_id: str
    state: State
    by: str
    note: str | None = None
    at: float
    monitor: str
    """The one that paged."""
    paged_at: float | None = None
    busiest: dict[str, int] = {}
    """By monitor, the most cases that the outbreak had had in one period."""
    covers: tuple[str, ...] = ()
    """The outbreaks that had merged into it by then."""

    @property
    def most_cases(self) -> int:
        return max(self.busiest.values(), default=0)

    def is_outgrown_by(self, monitor: str, busiest: int) -> bool:
        then = self.busiest.get(monitor) or self.most_cases
        return busiest >= GROWTH * then


class TrackRecord(NamedTuple):
    """How one monitor's pages were answered."""

    outbreaks: Counter[str]
    """By their latest state."""
    seconds_to_acknowledge: float | None
    """The median, from the page to the first verdict of any kind."""

    @property
    def confirmed_share(self) -> float | None:
        """Of those that were confirmed or dismissed."""
        decided = self.outbreaks["confirmed"] + self.outbreaks["dismissed"]
        return self.outbreaks["confirmed"] / decided if decided else None


class Verdicts:
    """Each outbreak's verdicts in the order of the log. The last one stands."""

    def __init__(self) -> None:
        self._given: dict[str, dict[str, Verdict]] = {}
        self._holding: dict[str, dict[str, Verdict]] = {}
        """Also those given on an outbreak into which this one had merged."""
        self.paged_at: dict[str, float] = {}
        self.reviews: dict[str, Review] = {}
        """Both by outbreak."""

    def add(self, verdict: Verdict | Review) -> None:
        if isinstance(verdict, Review):
            self.reviews[verdict.outbreak_id] = verdict
            return
        self._given.setdefault(verdict.outbreak_id, {})[verdict.id] = verdict
        for outbreak_id in (verdict.outbreak_id, *verdict.covers):
            self._holding.setdefault(outbreak_id, {})[verdict.id] = verdict

    def forget(self, outbreak_id: str) -> None:
        for verdict in self._given.pop(outbreak_id, {}).values():
            for each in (outbreak_id, *verdict.covers):
                del self._holding[each][verdict.id]
                if not self._holding[each]:
                    del self._holding[each]

    def note_pages(self, alarms: Iterable[Alarm], at: float) -> None:
        self.paged_at |= {alarm.outbreak_id: at for alarm in alarms if alarm.page}
        while len(self.paged_at) > _PAGES_REMEMBERED:
            del self.paged_at[next(iter(self.paged_at))]

    def outbreak_ids(self) -> list[str]:
        return list(self._given)

    def of(self, outbreak_id: str) -> list[Verdict]:
        return list(self._given.get(outbreak_id, {}).values())

    def standing(self, *outbreak_ids: str) -> Verdict | None:
        """Of an outbreak and those that have merged into it.

        To dismiss one must not silence another. So a dismissal stands only if each has been dismissed, and then
        that of the largest. Otherwise the latest other verdict stands.
        """
        latest = [[*self._holding[each].values()][-1] for each in outbreak_ids if each in self._holding]
        dismissals = [verdict for verdict in latest if verdict.state == "dismissed"]
        if len(dismissals) == len(outbreak_ids):
            return max(dismissals, key=lambda verdict: verdict.most_cases)
        others = [verdict for verdict in latest if verdict.state != "dismissed"]
        return max(others, key=lambda verdict: verdict.at, default=None)

    def history(self, *outbreak_ids: str) -> list[Verdict]:
        """All that were given on any of them, the oldest first."""
        found = {id: verdict for each in outbreak_ids for id, verdict in self._holding.get(each, {}).items()}
        return sorted(found.values(), key=lambda verdict: verdict.at)

    def track_record(self, *names: str) -> TrackRecord:
        """Of the monitor that has had these names."""
        answered = [given for given in map(self.of, self._given) if given[0].monitor in names]
        waits = [max(0, first.at - first.paged_at) for first, *_ in answered if first.paged_at is not None]
        return TrackRecord(Counter(given[-1].state for given in answered), median(waits) if waits else None)
